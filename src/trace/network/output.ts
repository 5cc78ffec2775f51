import { storable } from '../../common/text.js';
import { nameOf } from '../../fleet/network.js';
import type { ItemOf, NetworkTraceOutput } from '../../model/restconf.js';
import { joined } from '../../openflow/text/span.js';
import type { EntryDescriber } from '../output.js';
import { dropReason, portOutput, remarksOn, stepsAndFates, unlessEmpty } from '../output.js';
import { formatPacket } from '../packet.js';
import type { Pipeline } from '../pipeline.js';
import type { PacketTrace } from '../tracer.js';
import type { Drop, EndToEndFate, EndToEndTrace } from './fates.js';
import { fateText, hopsTo } from './fates.js';
import type { Hop } from './tracer.js';
import type { Wiring } from './wiring.js';

// Converts network traces to RPC output, `--json` output and text.

type NetworkFateOutput = ItemOf<NetworkTraceOutput, 'alternative'>;
type HopOutput = ItemOf<NetworkTraceOutput, 'hop'>;

export type NetworkDescriber = (nodeId: string) => EntryDescriber;

const THEN = ' > ';

/** Describes the traces through one state of a network in words. */
export class TraceWording {
  constructor(
    readonly wiring: Wiring,
    readonly pipelineOf: (nodeId: string) => Pipeline,
  ) {}

  switchOutput(nodeId: string): { node: string; 'node-name': string | undefined } {
    return { node: nodeId, 'node-name': nameOf(this.wiring.network, nodeId) };
  }

  packetText({ nodeId, packet }: Pick<Hop, 'nodeId' | 'packet'>): string {
    return formatPacket(packet, this.pipelineOf(nodeId).ports);
  }

  /** For example `at spine2 in table 0: no flow matches`. */
  dropText(drop: Drop): string {
    const { table, reason } = this.causeOf(drop);
    return `at ${this.wiring.nameOf(drop.hop.nodeId)}${table === undefined ? '' : ` in table ${table}`}: ${reason}`;
  }

  /** The text starts at the same switch wherever the packet entered the loop. */
  loopText(loop: readonly Hop[]): string {
    const names = loop.map(({ nodeId }) => this.wiring.nameOf(nodeId));
    const start = names.indexOf(names.toSorted()[0] as string);
    return [...names.slice(start), ...names.slice(0, start + 1)].join(THEN);
  }

  /** Describes the route of one copy: the one that loops, or else the first delivered, or else the first dropped. */
  routeText({ deliveries: [delivery], drop, loop }: EndToEndFate): string {
    const names = (nodeIds: readonly string[]): string => nodeIds.map((id) => this.wiring.nameOf(id)).join(THEN);
    if (loop) return `it loops: ${this.loopText(loop)}`;
    if (delivery || !drop) return names(delivery?.route ?? []);
    return `${names(hopsTo(drop.hop).map(({ nodeId }) => nodeId))}, dropped ${this.dropText(drop)}`;
  }

  fateOutput(fate: EndToEndFate): NetworkFateOutput {
    const { deliveries, drop, loop } = fate;
    const toPorts = deliveries.filter(({ reason }) => !reason);
    const toControllers = deliveries.filter(({ reason }) => reason);
    return {
      fate: fateText(fate),
      outputs: toPorts.map(({ nodeId, port, changed, route }) => ({
        ...this.switchOutput(nodeId),
        port: portOutput(port),
        name: port.name && storable(port.name),
        headers: unlessEmpty(changed),
        route,
      })),
      controller: unlessEmpty(
        toControllers.map(({ nodeId, reason, changed }) => ({
          ...this.switchOutput(nodeId),
          reason,
          headers: unlessEmpty(changed),
        })),
      ),
      dropped:
        drop && deliveries.length === 0 ? { ...this.switchOutput(drop.hop.nodeId), ...this.causeOf(drop) } : undefined,
      loop: loop && { nodes: [...new Set(loop.map(({ nodeId }) => nodeId))], text: this.loopText(loop) },
    };
  }

  traceOutput(
    { hops, fates }: EndToEndTrace,
    describe: NetworkDescriber,
    caveats: readonly string[],
  ): NetworkTraceOutput {
    const numbers = new Map(hops.map((hop, index) => [hop, index + 1]));
    const hop = hops.map((each) => this.hopOutput(each, numbers, describe(each.nodeId)));
    const [first, ...others] = fates.all.map((fate) => this.fateOutput(fate));
    const remarks = remarksOn(
      hops[0].packet,
      this.pipelineOf(hops[0].nodeId),
      hop.flatMap(({ step = [] }) => step),
    );
    return {
      packet: this.packetText(hops[0]),
      hop,
      ...first,
      alternative: unlessEmpty(others),
      caveat: unlessEmpty([...remarks, ...caveats]),
    };
  }

  private causeOf({ hop, path, reason }: Drop): { table?: number; reason?: string } {
    return reason === undefined ? dropReason(path, this.pipelineOf(hop.nodeId)) : { reason };
  }

  private hopOutput(hop: Hop, numbers: ReadonlyMap<Hop, number>, describe: EntryDescriber): HopOutput {
    const { nodeId, parent, traces, exits } = hop;
    const onward = [...exits].flatMap(([{ port }, exit]) => {
      if (exit.kind === 'edge') return [];
      const next = exit.kind === 'lost' ? undefined : numbers.get(exit.hop);
      const isLoop = exit.kind === 'hop' && hopsTo(hop).includes(exit.hop);
      const note =
        exit.kind === 'lost' ? exit.reason : isLoop ? 'the packet has been here before, so this is a loop' : undefined;
      return [[joined([`${port.port}`, `${next}`, note]), { port: portOutput(port), hop: next, note }] as const];
    });
    return {
      number: numbers.get(hop),
      from: parent && numbers.get(parent),
      ...this.switchOutput(nodeId),
      packet: this.packetText(hop),
      ...stepsAndFates(traces[0] as PacketTrace, this.pipelineOf(nodeId), describe),
      onward: unlessEmpty([...new Map(onward).values()]),
    };
  }
}
