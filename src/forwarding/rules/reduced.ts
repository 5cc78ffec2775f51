// Reduces a rule while some of its ports are missing. A reduced rule sends a packet only where the whole rule could
// have.

import { actionsOf, flattened, rewritten, withActions } from '../../openflow/action-walk.js';
import { NO_TABLE } from '../../openflow/actions/control.js';
import type { Action } from '../../openflow/actions.js';
import { versionOfWire } from '../../openflow/codec/batch.js';
import { GroupId, GroupType, Port } from '../../openflow/constants.js';
import type { Instruction } from '../../openflow/instructions.js';
import type { Flow } from '../../openflow/messages/flow.js';
import type { Bucket, Group } from '../../openflow/messages/group.js';
import { portsOfAction, portsOfField } from './ports.js';
import { decodeRule, flowRule, groupRule, type Rule } from './rule.js';

type IsMissing = (port: number) => boolean;

const OUTPUTS: readonly Action['type'][] = ['output', 'nx_output_trunc', 'nx_output_reg', 'nx_controller', 'group'];
const DROPPING_BUCKET: Bucket = { weight: 0, watchPort: Port.ANY, watchGroup: GroupId.ANY, actions: [] };

/**
 * Whether an action sends the packet on. A jump to another table counts, because without the flow the packet would go
 * elsewhere.
 */
function sendsOn(action: Action): boolean {
  if (action.type === 'nx_bundle') return !action.destination;
  if (action.type === 'nx_conntrack') return action.tableId !== NO_TABLE;
  return action.type === 'nx_resubmit' || OUTPUTS.includes(action.type);
}

function usesAny(actions: readonly Action[], isMissing: IsMissing): boolean {
  return flattened(actions).some((action) => portsOfAction(action).some(isMissing));
}

/** Removes outputs to missing ports, and leaves other actions unchanged. */
function withoutOutput(action: Action, isMissing: IsMissing): Action | Action[] {
  if (action.type === 'output' || action.type === 'nx_output_trunc') return isMissing(action.port) ? [] : action;
  if (action.type !== 'nx_bundle' || !action.members.some(isMissing)) return action;
  const members = action.members.filter((member) => !isMissing(member));
  return members.length > 0 || action.destination ? { ...action, members } : [];
}

/**
 * An action set runs only its group, or else its last output. Removing that output would activate the one that it
 * overrides.
 */
function losesItsOutput(actionSet: readonly Action[], isMissing: IsMissing): boolean {
  const output = actionSet.findLast((action) => action.type === 'output');
  return output !== undefined && isMissing(output.port) && !actionSet.some(({ type }) => type === 'group');
}

/**
 * A written output also overrides what earlier tables wrote, so it can be removed only if the flow clears the set and
 * ends there.
 */
function reducedWrite(
  instruction: Instruction,
  { instructions }: Flow,
  isMissing: IsMissing,
): Instruction | Instruction[] | undefined {
  if (instruction.type !== 'write_actions' || !losesItsOutput(instruction.actions, isMissing)) return instruction;
  const isAlone = instructions.some(({ type }) => type === 'clear_actions') && !hasGoto(instructions);
  return isAlone ? [] : undefined;
}

const hasGoto = (instructions: readonly Instruction[]): boolean =>
  instructions.some(({ type }) => type === 'goto_table');

function reducedFlow(flow: Flow, isMissing: IsMissing): Flow | undefined {
  if (flow.match.some((field) => portsOfField(field).some(isMissing))) return undefined;
  if (!usesAny(actionsOf(flow.instructions), isMissing)) return flow;
  const kept = flow.instructions.flatMap((instruction) => reducedWrite(instruction, flow, isMissing));
  if (!kept.every((instruction) => instruction !== undefined)) return undefined;
  const instructions = kept
    .map((instruction) => withActions(instruction, (action) => withoutOutput(action, isMissing)))
    .filter((instruction) => !('actions' in instruction) || instruction.actions.length > 0);
  const actions = actionsOf(instructions);
  const hasOutput = hasGoto(instructions) || actions.some(sendsOn);
  return hasOutput && !usesAny(actions, isMissing) ? { ...flow, instructions } : undefined;
}

/** Reduces a bucket, whose actions are an action set. Returns `[]` if the bucket must go. */
function reducedBucket(bucket: Bucket, isMissing: IsMissing): Bucket | [] {
  if (isMissing(bucket.watchPort) || losesItsOutput(bucket.actions, isMissing)) return [];
  if (!usesAny(bucket.actions, isMissing)) return bucket;
  const actions = rewritten(bucket.actions, (action) => withoutOutput(action, isMissing));
  return flattened(actions).some(sendsOn) && !usesAny(actions, isMissing) ? { ...bucket, actions } : [];
}

/**
 * A group that loses every bucket stays and drops packets. Deleting it would delete its flows, and other flows would
 * get their packets.
 */
function reducedGroup(group: Group, isMissing: IsMissing): Group {
  const buckets = group.buckets.flatMap((bucket) => reducedBucket(bucket, isMissing));
  if (group.groupType === GroupType.INDIRECT && buckets.length === 0)
    return { ...group, buckets: group.buckets.map(({ bucketId }) => ({ ...DROPPING_BUCKET, bucketId })) };
  // Open vSwitch falls back on buckets of weight 0 when it has no others.
  const hasWeight = (some: readonly Bucket[]): boolean => some.some(({ weight }) => weight > 0);
  const isDrained = group.groupType === GroupType.SELECT && hasWeight(group.buckets) && !hasWeight(buckets);
  return { ...group, buckets: isDrained ? [] : buckets };
}

/**
 * Returns the reduced rule, or undefined for a flow that must wait: one that has no other output, or needs a missing
 * port for more than an output.
 */
export function withoutPorts(rule: Rule, isMissing: IsMissing): Rule | undefined {
  const message = decodeRule(rule);
  const version = versionOfWire(rule.wire);
  if (message.type === 'group_mod') return groupRule(reducedGroup(message, isMissing), version);
  if (message.type !== 'flow_mod') return rule;
  const flow = reducedFlow(message, isMissing);
  return flow && flowRule(flow, version);
}

export function isEmptyGroup(rule: Rule): boolean {
  const message = decodeRule(rule);
  return message.type === 'group_mod' && message.buckets.every(({ actions }) => actions.length === 0);
}
