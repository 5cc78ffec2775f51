import type { RULE_KINDS } from '../model/summaries.js';
import type { Action } from '../openflow/actions.js';
import { fromWire, toWire, type Wire } from '../openflow/batch.js';
import { ALL_TABLES, GroupCommand, GroupId, NO_BUFFER, Port } from '../openflow/constants.js';
import { type Flow, formatFlow } from '../openflow/flow.js';
import { matchFieldsIn } from '../openflow/flow-bytes.js';
import { formatGroup, type Group } from '../openflow/group.js';
import type { MessageOf } from '../openflow/message.js';
import { formatMeter, type Meter } from '../openflow/meter.js';
import { canonicalFlow, canonicalGroup, canonicalMeter } from './canonical.js';

export type RuleKind = (typeof RULE_KINDS)[number];

/** A flow, group or meter as a switch holds it. */
export interface Rule {
  readonly kind: RuleKind;
  /** Its identity on the switch: table, priority and match, or the id. The ledger stores keys, so their form is fixed. */
  readonly key: string;
  /** The message that adds it. */
  readonly wire: Wire;
  /** Equal for rules that mean the same. */
  readonly canonical: Wire;
  /** Keys of the groups and meters that it cannot exist without. */
  readonly needs: readonly string[];
  /** Keys of the groups that a group watches. They go first, but it does without them. */
  readonly watches: readonly string[];
  /** The marks of the flows that its `learn` actions make. */
  readonly learns: readonly string[];
  /** In seconds; undefined for a permanent rule. */
  readonly timeouts: { readonly idle: number; readonly hard: number } | undefined;
}

export type RuleTable = Map<string, Rule>;

const NONE: readonly string[] = [];
const FLOW_KEY_LEAD = 'f'.charCodeAt(0);

/** `fields` are the encoded fields of a canonical match. */
export function flowKeyOf(tableId: number, priority: number, fields: string): string {
  return String.fromCharCode(FLOW_KEY_LEAD, tableId, priority >> 8, priority & 0xff) + fields;
}

export function flowKey({ tableId, priority, match }: Pick<Flow, 'tableId' | 'priority' | 'match'>): string {
  return flowRule({ ...NO_FLOW_DATA, tableId, priority, match }).key;
}

export const groupKey = (groupId: number): string => `group ${groupId}`;
export const meterKey = (meterId: number): string => `meter ${meterId}`;
/** The id in a group's or a meter's key. */
export const idInKey = (key: string): number => Number(key.slice(key.indexOf(' ')));
export const tableInKey = (key: string): number => key.charCodeAt(1);
export const priorityInKey = (key: string): number => key.charCodeAt(2) * 256 + key.charCodeAt(3);
export const isFlowKey = (key: string): boolean => key.startsWith('f');

export function sameRule(a: Rule | undefined, b: Rule | undefined): boolean {
  return a === b || a?.canonical === b?.canonical;
}

function groupsUsedBy(actions: readonly Action[]): string[] {
  return actions.filter((action) => action.type === 'group').map((action) => groupKey(action.groupId));
}

function distinct(keys: readonly string[]): readonly string[] {
  return keys.length === 0 ? NONE : [...new Set(keys)];
}

/** All that a learned flow is known by beforehand. */
export function learnMark({ tableId, priority, cookie }: Pick<Flow, 'tableId' | 'priority' | 'cookie'>): string {
  return `${tableId}/${priority}/${cookie}`;
}

function learnedBy(actions: readonly Action[]): string[] {
  return actions.filter((action) => action.type === 'nx_learn').map(learnMark);
}

export type FlowModOptions = Partial<Pick<MessageOf<'flow_mod'>, 'cookieMask' | 'bufferId' | 'outPort' | 'outGroup'>>;

export function flowMod(command: MessageOf<'flow_mod'>['command'], flow: Flow, options: FlowModOptions = {}): Wire {
  const { tableId, priority, match, cookie, idleTimeout, hardTimeout, flags, instructions } = flow;
  const { cookieMask = 0n, bufferId = NO_BUFFER, outPort = Port.ANY, outGroup = GroupId.ANY } = options;
  return toWire({
    type: 'flow_mod',
    command,
    tableId,
    priority,
    match,
    cookie,
    idleTimeout,
    hardTimeout,
    flags,
    instructions,
    cookieMask,
    bufferId,
    outPort,
    outGroup,
  });
}

