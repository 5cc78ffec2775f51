import type { Clock } from '../common/clock.js';
import { groupBy } from '../common/collections.js';
import type { Rule } from '../forwarding/rules/rule.js';
import { runBounded } from '../yang/heap.js';
import { Caveats, openConnectionCaveats } from './caveats.js';
import type { ChangedRule } from './changes.js';
import { changedRules } from './changes.js';
import { DROP } from './fate.js';
import type { Packet } from './packet.js';
import { FlowIndex } from './search/flow-index.js';
import type { Comparison } from './search/search.js';
import { PacketSearch } from './search/search.js';
import type { PacketTrace, Tracer } from './tracer.js';

const SEARCH_MS = 40_000;
/** In the order of their weight. */
const DIFFERENCE_KINDS = ['newly-dropped', 'newly-allowed', 'changed'] as const;
const EXAMPLES = 3;

export interface Difference {
  readonly kind: (typeof DIFFERENCE_KINDS)[number];
  readonly causes: readonly ChangedRule[];
  readonly packets: number;
  readonly examples: readonly Comparison[];
}

export interface Rehearsal {
  readonly packets: number;
  readonly differences: readonly Difference[];
  readonly changes: number;
  readonly unreached: readonly ChangedRule[];
  readonly isCutShort: boolean;
  readonly caveats: readonly string[];
}

function kindOf({ before, after }: Comparison): Difference['kind'] {
  const drops = ({ fates }: PacketTrace): number => fates.filter(({ text }) => text === DROP).length / fates.length;
  if (drops(after) === drops(before)) return 'changed';
  if (drops(after) === 1 || drops(before) === 0) return 'newly-dropped';
  return drops(before) === 1 || drops(after) === 0 ? 'newly-allowed' : 'changed';
}

/**
 * Of the changes that a packet has passed, the one whose packets differ most often is taken for the cause, and one that
 * is more than a renumbering goes before any other. A flow that gives way to another in its table shares the blame.
 */
function differencesOf(
  differing: readonly Comparison[],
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
  const causesOf = ({ passed }: Comparison): ChangedRule[] => {
    const [first, ...others] = passed.toSorted((a, b) => suspicion(b) - suspicion(a));
    if (!first) return [];
    const tableOf = (change: ChangedRule): number | undefined => index.find(ruleOf(change))?.table;
    const second = others.find(
      (each) => tableOf(each) === tableOf(first) && !each.rule !== !first.rule && !each.previous !== !first.previous,
    );
    return second ? (first.previous ? [first, second] : [second, first]) : [first];
  };
  const explained = differing.map((each) => ({ comparison: each, kind: kindOf(each), causes: causesOf(each) }));
  const groups = groupBy(explained, ({ kind, causes }) =>
    JSON.stringify([kind, causes.map((each) => ruleOf(each).key)]),
  );
  const differences = Array.from(groups.values(), (all): Difference => {
    const { kind, causes } = all[0] as (typeof all)[number];
    const comparisons = all.map(({ comparison }) => comparison);
    const byFates = groupBy(comparisons, ({ before, after }) => `${before.text} ${after.text}`);
    const examples = new Set([...Array.from(byFates.values(), ([first]) => first as Comparison), ...comparisons]);
    return { kind, causes, packets: all.length, examples: [...examples].slice(0, EXAMPLES) };
  });
  return differences.sort(
    (a, b) => DIFFERENCE_KINDS.indexOf(a.kind) - DIFFERENCE_KINDS.indexOf(b.kind) || b.packets - a.packets,
  );
}

/** Traces the given packets, and those that it builds, through an old and a new pipeline. */
export async function rehearse(
  tracers: readonly [before: Tracer, after: Tracer],
  given: readonly Packet[],
  clock: Clock,
): Promise<Rehearsal> {
  const [before, after] = [tracers[0].pipeline, tracers[1].pipeline];
  const start = clock.now();
  const changes = changedRules(before, after);
  const index = await runBounded(FlowIndex.of(before, after, changes));
  const passes = new Map<ChangedRule, number>();
  const differing: Comparison[] = [];
  const caveats = new Caveats(tracers);
  let packets = 0;
  const search = new PacketSearch(tracers, changes, index, (comparison) => {
    packets++;
    for (const change of comparison.passed) passes.set(change, (passes.get(change) ?? 0) + 1);
    if (comparison.before.text !== comparison.after.text) differing.push(comparison);
    caveats.add(comparison.before).add(comparison.after);
  });
  const hasGiven = await search.compareAll(given, () => clock.now() - start < SEARCH_MS / 2);
  const hasSearched = await search.run(() => clock.now() - start < SEARCH_MS);
  const differences = differencesOf(differing, passes, index);
  const dropped = differences.flatMap(({ kind, examples }) =>
    kind === 'newly-dropped' ? examples.map((each) => each.after.packet) : [],
  );
  return {
    packets,
    differences,
    changes: changes.size,
    unreached: [...changes.values()].filter((change) => !passes.has(change)),
    isCutShort: !hasGiven || !hasSearched,
    caveats: [...(await openConnectionCaveats(tracers[1], dropped)), ...caveats.withPorts().texts],
  };
}
