import { actions } from './actions.js';
import { type Layout, list, pad, rest, struct, tlv, type Unknown, u8, u32, u64, type Variant } from './codec/layout.js';

const withActions = struct({ _pad: pad(4), actions });

/** The instructions in the order in which a switch executes them. */
export const INSTRUCTION_ROWS = {
  meter: { code: 6, body: struct({ meterId: u32 }) },
  apply_actions: { code: 4, body: withActions },
  clear_actions: { code: 5, body: struct({ _pad: pad(4) }) },
  write_actions: { code: 3, body: withActions },
  write_metadata: { code: 2, body: struct({ _pad: pad(4), metadata: u64, mask: u64 }) },
  goto_table: { code: 1, body: struct({ tableId: u8, _pad: pad(3) }) },
  experimenter: { code: 0xffff, body: struct({ experimenter: u32, data: rest }) },
};

/** An instruction of a flow. */
export type Instruction = Variant<typeof INSTRUCTION_ROWS> | Unknown;

export const instructions: Layout<readonly Instruction[]> = list(tlv(INSTRUCTION_ROWS));

export const instructionCode = (instruction: Instruction): number =>
  instruction.type === 'unknown' ? instruction.code : INSTRUCTION_ROWS[instruction.type].code;

const EXECUTION_ORDER: readonly string[] = [...Object.keys(INSTRUCTION_ROWS), 'unknown'];

export function executionRank(instruction: Instruction): number {
  return EXECUTION_ORDER.indexOf(instruction.type);
}
