import { groupBy } from '../common/collections.js';
import type { Rule } from '../forwarding/rules/rule.js';
import { Port } from '../openflow/constants.js';
import { runBounded } from '../yang/heap.js';
import { Caveats, openConnectionCaveats, remappedOptionCaveats } from './caveats.js';
import type { ChangedRule } from './changes.js';
import { DROP } from './fate.js';
import type { Packet } from './packet.js';
import { formatPacket } from './packet.js';
import type { SearchBudget } from './search/budget.js';
import type { FlowIndex } from './search/flow-index.js';
import { Numbering } from './search/numbering.js';
import { PacketMaker } from './search/packet-maker.js';
import type { SearchScope } from './search/scope.js';
import { SearchedSwitch } from './search/scope.js';
import { PacketSearch } from './search/search.js';
import type { PacketTrace, Tracer } from './tracer.js';

export const REHEARSAL_MS = 40_000;
/** Most serious first. */
export const DIFFERENCE_KINDS = ['newly-dropped', 'newly-allowed', 'changed'] as const;
export const EXAMPLES = 3;
/** The one switch of a rehearsal needs no id. */
const ONLY_SWITCH = '';

/** A packet whose fate changes. Its traces are not kept, because there may be one such packet for every flow. */
interface DifferingPacket {
  readonly packet: Packet;
  readonly before: string;
  readonly after: string;
  readonly kind: Difference['kind'];
  readonly passed: readonly ChangedRule[];
}

export interface Difference {
  readonly kind: (typeof DIFFERENCE_KINDS)[number];
  readonly causes: readonly ChangedRule[];
  readonly packets: number;
  readonly examples: readonly DifferingPacket[];
}

export interface Rehearsal {
  readonly packets: number;
  readonly differences: readonly Difference[];
  readonly changes: number;
  readonly unreached: readonly ChangedRule[];
  readonly isCutShort: boolean;
  readonly caveats: readonly string[];
}

/** Classifies a difference from the share of the packet's fates that are drops, before and after. */
export function kindOfDifference(before: number, after: number): Difference['kind'] {
  if (after === before) return 'changed';
  if (after === 1 || before === 0) return 'newly-dropped';
  return before === 1 || after === 0 ? 'newly-allowed' : 'changed';
}

const dropShare = ({ fates }: PacketTrace): number => fates.filter(({ text }) => text === DROP).length / fates.length;

/**
 * Attributes each packet to the change on its path whose packets differ most often, preferring changes that are more
 * than a renumbering. A flow that another flow in its table displaces shares the blame.
 */
function differencesOf(
  differing: readonly DifferingPacket[],
  passes: ReadonlyMap<ChangedRule, number>,
  index: FlowIndex,
): Difference[] {
  const ruleOf = ({ rule, previous }: ChangedRule): Rule => (rule ?? previous) as Rule;
  const blamed = groupBy(
    differing.flatMap(({ passed }) => passed),
    (change) => change,
  );
  const suspicion = (change: ChangedRule): number => {
    const rule = ruleOf(change);
    const isHarmless = rule.kind === 'meter' || rule.kind === 'tunnel-option' || index.find(rule)?.isRenumbered;
    return (blamed.get(change)?.length ?? 0) / (passes.get(change) ?? 1) + (isHarmless ? 0 : 1);
  };
  const causesOf = ({ passed }: DifferingPacket): ChangedRule[] => {
    const [first, ...others] = passed.toSorted((a, b) => suspicion(b) - suspicion(a));
    if (!first) return [];
    const tableOf = (change: ChangedRule): number | undefined => index.find(ruleOf(change))?.table;
    const second = others.find(
      (each) => tableOf(each) === tableOf(first) && !each.rule !== !first.rule && !each.previous !== !first.previous,
    );
    return second ? (first.previous ? [first, second] : [second, first]) : [first];
  };
  const explained = differing.map((each) => ({ comparison: each, kind: each.kind, causes: causesOf(each) }));
  const groups = groupBy(explained, ({ kind, causes }) =>
    JSON.stringify([kind, causes.map((each) => ruleOf(each).key)]),
  );
  const differences = Array.from(groups.values(), (all): Difference => {
    const { kind, causes } = all[0] as (typeof all)[number];
    const comparisons = all.map(({ comparison }) => comparison);
    const byFates = groupBy(comparisons, ({ before, after }) => `${before} ${after}`);
    const examples = new Set([...Array.from(byFates.values(), ([first]) => first as DifferingPacket), ...comparisons]);
    return { kind, causes, packets: all.length, examples: [...examples].slice(0, EXAMPLES) };
  });
  return differences.sort(
    (a, b) => DIFFERENCE_KINDS.indexOf(a.kind) - DIFFERENCE_KINDS.indexOf(b.kind) || b.packets - a.packets,
  );
}

