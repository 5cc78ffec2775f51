import type { Writer } from '../../../openflow/codec/bytes.js';
import { OPENFLOW_1_3, OPENFLOW_1_5 } from '../../../openflow/constants.js';
import type { Header } from '../../../openflow/fields/row.js';
import { ALL_FIELDS, type FieldInfo, headerIn } from '../../../openflow/fields.js';
import type { Scanner } from '../../../openflow/text/scanner.js';

/** The length of the longest field, apart from tunnel options. */
const MAX_BYTES = 16;

const headersIn = (version: number): readonly Header[] => ALL_FIELDS.map((info) => headerIn(info, version));
const HEADERS_IN_13 = headersIn(OPENFLOW_1_3);
const HEADERS_IN_15 = headersIn(OPENFLOW_1_5);

/** Whether a `FieldValue` can read a field from text. */
export const isScannable = ({ syntax, option }: FieldInfo): boolean => syntax.isPlain === true && option === undefined;

/** Returns one byte of a `size`-byte mask whose lowest `bits` bits are set. */
function onesInByte(bits: number, size: number, byte: number): number {
  const own = bits - 8 * (size - 1 - byte);
  return own >= 8 ? 0xff : own <= 0 ? 0 : (1 << own) - 1;
}

export function fitsIn(bits: number, number: Uint8Array, size: number): boolean {
  for (let byte = 0; 8 * (size - byte) > bits; byte++)
    if (((number[byte] as number) & ~onesInByte(bits, size, byte)) !== 0) return false;
  return true;
}

function scanPart(scanner: Scanner, { syntax, bytes }: FieldInfo, into: Uint8Array): boolean {
  if (syntax.kind === 'number') return scanner.number(into, bytes);
  if (syntax.kind === 'mac') return scanner.mac(into);
  return syntax.kind === 'ipv4' ? scanner.ipv4(into) : scanner.ipv6(into);
}

function scanMask(scanner: Scanner, info: FieldInfo, into: Uint8Array): boolean {
  const start = scanner.at;
  if (scanPart(scanner, info, into)) return true;
  if (info.syntax.kind !== 'ipv4' && info.syntax.kind !== 'ipv6') return false;
  scanner.at = start;
  const length = scanner.decimal(info.bits);
  for (let byte = 0; byte < info.bytes; byte++) into[byte] = ~onesInByte(info.bits - length, info.bytes, byte);
  return length >= 0;
}

/**
 * A field's value and mask as they go on the wire: no bits are set outside the mask, and a mask that covers the whole
 * field is dropped.
 */
export class FieldValue {
  readonly value: Uint8Array = new Uint8Array(MAX_BYTES);
  readonly mask: Uint8Array = new Uint8Array(MAX_BYTES);
  hasMask: boolean = false;

  constructor(public info: FieldInfo) {}

  static of(info: FieldInfo, value: bigint, mask: bigint): FieldValue {
    const field = new FieldValue(info);
    for (let byte = info.bytes - 1, shift = 0n; byte >= 0; byte--, shift += 8n) {
      field.value[byte] = Number((value >> shift) & 0xffn);
      field.mask[byte] = Number((mask >> shift) & 0xffn);
    }
    field.hasMask = mask !== info.allOnes;
    return field;
  }

  scanExact(scanner: Scanner, info: FieldInfo): boolean {
    this.info = info;
    this.hasMask = false;
    return scanPart(scanner, info, this.value) && fitsIn(info.bits, this.value, info.bytes);
  }

  /** Reads `VALUE` or `VALUE/MASK`. Returns false if that fails, or if the mask is all zeros. */
  scan(scanner: Scanner, info: FieldInfo): boolean {
    if (!this.scanExact(scanner, info)) return false;
    return !scanner.take('/') || (scanMask(scanner, info, this.mask) && this.applyMask());
  }

  /** Sets an unmasked value. The field must have at most 32 bits. */
  setExact(info: FieldInfo, value: number): void {
    this.info = info;
    this.hasMask = false;
    for (let byte = 0; byte < info.bytes; byte++) this.value[byte] = value >>> (8 * (info.bytes - 1 - byte));
  }

  /** Normalises the value after `mask` has changed. Returns whether the mask has any bit set. */
  applyMask(): boolean {
    const { value, mask, info } = this;
    let anyBits = 0;
    this.hasMask = false;
    for (let byte = 0; byte < info.bytes; byte++) {
      const whole = onesInByte(info.bits, info.bytes, byte);
      const bits = (mask[byte] as number) & whole;
      mask[byte] = bits;
      value[byte] = (value[byte] as number) & bits;
      anyBits |= bits;
      if (bits !== whole) this.hasMask = true;
    }
    return anyBits !== 0;
  }

  /** Writes the value as an OXM field. The second argument can name another field of the same size. */
  write(writer: Writer, { position, bytes }: FieldInfo = this.info): void {
    const { hasMask } = this;
    const headers = writer.version === OPENFLOW_1_5 ? HEADERS_IN_15 : HEADERS_IN_13;
    const { oxmClass, code, experimenter } = headers[position] as Header;
    writer.uint(2, oxmClass);
    writer.uint(2, (code << 9) + (hasMask ? 0x100 + 2 * bytes : bytes) + (experimenter === undefined ? 0 : 4));
    if (experimenter !== undefined) writer.uint(4, experimenter);
    writer.firstBytes(this.value, bytes);
    if (hasMask) writer.firstBytes(this.mask, bytes);
  }
}
