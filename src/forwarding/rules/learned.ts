import { groupBy } from '../../common/collections.js';
import { actionsOf } from '../../openflow/action-walk.js';
import { type Learn, LearnFlag, type LearnSpec } from '../../openflow/actions/learn.js';
import { ones } from '../../openflow/addresses.js';
import { cookieIn } from '../../openflow/codec/flow-bytes.js';
import type { FieldName } from '../../openflow/fields.js';
import { type Match, type MatchField, normalMatch } from '../../openflow/match.js';
import type { Flow } from '../../openflow/messages/flow.js';
import { fieldOfHeader, type Subfield } from '../../openflow/subfield.js';
import { writtenBy } from '../../openflow/versions.js';
import { type RuleKey, tableInKey } from './key.js';
import { actionsOfRule, flowOf, learnMark, type Rule, type RuleTable } from './rule.js';

/** The fields that a dump shows under another name. */
const DUMPED_AS: Partial<Record<string, FieldName>> = {
  nxm_in_port: 'in_port',
  nw_tos: 'ip_dscp',
  vlan_tci: 'vlan_vid',
  vlan_pcp: 'vlan_vid',
};
const LEARNED_ACTIONS: readonly string[] = ['output', 'set_field', 'nx_reg_load', 'nx_reg_load2', 'nx_fin_timeout'];
const NO_RULES: readonly Rule[] = [];
const NO_COOKIES: readonly string[] = [];

type Learnable = Pick<Flow, 'tableId' | 'priority' | 'cookie' | 'idleTimeout' | 'hardTimeout'>;

/**
 * Describes what a learned flow shares with its `learn` action. With a FIN timeout the timeouts are left out, because
 * the end of a TCP connection shortens them.
 */
function shapeOf(flow: Learnable, match: Match, hasFinTimeout: boolean): string {
  const names = normalMatch(match)
    .map(({ field }) => DUMPED_AS[field] ?? field)
    .filter((name) => name !== 'packet_type');
  return [learnMark(flow), ...[...new Set(names)].sort(), hasFinTimeout || [flow.idleTimeout, flow.hardTimeout]].join();
}

function shapeLearnedBy(action: Learn): string {
  const match = action.specs.flatMap(({ use, bits, destination }) => {
    const field = use === 'match' && destination && fieldOfHeader(destination.header)?.name;
    return field ? { field, value: 0n, mask: ones(bits) << BigInt(destination.offset) } : [];
  });
  return shapeOf(action, match, action.finIdleTimeout + action.finHardTimeout > 0);
}

interface Learner {
  readonly rule: Rule;
  readonly action: Learn;
  /** For each spec of the action, its value if that is always the same. */
  readonly constants: readonly (bigint | undefined)[];
}

/** Returns the value of a subfield, or undefined unless `fields` fix all its bits. */
function bitsIn(fields: readonly (MatchField | undefined)[], { header, offset, bits }: Subfield): bigint | undefined {
  const name = fieldOfHeader(header)?.name;
  const wanted = ones(bits) << BigInt(offset);
  for (const each of fields.toReversed()) {
    if (!each || each.field === 'unknown') continue;
    const isNamed = each.field === name || (name === 'nxm_in_port' && each.field === 'in_port');
    if (isNamed && ((each.mask ?? wanted) & wanted) === wanted) return (each.value & wanted) >> BigInt(offset);
  }
  return undefined;
}

/**
 * Returns a rule's `learn` actions. A field that the flow matches counts as a constant, until an action may have
 * changed the packet.
 */
function learnersIn(rule: Rule): Learner[] {
  const actions = actionsOfRule(rule);
  return actions.flatMap((action, index) => {
    if (action.type !== 'nx_learn') return [];
    const isUntouched = actions.slice(0, index).every(({ type }) => type === 'output' || type === 'nx_learn');
    const match = isUntouched ? (flowOf(rule)?.match ?? []) : [];
    const constants = action.specs.map(({ source, bits }) =>
      typeof source === 'bigint' ? source : bitsIn(match, { ...source, bits }),
    );
    return { rule, action, constants };
  });
}

