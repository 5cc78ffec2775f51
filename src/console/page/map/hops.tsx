import type { VNode } from 'preact';
import type { ItemOf, NetworkTraceOutput } from '../../../model/restconf.js';
import { Pager, pageOf } from '../controls.js';
import type { Outdatable } from '../outdating.js';
import { switchLink, type ViewParams } from '../route.js';
import { RuleText } from '../rule-text.js';
import { StepTable, type TraceFields } from '../trace.js';

type TracedHop = ItemOf<NetworkTraceOutput, 'hop'>;

interface HopsProps {
  readonly answer: Outdatable<NetworkTraceOutput>;
  readonly fields: TraceFields;
  readonly params: ViewParams;
}

const PAGE = 12;

const nameIn = (hop: TracedHop | undefined): string | undefined => hop?.['node-name'] ?? hop?.node;

/** Describes where the copies go from a hop. */
function exitsText({ outputs = [], onward = [], controller, dropped }: TracedHop, hops: readonly TracedHop[]): string {
  const inner = new Set(onward.map(({ port }) => port));
  const exits = [
    ...onward.map(
      ({ port, hop, note }) => `port ${port}${hop ? ` to ${nameIn(hops[hop - 1])}` : ''}${note ? ` (${note})` : ''}`,
    ),
    ...outputs.flatMap(({ port }) => (inner.has(port) ? [] : `out of the network at port ${port}`)),
    controller && 'to the controller',
    dropped && `dropped: ${dropped.reason}`,
  ];
  return [...new Set(exits)].filter(Boolean).join('; ');
}

/** Lists each switch that a packet passes, with the tables that it meets there. */
export function Hops({ answer: { data, change }, fields: { live, ct }, params }: HopsProps): VNode | null {
  const hops = data?.hop;
  if (!hops) return null;
  return (
    <div class={change ? 'hops dimmed' : 'hops'}>
      <Pager params={params} size={PAGE} total={hops.length} isQuiet />
      {pageOf(hops, params, PAGE).map((hop) => (
        <details key={hop.number} class="hop" open>
          <summary>
            Hop {hop.number}: {nameIn(hop)} <span class="reason">{exitsText(hop, hops)}</span>
          </summary>
          <RuleText text={hop.packet} />
          <StepTable nodeId={hop.node} steps={hop.step} />
          <a class="reason" href={switchLink(hop.node, { packet: hop.packet, live, ct })}>
            Show this hop on the pipeline of {nameIn(hop)}
          </a>
        </details>
      ))}
    </div>
  );
}
