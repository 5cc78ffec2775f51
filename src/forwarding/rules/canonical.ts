import { type Rewrite, rewritten, unlessSame, withHeaders } from '../../openflow/action-walk.js';
import { shortestRange } from '../../openflow/actions/conntrack.js';
import { isPlainOutput } from '../../openflow/actions/controller.js';
import { type Action, formOf, isOpaque } from '../../openflow/actions.js';
import { FlowFlag, GroupId, GroupType, MeterFlag, OPENFLOW_1_3, OPENFLOW_1_5, Port } from '../../openflow/constants.js';
import { OxmClass } from '../../openflow/fields/row.js';
import { FIELDS } from '../../openflow/fields.js';
import { executionRank, type Instruction } from '../../openflow/instructions.js';
import { withoutBlindPops } from '../../openflow/known-packet.js';
import { fieldRank, type Match, normalMatch } from '../../openflow/match.js';
import type { Flow } from '../../openflow/messages/flow.js';
import type { Group } from '../../openflow/messages/group.js';
import type { Band, Meter } from '../../openflow/messages/meter.js';
import { preferredHeader } from '../../openflow/subfield.js';
import { actionsIn, asSetField, writtenBy } from '../../openflow/versions.js';

// The canonical form gives one spelling to rules that mean the same to a switch, so that a different spelling by a
// client or by the switch never causes a resend. The functions for flows return their argument itself if it is already
// canonical, which saves a second encoding.

/** These flags control one flow-mod, and are not a property of the flow. */
export const COMMAND_FLAGS = FlowFlag.CHECK_OVERLAP | FlowFlag.RESET_COUNTS;

function inUsualForm(action: Action): Action {
  if (action.type === 'output')
    return action.port !== Port.CONTROLLER && action.maxLength !== 0 ? { ...action, maxLength: 0 } : action;
  if (isOpaque(action) || !action.type.startsWith('nx_')) return action;
  if (action.type === 'nx_controller' && isPlainOutput(action))
    return { type: 'output', port: Port.CONTROLLER, maxLength: action.maxLength };
  if (action.type === 'nx_nat') return { ...action, range: shortestRange(action.range) };
  return withHeaders(action.form === undefined ? action : { ...action, form: undefined }, (header) =>
    preferredHeader(header),
  );
}

/**
 * OpenFlow 1.5 reads every write back as a `set_field`. 1.3 distinguishes a load, except one that has no form of its
 * own there.
 */
const CANONICAL_ACTION: Readonly<Record<number, Rewrite>> = {
  [OPENFLOW_1_3](action: Action): Action | readonly Action[] {
    const field = 'field' in action ? writtenBy(action) : undefined;
    if (!field || !('field' in action)) return inUsualForm(action);
    if (field.mask !== undefined) return actionsIn([action], OPENFLOW_1_3);
    return action.type === 'set_field' && field === action.field ? action : { type: 'set_field', field };
  },
  [OPENFLOW_1_5](action: Action): Action {
    const written = writtenBy(action);
    const field = written && asSetField(written);
    // `tun_flags` has a single bit, and is printed the same with and without a mask.
    if (field?.field === 'tun_flags' && field.mask) return { type: 'set_field', field: { ...field, mask: undefined } };
    return field && !(action.type === 'set_field' && field === action.field)
      ? { type: 'set_field', field }
      : inUsualForm(action);
  },
};

export const canonicalActions = (actions: readonly Action[], version: number): readonly Action[] =>
  rewritten(actions, CANONICAL_ACTION[version] as Rewrite);

/**
 * Sorts an action set, because the switch runs it in its own order. The sort is stable, because the later of two
 * actions of one kind wins. Open vSwitch's extension writes can overlap and run in the given order, so a set with any
 * of those is not sorted.
 */
function canonicalActionSet(given: readonly Action[], version: number): readonly Action[] {
  const actions = canonicalActions(given, version);
  const isStandard = (action: Action): boolean =>
    !isOpaque(action) && !formOf(action).isExtension && (action.type !== 'set_field' || isStandardWrite(action));
  if (!actions.every(isStandard)) return actions;
  const codeOf = (action: Action): number => (isOpaque(action) ? 0 : formOf(action).code);
  const byField = (a: Action, b: Action): number =>
    a.type === 'set_field' && b.type === 'set_field' ? fieldRank(a.field) - fieldRank(b.field) : 0;
  return unlessSame(
    actions,
    actions.toSorted((a, b) => codeOf(a) - codeOf(b) || byField(a, b)),
  );
}

function isStandardWrite(action: Action): boolean {
  const written = writtenBy(action);
  return written !== undefined && written.mask === undefined && FIELDS[written.field].oxmClass === OxmClass.BASIC;
}

export function canonicalInstruction(instruction: Instruction, match: Match, version: number): Instruction | undefined {
  if (instruction.type === 'write_metadata') {
    const metadata = instruction.metadata & instruction.mask;
    return metadata === instruction.metadata ? instruction : { ...instruction, metadata };
  }
  if (instruction.type !== 'apply_actions' && instruction.type !== 'write_actions') return instruction;
  if (instruction.actions.length === 0) return undefined;
  const actions =
    instruction.type === 'apply_actions'
      ? canonicalActions(withoutBlindPops(instruction.actions, match), version)
      : canonicalActionSet(instruction.actions, version);
  return actions === instruction.actions ? instruction : { ...instruction, actions };
}

export function inExecutionOrder(instructions: readonly Instruction[]): readonly Instruction[] {
  const byRank = (a: Instruction, b: Instruction): number => executionRank(a) - executionRank(b);
  const isInOrder = instructions.every(
    (each, at) => at === 0 || byRank(instructions[at - 1] as Instruction, each) <= 0,
  );
  return isInOrder ? instructions : instructions.toSorted(byRank);
}

export function canonicalFlow(flow: Flow, version: number): Flow {
  const match = normalMatch(flow.match);
  const effective = flow.instructions
    .map((instruction) => canonicalInstruction(instruction, match, version))
    .filter((instruction) => instruction !== undefined);
  const instructions = unlessSame(flow.instructions, inExecutionOrder(effective));
  const flags = flow.flags & ~COMMAND_FLAGS;
  return match === flow.match && instructions === flow.instructions && flags === flow.flags
    ? flow
    : { ...flow, match, instructions, flags };
}

export function canonicalGroup(group: Group, version: number): Group {
  const watches = group.groupType === GroupType.FAST_FAILOVER || group.groupType === GroupType.SELECT;
  const buckets = group.buckets.map((bucket) => ({
    ...bucket,
    weight: group.groupType === GroupType.SELECT ? bucket.weight : 0,
    watchPort: watches ? bucket.watchPort : Port.ANY,
    watchGroup: watches ? bucket.watchGroup : GroupId.ANY,
    actions: canonicalActions(bucket.actions, version),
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