/** Whether a flow has the outputs and the constants that a learner would have given it. */
function agreesWith(flow: Flow, { action, constants }: Learner): boolean {
  const actions = actionsOf(flow.instructions);
  const outputs = actions.flatMap((each) => (each.type === 'output' ? BigInt(each.port % 0x10000) : []));
  const has = (use: LearnSpec['use']): boolean => action.specs.some((spec) => spec.use === use);
  const written = actions.map(writtenBy);
  if (has('output') !== outputs.length > 0 || has('load') !== written.some(Boolean)) return false;
  return action.specs.every(({ use, bits, destination }, index) => {
    const constant = constants[index];
    if (constant === undefined) return true;
    if (!destination) return outputs.includes(constant % 0x10000n);
    return (bitsIn(use === 'match' ? flow.match : written, { ...destination, bits }) ?? constant) === constant;
  });
}

/**
 * Returns a function that finds the rules whose `learn` actions may have made a flow. The same table, priority and
 * cookie are not enough: a learned flow also has the action's timeouts, matches exactly its fields, and has only
 * actions that can be learned. If several actions fit, their constants decide between them where they differ.
 */
export function learnerFinder(rules: Iterable<Rule>): (rule: Rule) => readonly Rule[] {
  const learners: Learner[] = [];
  for (const rule of rules) if (rule.learns.length > 0) learners.push(...learnersIn(rule));
  const byShape = groupBy(learners, ({ action }) => shapeLearnedBy(action));
  const tables = new Set(learners.map(({ action }) => action.tableId));
  return (rule) => {
    const flow = rule.kind === 'flow' && tables.has(tableInKey(rule.key)) ? flowOf(rule) : undefined;
    if (!flow?.instructions.every(({ type }) => type === 'apply_actions')) return NO_RULES;
    const types = actionsOf(flow.instructions).map(({ type }) => type);
    if (!types.every((type) => LEARNED_ACTIONS.includes(type))) return NO_RULES;
    const alike = byShape.get(shapeOf(flow, flow.match, types.includes('nx_fin_timeout'))) ?? [];
    const agreeing = alike.length > 1 ? alike.filter((learner) => agreesWith(flow, learner)) : alike;
    return (agreeing.length > 0 ? agreeing : alike).map((learner) => learner.rule);
  };
}

export function learnedAmong(rules: Iterable<Rule>): (rule: Rule) => boolean {
  const learnersOf = learnerFinder(rules);
  return (rule) => learnersOf(rule).length > 0;
}

const cookieInTable = ({ tableId, cookie }: Pick<Flow, 'tableId' | 'cookie'>): string => `${tableId}/${cookie}`;

/** Returns the table and cookie of each `delete_learned` action in a rule. */
export function cookiesDeletedWith(rule: Rule | undefined): readonly string[] {
  if (!rule?.learns.length) return NO_COOKIES;
  return actionsOfRule(rule).flatMap((action) =>
    action.type === 'nx_learn' && action.flags & LearnFlag.DELETE_LEARNED ? cookieInTable(action) : [],
  );
}

/**
 * Returns the flows that have one of these tables and cookies, and those that are deleted in turn if such a flow
 * learns.
 */
export function flowsWithCookies(cookies: ReadonlySet<string>, rules: RuleTable): Rule[] {
  if (cookies.size === 0) return [];
  const tables = new Set(Array.from(cookies, (cookie) => Number.parseInt(cookie, 10)));
  const flows = [...rules.values()].filter(({ kind, key, wire }) => {
    const tableId = tableInKey(key);
    return kind === 'flow' && tables.has(tableId) && cookies.has(cookieInTable({ tableId, cookie: cookieIn(wire) }));
  });
  const all = new Set([...cookies, ...flows.flatMap(cookiesDeletedWith)]);
  return all.size > cookies.size ? flowsWithCookies(all, rules) : flows;
}

/**
 * Returns a test for the flows that Open vSwitch deletes by itself when `rules` are replaced by `next`. When the last
 * `delete_learned` for a table and cookie goes, so do all flows with that table and cookie, whichever action learned
 * them.
 */
export function deletedWithLearners(
  rules: Iterable<Rule>,
  next: (key: RuleKey) => Rule | undefined,
): (rule: Rule) => boolean {
  const learners = [...rules].filter(({ learns }) => learns.length > 0);
  const deleted = new Set(learners.flatMap(cookiesDeletedWith));
  for (const { key } of learners) for (const cookie of cookiesDeletedWith(next(key))) deleted.delete(cookie);
  return (rule) => {
    const flow = deleted.size > 0 ? flowOf(rule) : undefined;
    return flow !== undefined && deleted.has(cookieInTable(flow));
  };
}