function scopeOf(
  [old, next]: readonly [Tracer, Tracer],
  searched: SearchedSwitch,
  numbers: Numbering,
): SearchScope<PacketTrace> {
  const hasConnections = [old, next].some(({ loaded }) => loaded.guards.size > 0);
  const ports = [...next.pipeline.ports.map(({ port }) => port), Port.CONTROLLER];
  return {
    extent: 'switch',
    numbers,
    switches: new Map([[ONLY_SWITCH, searched]]),
    makers: new Map([[ONLY_SWITCH, new PacketMaker(ONLY_SWITCH, ports, hasConnections)]]),
    async traceBoth(_: string, packet: Packet): Promise<[PacketTrace, PacketTrace]> {
      const before = await old.trace(packet);
      return [before, searched.meetsChange(before) ? await next.trace(packet) : before];
    },
    routesOf: ({ packet, paths }) =>
      paths.map((path) => ({
        hops: [{ nodeId: ONLY_SWITCH, packet, path }],
        isDelivered: path.fates.some(({ deliveries }) => deliveries.length > 0),
      })),
  };
}

/** Traces the given packets, and generated ones, through an old and a new pipeline. */
export async function rehearse(
  tracers: readonly [before: Tracer, after: Tracer],
  given: readonly Packet[],
  budget: SearchBudget,
): Promise<Rehearsal> {
  const numbers = new Numbering();
  budget.report({ stage: 'reading the rules' });
  const searched = await runBounded(SearchedSwitch.of(tracers[0].pipeline, tracers[1].pipeline, numbers, 'switch'));
  const { changes, index } = searched;
  const passes = new Map<ChangedRule, number>();
  const differing: DifferingPacket[] = [];
  const caveats = new Caveats(tracers);
  let packets = 0;
  const search = new PacketSearch(scopeOf(tracers, searched, numbers), budget, ({ packet, before, after, passed }) => {
    packets++;
    for (const change of passed) passes.set(change, (passes.get(change) ?? 0) + 1);
    if (before.text !== after.text) {
      const kind = kindOfDifference(dropShare(before), dropShare(after));
      differing.push({ packet, before: before.text, after: after.text, kind, passed });
    }
    caveats.add(before).add(after);
  });
  const hasGiven = await search.compareAll(
    given.map((packet) => ({ nodeId: ONLY_SWITCH, packet })),
    budget.share(0.5),
  );
  const hasSearched = await search.exploreChanges();
  const differences = differencesOf(differing, passes, index);
  const dropped = differences.flatMap(({ kind, examples }) => (kind === 'newly-dropped' ? examples : []));
  const [, after] = tracers;
  const open = await openConnectionCaveats(after.loaded.guards.size > 0 ? dropped : [], async ({ packet }, states) =>
    dropShare(await after.trace(packet, states)) === 0 ? formatPacket(packet, after.pipeline.ports) : undefined,
  );
  return {
    packets,
    differences,
    changes: changes.size,
    unreached: [...changes.values()].filter((change) => !passes.has(change)),
    isCutShort: !hasGiven || !hasSearched,
    caveats: [...open, ...remappedOptionCaveats(changes.values()), ...caveats.withPorts().texts],
  };
}
