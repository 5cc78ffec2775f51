// Small pieces that several views use.

import type { ComponentChildren, VNode } from 'preact';
import { useEffect, useRef } from 'preact/hooks';
import type { Summary } from '../../model/restconf.js';
import { ENTRY_STATES } from '../../model/summaries.js';

export interface Children {
  readonly children?: ComponentChildren;
}

export const number = (value: number | string | undefined): string =>
  value === undefined ? '' : BigInt(value).toLocaleString('en');

export const switchLink = (nodeId: string = ''): string => `#/switch/${encodeURIComponent(nodeId)}`;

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

export function Counts({ counts = {} }: Pick<Summary, 'counts'>): VNode {
  const states = ENTRY_STATES.filter((state) => counts[state]);
  return (
    <span class="counts">
      {states.length === 0 && <span class="quiet">no config</span>}
      {states.map((state) => (
        <span key={state} class={`badge ${state}`}>
          {number(counts[state])} {state}
        </span>
      ))}
    </span>
  );
}

/** The key / leads to it. */
export function Search({ label, onSearch }: { label: string; onSearch(text: string): void }): VNode {
  const input = useRef<HTMLInputElement>(null);
  useEffect(() => {
    const onKey = (event: KeyboardEvent): void => {
      if (event.key !== '/' || event.target instanceof HTMLInputElement) return;
      event.preventDefault();
      input.current?.focus();
    };
    addEventListener('keydown', onKey);
    return () => removeEventListener('keydown', onKey);
  }, []);
  return (
    <input
      ref={input}
      type="search"
      maxLength={1000}
      aria-label={label}
      placeholder={`${label}  ( / )`}
      onInput={({ currentTarget }) => onSearch(currentTarget.value)}
    />
  );
}

interface PagerProps {
  readonly offset: number;
  readonly size: number;
  readonly total: number;
  onMove(offset: number): void;
}

export function Pager({ offset, size, total, onMove }: PagerProps): VNode {
  const last = Math.max(0, Math.ceil(total / size) - 1) * size;
  // What was on the last page may have gone.
  useEffect(() => void (offset > last && onMove(last)), [offset, last]);
  const step = (label: string, to: number): VNode => (
    <button type="button" aria-disabled={to === offset} onClick={() => onMove(to)}>
      {label}
    </button>
  );
  return (
    <span class="pager">
      <span role="status">
        {total > size && `${number(offset + 1)}–${number(Math.min(total, offset + size))} of `}
        {number(total)} found
      </span>
      {total > size && step('Previous', Math.max(0, offset - size))}
      {total > size && step('Next', Math.min(last, offset + size))}
    </span>
  );
}
