// Finds likely mistakes in a pipeline as a whole. Flows are grouped by their masks, so the cost is not quadratic.

import { groupBy } from '../../common/collections.js';
import { actionsOf } from '../../openflow/action-walk.js';
import type { Action } from '../../openflow/actions.js';
import { findField, normalMatch } from '../../openflow/match.js';
import { bitsOf, type FieldBits } from '../../openflow/match-relations.js';
import type { Flow } from '../../openflow/messages/flow.js';
import { formatInstructions } from '../../openflow/text/instructions.js';
import { jumpsOf } from '../rules/jumps.js';
import { actionsOfRule, flowOf } from '../rules/rule.js';
import type { DesiredRules } from '../state/desired.js';
import type { EntryId } from '../state/entry-id.js';
import { skippedActionsIn } from './skipped-actions.js';
import type { Warning } from './warnings.js';

export interface Finding extends Warning {
  readonly kind: 'hidden' | 'overlap' | 'empty-table' | 'conjunction' | 'skipped';
}

interface LintedFlow {
  readonly id: EntryId;
  readonly flow: Flow;
  readonly bits: ReadonlyMap<string, FieldBits>;
  /** Equal for flows that have the same masks. */
  readonly shape: string;
  readonly actions: readonly Action[];
}

type Masks = readonly (readonly [field: string, mask: bigint])[];
type Parts = readonly (readonly LintedFlow[])[];
type Describe = (id: EntryId) => string;

const masksOf = ({ bits }: Pick<LintedFlow, 'bits'>): Masks => Array.from(bits, ([field, { mask }]) => [field, mask]);
const byMasks = (flows: readonly LintedFlow[]): LintedFlow[][] => [...groupBy(flows, ({ shape }) => shape).values()];
const valuesUnder = (masks: Masks, { bits }: LintedFlow): string =>
  masks.map(([field, mask]) => (bits.get(field)?.value ?? 0n) & mask).join();

/** Returns the bits that both groups match on. */
function commonMasks([a]: readonly LintedFlow[], [b]: readonly LintedFlow[]): Masks {
  return masksOf(a as LintedFlow).map(([field, mask]) => [field, mask & (b?.bits.get(field)?.mask ?? 0n)]);
}

const FEW_SHAPES = 8;
const SAMPLE_SIZE = 32;

/** Splits flows into those that can match a packet with the bit clear, and those that can match one with it set. */
function sidesOf(flows: readonly LintedFlow[], field: string, bit: bigint): LintedFlow[][] {
  return [0n, bit].map((side) =>
    flows.filter(({ bits }) => {
      const { value = 0n, mask = 0n } = bits.get(field) ?? {};
      return (mask & bit) === 0n || (value & bit) === side;
    }),
  );
}

/**
 * Splits flows into parts that have few distinct masks, where possible. Any two flows that overlap are together in some
 * part.
 */
function partsOf(flows: readonly LintedFlow[]): Parts {
  if (flows.length <= SAMPLE_SIZE || byMasks(flows).length <= FEW_SHAPES) return [flows];
  const step = Math.floor(flows.length / SAMPLE_SIZE);
  // The offsets keep the sample from falling in step with addresses that count up.
  const sample = Array.from({ length: SAMPLE_SIZE }, (_, index) => flows[index * step + (index % step)] as LintedFlow);
  const setBits = new Map<string, bigint>();
  for (const { bits } of sample)
    for (const [field, { value }] of bits) setBits.set(field, (setBits.get(field) ?? 0n) | value);
  const pairsIn = (sides: readonly LintedFlow[][]): number => sides.reduce((sum, { length }) => sum + length ** 2, 0);
  let best = { field: '', bit: 0n, pairs: Number.POSITIVE_INFINITY };
  for (const [field, all] of setBits) {
    for (let rest = all; rest > 0n; rest &= rest - 1n) {
      const pairs = pairsIn(sidesOf(sample, field, rest & -rest));
      if (pairs < best.pairs) best = { field, bit: rest & -rest, pairs };
    }
  }
  const sides = sidesOf(flows, best.field, best.bit);
  return pairsIn(sides) < 0.9 * flows.length ** 2 ? sides.flatMap(partsOf) : [flows];
}

