import type { VNode } from 'preact';
import type { ItemOf, NetworkRehearsalOutput } from '../../model/restconf.js';
import { counted } from '../../model/summaries.js';
import { Changes } from './changes.js';
import { Pager, pageOf } from './controls.js';
import { type Outdatable, Outdated } from './outdating.js';
import { number, Problem } from './parts.js';
import type { ViewParams } from './route.js';
import { RuleText } from './rule-text.js';
import { Caveats } from './trace.js';

/** A rehearsal of one switch has the same members, except those that name switches. */
type ShownDifference = ItemOf<NetworkRehearsalOutput, 'difference'>;
export type ShownExample = ItemOf<ShownDifference, 'example'>;

interface RehearsalReportProps {
  readonly answer: Outdatable<NetworkRehearsalOutput>;
  readonly params: ViewParams;
  exampleOf(example: ShownExample): VNode;
}

export const LISTED_DIFFERENCES = 1000;
const PAGE = 10;
const SHOWN_CAUSES = 5;
const TONES = { loop: 'remove', 'newly-dropped': 'remove', 'newly-allowed': 'change', changed: 'pending' } as const;

function Unlisted({ count }: { count: number }): VNode | null {
  return count > 0 ? <p class="quiet">… and {number(count)} more</p> : null;
}

interface SwitchExampleProps {
  readonly example: ShownExample;
  /** With `live`, the packet is traced through the tables that the commit replaces. */
  onTrace(packet: string, live: boolean): void;
}

export function SwitchExample({ example: { packet = '', before, after }, onTrace }: SwitchExampleProps): VNode {
  return (
    <div class="example">
      <RuleText text={packet} />
      {Object.entries({ before, after }).map(([side, fate]) => (
        <div key={side} class="side">
          <button type="button" onClick={() => onTrace(packet, side === 'before')}>
            Trace {side}
          </button>
          <RuleText text={fate} />
        </div>
      ))}
    </div>
  );
}

function DifferenceItem({
  difference,
  exampleOf,
}: { difference: ShownDifference } & Pick<RehearsalReportProps, 'exampleOf'>): VNode {
  const { kind = 'changed', packets = 0, place, unchanged, cause = [], example = [] } = difference;
  const [first, ...others] = example.map(exampleOf);
  return (
    <li class="difference">
      <span class={`badge ${TONES[kind]}`}>{kind.replace('-', ' ')}</span> {counted(packets, 'packet')} {place}
      {unchanged && <strong> Nothing changes on that switch.</strong>}
      <Changes changes={cause.slice(0, SHOWN_CAUSES)} />
      <Unlisted count={cause.length - SHOWN_CAUSES} />
      {first}
      {others.length > 0 && (
        <details>
          <summary>{counted(others.length, 'more example')}</summary>
          {others}
        </details>
      )}
    </li>
  );
}

/**
 * Shows what a commit would do to packets. The controller lists loops, newly dropped and newly allowed packets first.
 */
export function RehearsalReport({ answer, params, exampleOf }: RehearsalReportProps): VNode {
  const { data: outcome, error, change } = answer;
  if (!outcome) return <Problem>{error && `The rehearsal failed: ${error}`}</Problem>;
  const { packets = 0, differing = 0, causes = 0, difference = [], unreached = [] } = outcome;
  const { 'changed-entries': changed = 0, 'reached-entries': reached = 0 } = outcome;
  return (
    <section class="rehearsal" aria-label="Rehearsal">
      <Outdated answer={answer} noun="rehearsal" verb="Rehearse" />
      <div class={change && 'dimmed'}>
        <p role="status">
          <strong>
            {differing === 0 ? 'None' : number(differing)} of {counted(packets, 'packet')} tried{' '}
            {differing === 1 ? 'has' : 'have'} another fate after the commit
            {causes > 1 && `, from ${number(causes)} causes`}.
          </strong>{' '}
          The rehearsal reached {number(reached)} of {counted(changed, 'changed entry', 'changed entries')}.{' '}
          {outcome['cut-short'] && 'The search ran out of time or memory. '}
          Packets that were not tried may differ.
        </p>
        <Pager params={params} size={PAGE} total={difference.length} isQuiet />
        <ol>
          {pageOf(difference, params, PAGE).map((each) => (
            <DifferenceItem key={JSON.stringify(each)} difference={each} exampleOf={exampleOf} />
          ))}
        </ol>
        <Unlisted count={causes - difference.length} />
        {unreached.length > 0 && (
          <details>
            <summary>{counted(changed - reached, 'entry', 'entries')} that no packet reached</summary>
            <Changes changes={unreached} />
            <Unlisted count={changed - reached - unreached.length} />
          </details>
        )}
        <Caveats caveats={outcome.caveat} />
      </div>
    </section>
  );
}
