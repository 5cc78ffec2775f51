// `set_field` and `load` differ from flow to flow more than any other action, so they are encoded as they are read, and
// not cached.

import { ACTIONS, EXPERIMENTER } from '../../../openflow/actions.js';
import { paddingTo8, type Writer } from '../../../openflow/codec/bytes.js';
import { NICIRA_EXPERIMENTER, OPENFLOW_1_5 } from '../../../openflow/constants.js';
import { FIELDS, type FieldInfo, isWritable } from '../../../openflow/fields.js';
import {
  fieldOfHeader,
  headerOf,
  isExperimental,
  MAX_PACKED_BITS,
  packRange,
  parseDestination,
  parseFieldName,
  type Subfield,
} from '../../../openflow/subfield.js';
import { ALIASES } from '../../../openflow/text/aliases.js';
import type { Scanner } from '../../../openflow/text/scanner.js';
import { FieldValue, fitsIn, isScannable } from './field-value.js';
import type { PacketClass } from './packet-class.js';
import { parseIfPlain, WordCache } from './word-cache.js';

const SET_FIELD = ACTIONS.set_field.forms[0].code;
const REG_LOAD = ACTIONS.nx_reg_load.forms[0].code;
const REG_LOAD_LENGTH = 24;
const LOAD_BYTES = MAX_PACKED_BITS / 8;

/**
 * A write to one of these fields is rewritten before it is sent, changes the packet class, or is allowed only in `ct`.
 */
const HAS_OWN_RULES = /^(?:vlan_|nw_tos|ct_)/;

interface WrittenBits extends Subfield {
  readonly info: FieldInfo;
}

function destinationIn(info: FieldInfo | undefined, offset: number, bits: number): WrittenBits | undefined {
  if (!info || !isWritable(info) || !isScannable(info) || HAS_OWN_RULES.test(info.name)) return undefined;
  const header = headerOf(info.name);
  const fillsItsBytes = info.bits === 8 * info.bytes && info.width === info.bits;
  return fillsItsBytes && !isExperimental(header) ? { info, header, offset, bits } : undefined;
}

const wholeField = (word: string): WrittenBits | false =>
  parseIfPlain(word, (span) => {
    const info = word.includes('(') ? undefined : parseFieldName(span);
    return destinationIn(info, 0, info?.bits ?? 0);
  }) ?? false;

const subfield = (word: string): WrittenBits | false =>
  parseIfPlain(word, (span) => {
    if (word.includes('(')) return undefined;
    const { header, offset, bits } = parseDestination(span);
    return destinationIn(fieldOfHeader(header), offset, bits);
  }) ?? false;

const FIELD_NAMES = new WordCache<WrittenBits | false>(10);
const SUBFIELDS = new WordCache<WrittenBits | false>(10);
const written = new FieldValue(FIELDS.reg0);
const loaded = new Uint8Array(written.value.length);

/** Returns one bit of a big-endian number of `size` bytes, counting from the least significant. */
const bitAt = (number: Uint8Array, size: number, bit: number): number =>
  ((number[size - 1 - (bit >> 3)] as number) >> (bit & 7)) & 1;

/** Copies `bits` bits from one offset in `from` to another in `into`, and clears the rest of `into`. */
function moveBits(
  from: Uint8Array,
  size: number,
  offset: number,
  bits: number,
  into: Uint8Array,
  intoSize: number,
  intoOffset: number,
): void {
  for (let byte = 0; byte < intoSize; byte++) into[byte] = 0;
  for (let done = 0, step = 0; done < bits; done += step) {
    const source = offset + done;
    const place = intoOffset + done;
    step = Math.min(bits - done, 8 - (source & 7), 8 - (place & 7));
    const part = ((from[size - 1 - (source >> 3)] as number) >> (source & 7)) & ((1 << step) - 1);
    const byte = intoSize - 1 - (place >> 3);
    into[byte] = (into[byte] as number) | (part << (place & 7));
  }
}

const ALL_ONES = new Uint8Array(written.value.length).fill(0xff);

