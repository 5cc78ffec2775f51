import type { VNode } from 'preact';
import type { ItemOf, RehearsalOutput } from '../../model/restconf.js';
import { counted, switchRef } from '../../model/summaries.js';
import { Changes } from './changes.js';
import { restconf, useLive } from './controller.js';
import { number, Problem } from './parts.js';
import { RuleText } from './rule-text.js';
import { Caveats } from './trace.js';

export interface Rehearsed {
  readonly outcome: RehearsalOutput;
  /** The switch's latest revision when it began. */
  readonly revision: string;
}

type ShownDifference = ItemOf<RehearsalOutput, 'difference'>;

interface Tracing {
  /** With `live`, through the tables that the commit replaces. */
  onTrace(packet: string, live: boolean): void;
}

const SHOWN = 20;
const SHOWN_CAUSES = 5;
const TONES = { 'newly-dropped': 'remove', 'newly-allowed': 'change', changed: 'pending' } as const;

async function latestRevision(nodeId: string): Promise<string> {
  const { revision } = await restconf.call('flowkeeper:get-revisions', { node: nodeId, limit: 1 });
  return revision?.[0]?.number ?? '';
}

export async function rehearse(nodeId: string): Promise<Rehearsed> {
  const revision = await latestRevision(nodeId);
  return { revision, outcome: await restconf.call('flowkeeper:rehearse', { ...switchRef(nodeId), limit: SHOWN }) };
}

function Unlisted({ count }: { count: number }): VNode | null {
  return count > 0 ? <p class="quiet">… and {number(count)} more</p> : null;
}

function ExampleItem({ packet = '', before, after, onTrace }: ItemOf<ShownDifference, 'example'> & Tracing): VNode {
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
  kind = 'changed',
  packets = 0,
  cause = [],
  example = [],
  onTrace,
}: ShownDifference & Tracing): VNode {
  const [first, ...others] = example.map((each) => <ExampleItem key={each.packet} {...each} onTrace={onTrace} />);
  return (
    <li class="difference">
      <span class={`badge ${TONES[kind]}`}>{kind.replace('-', ' ')}</span> {counted(packets, 'packet')}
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

/** What the commit of a window would do to packets. The controller puts the newly dropped and allowed first. */
export function RehearsalReport({
  nodeId,
  outcome,
  revision,
  onTrace,
}: Rehearsed & Tracing & { nodeId: string }): VNode {
  const { packets = 0, differing = 0, causes = 0, difference = [], unreached = [] } = outcome;
  const { 'changed-entries': changed = 0, 'reached-entries': reached = 0 } = outcome;
  const { data: latest = revision } = useLive(() => latestRevision(nodeId), []);
  return (
    <section class="rehearsal" aria-label="Rehearsal">
      <Problem>{latest !== revision && 'Config has changed since this rehearsal. Rehearse again.'}</Problem>
      <p role="status">
        <strong>
          {differing === 0 ? 'None' : number(differing)} of {counted(packets, 'packet')} tried{' '}
          {differing === 1 ? 'has' : 'have'} another fate after the commit
          {causes > 1 && `, from ${number(causes)} causes`}.
        </strong>{' '}
        The rehearsal reached {number(reached)} of {counted(changed, 'changed entry', 'changed entries')}.{' '}
        {outcome['cut-short'] && 'The search ran out of time. '}
        Packets that were not tried may differ.
      </p>
      <ol>
        {difference.map((each) => (
          <DifferenceItem key={JSON.stringify(each)} {...each} onTrace={onTrace} />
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
    </section>
  );
}
