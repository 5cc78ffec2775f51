// Compiles one word after `actions=` with the general parser and encoder, and caches the result.

import { withActions } from '../../../openflow/action-walk.js';
import { type Action, actions as actionList } from '../../../openflow/actions.js';
import { sharedWriter } from '../../../openflow/codec/bytes.js';
import { executionRank, type Instruction, instructions as instructionList } from '../../../openflow/instructions.js';
import { parseInstructions } from '../../../openflow/text/instructions.js';
import type { Scanner } from '../../../openflow/text/scanner.js';
import { instructionsFor } from '../../../openflow/versions.js';
import { canonicalInstruction } from '../../rules/canonical.js';
import type { RuleKey } from '../../rules/key.js';
import { referencesIn } from '../../rules/rule.js';
import type { CompileContext } from '../compile/context.js';
import { checkOutputs } from '../compile/dead-ends.js';
import { fitting, sameTarget, type Target } from '../compile/target.js';
import { HAS_HEX } from '../compile/text.js';
import type { PacketClass } from './packet-class.js';
import { parseIfPlain, WordCache } from './word-cache.js';

export interface ActionWord {
  /** The result depends only on this target, the word's text and the class of the packets that reach the word. */
  readonly target: Target;
  readonly after: PacketClass;
  /** The `executionRank` of the instruction that the word is, or is part of. */
  readonly rank: number;
  /** The encoding of applied actions, or of a whole instruction, with one character per byte. */
  readonly wire: string;
  readonly canonical: string;
  readonly needs: readonly RuleKey[];
  readonly learns: readonly string[];
  readonly ports: readonly number[];
  /** What the checks that span several words need to know about this one. */
  readonly role: 'output' | 'conjunction' | 'other';
  readonly resubmits: readonly Action[];
  readonly nextTable: number | undefined;
}

/** A word is compiled without its table. Whether a `goto_table` leads forward is checked for each line instead. */
const BEFORE_ALL_TABLES = -1;
const NONE: readonly never[] = [];
const WORDS = new WordCache<ActionWord>(14);

const kept = <T>(items: readonly T[]): readonly T[] => (items.length > 0 ? items : NONE);
const appliedBy = (instruction: Instruction): readonly Action[] =>
  instruction.type === 'apply_actions' ? instruction.actions : NONE;

function encode(instruction: Instruction, version: number): string {
  const writer = sharedWriter(version);
  if (instruction.type === 'apply_actions') actionList.write(writer, instruction.actions);
  else instructionList.write(writer, [instruction]);
  return writer.toLatin1();
}

export function roleOf(type: Action['type'] | undefined): ActionWord['role'] {
  return type === 'output' ? 'output' : type === 'nx_conjunction' ? 'conjunction' : 'other';
}

/** Builds the word for one instruction, or for one part of `apply_actions`. */
export function wordOf(
  parsed: Instruction,
  before: PacketClass,
  target: Target,
  context: CompileContext,
): ActionWord | undefined {
  if ('actions' in parsed) checkOutputs(parsed.actions, context);
  const fitted = target.optionLengths.length > 0 ? withActions(parsed, fitting(target)) : parsed;
  const [sent] = instructionsFor([fitted], target.version) as [Instruction];
  const canonical = canonicalInstruction(sent, before.match, target.version);
  const applied = appliedBy(parsed);
  const after = before.after(applied);
  // Give up if sending changes the packet class: the canonical form follows the sent actions, and the parser the
  // written ones.
  if (!canonical || (sent !== parsed && before.after(appliedBy(sent)) !== after)) return undefined;
  const wire = encode(sent, target.version);
  const { needs, learns } = referencesIn([sent]);
  return {
    target,
    after,
    rank: executionRank(sent),
    wire,
    canonical: canonical === sent ? wire : encode(canonical, target.version),
    needs: kept(needs),
    learns: kept(learns),
    ports: context.notes.ports,
    role: roleOf(applied.length === 1 ? applied[0]?.type : undefined),
    resubmits: applied[0]?.type === 'nx_resubmit' ? applied : NONE,
    nextTable: sent.type === 'goto_table' ? sent.tableId : undefined,
  };
}

function compileWord(word: string, before: PacketClass, target: Target): ActionWord | undefined {
  return parseIfPlain(word, (span, context): ActionWord | undefined => {
    const pairs = span.pairs();
    if (pairs.length !== 1 || HAS_HEX.test(word)) return undefined;
    const [parsed] = parseInstructions(pairs, BEFORE_ALL_TABLES, before.match);
    return parsed && wordOf(parsed, before, target, context);
  });
}

/** Reads the next word. Returns undefined if it cannot be compiled apart from its line. */
export function scanActionWord(scanner: Scanner, packets: PacketClass, target: Target): ActionWord | undefined {
  const start = scanner.at;
  if (!scanner.skipWord()) return undefined;
  const variant = packets.id * 8 + target.version;
  const known = WORDS.get(scanner, start, variant);
  if (known && (known.target === target || sameTarget(known.target, target))) return known;
  return WORDS.add(scanner, start, (word) => compileWord(word, packets, target), variant);
}