function scanLoaded(scanner: Scanner, { info, offset, bits }: WrittenBits): boolean {
  const size = info.bytes;
  if (!scanner.number(loaded, size) || !fitsIn(bits, loaded, size)) return false;
  written.info = info;
  moveBits(loaded, size, 0, bits, written.value, size, offset);
  moveBits(ALL_ONES, size, 0, bits, written.mask, size, offset);
  return written.applyMask();
}

function writeSetField(writer: Writer): void {
  const start = writer.length;
  writer.uint(2, SET_FIELD);
  writer.zeros(2);
  written.write(writer);
  writer.zeros(paddingTo8(writer.length - start));
  writer.patchLength(start + 2, start);
}

/** Writes one load for each run of ones in the mask, as `loadsOf` does. */
function writeLoads(writer: Writer, header: number): void {
  const { value, mask, info } = written;
  for (let offset = 0, bits = 0; offset < info.bits; offset += bits || 1) {
    for (bits = 0; bits < MAX_PACKED_BITS && offset + bits < info.bits && bitAt(mask, info.bytes, offset + bits); )
      bits++;
    if (bits === 0) continue;
    moveBits(value, info.bytes, offset, bits, loaded, LOAD_BYTES, 0);
    writer.uint(2, EXPERIMENTER);
    writer.uint(2, REG_LOAD_LENGTH);
    writer.uint(4, NICIRA_EXPERIMENTER);
    writer.uint(2, REG_LOAD);
    writer.uint(2, packRange({ header, offset, bits }));
    writer.uint(4, header);
    writer.firstBytes(loaded, LOAD_BYTES);
  }
}

const SETTING_ALIASES = Object.entries(ALIASES).flatMap(([keyword, { sets, needs }]) =>
  sets && wholeField(FIELDS[sets].names[0]) ? { lead: `${keyword}:`, info: FIELDS[sets], needs } : [],
);

/** Reads an older spelling of `set_field`, such as `mod_dl_dst`. */
function scanAlias(scanner: Scanner, packets: PacketClass, writer: Writer): boolean {
  for (const { lead, info, needs } of SETTING_ALIASES) {
    if (!scanner.take(lead)) continue;
    if ((needs && !packets.satisfies(needs)) || (info.needs && !packets.satisfies(info.needs))) return false;
    if (!written.scanExact(scanner, info) || !scanner.isAtWordEnd) return false;
    writeSetField(writer);
    return true;
  }
  return false;
}

/** Whether `writeWholeField` can write a field. */
export const hasPlainWrite = (info: FieldInfo): boolean => destinationIn(info, 0, info.bits) !== undefined;

/** Writes a `set_field` of the value in the scanner. Returns false if the value is invalid or has a mask. */
export function writeWholeField(scanner: Scanner, info: FieldInfo, writer: Writer): boolean {
  if (!written.scan(scanner, info) || written.hasMask || scanner.findWord()) return false;
  writeSetField(writer);
  return true;
}

/** Compiles a plain `set_field` or `load`. For any other word it writes nothing and returns false. */
export function scanFieldWrite(scanner: Scanner, packets: PacketClass, writer: Writer): boolean {
  const isLoad = scanner.take('load:');
  if (!isLoad && !scanner.take('set_field:')) return scanAlias(scanner, packets, writer);
  const valueAt = scanner.at;
  if (!scanner.takeThrough('->')) return false;
  const nameAt = scanner.at;
  if (!scanner.skipWord()) return false;
  const end = scanner.at;
  const names = isLoad ? SUBFIELDS : FIELD_NAMES;
  const destination = names.get(scanner, nameAt) ?? names.add(scanner, nameAt, isLoad ? subfield : wholeField);
  if (!destination || (destination.info.needs && !packets.satisfies(destination.info.needs))) return false;
  scanner.at = valueAt;
  const isRead = isLoad ? scanLoaded(scanner, destination) : written.scan(scanner, destination.info);
  if (!isRead || !scanner.take('->')) return false;
  scanner.at = end;
  if (writer.version === OPENFLOW_1_5 || !(isLoad || written.hasMask)) writeSetField(writer);
  else writeLoads(writer, destination.header);
  return true;
}
