import { CodecError, Reader, type Writer } from './codec/bytes.js';
import { aligned, encoded, type Layout, list, sized } from './codec/layout.js';
import { atMember, inMember } from './codec/members.js';
import { type Header, rankOfHeader } from './fields/row.js';
import { ALL_FIELDS, FIELDS, type FieldInfo, type FieldName, fieldWithCode, headerIn } from './fields.js';

export interface KnownField {
  readonly field: FieldName;
  readonly value: bigint;
  readonly mask?: bigint;
  /** The size in which a tunnel option was received. By default it is encoded in as few bytes as possible. */
  readonly bytes?: number;
}

/** A match field that flowkeeper does not know. Its bytes are passed through unchanged. */
export interface UnknownField {
  readonly field: 'unknown';
  readonly oxmClass: number;
  readonly code: number;
  readonly hasMask: boolean;
  readonly data: Buffer;
}

export type MatchField = KnownField | UnknownField;
/** The fields of a match, under names such as `in_port`, `eth_src` and `ipv4_dst`. */
export type Match = readonly MatchField[];

export const OXM_MATCH_TYPE = 1;

function readKnown(info: FieldInfo, hasMask: boolean, body: Reader): KnownField {
  const bytes = info.option === undefined ? info.bytes : body.remaining >> Number(hasMask);
  const value = body.bigUint(bytes);
  const field = hasMask ? { field: info.name, value, mask: body.bigUint(bytes) } : { field: info.name, value };
  body.expectEnd();
  return info.option === undefined ? field : { ...field, bytes };
}

function writeHeader(writer: Writer, oxmClass: number, code: number, hasMask: boolean, length: number): void {
  writer.uint(2, oxmClass);
  writer.uint(1, code * 2 + Number(hasMask));
  writer.uint(1, length);
}

function bytesOf({ value, mask = 0n, bytes }: KnownField, info: FieldInfo): number {
  return info.option === undefined ? info.bytes : (bytes ?? Math.ceil((value | mask).toString(16).length / 2));
}

/**
 * A header with its value. A header that the encoder would not write in that place counts as unknown, and is kept
 * unchanged.
 */
function fieldUnder(headerOf: (info: FieldInfo, version: number) => Header): Layout<MatchField> {
  return {
    read(reader: Reader): MatchField {
      const oxmClass = reader.uint(2);
      const codeAndMask = reader.uint(1);
      const body = reader.take(reader.uint(1));
      const code = codeAndMask >> 1;
      const hasMask = (codeAndMask & 1) === 1;
      const info = fieldWithCode(oxmClass, code);
      const header = info && headerOf(info, reader.version);
      if (!info || header?.oxmClass !== oxmClass)
        return { field: 'unknown', oxmClass, code, hasMask, data: body.bytes() };
      if (header.experimenter === undefined) return readKnown(info, hasMask, body);
      const data = body.bytes();
      if (data.length < 4 || data.readUInt32BE() !== header.experimenter)
        return { field: 'unknown', oxmClass, code, hasMask, data };
      return readKnown(info, hasMask, new Reader(data, 4));
    },

    write(writer: Writer, field: MatchField): void {
      if (field.field === 'unknown') {
        writeHeader(writer, field.oxmClass, field.code, field.hasMask, field.data.length);
        writer.bytes(field.data);
        return;
      }
      const info = FIELDS[field.field] as FieldInfo | undefined;
      if (!info) throw new CodecError(`there is no field "${field.field}"`);
      const { oxmClass, code, experimenter } = headerOf(info, writer.version);
      const bytes = bytesOf(field, info);
      const hasMask = field.mask !== undefined;
      writeHeader(writer, oxmClass, code, hasMask, (experimenter === undefined ? 0 : 4) + (hasMask ? 2 : 1) * bytes);
      if (experimenter !== undefined) writer.uint(4, experimenter);
      try {
        writer.bigUint(bytes, field.value);
      } catch (error) {
        throw atMember(error, 'value', field.value);
      }
      if (field.mask !== undefined) inMember('mask', field.mask, (mask) => writer.bigUint(bytes, mask));
    },
  };
}

export const matchField: Layout<MatchField> = fieldUnder(headerIn);
/** A field as Nicira's actions encode it. */
export const niciraField: Layout<MatchField> = fieldUnder(({ headers }) => headers[0]);
export const matchFields: Layout<Match> = list(matchField);

const sizedFields: Layout<Match> = sized(matchFields, 2);

