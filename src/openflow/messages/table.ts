import { CodecError, type Reader, type Writer } from '../codec/bytes.js';
import { type Layout, list, pad, properties, rest, sized, struct, text, u8, u16, u32, u64 } from '../codec/layout.js';
import { OxmClass } from '../fields/row.js';

export const tableMod = struct({ tableId: u8, _pad: pad(3), config: u32 });
export const tableStats = struct({ tableId: u8, _pad: pad(3), activeCount: u32, lookupCount: u64, matchedCount: u64 });

export interface FieldId {
  readonly header: number;
  readonly experimenter?: number;
}

/** An OXM header without a value. In the experimenter class, the experimenter id follows. */
const fieldId: Layout<FieldId> = {
  read(reader: Reader): FieldId {
    const header = reader.uint(4);
    return header >>> 16 === OxmClass.EXPERIMENTER ? { header, experimenter: reader.uint(4) } : { header };
  },
  write(writer: Writer, { header, experimenter }: FieldId): void {
    writer.uint(4, header);
    if (experimenter !== undefined) writer.uint(4, experimenter);
  },
};

/** Instruction or action headers. `data` is empty unless the code is the experimenter's. */
const ids = struct({ ids: list(struct({ code: u16, data: sized(rest, 2) })) });
const tables = struct({ tableIds: list(u8) });
const fields = struct({ fields: list(fieldId) });
const experimenter = struct({ experimenter: u32, expType: u32, data: rest });

const tableProperties = properties({
  instructions: { code: 0, body: ids },
  instructions_miss: { code: 1, body: ids },
  next_tables: { code: 2, body: tables },
  next_tables_miss: { code: 3, body: tables },
  write_actions: { code: 4, body: ids },
  write_actions_miss: { code: 5, body: ids },
  apply_actions: { code: 6, body: ids },
  apply_actions_miss: { code: 7, body: ids },
  match: { code: 8, body: fields },
  wildcards: { code: 10, body: fields },
  write_setfield: { code: 12, body: fields },
  write_setfield_miss: { code: 13, body: fields },
  apply_setfield: { code: 14, body: fields },
  apply_setfield_miss: { code: 15, body: fields },
  experimenter: { code: 0xfffe, body: experimenter },
  experimenter_miss: { code: 0xffff, body: experimenter },
});

export const tableFeatures = sized(
  struct({
    tableId: u8,
    _pad: pad(5),
    name: text(32),
    metadataMatch: u64,
    metadataWrite: u64,
    config: u32,
    maxEntries: u32,
    properties: tableProperties,
  }),
);

export const MIN_TABLE_BYTES = 64;

/**
 * Yields each table's id and bytes in one part of a reply, undecoded: Open vSwitch lists every field several times for
 * each of 254 tables.
 */
export function* undecodedTables(data: Buffer): Generator<[id: number, bytes: Buffer]> {
  for (let at = 0, length = 0; at < data.length; at += length) {
    length = at + MIN_TABLE_BYTES <= data.length ? data.readUInt16BE(at) : 0;
    if (length < MIN_TABLE_BYTES) throw new CodecError("a table's features are cut short");
    yield [data.readUInt8(at + 2), data.subarray(at, at + length)];
  }
}

/** Reads the name from the bytes that `undecodedTables` yields, without decoding the properties. */
export const tableNameIn = (bytes: Buffer): string => bytes.toString('utf8', 8, 40).split('\0', 1)[0] as string;
