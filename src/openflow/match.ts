import { CodecError, Reader, type Writer } from './bytes.js';
import { FIELDS, type FieldInfo, type FieldName, type Prerequisite } from './fields.js';
import { aligned, type Layout, list, sized } from './layout.js';

export interface KnownField {
  readonly field: FieldName;
  readonly value: bigint;
  readonly mask?: bigint;
}

/** A field that the table has no row for. Its bytes pass through. */
export interface UnknownField {
  readonly field: 'unknown';
  readonly oxmClass: number;
  readonly code: number;
  readonly hasMask: boolean;
  readonly data: Buffer;
}

export type MatchField = KnownField | UnknownField;
export type Match = readonly MatchField[];

const OXM_MATCH_TYPE = 1;
const fieldId = (oxmClass: number, code: number): number => oxmClass * 128 + code;
const FIELDS_BY_ID: ReadonlyMap<number, FieldInfo> = new Map(
  Object.values(FIELDS).map((info) => [fieldId(info.oxmClass, info.code), info]),
);

export function fieldWithCode(oxmClass: number, code: number): FieldInfo | undefined {
  return FIELDS_BY_ID.get(fieldId(oxmClass, code));
}

function readKnown(info: FieldInfo, hasMask: boolean, body: Reader): KnownField {
  const value = body.bigUint(info.bytes);
  const field = hasMask ? { field: info.name, value, mask: body.bigUint(info.bytes) } : { field: info.name, value };
  body.expectEnd();
  return field;
}

function writeHeader(writer: Writer, oxmClass: number, code: number, hasMask: boolean, length: number): void {
  writer.uint(2, oxmClass);
  writer.uint(1, code * 2 + Number(hasMask));
  writer.uint(1, length);
}

export const matchField: Layout<MatchField> = {
  read(reader: Reader): MatchField {
    const oxmClass = reader.uint(2);
    const codeAndMask = reader.uint(1);
    const body = reader.take(reader.uint(1));
    const code = codeAndMask >> 1;
    const hasMask = (codeAndMask & 1) === 1;
    const info = fieldWithCode(oxmClass, code);
    if (info && info.experimenter === undefined) return readKnown(info, hasMask, body);
    const data = body.bytes();
    if (info && data.length >= 4 && data.readUInt32BE() === info.experimenter) {
      return readKnown(info, hasMask, new Reader(data, 4));
    }
    return { field: 'unknown', oxmClass, code, hasMask, data };
  },

  write(writer: Writer, field: MatchField): void {
    if (field.field === 'unknown') {
      writeHeader(writer, field.oxmClass, field.code, field.hasMask, field.data.length);
      writer.bytes(field.data);
      return;
    }
    const { oxmClass, code, bytes, experimenter } = FIELDS[field.field];
    const hasMask = field.mask !== undefined;
    writeHeader(writer, oxmClass, code, hasMask, (experimenter === undefined ? 0 : 4) + (hasMask ? 2 : 1) * bytes);
    if (experimenter !== undefined) writer.uint(4, experimenter);
    writer.bigUint(bytes, field.value);
    if (field.mask !== undefined) writer.bigUint(bytes, field.mask);
  },
};

const matchFields: Layout<Match> = sized(list(matchField), 2);

export const match: Layout<Match> = aligned({
  read(reader: Reader): Match {
    const type = reader.uint(2);
    if (type !== OXM_MATCH_TYPE) throw new CodecError(`match type ${type} is not OXM`);
    return matchFields.read(reader);
  },
  write(writer: Writer, fields: Match): void {
    writer.uint(2, OXM_MATCH_TYPE);
    matchFields.write(writer, fields);
  },
});

export function findField(fields: Match, name: string): KnownField | undefined {
  return fields.find((field): field is KnownField => field.field === name);
}

/** Whether every packet that the fields match has what the prerequisite asks for. */
export function satisfies(fields: Match, needs: Prerequisite): boolean {
  const field = findField(fields, needs.field);
  if (!field) return false;
  if (needs.values) return field.mask === undefined && needs.values.includes(Number(field.value));
  return needs.bit === undefined || (field.value & needs.bit) !== 0n;
}
