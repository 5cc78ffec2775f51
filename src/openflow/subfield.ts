import { formatHex } from './addresses.js';
import { CodecError, type Reader, type Writer } from './codec/bytes.js';
import type { Layout } from './codec/layout.js';
import { type Header, OxmClass } from './fields/row.js';
import {
  FIELDS,
  FIELDS_BY_NAME,
  type FieldInfo,
  type FieldName,
  fieldWithCode,
  headerIn,
  isWritable,
} from './fields.js';
import type { Span } from './text/span.js';
import { decimal, uint32 } from './text/values.js';

// Actions name a field by its 32-bit header. Open vSwitch accepts any of the field's headers, and reports the oldest.

function numberOf({ oxmClass, code, experimenter }: Header, bytes: number): number {
  return oxmClass * 0x10000 + code * 0x200 + bytes + (experimenter === undefined ? 0 : 4);
}

/** Returns the oldest header or, given a version, the header that a match uses in it. */
export function headerOf(name: FieldName, version?: number): number {
  const info = FIELDS[name];
  return numberOf(version === undefined ? info.headers[0] : headerIn(info, version), info.bytes);
}

export const isExperimental = (header: number): boolean => header >>> 16 === OxmClass.EXPERIMENTER;

export function fieldOfHeader(header: number): FieldInfo | undefined {
  const info = header & 0x100 ? undefined : fieldWithCode(header >>> 16, (header >>> 9) & 0x7f);
  const isSized =
    info?.option !== undefined || (header & 0xff) === (info?.bytes ?? 0) + (isExperimental(header) ? 4 : 0);
  return isSized ? info : undefined;
}

export function preferredHeader(header: number, version?: number): number {
  const info = fieldOfHeader(header);
  return info ? headerOf(info.name, version) : header;
}

export const widthOfHeader = (header: number): number => fieldOfHeader(header)?.width ?? (header & 0xff) * 8;

function experimenterOf(header: number): number {
  const experimenter = fieldOfHeader(header)?.headers.find((each) => each.experimenter !== undefined)?.experimenter;
  if (experimenter === undefined)
    throw new CodecError(`header ${formatHex(header)} belongs to an unknown experimenter`);
  return experimenter;
}

/** A header without a value. In the experimenter class, the experimenter id follows. */
export const fullHeader: Layout<number> = {
  read(reader: Reader): number {
    const header = reader.uint(4);
    if (isExperimental(header) && reader.uint(4) !== experimenterOf(header))
      throw new CodecError(`header ${formatHex(header)} belongs to an unknown experimenter`);
    return header;
  },
  write(writer: Writer, header: number): void {
    writer.uint(4, header);
    if (isExperimental(header)) writer.uint(4, experimenterOf(header));
  },
};

/** A range of bits of a field, counted from the least significant. */
export interface Subfield {
  readonly header: number;
  readonly offset: number;
  readonly bits: number;
}

export const MAX_PACKED_BITS = 64;

/** The 16-bit range that several actions use: ten bits of offset, and six bits of width minus one. */
export function packRange({ offset, bits }: Subfield): number {
  if (bits >= 1 && bits <= MAX_PACKED_BITS) return offset * 64 + bits - 1;
  throw new CodecError(`this action takes 1 to ${MAX_PACKED_BITS} bits of a field, not ${bits}`);
}

export const unpackRange = (header: number, range: number): Subfield => ({
  header,
  offset: range >> 6,
  bits: (range & 63) + 1,
});

/** A packed range and a header, with no room for an experimenter id. */
export const packedSubfield: Layout<Subfield> = {
  read(reader: Reader): Subfield {
    const range = reader.uint(2);
    return unpackRange(reader.uint(4), range);
  },
  write(writer: Writer, value: Subfield): void {
    if (isExperimental(value.header)) throw new CodecError(`this action cannot use ${formatSubfield(value)}`);
    writer.uint(2, packRange(value));
    writer.uint(4, value.header);
  },
};

export const isWhole = ({ header, offset, bits }: Subfield): boolean => offset === 0 && bits === widthOfHeader(header);

export function formatSubfield(subfield: Subfield): string {
  const { header, offset, bits } = subfield;
  const range = bits === 1 ? offset : `${offset}..${offset + bits - 1}`;
  return `${fieldOfHeader(header)?.headers[0].name ?? `nxm(${formatHex(header)})`}[${isWhole(subfield) ? '' : range}]`;
}

export function parseFieldName(span: Span): FieldInfo {
  return FIELDS_BY_NAME.get(span.text.replace(/_W$/, '')) ?? span.expected('a field', [...FIELDS_BY_NAME.keys()]);
}

/** Whether text starts like a subfield, so that an error in the rest is worth reporting. */
export function looksLikeSubfield({ text }: Span): boolean {
  return text.includes('[') || FIELDS_BY_NAME.has(text);
}

/** Parses `reg0`, `reg0[]`, `reg0[3]` or `reg0[0..15]`. */
export function parseSubfield(span: Span): Subfield {
  const [name, brackets] = span.cut('[');
  const isNumbered = /^nxm\(.*\)$/.test(name.text);
  const header = isNumbered ? uint32(name.slice(4, name.text.length - 1)) : headerOf(parseFieldName(name).name);
  const width = widthOfHeader(header);
  const [range, tail] = brackets?.cut(']') ?? [];
  if (brackets && !tail?.isEmpty) span.expected('a field with [], [BIT] or [FIRST..LAST]');
  if (!range || range.isEmpty) return { header, offset: 0, bits: width };
  const [first, last = first] = range.cut('..');
  const offset = decimal(first, width - 1);
  return { header, offset, bits: decimal(last, width - 1, offset) - offset + 1 };
}

export function parseDestination(span: Span): Subfield {
  const subfield = parseSubfield(span);
  const info = fieldOfHeader(subfield.header);
  return !info || isWritable(info) ? subfield : span.expected('a field that can be written');
}

export function parseDestinationBit(span: Span): Subfield {
  const destination = parseDestination(span);
  return destination.bits === 1 ? destination : span.expected('a single bit');
}

/** Checks that a subfield fits in a `packedSubfield`. */
export function checkPackable(span: Span, subfield: Subfield, most: number = MAX_PACKED_BITS): Subfield {
  if (isExperimental(subfield.header)) span.expected("a field that is not an experimenter's");
  return subfield.bits <= most ? subfield : span.expected(`at most ${most} bits`);
}