export function flowRule(flow: Flow): Rule {
  const wire = flowMod('add', flow);
  const canonical = canonicalFlow(flow);
  const canonicalWire = canonical === flow ? wire : flowMod('add', canonical);
  const needs: string[] = [];
  const learns: string[] = [];
  for (const instruction of flow.instructions) {
    if (instruction.type === 'meter') needs.push(meterKey(instruction.meterId));
    if (!('actions' in instruction)) continue;
    needs.push(...groupsUsedBy(instruction.actions));
    learns.push(...learnedBy(instruction.actions));
  }
  return {
    kind: 'flow',
    key: flowKeyOf(flow.tableId, flow.priority, matchFieldsIn(canonicalWire)),
    wire,
    canonical: canonicalWire,
    needs: distinct(needs),
    watches: NONE,
    learns: distinct(learns),
    timeouts:
      flow.idleTimeout > 0 || flow.hardTimeout > 0 ? { idle: flow.idleTimeout, hard: flow.hardTimeout } : undefined,
  };
}

export function groupRule(group: Group): Rule {
  const add = (value: Group): Wire => toWire({ ...value, type: 'group_mod', command: GroupCommand.ADD });
  return {
    kind: 'group',
    key: groupKey(group.groupId),
    wire: add(group),
    canonical: add(canonicalGroup(group)),
    needs: distinct(group.buckets.flatMap((bucket) => groupsUsedBy(bucket.actions))),
    watches: distinct(
      group.buckets.filter((bucket) => bucket.watchGroup !== GroupId.ANY).map((bucket) => groupKey(bucket.watchGroup)),
    ),
    learns: distinct(group.buckets.flatMap((bucket) => learnedBy(bucket.actions))),
    timeouts: undefined,
  };
}

export function meterRule(meter: Meter): Rule {
  const add = (value: Meter): Wire => toWire({ ...value, type: 'meter_mod', command: 'add' });
  return {
    kind: 'meter',
    key: meterKey(meter.meterId),
    wire: add(meter),
    canonical: add(canonicalMeter(meter)),
    needs: NONE,
    watches: NONE,
    learns: NONE,
    timeouts: undefined,
  };
}

export function decodeRule(rule: Rule): MessageOf<'flow_mod' | 'group_mod' | 'meter_mod'> {
  return fromWire(rule.wire) as MessageOf<'flow_mod' | 'group_mod' | 'meter_mod'>;
}

export function flowOf(rule: Rule): Flow | undefined {
  const message = decodeRule(rule);
  return message.type === 'flow_mod' ? message : undefined;
}

/** Replaces the rule that has the same key. For a flow that is an add, which keeps the counters. */
export function modifyWire(rule: Rule): Wire {
  if (rule.kind === 'flow') return rule.wire;
  const message = decodeRule(rule);
  return toWire(
    message.type === 'group_mod' ? { ...message, command: GroupCommand.MODIFY } : { ...message, command: 'modify' },
  );
}

const NO_FLOW_DATA = { cookie: 0n, idleTimeout: 0, hardTimeout: 0, flags: 0, instructions: [] };

export function removeWire(rule: Rule): Wire {
  const message = decodeRule(rule);
  if (message.type === 'flow_mod') return flowMod('delete_strict', { ...message, ...NO_FLOW_DATA });
  if (message.type === 'group_mod') return toWire({ ...message, command: GroupCommand.DELETE, buckets: [] });
  return toWire({ ...message, command: 'delete', flags: 0, bands: [] });
}

const EVERY_FLOW: Flow = { tableId: ALL_TABLES, priority: 0, match: [], ...NO_FLOW_DATA };

/** Removes the flows that output to a group. */
export function removeUsersWire(groupId: number): Wire {
  return flowMod('delete', EVERY_FLOW, { outGroup: groupId });
}

export const REMOVE_ALL_FLOWS: Wire = flowMod('delete', EVERY_FLOW);
export const REMOVE_ALL_GROUPS: Wire = toWire({
  type: 'group_mod',
  command: GroupCommand.DELETE,
  groupType: 0,
  groupId: GroupId.ALL,
  buckets: [],
});

export function formatRule(rule: Rule): string {
  const message = decodeRule(rule);
  if (message.type === 'flow_mod') return formatFlow(message);
  return message.type === 'group_mod' ? formatGroup(message) : formatMeter(message);
}
