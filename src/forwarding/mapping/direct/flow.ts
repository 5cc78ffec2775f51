// The direct compiler turns a flow's text into its rule in one pass, without building objects for its match and
// actions. Numbers and addresses are read straight into bytes, as the rows of their fields describe them. Any other
// word is compiled on its own by the general parser, and cached by its exact text. At the first unusual thing the whole
// line falls back to the general compiler, so every error and warning comes from there.

import type { Wire } from '../../../openflow/codec/batch.js';
import { Writer } from '../../../openflow/codec/bytes.js';
import { MOD } from '../../../openflow/codec/flow-bytes.js';
import { ALL_TABLES, OPENFLOW_1_3, OPENFLOW_1_5 } from '../../../openflow/constants.js';
import { Scanner } from '../../../openflow/text/scanner.js';
import { COMMAND_FLAGS } from '../../rules/canonical.js';
import { type RuleKey, startFlowKey } from '../../rules/key.js';
import { encodedFlowRule, type Rule } from '../../rules/rule.js';
import type { CompileContext } from '../compile/context.js';
import type { Target } from '../compile/target.js';
import { DirectHead } from './head.js';
import { DirectInstructions } from './instructions.js';
import type { PacketClass } from './packet-class.js';

// Compiling a flow never pauses, so all flows can share these.
export const scanner: Scanner = new Scanner();
export const head: DirectHead = new DirectHead();
const writerIn13 = new Writer(OPENFLOW_1_3);
const writerIn15 = new Writer(OPENFLOW_1_5);

/** Finishes the message in the writer and returns it, leaving the writer empty. */
function takeMessage(writer: Writer): Wire {
  writer.patchLength(2, 0);
  const wire = writer.toLatin1() as Wire;
  writer.length = 0;
  return wire;
}

function canonicalOf(wire: Wire, instructions: DirectInstructions, writer: Writer): Wire {
  if (instructions.isCanonical && (head.flags & COMMAND_FLAGS) === 0) return wire;
  instructions.writeCanonical(wire, writer);
  writer.patch(MOD.flags, head.flags & ~COMMAND_FLAGS);
  return takeMessage(writer);
}

/**
 * Compiles the flow whose properties and match are in `head`. Returns undefined to fall back to the general compiler.
 */
export function ruleWith(
  packets: PacketClass,
  tableId: number,
  target: Target,
  addInstructions: (instructions: DirectInstructions) => boolean,
): Rule | undefined {
  const writer = target.version === OPENFLOW_1_5 ? writerIn15 : writerIn13;
  writer.length = 0;
  head.write(writer);
  const instructions = new DirectInstructions(writer, tableId, target, packets);
  if (!addInstructions(instructions)) return undefined;
  const wire = takeMessage(writer);
  const canonical = canonicalOf(wire, instructions, writer);
  const keyWriter = startFlowKey(tableId, head.priority);
  head.match.writeFields(keyWriter);
  const { needs, learns } = instructions;
  return encodedFlowRule({ key: keyWriter.toLatin1() as RuleKey, wire, canonical, needs, learns }, head);
}

/** Compiles a flow's text. Returns undefined to fall back to the general compiler, which needs a fresh context. */
export function directFlow(text: string, tableId: number, target: Target, context: CompileContext): Rule | undefined {
  const isRead = tableId < ALL_TABLES && scanner.load(text) && head.scan(scanner, tableId, context);
  const packets = isRead ? head.match.resolve(true) : undefined;
  return packets && ruleWith(packets, tableId, target, (instructions) => instructions.scan(scanner, context));
}
