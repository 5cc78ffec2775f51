// What is most likely a mistake in a pipeline as a whole. Flows are grouped by their masks, so the cost is not quadratic.

import { groupBy } from '../../common/collections.js';
import { actionsOf } from '../../openflow/action-walk.js';
import type { Action } from '../../openflow/actions.js';
import { ALL_TABLES } from '../../openflow/constants.js';
import { findField, normalMatch } from '../../openflow/match.js';
import { bitsOf, type FieldBits } from '../../openflow/match-relations.js';
import type { Flow } from '../../openflow/messages/flow.js';
import { formatInstructions } from '../../openflow/text/instructions.js';
import { actionsOfRule, flowOf } from '../rules/rule.js';
import type { DesiredRules } from '../state/desired.js';
import type { EntryId } from '../state/entry-id.js';
import type { Warning } from './warnings.js';

export interface Finding extends Warning {
  readonly kind: 'hidden' | 'overlap' | 'empty-table' | 'conjunction';
}

interface LintedFlow {
  readonly id: EntryId;
  readonly flow: Flow;
  readonly bits: ReadonlyMap<string, FieldBits>;
  readonly actions: readonly Action[];
}

type Masks = readonly (readonly [field: string, mask: bigint])[];
type Describe = (id: EntryId) => string;

const masksOf = ({ bits }: LintedFlow): Masks => Array.from(bits, ([field, { mask }]) => [field, mask]);
const byMasks = (flows: readonly LintedFlow[]): LintedFlow[][] => [
  ...groupBy(flows, (each) => String(masksOf(each))).values(),
];
const valuesUnder = (masks: Masks, { bits }: LintedFlow): string =>
  masks.map(([field, mask]) => (bits.get(field)?.value ?? 0n) & mask).join();

/** The bits that both groups look at. */
function commonMasks([a]: readonly LintedFlow[], [b]: readonly LintedFlow[]): Masks {
  return masksOf(a as LintedFlow).map(([field, mask]) => [field, mask & (b?.bits.get(field)?.mask ?? 0n)]);
}

/** A flow with a timeout hides nothing for good. */
function hiddenFlows(table: readonly LintedFlow[], describe: Describe): Finding[] {
  const groups = byMasks(table);
  const hiders = new Map<LintedFlow, LintedFlow>();
  for (const wide of groups) {
    const masks = masksOf(wide[0] as LintedFlow);
    const lasting = wide.filter(({ flow }) => flow.idleTimeout + flow.hardTimeout === 0);
    const highest = new Map(
      lasting.sort((a, b) => a.flow.priority - b.flow.priority).map((each) => [valuesUnder(masks, each), each]),
    );
    for (const narrow of groups.filter((each) => String(commonMasks(wide, each)) === String(masks))) {
      for (const each of narrow) {
        const hider = highest.get(valuesUnder(masks, each));
        if (hider && hider.flow.priority > each.flow.priority) hiders.set(each, hider);
      }
    }
  }
  return Array.from(hiders, ([{ id }, hider]) => ({
    kind: 'hidden',
    id,
    text: `it never matches: ${describe(hider.id)} has a higher priority, and hides all of its packets`,
  }));
}

/** One finding for each two sets of masks, and for each flow at most one. */
function overlaps(samePriority: readonly LintedFlow[], describe: Describe): Finding[] {
  const groups = byMasks(samePriority);
  const effects = new Map(
    groups.length > 1 ? samePriority.map((each) => [each, formatInstructions(each.flow.instructions)]) : [],
  );
  const rivals = new Map<LintedFlow, LintedFlow>();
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
      if (first && !rivals.has(first)) rivals.set(first, rivalOf(first) as LintedFlow);
    }
  }
  return Array.from(rivals, ([{ id }, rival]) => ({
    kind: 'overlap',
    id,
    text: `it overlaps ${describe(rival.id)}, which has the same priority and acts differently, so the switch may take either`,
  }));
}

function jumpsOf(actions: readonly Action[], flow?: Flow): number[] {
  const gotos = flow?.instructions.flatMap((each) => (each.type === 'goto_table' ? each.tableId : [])) ?? [];
  const others = actions.flatMap((each) =>
    each.type === 'nx_resubmit' || each.type === 'nx_conntrack' ? each.tableId : [],
  );
  return [...gotos, ...others].filter((table) => table !== ALL_TABLES);
}

/** One finding for each table. One that a learn action fills is not empty. */
function jumpsToEmptyTables(users: readonly (Pick<LintedFlow, 'id' | 'actions'> & { flow?: Flow })[]): Finding[] {
  const learned = users.flatMap(({ actions }) =>
    actions.flatMap((each) => (each.type === 'nx_learn' ? each.tableId : [])),
  );
  const filled = new Set([...learned, ...users.flatMap(({ flow }) => flow?.tableId ?? [])]);
  const jumps = users.flatMap(({ id, actions, flow }) =>
    [...new Set(jumpsOf(actions, flow))].map((table) => ({ id, table })),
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

/** The clauses of a conjunction count together only at one priority. */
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

/** `describe` names another entry in a finding. */
export function lint(desired: DesiredRules, describe: Describe): Finding[] {
  const rules = [...desired.entries.values()].flatMap((entry) =>
    entry.rules
      .filter(({ key }) => desired.activeEntry(key) === entry)
      .map((rule) => ({ id: entry.id, rule, flow: flowOf(rule) })),
  );
  const flows = rules.flatMap(({ id, flow }) =>
    flow ? { id, flow, bits: bitsOf(normalMatch(flow.match)), actions: actionsOf(flow.instructions) } : [],
  );
  const groups = rules.flatMap(({ id, rule }) => (rule.kind === 'group' ? { id, actions: actionsOfRule(rule) } : []));
  const findings = [...groupBy(flows, ({ flow }) => flow.tableId).values()].flatMap((table) => {
    const plain = table.filter((each) => !isConjunctive(each));
    const priorities = [...groupBy(plain, ({ flow }) => flow.priority).values()];
    return [
      ...hiddenFlows(plain, describe),
      ...brokenConjunctions(table),
      ...priorities.flatMap((each) => overlaps(each, describe)),
    ];
  });
  return [...findings, ...jumpsToEmptyTables([...flows, ...groups])];
}
