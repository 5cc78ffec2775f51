import { type Rewrite, rewritten, unlessSame, withActions, withHeaders } from './action-walk.js';
import { COPY_FIELD_FORM, isLoadable, loadedField } from './actions/field-writes.js';
import type { Action } from './actions.js';
import { ones } from './addresses.js';
import { OPENFLOW_1_3, OPENFLOW_1_5, VLAN_PRESENT } from './constants.js';
import { FIELDS } from './fields.js';
import type { Instruction } from './instructions.js';
import type { KnownField } from './match.js';
import type { Flow } from './messages/flow.js';
import type { Group } from './messages/group.js';
import type { Message } from './messages/message.js';
import { headerOf, MAX_PACKED_BITS, preferredHeader } from './subfield.js';

// Converts a rule to the actions and instructions that `ovs-ofctl` would choose for a version.

/**
 * Returns what a `set_field` or a load writes, without bits outside the mask, and without a mask that covers every
 * byte.
 */
export function writtenBy(action: Action): KnownField | undefined {
  const given =
    action.type === 'nx_reg_load' ? loadedField(action.destination, action.value) : 'field' in action && action.field;
  if (!given || given.field === 'unknown') return undefined;
  const { field, value, mask } = given;
  if (mask === undefined || mask === ones(8 * FIELDS[field].bytes))
    return mask === undefined && !given.bytes ? given : { field, value };
  return { field, value: value & mask, mask };
}

/** Returns one load for each run of ones in the mask. */
export function loadsOf(written: KnownField): Action[] {
  const header = headerOf(written.field);
  if (!isLoadable(header)) return [{ type: 'nx_reg_load2', field: written }];
  const { width } = FIELDS[written.field];
  const isSet = (bit: number): boolean => bit < width && (((written.mask ?? -1n) >> BigInt(bit)) & 1n) === 1n;
  const loads: Action[] = [];
  for (let offset = 0, bits = 0; offset < width; offset += bits || 1) {
    for (bits = 0; bits < MAX_PACKED_BITS && isSet(offset + bits); ) bits++;
    const value = (written.value >> BigInt(offset)) & ones(bits);
    if (bits > 0) loads.push({ type: 'nx_reg_load', destination: { header, offset, bits }, value });
  }
  return loads;
}

/** Converts a write for OpenFlow 1.5's `set_field`, where a masked write to a VLAN id must mark the tag as present. */
export function asSetField(written: KnownField): KnownField {
  if (written.field !== 'vlan_vid' || written.mask === undefined) return written;
  return { ...written, value: written.value | VLAN_PRESENT, mask: written.mask | VLAN_PRESENT };
}

const ACTION_REWRITES: Readonly<Record<number, Rewrite>> = {
  [OPENFLOW_1_3](action: Action): Action | Action[] {
    if (action.type === 'nx_reg_move' && action.form === COPY_FIELD_FORM)
      return withHeaders({ ...action, form: undefined }, (header) => preferredHeader(header));
    const written = 'field' in action ? writtenBy(action) : undefined;
    if (!written || !('field' in action)) return action;
    if (action.type !== 'set_field' || written.mask !== undefined) return loadsOf(written);
    return written === action.field ? action : { type: 'set_field', field: written };
  },
  [OPENFLOW_1_5](action: Action): Action | Action[] {
    if (action.type === 'nx_reg_move')
      return withHeaders({ ...action, form: COPY_FIELD_FORM }, (header) => preferredHeader(header, OPENFLOW_1_5));
    const written = writtenBy(action);
    if (!written || (action.type === 'set_field' && written === action.field)) return action;
    // Open vSwitch accepts a write to the 32-bit input port only as a load.
    return written.field === 'in_port' ? loadsOf(written) : { type: 'set_field', field: asSetField(written) };
  },
};

export function actionsIn(actions: readonly Action[], version: number): readonly Action[] {
  return rewritten(actions, ACTION_REWRITES[version] as Rewrite);
}

function withMeterAction(instructions: readonly Instruction[]): readonly Instruction[] {
  const meter = instructions.find((instruction) => instruction.type === 'meter');
  if (!meter) return instructions;
  const applied = instructions.find((instruction) => instruction.type === 'apply_actions');
  const others = instructions.filter((instruction) => instruction !== meter && instruction !== applied);
  return [{ type: 'apply_actions', actions: [meter, ...(applied?.actions ?? [])] }, ...others];
}

function withMeterInstruction(instructions: readonly Instruction[]): readonly Instruction[] {
  const [first, ...others] = instructions;
  if (first?.type !== 'apply_actions' || first.actions[0]?.type !== 'meter') return instructions;
  const actions = first.actions.slice(1);
  return [first.actions[0], ...(actions.length > 0 ? [{ ...first, actions }] : []), ...others];
}

export function instructionsFor(instructions: readonly Instruction[], version: number): readonly Instruction[] {
  const metered = (version === OPENFLOW_1_5 ? withMeterAction : withMeterInstruction)(instructions);
  const chosen = metered.map((instruction) => withActions(instruction, ACTION_REWRITES[version] as Rewrite));
  return unlessSame(instructions, chosen);
}

export function flowIn<T extends Flow>(flow: T, version: number): T {
  const instructions = instructionsFor(flow.instructions, version);
  return instructions === flow.instructions ? flow : { ...flow, instructions };
}

export function groupIn<T extends Group>(group: T, version: number): T {
  return { ...group, buckets: group.buckets.map((bucket) => withActions(bucket, ACTION_REWRITES[version] as Rewrite)) };
}

export function messageIn(message: Message, version: number): Message {
  if (message.type === 'flow_mod') return flowIn(message, version);
  if (message.type === 'group_mod') return groupIn(message, version);
  return message.type === 'packet_out' ? { ...message, actions: actionsIn(message.actions, version) } : message;
}

const hasMeterAction = (actions: readonly Action[]): boolean => actions.some(({ type }) => type === 'meter');

/** Names the part of a flow that OpenFlow 1.3 cannot express, if any. */
export function flowBeyond13(flow: Flow): string | undefined {
  if (flow.importance) return 'importance';
  const isLate = withMeterInstruction(flow.instructions).some(
    (each) => 'actions' in each && hasMeterAction(each.actions),
  );
  return isLate ? 'a meter that is not the first action' : undefined;
}

export function groupBeyond13({ selection, properties, buckets }: Group): string | undefined {
  if (selection) return 'selection_method';
  if (properties || buckets.some((bucket) => bucket.properties)) return 'properties';
  // In OpenFlow 1.3 the switch itself numbers the buckets from 0.
  if (buckets.some(({ bucketId }, index) => (bucketId ?? index) !== index)) return 'bucket_id';
  return buckets.some(({ actions }) => hasMeterAction(actions)) ? 'a meter in a bucket' : undefined;
}