/**
 * Yields each flow that a higher one hides completely. A flow with a timeout does not count as hiding, because it
 * expires.
 */
function* hidersIn(flows: readonly LintedFlow[]): Generator<[hidden: LintedFlow, hider: LintedFlow]> {
  const groups = byMasks(flows);
  for (const wide of groups) {
    const masks = masksOf(wide[0] as LintedFlow);
    const lasting = wide.filter(({ flow }) => flow.idleTimeout + flow.hardTimeout === 0);
    const highest = new Map(
      lasting.sort((a, b) => a.flow.priority - b.flow.priority).map((each) => [valuesUnder(masks, each), each]),
    );
    for (const narrow of groups.filter(([each]) =>
      masks.every(([field, mask]) => ((each?.bits.get(field)?.mask ?? 0n) & mask) === mask),
    )) {
      for (const each of narrow) {
        const hider = highest.get(valuesUnder(masks, each));
        if (hider && hider.flow.priority > each.flow.priority) yield [each, hider];
      }
    }
  }
}

function hiddenFlows(parts: Parts, describe: Describe): Finding[] {
  const hiders = new Map(parts.flatMap((part) => [...hidersIn(part)]));
  return Array.from(hiders, ([{ id }, hider]) => ({
    kind: 'hidden',
    id,
    text: `it never matches: ${describe(hider.id)} has a higher priority, and hides all of its packets`,
  }));
}

/** Yields overlapping flows that act differently, at most one pair for each pair of masks. */
function* rivalsIn(samePriority: readonly LintedFlow[]): Generator<[LintedFlow, LintedFlow]> {
  const groups = byMasks(samePriority);
  const effects = new Map(
    groups.length > 1 ? samePriority.map((each) => [each, formatInstructions(each.flow.instructions)]) : [],
  );
  for (const [index, later] of groups.entries()) {
    for (const earlier of groups.slice(0, index)) {
      const masks = commonMasks(earlier, later);
      const candidates = groupBy(earlier, (each) => valuesUnder(masks, each));
      // Of two flows that act differently, at least one differs from any third.
      const samples = new Map(
        Array.from(candidates, ([values, all]) => [
          values,
          [all[0], all.find((each) => effects.get(each) !== effects.get(all[0] as LintedFlow))],
        ]),
      );
      const rivalOf = (each: LintedFlow): LintedFlow | undefined =>
        samples.get(valuesUnder(masks, each))?.find((other) => other && effects.get(other) !== effects.get(each));
      const first = later.find(rivalOf);
      if (first) yield [first, rivalOf(first) as LintedFlow];
    }
  }
}

/** Reports overlaps: one finding for each pair of masks at a priority, and at most one for each flow. */
function overlaps(parts: Parts, describe: Describe): Finding[] {
  const rivals = new Map<LintedFlow, LintedFlow>();
  const told = new Set<string>();
  for (const samePriority of parts.flatMap((part) => [...groupBy(part, ({ flow }) => flow.priority).values()])) {
    for (const [one, other] of rivalsIn(samePriority)) {
      const pair = [one.flow.priority, ...[one.shape, other.shape].sort()].join('/');
      if (!told.has(pair) && !rivals.has(one)) rivals.set(one, other);
      told.add(pair);
    }
  }
  return Array.from(rivals, ([{ id }, rival]) => ({
    kind: 'overlap',
    id,
    text: `it overlaps ${describe(rival.id)}, which has the same priority and acts differently, so the switch may take either`,
  }));
}

