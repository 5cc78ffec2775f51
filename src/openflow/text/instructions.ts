import { formatActions } from '../actions.js';
import { formatHex, ones } from '../addresses.js';
import { executionRank, type Instruction } from '../instructions.js';
import { packetAfter } from '../known-packet.js';
import type { Match } from '../match.js';
import { checkConjunction, parseActions, parseOpaque } from './actions.js';
import { flag, type Pair, type Span } from './span.js';
import { tableId, uint16, uint32, uint64 } from './values.js';

const WHOLE_METADATA = ones(64);

function formatInstruction(instruction: Instruction): string {
  switch (instruction.type) {
    case 'meter':
      return `meter:${instruction.meterId}`;
    case 'apply_actions':
      return formatActions(instruction.actions);
    case 'clear_actions':
      return 'clear_actions';
    case 'write_actions':
      return `write_actions(${formatActions(instruction.actions)})`;
    case 'write_metadata':
      return `write_metadata:${formatHex(instruction.metadata)}${instruction.mask === WHOLE_METADATA ? '' : `/${formatHex(instruction.mask)}`}`;
    case 'goto_table':
      return `goto_table:${instruction.tableId}`;
    case 'experimenter':
      return `experimenter_instruction(${formatHex(instruction.experimenter)}:${instruction.data.toString('hex')})`;
    case 'unknown':
      return `unknown_instruction(${instruction.code}:${instruction.data.toString('hex')})`;
  }
}

export function formatInstructions(all: readonly Instruction[]): string {
  return all.map(formatInstruction).filter(Boolean).join(',') || 'drop';
}

type ParseInstruction = (value: Span, table: number, packet: Match | undefined) => Instruction;

/** The instruction keywords. Everything before the first of them is `apply_actions`. */
const PARSERS: ReadonlyMap<string, ParseInstruction> = new Map(
  Object.entries<ParseInstruction>({
    clear_actions: (value) => flag(value) && { type: 'clear_actions' },
    write_actions: (value, _, packet) => ({
      type: 'write_actions',
      actions: parseActions(value.pairs(), { place: 'write_actions', packet, depth: 2 }),
    }),
    write_metadata(value: Span): Instruction {
      const [metadata, mask] = value.cut('/');
      return { type: 'write_metadata', metadata: uint64(metadata), mask: mask ? uint64(mask) : WHOLE_METADATA };
    },
    goto_table: (value, table) =>
      tableId(value) > table
        ? { type: 'goto_table', tableId: tableId(value) }
        : value.expected(`a table after ${table}`),
    experimenter_instruction(value: Span): Instruction {
      const [experimenter, data] = parseOpaque(value, uint32, 8);
      return { type: 'experimenter', experimenter, data };
    },
    unknown_instruction(value: Span): Instruction {
      const [code, data] = parseOpaque(value, uint16, 4);
      return { type: 'unknown', code, data };
    },
  }),
);

const parserOf = ({ key }: Pair): ParseInstruction | undefined => PARSERS.get(key.text.toLowerCase());

export function parseInstructions(pairs: readonly Pair[], table: number, match: Match): Instruction[] {
  const first = pairs.findIndex(parserOf);
  const later = first < 0 ? [] : pairs.slice(first);
  // With an unknown field, there is no telling what the match guarantees.
  const known = match.some(({ field }) => field === 'unknown') ? undefined : match;
  const applied = parseActions(pairs.slice(0, pairs.length - later.length), { place: 'flow', packet: known, depth: 1 });
  if (later.length > 0) {
    pairs.find(({ key }) => key.text.toLowerCase() === 'drop')?.key.fail('"drop" stands alone');
    if (applied.some(({ type }) => type === 'nx_conjunction')) checkConjunction(pairs);
  }
  const all: Instruction[] = applied.length > 0 ? [{ type: 'apply_actions', actions: applied }] : [];
  const packet = known && applied.reduce(packetAfter, known);
  for (const pair of later) {
    const instruction = parserOf(pair)?.(pair.value.trim(), table, packet);
    const last = all.at(-1);
    const isInOrder =
      instruction && (!last || 'data' in instruction || executionRank(instruction) > executionRank(last));
    if (!isInOrder)
      return pair.key.fail(
        'expected actions first, and then each of clear_actions, write_actions, write_metadata and goto_table at most once, in this order',
      );
    all.push(instruction);
  }
  return all.filter((instruction) => !('actions' in instruction) || instruction.actions.length > 0);
}
