// Reads the words of a line after `actions=`.

import { ACTIONS, type Action, action as actionLayout, type KnownAction } from '../../../openflow/actions.js';
import type { Writer } from '../../../openflow/codec/bytes.js';
import { FIELDS, type FieldInfo } from '../../../openflow/fields.js';
import { executionRank, INSTRUCTION_ROWS } from '../../../openflow/instructions.js';
import type { Scanner } from '../../../openflow/text/scanner.js';
import type { RuleKey } from '../../rules/key.js';
import type { CompileContext } from '../compile/context.js';
import { resubmitsToItself } from '../compile/dead-ends.js';
import type { Target } from '../compile/target.js';
import { type ActionWord, roleOf, scanActionWord } from './action-word.js';
import { FieldValue } from './field-value.js';
import { scanFieldWrite, writeWholeField } from './field-write.js';
import { scanNumberedAction } from './numbered-actions.js';
import type { PacketClass } from './packet-class.js';

/** This is far below any limit on a message, so only the general compiler has to check those limits. */
const MAX_LENGTH = 32 * 1024;
const APPLY_RANK = executionRank({ type: 'apply_actions', actions: [] });
const APPLY_HEADER_LENGTH = 8;
const METADATA_RANK = executionRank({ type: 'write_metadata', metadata: 0n, mask: 0n });
const METADATA_LENGTH = 24;
const metadata = new FieldValue(FIELDS.metadata);
const NONE: readonly never[] = [];

/** A word whose canonical form differs from the sent one, and its offset in the message. */
interface Respelling {
  readonly at: number;
  readonly word: ActionWord;
}

/**
 * Reads `write_metadata`. A value with bits outside the mask is left to the general parser, because its canonical form
 * differs.
 */
function scanMetadata(scanner: Scanner): boolean {
  const { value, mask, info } = metadata;
  if (!scanner.take('write_metadata:') || !scanner.number(value, info.bytes)) return false;
  if (!scanner.take('/')) mask.fill(0xff);
  else if (!scanner.number(mask, info.bytes)) return false;
  for (let byte = 0; byte < info.bytes; byte++) if ((value[byte] as number) & ~(mask[byte] as number)) return false;
  return scanner.isAtWordEnd;
}

function writeMetadata(writer: Writer): void {
  writer.uint(2, INSTRUCTION_ROWS.write_metadata.code);
  writer.uint(2, METADATA_LENGTH);
  writer.zeros(4);
  writer.firstBytes(metadata.value, metadata.info.bytes);
  writer.firstBytes(metadata.mask, metadata.info.bytes);
}

/** Writes the instructions of one line. A method returns false to fall back to the general compiler. */
export class DirectInstructions {
  needs: readonly RuleKey[] = NONE;
  learns: readonly string[] = NONE;
  private respellings: Respelling[] | undefined = undefined;
  private rank: number = -1;
  /** The offsets at which the `apply_actions` instruction begins and ends, once there is one. */
  private applyStart: number = 0;
  private applyEnd: number = 0;
  private words: number = 0;
  private outputs: number = 0;
  private conjunctions: number = 0;

  constructor(
    private readonly writer: Writer,
    private readonly tableId: number,
    private readonly target: Target,
    private packets: PacketClass,
  ) {}

  scan(scanner: Scanner, context: CompileContext): boolean {
    const start = scanner.findWord() ? scanner.at : undefined;
    if (start === undefined || (scanner.take('drop') && !scanner.findWord())) return true;
    scanner.at = start;
    do if (!this.scanWord(scanner, context) || this.writer.length > MAX_LENGTH) return false;
    while (scanner.findWord());
    return this.finish();
  }

  /** Adds a `set_field` of the value in the scanner. The caller must check its prerequisite. */
  addFieldWrite(scanner: Scanner, info: FieldInfo): boolean {
    this.beginApply();
    return writeWholeField(scanner, info, this.writer) && this.count(APPLY_RANK, 'other', NONE);
  }

