import type { RULE_KINDS } from '../../model/summaries.js';
import { actionsOf, fieldsOf, flattened } from '../../openflow/action-walk.js';
import type { Action } from '../../openflow/actions.js';
import { fromWire, toWire, versionOfWire, type Wire } from '../../openflow/codec/batch.js';
import { matchFieldsIn } from '../../openflow/codec/flow-bytes.js';
import {
  ALL_TABLES,
  FlowFlag,
  GroupCommand,
  GroupId,
  NO_BUFFER,
  OPENFLOW_1_3,
  Port,
} from '../../openflow/constants.js';
import { FIELDS } from '../../openflow/fields.js';
import type { Instruction } from '../../openflow/instructions.js';
import type { Flow } from '../../openflow/messages/flow.js';
import type { Group } from '../../openflow/messages/group.js';
import type { MessageOf } from '../../openflow/messages/message.js';
import type { Meter } from '../../openflow/messages/meter.js';
import { type TunnelOption, tunnelOptionInMod, tunnelOptionMod } from '../../openflow/messages/tunnel-option.js';
import { formatFlow } from '../../openflow/text/flow.js';
import { formatGroup } from '../../openflow/text/group.js';
import { formatMeter } from '../../openflow/text/meter.js';
import { formatTunnelOption } from '../../openflow/text/tunnel-option.js';
import { messageIn } from '../../openflow/versions.js';
import { canonicalFlow, canonicalGroup, canonicalMeter } from './canonical.js';
import { flowKey, flowKeyOf, numberedKey, type RuleKey } from './key.js';

export type RuleKind = (typeof RULE_KINDS)[number];

/**
 * A flow, group, meter or tunnel option as a switch holds it, encoded in the OpenFlow version of its connection.
 *
 * A rule comes from an entry of config or from a dump, and does not record which. It is immutable, so the desired and
 * the installed rules share one object where they agree. Compare rules with `sameRule`.
 */
export interface Rule {
  readonly kind: RuleKind;
  readonly key: RuleKey;
  /** The message that adds the rule. */
  readonly wire: Wire;
  /** The canonical form of `wire`, which is equal for rules that mean the same. */
  readonly canonical: Wire;
  /** The keys of the groups, meters and tunnel options that the rule cannot exist without. */
  readonly needs: readonly RuleKey[];
  /** The keys of the groups that a group watches. They are sent first, but are not required. */
  readonly watches: readonly RuleKey[];
  /** The `learnMark` of each of the rule's `learn` actions. */
  readonly learns: readonly string[];
  /** The timeouts in seconds, or undefined for a permanent rule. The switch reports the expiry only if `isReported`. */
  readonly timeouts: { readonly idle: number; readonly hard: number; readonly isReported: boolean } | undefined;
}

export type RuleTable = Map<RuleKey, Rule>;

const NONE: readonly never[] = [];
/** Meters and tunnel options cannot go in a bundle. */
export const isBundled = ({ kind }: Pick<Rule, 'kind'>): boolean => kind === 'flow' || kind === 'group';

export function sameRule(a: Rule | undefined, b: Rule | undefined): boolean {
  return a === b || a?.canonical === b?.canonical;
}

/** Returns the keys that actions need. A `controller` action's meter is optional, and meters are sent first anyway. */
function neededBy(actions: readonly Action[]): RuleKey[] {
  const keys: RuleKey[] = [];
  for (const action of actions) {
    if (action.type === 'group') keys.push(numberedKey('group', action.groupId));
    else if (action.type === 'meter') keys.push(numberedKey('meter', action.meterId));
    else
      for (const { option } of fieldsOf(action, true))
        if (option !== undefined) keys.push(numberedKey('tunnel-option', option));
  }
  return keys;
}

function distinct<T>(keys: readonly T[]): readonly T[] {
  return keys.length === 0 ? NONE : [...new Set(keys)];
}

/** Identifies learned flows by the only properties that are known in advance: table, priority and cookie. */
export function learnMark({ tableId, priority, cookie }: Pick<Flow, 'tableId' | 'priority' | 'cookie'>): string {
  return `${tableId}/${priority}/${cookie}`;
}

function learnedBy(actions: readonly Action[]): string[] {
  return actions.filter((action) => action.type === 'nx_learn').map(learnMark);
}

export type FlowModOptions = Partial<Pick<MessageOf<'flow_mod'>, 'cookieMask' | 'bufferId' | 'outPort' | 'outGroup'>>;

