import { type Action, actionCode } from '../openflow/actions.js';
import { FlowFlag, GroupId, GroupType, MeterFlag, Port } from '../openflow/constants.js';
import { FIELDS } from '../openflow/fields.js';
import type { Flow } from '../openflow/flow.js';
import type { Group } from '../openflow/group.js';
import { executionRank, type Instruction } from '../openflow/instructions.js';
import type { Match, MatchField } from '../openflow/match.js';
import type { Band, Meter } from '../openflow/meter.js';

// One spelling for all that mean the same to a switch, so that neither a client's nor the switch's own causes a resend.
// Each function returns its very argument when that is canonical already, which spares a second encoding.

/** These steer one flow-mod, and are no property of the flow. */
const COMMAND_FLAGS = FlowFlag.CHECK_OVERLAP | FlowFlag.RESET_COUNTS;

function unlessSame<T>(original: readonly T[], rewritten: readonly T[]): readonly T[] {
  return original.length === rewritten.length && original.every((item, index) => item === rewritten[index])
    ? original
    : rewritten;
}

function fieldRank(field: MatchField): number {
  return field.field === 'unknown' ? 2 ** 24 + field.oxmClass * 128 + field.code : FIELDS[field.field].rank;
}

export function canonicalField(field: MatchField): MatchField | undefined {
  if (field.field === 'unknown' || field.mask === undefined) return field;
  const { allOnes } = FIELDS[field.field];
  const mask = field.mask & allOnes;
  const value = field.value & mask;
  if (mask === 0n) return undefined;
  if (mask === allOnes) return { field: field.field, value };
  return mask === field.mask && value === field.value ? field : { field: field.field, value, mask };
}

/** Prerequisites first, no bits outside a mask, and no mask that says nothing. */
export function canonicalMatch(match: Match): Match {
  const fields = match.map(canonicalField).filter((field) => field !== undefined);
  return unlessSame(
    match,
    fields.sort((a, b) => fieldRank(a) - fieldRank(b)),
  );
}

function canonicalActions(actions: readonly Action[]): readonly Action[] {
  const cleared = (action: Action): Action =>
    action.type === 'output' && action.port !== Port.CONTROLLER && action.maxLength !== 0
      ? { ...action, maxLength: 0 }
      : action;
  return unlessSame(actions, actions.map(cleared));
}

/** An action set runs in the switch's own order. The sort is stable, since of two of a kind the later one wins. */
function canonicalActionSet(actions: readonly Action[]): readonly Action[] {
  const byField = (a: Action, b: Action): number =>
    a.type === 'set_field' && b.type === 'set_field' ? fieldRank(a.field) - fieldRank(b.field) : 0;
  return unlessSame(
    actions,
    canonicalActions(actions).toSorted((a, b) => actionCode(a) - actionCode(b) || byField(a, b)),
  );
}

function canonicalInstruction(instruction: Instruction): Instruction | undefined {
  if (instruction.type === 'write_metadata') {
    const metadata = instruction.metadata & instruction.mask;
    return metadata === instruction.metadata ? instruction : { ...instruction, metadata };
  }
  if (instruction.type !== 'apply_actions' && instruction.type !== 'write_actions') return instruction;
  if (instruction.actions.length === 0) return undefined;
  const actions = (instruction.type === 'apply_actions' ? canonicalActions : canonicalActionSet)(instruction.actions);
  return actions === instruction.actions ? instruction : { ...instruction, actions };
}

export function inExecutionOrder(instructions: readonly Instruction[]): Instruction[] {
  return instructions.toSorted((a, b) => executionRank(a) - executionRank(b));
}

export function canonicalFlow(flow: Flow): Flow {
  const match = canonicalMatch(flow.match);
  const effective = flow.instructions.map(canonicalInstruction).filter((instruction) => instruction !== undefined);
  const instructions = unlessSame(flow.instructions, inExecutionOrder(effective));
  const flags = flow.flags & ~COMMAND_FLAGS;
  return match === flow.match && instructions === flow.instructions && flags === flow.flags
    ? flow
    : { ...flow, match, instructions, flags };
}

export function canonicalGroup(group: Group): Group {
  const watches = group.groupType === GroupType.FAST_FAILOVER || group.groupType === GroupType.SELECT;
  const buckets = group.buckets.map((bucket) => ({
    weight: group.groupType === GroupType.SELECT ? bucket.weight : 0,
    watchPort: watches ? bucket.watchPort : Port.ANY,
    watchGroup: watches ? bucket.watchGroup : GroupId.ANY,
    actions: canonicalActions(bucket.actions),
  }));
  return { ...group, buckets };
}

export function canonicalMeter(meter: Meter): Meter {
  const rate = (band: Band): number => (band.type === 'unknown' ? 0 : band.rate);
  // Open vSwitch reads a burst size of 0 back as the rate.
  const bands = meter.bands.map((band) =>
    band.type === 'unknown'
      ? band
      : { ...band, burstSize: meter.flags & MeterFlag.BURST ? band.burstSize || band.rate : 0 },
  );
  return { ...meter, bands: bands.sort((a, b) => rate(a) - rate(b)) };
}
