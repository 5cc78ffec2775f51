import type { Rule } from '../../forwarding/rules/rule.js';
import type { ItemOf, NetworkRehearsalOutput } from '../../model/restconf.js';
import { openConnectionCaveats, remappedOptionCaveats } from '../caveats.js';
import type { ChangedRule } from '../changes.js';
import { changeOutput, unlessEmpty } from '../output.js';
import { DIFFERENCE_KINDS, EXAMPLES, kindOfDifference } from '../rehearsal.js';
import type { Comparison, EnteringPacket } from '../search/search.js';
import { NetworkCaveats } from './caveats.js';
import type { EndToEndFate, EndToEndTrace } from './fates.js';
import { fateText, NOT_DELIVERED } from './fates.js';
import type { NetworkDescriber, TraceWording } from './output.js';
import type { NetworkScope } from './scope.js';

type DifferenceOutput = ItemOf<NetworkRehearsalOutput, 'difference'>;
type ExampleOutput = ItemOf<DifferenceOutput, 'example'>;

/** The packets whose fates change in the same way at the same place. */
interface DifferenceGroup extends Pick<DifferenceOutput, 'kind' | 'place'> {
  /** The switch of that place. */
  readonly nodeId: string | undefined;
  packets: number;
  readonly examples: ExampleOutput[];
  /** How many of the group's packets passed each change. */
  readonly passes: Map<ChangedRule, number>;
}

const KINDS = ['loop', ...DIFFERENCE_KINDS] as const;
const CAUSES = 3;
const FORGED_LABELS =
  'no packet was sent in at the edge with a VLAN, an MPLS label or a tunnel id that a switch sets, unless its port is meant to carry that; expectations and captures can give such packets';

const dropShare = ({ fates: { all } }: EndToEndTrace): number =>
  all.filter((fate) => fateText(fate) === NOT_DELIVERED).length / all.length;

/** Prefers a fate that the other trace lacks. */
function ownFate({ fates }: EndToEndTrace, other: EndToEndTrace): EndToEndFate {
  const shared = new Set(other.fates.all.map(fateText));
  const own = fates.all.filter((fate) => !shared.has(fateText(fate)));
  return (
    own.find(({ loop, deliveries }) => loop || deliveries.length === 0) ?? own[0] ?? (fates.all[0] as EndToEndFate)
  );
}

/**
 * Collects what a search finds in a network. Differences are grouped by where they happen and not by change, because
 * the faulty switch is often an unchanged one. Memory grows with the number of places, not of packets.
 */
export class NetworkRehearsal {
  readonly caveats: NetworkCaveats;
  private packets: number = 0;
  /** Examples of newly dropped packets. */
  private readonly dropped: EnteringPacket[] = [];
  private readonly reached: Set<ChangedRule> = new Set();
  private readonly groups: Map<string, DifferenceGroup> = new Map();
  private readonly old: TraceWording;
  private readonly next: TraceWording;
  private readonly nodeOfChange: ReadonlyMap<ChangedRule, string>;

  constructor(private readonly scope: NetworkScope) {
    const { wiring, before, after, switches } = scope;
    this.caveats = new NetworkCaveats(wiring, [before.tracers, after.tracers]);
    [this.old, this.next] = [before.wording, after.wording];
    this.nodeOfChange = new Map(
      [...switches].flatMap(([nodeId, { changes }]) => Array.from(changes.values(), (each) => [each, nodeId] as const)),
    );
    for (const caveat of remappedOptionCaveats(this.nodeOfChange.keys())) this.caveats.note(caveat);
  }

  get changes(): number {
    return this.nodeOfChange.size;
  }

  get differing(): number {
    return [...this.groups.values()].reduce((sum, { packets }) => sum + packets, 0);
  }

  add(comparison: Comparison<EndToEndTrace>): void {
    const { before, after, passed } = comparison;
    this.packets++;
    for (const change of passed) this.reached.add(change);
    this.caveats.add(before);
    if (after !== before) this.caveats.add(after);
    if (before.text !== after.text) this.addDifference(comparison);
  }

  async noteOpenConnections(): Promise<void> {
    const { after, wiring } = this.scope;
    const caveats = await openConnectionCaveats(this.dropped, async (each, states) =>
      dropShare(await after.trace(each, states)) === 0
        ? `${this.next.packetText(each)} at ${wiring.nameOf(each.nodeId)}`
        : undefined,
    );
    for (const caveat of caveats) this.caveats.note(caveat);
  }

