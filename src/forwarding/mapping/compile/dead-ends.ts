// Warns about rules that are well formed but pass no packets. The checks run on compiled rules, so they cover text too.

import { NO_TABLE, SAME_PORT } from '../../../openflow/actions/control.js';
import type { Action } from '../../../openflow/actions.js';
import { GroupId, GroupType, Port } from '../../../openflow/constants.js';
import { findField, type Match } from '../../../openflow/match.js';
import type { Flow } from '../../../openflow/messages/flow.js';
import type { Group } from '../../../openflow/messages/group.js';
import type { Meter } from '../../../openflow/messages/meter.js';
import type { CompileContext } from './context.js';

const CT_TRACKED = 0x20n;

export function checkOutputs(actions: readonly Action[], context: CompileContext): void {
  if (actions.some((action) => action.type === 'output' && action.port === 0))
    context.warn('an output to port 0 sends nothing, since ports count from 1');
}

/**
 * Whether a flow resubmits an unchanged packet to its own table. Any earlier action but an output may change the
 * packet.
 */
export function resubmitsToItself(actions: readonly Action[], tableId: number): boolean {
  const first = actions.find(({ type }) => type !== 'output');
  if (first?.type !== 'nx_resubmit' || first.withOriginal) return false;
  return first.inPort === SAME_PORT && (first.tableId === NO_TABLE || first.tableId === tableId);
}

export function checkStateMatch(match: Match, context: CompileContext): void {
  const state = findField(match, 'ct_state');
  if (state?.value && (state.mask ?? CT_TRACKED) & ~state.value & CT_TRACKED)
    context.warn(
      'it can never match, since it asks for a connection state and for an untracked packet; add trk (32), or a mask without it',
    );
}

export function checkFlowForwards({ tableId, match, instructions }: Flow, context: CompileContext): void {
  checkStateMatch(match, context);
  for (const instruction of instructions) {
    if ('actions' in instruction) checkOutputs(instruction.actions, context);
    if (instruction.type === 'apply_actions' && resubmitsToItself(instruction.actions, tableId))
      context.warn('it resubmits the unchanged packet to its own table until the switch drops it; name another table');
  }
}

export function checkGroupForwards({ groupType, buckets }: Group, context: CompileContext): void {
  if (buckets.length === 0) context.warn('it has no buckets, so it drops every packet');
  else if (groupType === GroupType.SELECT && buckets.every(({ weight }) => weight === 0))
    context.warn('every bucket has weight 0, so it drops every packet; leave the weights out for equal shares');
  const isBlind = buckets.some(({ watchPort, watchGroup }) => watchPort === Port.ANY && watchGroup === GroupId.ANY);
  if (groupType === GroupType.FAST_FAILOVER && isBlind)
    context.warn('a fast-failover bucket needs "watch_port" or "watch_group"; Open vSwitch refuses the group without');
  for (const { actions } of buckets) checkOutputs(actions, context);
}

/** Warns about two mistakes that only leaves can express. In text both are errors, as in `ovs-ofctl`. */
export function checkMeterForwards({ bands }: Meter, context: CompileContext): void {
  if (bands.length === 0) context.warn('it has no bands, so it limits nothing; Open vSwitch refuses it');
  if (bands.some((band) => band.type === 'drop' && band.rate === 0))
    context.warn('a "drop-rate" of 0 lets no packet pass; Open vSwitch refuses it');
}
