import { paddingTo8, type Writer } from '../../../openflow/codec/bytes.js';
import { ALL_FIELDS, FIELDS, type FieldInfo, isMaskable } from '../../../openflow/fields.js';
import { OXM_MATCH_TYPE } from '../../../openflow/match.js';
import { NEEDS_CONNECTION } from '../../../openflow/prerequisites.js';
import { decidingRank, isRespelled, MatchBuilder } from '../../../openflow/text/parse-match.js';
import type { Scanner } from '../../../openflow/text/scanner.js';
import { LAST_SHORT_PORT } from '../../../openflow/text/values.js';
import type { CompileContext } from '../compile/context.js';
import { checkStateMatch } from '../compile/dead-ends.js';
import { checkVlanMatch } from '../compile/warnings.js';
import { FieldValue, isScannable } from './field-value.js';
import { PacketClass, TAG_BIT } from './packet-class.js';
import { parseIfPlain, WordCache } from './word-cache.js';

const MAX_FIELDS = 64;
const DECIDING_RANKS: readonly number[] = ALL_FIELDS.map(decidingRank);

/**
 * Whether a field can be compiled by itself. The others are checked against the rest of the match, or are not
 * canonical.
 */
const standsAlone = ({ name, option, matchesOnesOnly, needs }: FieldInfo): boolean =>
  name !== 'packet_type' && option === undefined && !matchesOnesOnly && needs !== NEEDS_CONNECTION;

/** Whether `DirectMatch.addValue` can read a field. */
export const hasPlainMatch = (info: FieldInfo): boolean => isScannable(info) && standsAlone(info) && !isRespelled(info);

interface MatchWord {
  readonly fields: readonly FieldValue[];
  readonly ports: readonly number[];
}

const WORDS = new WordCache<MatchWord>(13);

function compileWord(word: string): MatchWord | undefined {
  return parseIfPlain(word, (span, context) => {
    const builder = new MatchBuilder();
    const [pair, extra] = span.pairs();
    if (!pair || extra || builder.add(pair) !== 'added') return undefined;
    const { fields } = builder;
    if (fields.some(({ info, mask }) => mask === 0n || !standsAlone(info))) return undefined;
    const match = fields.map(({ info, value, mask }) => ({ field: info.name, value, mask }));
    checkVlanMatch(match, true, context);
    checkStateMatch(match, context);
    return {
      fields: fields.map(({ info, value, mask }) => FieldValue.of(info, value, mask)),
      ports: context.notes.ports,
    };
  });
}

/** Reads `in_port` or `dl_vlan`. Their names stand for other fields, and they have too many values to cache. */
function scanPortOrVlan(scanner: Scanner, into: FieldValue, context: CompileContext): boolean {
  const isPort = scanner.take('in_port=');
  const number = isPort
    ? scanner.decimal(LAST_SHORT_PORT)
    : scanner.take('dl_vlan=')
      ? scanner.decimal(TAG_BIT - 1)
      : -1;
  if (number < 0 || !scanner.isAtWordEnd) return false;
  if (isPort) context.notePort(number);
  into.setExact(isPort ? FIELDS.in_port : FIELDS.vlan_vid, isPort ? number : TAG_BIT | number);
  return true;
}

/**
 * The match of the line that is being compiled. A method returns undefined or false to fall back to the general
 * compiler.
 */
export class DirectMatch {
  private readonly spare: readonly FieldValue[] = Array.from({ length: MAX_FIELDS }, () => new FieldValue(FIELDS.reg0));
  /** The fields, sorted by `decidingRank` at first, and in wire order after `resolve`. */
  private readonly fields: FieldValue[] = [...this.spare];
  /** The field that each of `fields` stands for, once aliases are resolved. */
  private readonly meanings: FieldInfo[] = this.spare.map(({ info }) => info);
  private count: number = 0;

  clear(): void {
    this.count = 0;
  }

  /** Reads the value that follows a field's name. */
  addValue(scanner: Scanner, info: FieldInfo): boolean {
    const field = this.spare[this.count];
    if (!field?.scan(scanner, info) || !scanner.isAtWordEnd) return false;
    return (!field.hasMask || isMaskable(info)) && this.add(field);
  }

  /** Reads any word that the general parser accepts in a match. */
  addWord(scanner: Scanner, context: CompileContext): boolean {
    const start = scanner.at;
    const spare = this.spare[this.count];
    if (spare && scanPortOrVlan(scanner, spare, context)) return this.add(spare);
    scanner.at = start;
    const word = scanner.skipWord() && (WORDS.get(scanner, start) ?? WORDS.add(scanner, start, compileWord));
    if (!word) return false;
    for (const field of word.fields) if (!this.add(field)) return false;
    for (const port of word.ports) context.notePort(port);
    return true;
  }

  addPort(port: number): boolean {
    const field = this.spare[this.count];
    field?.setExact(FIELDS.in_port, port);
    return field !== undefined && this.add(field);
  }

  /**
   * Checks the prerequisites, and returns the class of the matched packets. `hasAliases` is for text, where a name may
   * stand for another field.
   */
  resolve(hasAliases: boolean): PacketClass | undefined {
    const { fields, meanings } = this;
    let packets = PacketClass.any();
    for (let index = 0; index < this.count; index++) {
      const field = fields[index] as FieldValue;
      const info = packets.meaningOf(field.info);
      if (
        info !== field.info &&
        (!hasAliases || info?.bits !== field.info.bits || (field.hasMask && !isMaskable(info)))
      )
        return undefined;
      packets = packets.matching(info, field);
      let place = index;
      for (; place > 0 && (meanings[place - 1] as FieldInfo).keyRank > info.keyRank; place--) {
        fields[place] = fields[place - 1] as FieldValue;
        meanings[place] = meanings[place - 1] as FieldInfo;
      }
      fields[place] = field;
      meanings[place] = info;
    }
    return packets;
  }

  writeFields(writer: Writer): void {
    for (let index = 0; index < this.count; index++)
      (this.fields[index] as FieldValue).write(writer, this.meanings[index]);
  }

  write(writer: Writer): void {
    const start = writer.length;
    writer.uint(2, OXM_MATCH_TYPE);
    writer.zeros(2);
    this.writeFields(writer);
    writer.patchLength(start + 2, start);
    writer.zeros(paddingTo8(writer.length - start));
  }

  /**
   * Adds a field. Returns false for a second word for one field or slot, because only the general parser can combine
   * those.
   */
  add(field: FieldValue): boolean {
    const { fields } = this;
    const rank = DECIDING_RANKS[field.info.position] as number;
    let place = this.count;
    if (place === MAX_FIELDS) return false;
    for (let index = 0; index < this.count; index++) {
      const { info } = fields[index] as FieldValue;
      if (info === field.info || (info.slot !== undefined && info.slot === field.info.slot)) return false;
      if (index < place && (DECIDING_RANKS[info.position] as number) > rank) place = index;
    }
    for (let index = this.count++; index > place; index--) fields[index] = fields[index - 1] as FieldValue;
    fields[place] = field;
    return true;
  }
}