  /** Adds the word that `compile` returns for the present packet class. */
  addCompiled(compile: (packets: PacketClass) => ActionWord | undefined, context: CompileContext): boolean {
    const word = compile(this.packets);
    if (!word) return false;
    if (word.rank === APPLY_RANK) this.beginApply();
    this.addWord(word, context);
    return this.count(word.rank, word.role, word.resubmits);
  }

  /** Completes the instructions. Call it after the last word. */
  finish(): boolean {
    if (this.writer.length > MAX_LENGTH) return false;
    if (this.applyEnd > 0) this.writer.patch(this.applyStart + 2, this.applyEnd - this.applyStart);
    return this.conjunctions === 0 || this.conjunctions === this.words;
  }

  get isCanonical(): boolean {
    return this.respellings === undefined;
  }

  /** Writes the whole message again, with each word in its canonical form. */
  writeCanonical(wire: string, writer: Writer): void {
    let copied = 0;
    let applyEnd = this.applyEnd;
    for (const { at, word } of this.respellings ?? NONE) {
      writer.latin1(wire, copied, at);
      writer.latin1(word.canonical);
      copied = at + word.wire.length;
      if (word.rank === APPLY_RANK) applyEnd += word.canonical.length - word.wire.length;
    }
    writer.latin1(wire, copied);
    if (applyEnd > 0) writer.patch(this.applyStart + 2, applyEnd - this.applyStart);
  }

  private beginApply(): void {
    const { writer } = this;
    if (this.rank >= APPLY_RANK) return;
    this.applyStart = writer.length;
    writer.uint(2, INSTRUCTION_ROWS.apply_actions.code);
    writer.zeros(APPLY_HEADER_LENGTH - 2);
  }

  private scanWord(scanner: Scanner, context: CompileContext): boolean {
    const { writer } = this;
    const start = scanner.at;
    const before = writer.length;
    // Most words are applied actions, so that header is written first, and is removed again for any other word.
    this.beginApply();
    if (scanFieldWrite(scanner, this.packets, writer)) return this.count(APPLY_RANK, 'other', NONE);
    scanner.at = start;
    const action = scanNumberedAction(scanner);
    if (action) return this.addAction(action, context);
    scanner.at = start;
    if (scanMetadata(scanner)) {
      writer.length = before;
      writeMetadata(writer);
      return this.count(METADATA_RANK, 'other', NONE);
    }
    scanner.at = start;
    const word = scanActionWord(scanner, this.packets, this.target);
    if (!word || (word.nextTable !== undefined && word.nextTable <= this.tableId)) return false;
    if (word.rank !== APPLY_RANK) writer.length = before;
    this.addWord(word, context);
    return this.count(word.rank, word.role, word.resubmits);
  }

  private addAction(action: KnownAction, context: CompileContext): boolean {
    for (const needs of ACTIONS[action.type].requires?.(action) ?? NONE)
      if (needs && !this.packets.satisfies(needs)) return false;
    if (action.type === 'output') context.notePort(action.port);
    actionLayout.write(this.writer, action);
    return this.count(APPLY_RANK, roleOf(action.type), NONE);
  }

  private addWord(word: ActionWord, context: CompileContext): void {
    if (word.canonical !== word.wire) {
      this.respellings ??= [];
      this.respellings.push({ at: this.writer.length, word });
    }
    this.writer.latin1(word.wire);
    this.packets = word.after;
    if (word.needs.length > 0) this.needs = this.needs.concat(word.needs);
    if (word.learns.length > 0) this.learns = this.learns.concat(word.learns);
    for (const port of word.ports) context.notePort(port);
  }

  /** Checks a word that has just been written against the earlier ones, and counts it. */
  private count(rank: number, role: ActionWord['role'], resubmits: readonly Action[]): boolean {
    if (rank < this.rank || (rank === this.rank && rank !== APPLY_RANK)) return false;
    if (resubmits.length > 0 && this.outputs === this.words && resubmitsToItself(resubmits, this.tableId)) return false;
    this.rank = rank;
    if (rank === APPLY_RANK) this.applyEnd = this.writer.length;
    this.words++;
    if (role === 'output') this.outputs++;
    if (role === 'conjunction') this.conjunctions++;
    return true;
  }
}