export function flowMod(
  command: MessageOf<'flow_mod'>['command'],
  flow: Flow,
  version: number = OPENFLOW_1_3,
  options: FlowModOptions = {},
): Wire {
  const { tableId, priority, match, cookie, idleTimeout, hardTimeout, flags, importance, instructions } = flow;
  const { cookieMask = 0n, bufferId = NO_BUFFER, outPort = Port.ANY, outGroup = GroupId.ANY } = options;
  return toWire(
    {
      type: 'flow_mod',
      command,
      tableId,
      priority,
      match,
      cookie,
      idleTimeout,
      hardTimeout,
      flags,
      importance,
      instructions,
      cookieMask,
      bufferId,
      outPort,
      outGroup,
    },
    version,
  );
}

/** Returns the keys that a flow's instructions need, and the marks that they learn. Either list may have duplicates. */
export function referencesIn(instructions: readonly Instruction[]): { needs: RuleKey[]; learns: string[] } {
  const actions = actionsOf(instructions);
  const needs = neededBy(actions);
  for (const instruction of instructions)
    if (instruction.type === 'meter') needs.unshift(numberedKey('meter', instruction.meterId));
  return { needs, learns: learnedBy(actions) };
}

/** Builds the rule for a flow that is already encoded. */
export function encodedFlowRule(
  { key, wire, canonical, needs, learns }: Pick<Rule, 'key' | 'wire' | 'canonical' | 'needs' | 'learns'>,
  { idleTimeout: idle, hardTimeout: hard, flags }: Pick<Flow, 'idleTimeout' | 'hardTimeout' | 'flags'>,
): Rule {
  return {
    kind: 'flow',
    key,
    wire,
    canonical,
    needs: distinct(needs),
    watches: NONE,
    learns: distinct(learns),
    timeouts: idle > 0 || hard > 0 ? { idle, hard, isReported: (flags & FlowFlag.SEND_FLOW_REM) !== 0 } : undefined,
  };
}

/** Builds a flow's rule. Pass `wire`, the flow-mod that adds the flow, if it is already encoded. */
export function flowRule(flow: Flow, version: number = OPENFLOW_1_3, wire: Wire = flowMod('add', flow, version)): Rule {
  const canonicalForm = canonicalFlow(flow, version);
  const canonical = canonicalForm === flow ? wire : flowMod('add', canonicalForm, version);
  const { needs, learns } = referencesIn(flow.instructions);
  for (const { field } of flow.match) {
    const option = field === 'unknown' ? undefined : FIELDS[field].option;
    if (option !== undefined) needs.push(numberedKey('tunnel-option', option));
  }
  const key =
    version === OPENFLOW_1_3
      ? flowKeyOf(flow.tableId, flow.priority, matchFieldsIn(canonical))
      : flowKey(canonicalForm);
  return encodedFlowRule({ key, wire, canonical, needs, learns }, flow);
}

const actionsOfGroup = ({ buckets }: Group): readonly Action[] => flattened(buckets.flatMap(({ actions }) => actions));

export function groupRule(group: Group, version: number = OPENFLOW_1_3): Rule {
  const add = (value: Group): Wire => toWire({ ...value, type: 'group_mod', command: GroupCommand.ADD }, version);
  const actions = actionsOfGroup(group);
  return {
    kind: 'group',
    key: numberedKey('group', group.groupId),
    wire: add(group),
    canonical: add(canonicalGroup(group, version)),
    needs: distinct(neededBy(actions)),
    watches: distinct(
      group.buckets
        .filter((bucket) => bucket.watchGroup !== GroupId.ANY)
        .map((bucket) => numberedKey('group', bucket.watchGroup)),
    ),
    learns: distinct(learnedBy(actions)),
    timeouts: undefined,
  };
}

const STANDS_ALONE = { needs: NONE, watches: NONE, learns: NONE, timeouts: undefined };

export function meterRule(meter: Meter, version: number = OPENFLOW_1_3): Rule {
  const add = (value: Meter): Wire => toWire({ ...value, type: 'meter_mod', command: 'add' }, version);
  return {
    kind: 'meter',
    key: numberedKey('meter', meter.meterId),
    wire: add(meter),
    canonical: add(canonicalMeter(meter)),
    ...STANDS_ALONE,
  };
}

export function tunnelOptionRule(option: TunnelOption, version: number): Rule {
  const wire = toWire(tunnelOptionMod('add', option), version);
  return {
    kind: 'tunnel-option',
    key: numberedKey('tunnel-option', option.index),
    wire,
    canonical: wire,
    ...STANDS_ALONE,
  };
}