/** Reports each empty table that is jumped to, once. A table that a `learn` action fills is not empty. */
function jumpsToEmptyTables(users: readonly (Pick<LintedFlow, 'id' | 'actions'> & { flow?: Flow })[]): Finding[] {
  const learned = users.flatMap(({ actions }) =>
    actions.flatMap((each) => (each.type === 'nx_learn' ? each.tableId : [])),
  );
  const filled = new Set([...learned, ...users.flatMap(({ flow }) => flow?.tableId ?? [])]);
  const jumps = users.flatMap(({ id, actions, flow }) =>
    [...new Set(jumpsOf(actions, flow).map(({ table }) => table))].map((table) => ({ id, table })),
  );
  return Array.from(
    groupBy(
      jumps.filter(({ table }) => !filled.has(table)),
      ({ table }) => table,
    ),
    ([table, all]) => ({
      kind: 'empty-table',
      id: all[0]?.id as EntryId,
      text: `it jumps to table ${table}, which is empty${all.length > 1 ? `; so do ${all.length - 1} more` : ''}`,
    }),
  );
}

/** Reports conjunctions that cannot match or have no effect. Clauses combine only if they have the same priority. */
function brokenConjunctions(table: readonly LintedFlow[]): Finding[] {
  const clauses = table.flatMap(({ id, flow, actions }) =>
    actions.flatMap((action) => (action.type === 'nx_conjunction' ? { id, priority: flow.priority, action } : [])),
  );
  const matched = new Set(table.map(({ flow }) => Number(findField(flow.match, 'conj_id')?.value)));
  return [...groupBy(clauses, ({ priority, action }) => `${priority}/${action.id}`).values()].flatMap((all) => {
    const { id, priority, action } = all[0] as (typeof all)[number];
    const given = new Set(all.map((each) => each.action.clause));
    const missing = [...Array(action.clauseCount).keys()]
      .filter((clause) => !given.has(clause))
      .map((clause) => `${clause + 1}/${action.clauseCount}`);
    if (missing.length === 0 && matched.has(action.id)) return [];
    const text =
      missing.length > 0
        ? `conjunction ${action.id} never matches: its clause ${missing.join(' and ')} is missing at priority ${priority}`
        : `conjunction ${action.id} has no effect: no flow in its table matches conj_id=${action.id}`;
    return { kind: 'conjunction', id, text };
  });
}

const isConjunctive = ({ bits, actions }: LintedFlow): boolean =>
  bits.has('conj_id') || actions.some(({ type }) => type === 'nx_conjunction');

/** Returns the findings for a switch's config. `describe` names another entry in the text of a finding. */
export function lint(desired: DesiredRules, describe: Describe): Finding[] {
  const rules = [...desired.entries.values()].flatMap((entry) =>
    entry.rules
      .filter(({ key }) => desired.activeEntry(key) === entry)
      .map((rule) => ({ id: entry.id, rule, flow: flowOf(rule) })),
  );
  const flows = rules.flatMap(({ id, flow }): LintedFlow | [] => {
    if (!flow) return [];
    const bits = bitsOf(normalMatch(flow.match));
    return { id, flow, bits, shape: String(masksOf({ bits })), actions: actionsOf(flow.instructions) };
  });
  const groups = rules.flatMap(({ id, rule }) => (rule.kind === 'group' ? { id, actions: actionsOfRule(rule) } : []));
  const findings = [...groupBy(flows, ({ flow }) => flow.tableId).values()].flatMap((table) => {
    const parts = partsOf(table.filter((each) => !isConjunctive(each)));
    return [...hiddenFlows(parts, describe), ...brokenConjunctions(table), ...overlaps(parts, describe)];
  });
  const skipped = rules.flatMap(({ id, rule }) =>
    skippedActionsIn(rule).map((text): Finding => ({ kind: 'skipped', id, text })),
  );
  return [...findings, ...skipped, ...jumpsToEmptyTables([...flows, ...groups])];
}
