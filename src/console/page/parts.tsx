// Small components that several views use.

import type { ComponentChildren, VNode } from 'preact';
import { compareNodeIds } from '../../model/node-id.js';
import type { Summary } from '../../model/restconf.js';
import { counted, ENTRY_STATES } from '../../model/summaries.js';
import { switchLink } from './route.js';
import { useSession } from './session.js';

export interface Children {
  readonly children?: ComponentChildren;
}

export const number = (value: number | string | undefined): string =>
  value === undefined ? '' : BigInt(value).toLocaleString('en');

export function Badge({ word = '' }: { word?: string }): VNode {
  return <span class={`badge ${word}`}>{word}</span>;
}

export function Problem({ children }: Children): VNode | null {
  return children ? (
    <p class="problem" role="alert">
      {children}
    </p>
  ) : null;
}

export function Empty({ title, children }: Children & { title: string }): VNode {
  return (
    <div class="empty">
      <strong>{title}</strong>
      {children}
    </div>
  );
}

export function Time({ value }: { value?: string }): VNode {
  return (
    <time dateTime={value} title={value}>
      {value && new Date(value).toLocaleString('en-GB', { dateStyle: 'medium', timeStyle: 'medium' })}
    </time>
  );
}

/** Shows a switch's entry counts as badges that link to the entries. */
export function Counts({ summary: { id, counts, warnings } }: { summary: Summary }): VNode {
  const states = ENTRY_STATES.filter((state) => counts?.[state]);
  return (
    <span class="counts">
      {states.length === 0 && <span class="quiet">{counts ? 'no config' : 'not read yet'}</span>}
      {states.map((state) => (
        <a key={state} class={`badge ${state}`} href={switchLink(id, { state })}>
          {number(counts?.[state])} {state}
        </a>
      ))}
      {warnings && (
        <a class="badge waiting" href={switchLink(id, { state: 'warned' })}>
          {counted(warnings, 'warning')}
        </a>
      )}
    </span>
  );
}

export function SwitchName({ id }: { id: string | undefined }): VNode {
  return (
    <a href={switchLink(id)} title={id}>
      {useSession().nameOf(id)}
    </a>
  );
}

const NAMED_AT_ONCE = 12;

/** Lists switch names. A long list shows its start, and the rest on request. */
export function SwitchNames({ ids: given }: { ids: readonly (string | undefined)[] }): VNode {
  const ids = given.map(String).sort(compareNodeIds);
  const named = (some: typeof ids): ComponentChildren =>
    some.map((id, index) => [index > 0 && ', ', <SwitchName key={id} id={id} />]);
  return (
    <span class="names">
      {named(ids.slice(0, NAMED_AT_ONCE))}
      {ids.length > NAMED_AT_ONCE && (
        <details>
          <summary>and {number(ids.length - NAMED_AT_ONCE)} more</summary>
          {named(ids.slice(NAMED_AT_ONCE))}
        </details>
      )}
    </span>
  );
}

/** A table. On a narrow screen the headings are hidden and each row becomes a block. */
export function Listing({ heads, children }: Children & { heads: readonly string[] }): VNode {
  return (
    <table>
      <thead>
        <tr>
          {heads.map((head) => (
            <th key={head}>{head}</th>
          ))}
        </tr>
      </thead>
      <tbody>{children}</tbody>
    </table>
  );
}
