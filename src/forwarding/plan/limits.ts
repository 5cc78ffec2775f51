// Compares what config would put on a switch with the limits that the switch reports.

import type { Pausable } from '../../common/pausable.js';
import { counted, withCommas } from '../../model/summaries.js';
import { MeterId } from '../../openflow/constants.js';
import type { ReportedLimits } from '../../openflow/limits.js';
import { idInKey, isFlowKey, priorityInKey, type RuleKey, tableInKey } from '../rules/key.js';
import { decodeRule, type Rule, sameRule } from '../rules/rule.js';
import { ruleToSend } from '../state/desired.js';
import type { EntryId } from '../state/entry-id.js';
import type { Plan } from './plan.js';
import type { PlanInput } from './resolver.js';
import { GROUP_TYPE_NAMES, unsupportedFeaturesOf } from './unsupported.js';
import type { Warning } from './warnings.js';

/** The size that Open vSwitch reports, and does not enforce, for a table without a `flow_limit`. */
const OVS_NOMINAL_ENTRIES = 1_000_000;

interface AskedRule {
  readonly id: EntryId;
  readonly rule: Rule;
  readonly isHeld: boolean;
}

/**
 * The rules that a plan would put on a switch. It is a copy, so it stays valid while the switch's limits are being
 * read.
 */
export interface Demand {
  /** The desired rules that the plan is about. */
  readonly asked: readonly AskedRule[];
  /** Every desired rule, whether or not the switch has refused it. */
  readonly desired: readonly Rule[];
  /** The rules that are not in config and stay on the switch. */
  readonly staying: readonly Rule[];
}

export function demandOf({ desired, installed }: PlanInput, next: Plan, keys: Iterable<RuleKey>): Demand {
  const leaving = new Set([...next.oldFlows, ...next.oldGroups.flat(), ...next.oldUnbundled].map(({ key }) => key));
  const [asked, all, staying]: [AskedRule[], Rule[], Rule[]] = [[], [], []];
  for (const key of keys) {
    const entry = desired.activeEntry(key);
    const rule = ruleToSend(entry, key);
    if (entry && rule && !entry.problem)
      asked.push({ id: entry.id, rule, isHeld: sameRule(rule, installed.rules.get(key)) });
  }
  if (asked.length === 0) return { asked, desired: all, staying };
  for (const key of desired.keys()) {
    const rule = desired.desiredRule(key);
    if (rule) all.push(rule);
  }
  for (const [key, rule] of installed.rules) if (!leaving.has(key) && !desired.desiredRule(key)) staying.push(rule);
  return { asked, desired: all, staying };
}

/** A capacity that rules share: one table, the groups of one type, or the meters. */
interface Capacity {
  readonly size: number;
  readonly noun: string;
  readonly holder: string;
}

function capacityFinder({
  tables,
  groups,
  meters,
  isOpenVswitch,
}: ReportedLimits): (rule: Rule) => Capacity | undefined {
  const ofTables = new Map<number, Capacity>();
  for (const [id, { maxEntries: size }] of tables?.features ?? [])
    if (isOpenVswitch ? size !== OVS_NOMINAL_ENTRIES : size > 0)
      ofTables.set(id, { size, noun: 'flow', holder: `table ${id}` });
  // A size of 0 is either not filled in, or means that the kind is unsupported, which has its own warning.
  const capacity = (size: number, noun: string): Capacity | undefined =>
    size > 0 ? { size, noun, holder: 'the switch' } : undefined;
  const ofGroups = groups?.maxGroups.map((size, type) => capacity(size, `${GROUP_TYPE_NAMES[type]} group`));
  const ofMeters = meters && capacity(meters.maxMeters, 'meter');
  return (rule) => {
    if (rule.kind === 'flow') return ofTables.get(tableInKey(rule.key));
    if (rule.kind === 'meter') return idInKey(rule.key) <= MeterId.MAX ? ofMeters : undefined;
    const message = ofGroups && decodeRule(rule);
    return message?.type === 'group_mod' ? ofGroups?.[message.groupType] : undefined;
  };
}

/** Ranks a rule's claim to space. The rule with the lowest rank is the likeliest to be refused. */
const rankOf = ({ rule: { key }, isHeld }: AskedRule): number =>
  (isHeld ? 0x10000 : 0) + (isFlowKey(key) ? priorityInKey(key) : 0);

/** Returns one warning for each capacity that would be exceeded, attached to the entry likeliest to be refused. */
function* overflows({ asked, desired, staying }: Demand, limits: ReportedLimits): Pausable<Warning[]> {
  const capacityOf = capacityFinder(limits);
  const uses = new Map<Capacity | undefined, { weakest: AskedRule; desired: number; staying: number }>();
  for (const each of asked) {
    const capacity = capacityOf(each.rule);
    const weakest = uses.get(capacity)?.weakest;
    if (capacity && (!weakest || rankOf(each) <= rankOf(weakest)))
      uses.set(capacity, { weakest: each, desired: 0, staying: 0 });
    yield;
  }
  if (uses.size === 0) return [];
  for (const [origin, rules] of [
    ['desired', desired],
    ['staying', staying],
  ] as const)
    for (const rule of rules) {
      const use = uses.get(capacityOf(rule));
      if (use) use[origin]++;
      yield;
    }
  return [...uses].flatMap(([capacity, use]) => {
    const total = use.desired + use.staying;
    if (!capacity || total <= capacity.size) return [];
    const others = use.staying > 0 ? `, ${withCommas(use.staying)} of them not from config` : '';
    // Open vSwitch reports the same limit whatever its `overflow_policy` is.
    const outcome = capacity.noun === 'flow' ? 'refuse or evict' : 'refuse';
    const text = `${capacity.holder} would hold ${counted(total, capacity.noun)}${others}, but the switch reports a limit of ${withCommas(capacity.size)}, so it may ${outcome} some`;
    return { id: use.weakest.id, text };
  });
}

/**
 * Returns the warnings for a demand. Features are not checked for a rule that the switch already holds, whatever it
 * reports.
 */
export function* limitWarnings(demand: Demand, limits: ReportedLimits): Pausable<Warning[]> {
  const warnings = yield* overflows(demand, limits);
  const seen = new Set<string>();
  for (const { id, rule, isHeld } of demand.asked) {
    if (isHeld) continue;
    for (const text of unsupportedFeaturesOf(rule, limits)) {
      if (!seen.has(`${id} ${text}`)) warnings.push({ id, text });
      seen.add(`${id} ${text}`);
    }
    yield;
  }
  return warnings;
}
