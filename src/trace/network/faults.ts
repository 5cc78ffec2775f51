import type { Rule } from '../../forwarding/rules/rule.js';
import { actionsOfRule, flowOf } from '../../forwarding/rules/rule.js';
import type { EntryId } from '../../forwarding/state/entry-id.js';
import type { TracePath } from '../tracer.js';
import type { EndToEndTrace } from './fates.js';
import type { TraceWording } from './output.js';
import type { Hop } from './tracer.js';

/** A probable mistake in a network, with the entry that is closest to it. */
export interface NetworkFault {
  readonly kind: 'loop' | 'black-hole';
  readonly nodeId: string;
  readonly entry: EntryId | undefined;
  readonly text: string;
}

const lastFlowOn = ({ steps }: TracePath): Rule | undefined => steps.findLast((step) => step.kind === 'flow')?.rule;

/** Whether the last table had no flow for the packet, or only a default drop. */
function endsInMiss({ steps, fates }: TracePath): boolean {
  const last = steps.findLast((step) => 'table' in step);
  if (!last || fates.some(({ deliveries }) => deliveries.length > 0)) return false;
  if (last.kind !== 'flow') return true;
  return flowOf(last.rule)?.match.length === 0 && actionsOfRule(last.rule).length === 0;
}

const pathsOf = ({ traces }: Hop): TracePath[] => traces.flatMap(({ paths }) => paths);

/**
 * Finds loops, and flows that send packets onto a link whose far end has no flow for them. A flow is not reported if
 * some of its packets continue, because a default route is expected to carry unused addresses.
 */
export class FaultFinder {
  private readonly loops: Map<string, NetworkFault> = new Map();
  /** Keyed by sending switch, port and flow. Null once the far end has forwarded some packet of that flow. */
  private readonly blackHoles: Map<string, NetworkFault | null> = new Map();

  constructor(private readonly wording: TraceWording) {}

  get faults(): NetworkFault[] {
    return [...this.loops.values(), ...this.blackHoles.values()].filter((fault) => fault !== null);
  }

  add({ hops, fates }: EndToEndTrace): void {
    const { wording } = this;
    const example = (): string => `${wording.packetText(hops[0])} at ${wording.wiring.nameOf(hops[0].nodeId)}`;
    for (const { loop } of fates.all) {
      const text = loop && wording.loopText(loop);
      if (!loop?.[0] || !text || this.loops.has(text)) continue;
      const rule = lastFlowOn(pathsOf(loop[0])[0] as TracePath);
      this.loops.set(text, this.fault('loop', loop[0].nodeId, rule, `packets go round ${text}, such as ${example()}`));
    }
    for (const hop of hops) for (const path of pathsOf(hop)) this.addOutputs(hop, path, example);
  }

  private addOutputs({ nodeId, exits }: Hop, path: TracePath, example: () => string): void {
    const { wiring } = this.wording;
    const rule = lastFlowOn(path);
    for (const delivery of path.fates.flatMap(({ deliveries }) => deliveries)) {
      const exit = exits.get(delivery);
      if (exit?.kind !== 'hop' && exit?.kind !== 'lost') continue;
      const beyond = exit.kind === 'hop' ? pathsOf(exit.hop) : [];
      const farEnd = exit.kind === 'hop' ? wiring.nameOf(exit.hop.nodeId) : '';
      const key = `${nodeId} ${delivery.port.port} ${farEnd} ${rule?.key}`;
      if (beyond.some(({ fates }) => fates.some(({ deliveries }) => deliveries.length > 0)))
        this.blackHoles.set(key, null);
      else if (!this.blackHoles.has(key) && beyond.every(endsInMiss)) {
        const sent = `packets are sent to ${wiring.labelOf({ nodeId, port: delivery.port })}`;
        const cause =
          exit.kind === 'lost' ? `are lost: ${exit.reason}` : `${farEnd} at its far end has no flow for them`;
        this.blackHoles.set(key, this.fault('black-hole', nodeId, rule, `${sent}, and ${cause}; one is ${example()}`));
      }
    }
  }

  private fault(kind: NetworkFault['kind'], nodeId: string, rule: Rule | undefined, text: string): NetworkFault {
    return { kind, nodeId, entry: rule && this.wording.pipelineOf(nodeId).entryOf(rule)?.id, text };
  }
}