  /** Reports which changes the packets reached, and what the traces could not show. */
  coverage(
    describe: NetworkDescriber,
    limit: number | undefined,
  ): Pick<NetworkRehearsalOutput, 'packets' | 'changed-entries' | 'reached-entries' | 'unreached' | 'caveat'> {
    const unreached = [...this.nodeOfChange.keys()].filter((change) => !this.reached.has(change));
    if (this.scope.entrances.hasLeftOut) this.caveats.note(FORGED_LABELS);
    return {
      packets: this.packets,
      'changed-entries': this.changes,
      'reached-entries': this.changes - unreached.length,
      unreached: unlessEmpty(unreached.slice(0, limit).map((change) => this.listed(change, describe))),
      caveat: unlessEmpty(this.caveats.texts),
    };
  }

  output(describe: NetworkDescriber, limit: number | undefined): NetworkRehearsalOutput {
    const weight = ({ kind = 'changed' }: DifferenceGroup): number => KINDS.indexOf(kind);
    const groups = [...this.groups.values()].sort((a, b) => weight(a) - weight(b) || b.packets - a.packets);
    const difference = groups.slice(0, limit).map((group) => ({
      kind: group.kind,
      place: group.place,
      ...(group.nodeId && this.next.switchOutput(group.nodeId)),
      unchanged: (group.nodeId && this.scope.switches.get(group.nodeId)?.changes.size === 0) || undefined,
      cause: unlessEmpty(this.causesOf(group).map((change) => this.listed(change, describe))),
      packets: group.packets,
      example: group.examples,
    }));
    return {
      differing: this.differing,
      causes: groups.length,
      difference: unlessEmpty(difference),
      ...this.coverage(describe, limit),
    };
  }

  listed(change: ChangedRule, describe: NetworkDescriber): ItemOf<NetworkRehearsalOutput, 'unreached'> {
    const nodeId = this.nodeOfChange.get(change) as string;
    const pipelines = [this.old.pipelineOf(nodeId), this.next.pipelineOf(nodeId)] as const;
    return { ...this.next.switchOutput(nodeId), ...changeOutput(change, pipelines, describe(nodeId)) };
  }

  private addDifference({ nodeId, packet, before, after, passed }: Comparison<EndToEndTrace>): void {
    const [was, is] = [ownFate(before, after), ownFate(after, before)];
    const kind = is.loop && !was.loop ? 'loop' : kindOfDifference(dropShare(before), dropShare(after));
    const where = this.placeOf(kind, was, is);
    const key = `${kind} ${where.place}`;
    const group: DifferenceGroup = this.groups.get(key) ?? {
      kind,
      ...where,
      packets: 0,
      examples: [],
      passes: new Map(),
    };
    this.groups.set(key, group);
    group.packets++;
    for (const change of passed) group.passes.set(change, (group.passes.get(change) ?? 0) + 1);
    if (group.examples.length === EXAMPLES) return;
    if (kind === 'newly-dropped' && packet.has('ct_state')) this.dropped.push({ nodeId, packet });
    group.examples.push({
      ...this.next.switchOutput(nodeId),
      packet: this.next.packetText({ nodeId, packet }),
      before: before.text,
      after: after.text,
      'before-route': this.old.routeText(was),
      'after-route': this.next.routeText(is),
    });
  }

  private placeOf(
    kind: DifferenceGroup['kind'],
    was: EndToEndFate,
    is: EndToEndFate,
  ): Pick<DifferenceGroup, 'nodeId' | 'place'> {
    if (is.loop) return { nodeId: undefined, place: `round ${this.next.loopText(is.loop)}` };
    const [wording, { drop }] = kind === 'newly-allowed' ? [this.old, was] : [this.next, is];
    if (kind !== 'changed' && drop) return { nodeId: drop.hop.nodeId, place: wording.dropText(drop) };
    const missingIn = (some: EndToEndFate, others: EndToEndFate): string | undefined =>
      some.deliveries.find(({ text }) => !others.deliveries.some((each) => each.text === text))?.nodeId;
    const nodeId = missingIn(is, was) ?? missingIn(was, is) ?? is.deliveries[0]?.nodeId;
    return { nodeId, place: nodeId && `at ${this.scope.wiring.nameOf(nodeId)}` };
  }

  /**
   * Returns the changes that most of the group's packets passed. Changes that are more than a renumbering come first.
   */
  private causesOf({ passes, packets, nodeId }: DifferenceGroup): ChangedRule[] {
    const suspicion = (change: ChangedRule): number => {
      const own = this.nodeOfChange.get(change) as string;
      const flow = this.scope.switches.get(own)?.index.find((change.rule ?? change.previous) as Rule);
      return (flow?.isRenumbered ? 0 : 2) + (own === nodeId ? 1 : 0) + (passes.get(change) ?? 0) / (packets + 1);
    };
    const ranked = Array.from(passes.keys(), (change) => ({ change, rank: suspicion(change) }));
    return ranked
      .sort((a, b) => b.rank - a.rank)
      .slice(0, CAUSES)
      .map(({ change }) => change);
  }
}