export const match: Layout<Match> = aligned({
  read(reader: Reader): Match {
    const type = reader.uint(2);
    if (type !== OXM_MATCH_TYPE) throw new CodecError(`match type ${type} is not OXM`);
    return sizedFields.read(reader);
  },
  write(writer: Writer, fields: Match): void {
    writer.uint(2, OXM_MATCH_TYPE);
    sizedFields.write(writer, fields);
  },
});

/**
 * Finds a field by its name.
 * @example
 * const inPort = Number(findField(packet.match, 'in_port')?.value);
 */
export function findField(fields: Match, name: string): KnownField | undefined {
  for (const field of fields) if (field.field === name) return field as KnownField;
  return undefined;
}

/** Returns a field as raw bytes, whether or not the table knows it. */
export function opaqueField(field: MatchField, version: number): UnknownField {
  const bytes = encoded(matchField, field, version);
  const codeAndMask = bytes.readUInt8(2);
  const [code, hasMask] = [codeAndMask >> 1, (codeAndMask & 1) === 1];
  return { field: 'unknown', oxmClass: bytes.readUInt16BE(), code, hasMask, data: bytes.subarray(4) };
}

/** For each wider register, the 32-bit registers that it overlays, from its highest bits down. */
const OVERLAID: ReadonlyMap<FieldName, readonly FieldName[]> = new Map(
  ALL_FIELDS.flatMap(({ name }) => {
    const [, crosses = '', index] = /^(x+)reg(\d+)$/.exec(name) ?? [];
    const length = 2 * crosses.length;
    const parts = Array.from({ length }, (_, part) => `reg${Number(index) * length + part}` as FieldName);
    return length > 0 ? [[name, parts]] : [];
  }),
);

/** Splits a wider register into the 32-bit ones that it overlays. Any other field is returned as it is. */
export function narrowRegisters(field: KnownField): KnownField[] {
  const { value, mask = -1n } = field;
  const narrowed = OVERLAID.get(field.field)?.map((name, part, { length }) => {
    const shift = BigInt(32 * (length - 1 - part));
    return { field: name, value: BigInt.asUintN(32, value >> shift), mask: BigInt.asUintN(32, mask >> shift) };
  });
  return narrowed ?? [field];
}

export function fieldRank(field: MatchField): number {
  return field.field === 'unknown' ? rankOfHeader(field) : FIELDS[field.field].keyRank;
}

/** Clears the bits outside the mask, and drops an all-ones mask. Returns undefined if the field matches everything. */
export function normalField(field: MatchField): MatchField | undefined {
  if (field.field === 'unknown') return field;
  const { allOnes, option, matchesOnesOnly } = FIELDS[field.field];
  if (field.mask === undefined && field.bytes === undefined && !matchesOnesOnly) return field;
  const mask = (field.mask ?? allOnes) & allOnes;
  const value = field.value & mask;
  if ((matchesOnesOnly ? value : mask) === 0n && option === undefined) return undefined;
  if (mask === allOnes || matchesOnesOnly) return { field: field.field, value };
  return mask === field.mask && value === field.value && field.bytes === undefined
    ? field
    : { field: field.field, value, mask };
}

/** For Open vSwitch, any field with a prerequisite implies that the packet is an Ethernet frame. */
export function impliesEthernet(fields: Match): boolean {
  return fields.some(({ field }) => field !== 'unknown' && (FIELDS[field].inEthernet || FIELDS[field].needs));
}

/** Keeps the fields sorted by rank. For so few, insertion is several times faster than `sort`. */
function insertNormal(fields: MatchField[], given: MatchField): void {
  const field = normalField(given);
  if (!field) return;
  let place = fields.length;
  for (; place > 0 && fieldRank(fields[place - 1] as MatchField) > fieldRank(field); place--)
    fields[place] = fields[place - 1] as MatchField;
  fields[place] = field;
}

/**
 * Returns the one form that all equivalent matches share, with prerequisites first. A normalised match is returned as
 * it is.
 */
export function normalMatch(given: Match): Match {
  const fields: MatchField[] = [];
  for (const field of given) {
    if (field.field === 'packet_type' && field.value === 0n && impliesEthernet(given)) continue;
    if (field.field[0] !== 'x') insertNormal(fields, field);
    else for (const part of narrowRegisters(field as KnownField)) insertNormal(fields, part);
  }
  return fields.length === given.length && fields.every((field, index) => field === given[index]) ? given : fields;
}