type RuleMessage = MessageOf<'flow_mod' | 'group_mod' | 'meter_mod' | 'experimenter'>;

export function decodeRule(rule: Rule): RuleMessage {
  return fromWire(rule.wire) as RuleMessage;
}

export function tunnelOptionOf(rule: Rule): TunnelOption | undefined {
  const message = rule.kind === 'tunnel-option' ? decodeRule(rule) : undefined;
  return message?.type === 'experimenter' ? tunnelOptionInMod(message) : undefined;
}

function ruleFrom(message: RuleMessage, version: number): Rule {
  if (message.type === 'flow_mod') return flowRule(message, version);
  if (message.type === 'group_mod') return groupRule(message, version);
  return message.type === 'meter_mod'
    ? meterRule(message, version)
    : tunnelOptionRule(tunnelOptionInMod(message), version);
}

export const ruleOfWire = (wire: Wire): Rule => ruleFrom(fromWire(wire) as RuleMessage, versionOfWire(wire));

/** Like `ruleOfWire`, but skips encoding a flow again. Use it only for bytes that were a rule's own `wire`. */
export function storedRule(wire: Wire): Rule {
  const message = fromWire(wire) as RuleMessage;
  const version = versionOfWire(wire);
  return message.type === 'flow_mod' ? flowRule(message, version, wire) : ruleFrom(message, version);
}

export function ruleIn(rule: Rule, version: number): Rule {
  return versionOfWire(rule.wire) === version
    ? rule
    : ruleFrom(messageIn(decodeRule(rule), version) as RuleMessage, version);
}

/** Returns a rule's actions, including nested ones. */
export function actionsOfRule(rule: Rule): readonly Action[] {
  const message = decodeRule(rule);
  return message.type === 'flow_mod'
    ? actionsOf(message.instructions)
    : message.type === 'group_mod'
      ? actionsOfGroup(message)
      : [];
}

export function flowOf(rule: Rule): Flow | undefined {
  const message = decodeRule(rule);
  return message.type === 'flow_mod' ? message : undefined;
}

/**
 * Returns the message that replaces the rule with the same key. For a flow that is an add, which keeps the counters.
 */
export function modifyWire(rule: Rule): Wire {
  const message = rule.kind === 'flow' ? undefined : decodeRule(rule);
  if (message?.type === 'group_mod')
    return toWire({ ...message, command: GroupCommand.MODIFY }, versionOfWire(rule.wire));
  return message?.type === 'meter_mod'
    ? toWire({ ...message, command: 'modify' }, versionOfWire(rule.wire))
    : rule.wire;
}

export const NO_FLOW_DATA = { cookie: 0n, idleTimeout: 0, hardTimeout: 0, flags: 0, importance: 0, instructions: [] };

function groupDeletion(groupId: number, groupType: number): MessageOf<'group_mod'> {
  return { type: 'group_mod', command: GroupCommand.DELETE, groupType, groupId, buckets: [] };
}

export function removeWire(rule: Rule): Wire {
  const message = decodeRule(rule);
  const version = versionOfWire(rule.wire);
  switch (message.type) {
    case 'flow_mod':
      return flowMod('delete_strict', { ...message, ...NO_FLOW_DATA }, version);
    case 'group_mod':
      return toWire(groupDeletion(message.groupId, message.groupType), version);
    case 'meter_mod':
      return toWire({ ...message, command: 'delete', flags: 0, bands: [] }, version);
    case 'experimenter':
      return toWire(tunnelOptionMod('delete', tunnelOptionInMod(message)), version);
  }
}

const EVERY_FLOW: Flow = { tableId: ALL_TABLES, priority: 0, match: [], ...NO_FLOW_DATA };

/** Returns the message that removes the flows that output to a group. */
export function removeUsersWire(groupId: number): Wire {
  return flowMod('delete', EVERY_FLOW, OPENFLOW_1_3, { outGroup: groupId });
}

export const REMOVE_ALL_FLOWS: Wire = flowMod('delete', EVERY_FLOW);
export const REMOVE_ALL_GROUPS: Wire = toWire(groupDeletion(GroupId.ALL, 0));

export function formatRule(rule: Rule): string {
  const message = decodeRule(rule);
  if (message.type === 'flow_mod') return formatFlow(message);
  if (message.type === 'experimenter') return formatTunnelOption(tunnelOptionInMod(message));
  return message.type === 'group_mod' ? formatGroup(message) : formatMeter(message);
}
