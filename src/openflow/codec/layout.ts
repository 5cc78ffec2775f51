import { OPENFLOW_1_5 } from '../constants.js';
import { CodecError, paddingTo8, Reader, Writer } from './bytes.js';
import { atMember } from './members.js';

/** A description of a wire structure, which provides its decoder, its encoder and its TypeScript type. */
export interface Layout<T> {
  read(reader: Reader): T;
  write(writer: Writer, value: T): void;
  /** Set for a plain unsigned integer, which a structure can then write without a call. */
  readonly uintSize?: number;
}

export type ValueOf<L> = L extends Layout<infer T> ? T : never;

function uint(size: number): Layout<number> {
  return { read: (reader) => reader.uint(size), write: (writer, value) => writer.uint(size, value), uintSize: size };
}

export function bigUint(size: number): Layout<bigint> {
  return { read: (reader) => reader.bigUint(size), write: (writer, value) => writer.bigUint(size, value) };
}

export const u8: Layout<number> = uint(1);
export const u16: Layout<number> = uint(2);
export const u32: Layout<number> = uint(4);
export const u64: Layout<bigint> = bigUint(8);

/** The remaining bytes of the enclosing structure. */
export const rest: Layout<Buffer> = {
  read: (reader) => reader.bytes(),
  write(writer: Writer, data: Buffer): void {
    // A string would silently be written as zeros.
    if (!ArrayBuffer.isView(data) && !Array.isArray(data)) throw new CodecError('it is not a Buffer');
    writer.bytes(data);
  },
};

/** Skips the remaining bytes when reading, and writes nothing. */
export const ignoredRest: Layout<unknown> = { read: (reader) => reader.skip(reader.remaining), write: () => undefined };

export function pad(size: number): Layout<unknown> {
  return { read: (reader) => reader.skip(size), write: (writer) => writer.zeros(size) };
}

/** A zero-padded string in a fixed-size field. */
export function text(size: number): Layout<string> {
  return {
    read(reader: Reader): string {
      const bytes = reader.bytes(size);
      const end = bytes.indexOf(0);
      return bytes.toString('utf8', 0, end < 0 ? size : end);
    },
    write(writer: Writer, value: string): void {
      const bytes = Buffer.from(value);
      if (bytes.length > size) throw new CodecError(`"${value}" does not fit in ${size} bytes`);
      writer.bytes(bytes);
      writer.zeros(size - bytes.length);
    },
  };
}

/** A number that is an index into `names`. */
export function named<const Name extends string>(layout: Layout<number>, names: readonly Name[]): Layout<Name> {
  return {
    read(reader: Reader): Name {
      const code = layout.read(reader);
      const name = names[code];
      if (name === undefined) throw new CodecError(`${code} stands for none of ${names.join(', ')}`);
      return name;
    },
    write(writer: Writer, name: Name): void {
      const code = names.indexOf(name);
      if (code < 0) throw new CodecError(`"${name}" is none of ${names.join(', ')}`);
      layout.write(writer, code);
    },
  };
}

type Fields = Record<string, Layout<unknown>>;
export type Struct<F extends Fields> = { readonly [K in keyof F as K extends `_${string}` ? never : K]: ValueOf<F[K]> };

/** A structure with fields in wire order. A name that starts with `_` is padding, and is left out of the value. */
export function struct<F extends Fields>(fields: F): Layout<Struct<F>> {
  const members = Object.entries(fields).map(([name, layout]) => ({
    name,
    layout,
    size: layout.uintSize ?? 0,
    kept: !name.startsWith('_'),
  }));
  return {
    read(reader: Reader): Struct<F> {
      const value: Record<string, unknown> = {};
      for (const { name, layout, kept } of members) {
        const member = layout.read(reader);
        if (kept) value[name] = member;
      }
      return value as Struct<F>;
    },
    write(writer: Writer, value: Struct<F>): void {
      for (const { name, layout, size, kept } of members) {
        const member = kept ? (value as Record<string, unknown>)[name] : undefined;
        try {
          if (size > 0) writer.uint(size, member as number);
          else layout.write(writer, member);
        } catch (error) {
          throw atMember(error, name, member);
        }
      }
    },
  };
}

/** Presents a layout's bytes as another type of value. */
export function mapped<From, To>(layout: Layout<From>, from: (value: From) => To, to: (value: To) => From): Layout<To> {
  return { read: (reader) => from(layout.read(reader)), write: (writer, value) => layout.write(writer, to(value)) };
}

/** Flattens the fields of one member into the enclosing structure. */
export function lifted<T extends Record<Member, object>, Member extends string>(
  member: Member,
  layout: Layout<T>,
): Layout<Omit<T, Member> & T[Member]> {
  const flatten = (nested: T): Omit<T, Member> & T[Member] => {
    const flat: Record<string, unknown> = {};
    for (const name in nested) if (name !== (member as string)) flat[name] = nested[name];
    return Object.assign(flat, nested[member]) as Omit<T, Member> & T[Member];
  };
  return mapped(layout, flatten, (flat) => ({ ...flat, [member]: flat }) as unknown as T);
}

/** Chooses between two layouts, for a structure that differs in OpenFlow 1.5. */
export function byVersion<T>(in13: Layout<T>, in15: Layout<NoInfer<T>>): Layout<T> {
  return {
    read: (reader) => (reader.version === OPENFLOW_1_5 ? in15 : in13).read(reader),
    write: (writer, value) => (writer.version === OPENFLOW_1_5 ? in15 : in13).write(writer, value),
  };
}

/** For a structure that OpenFlow 1.5 changed or dropped, and that the controller never needs in that version. */
export function onlyIn13<T>(layout: Layout<T>): Layout<T> {
  const refuse = (): never => {
    throw new CodecError('this message is supported in OpenFlow 1.3 only');
  };
  return byVersion(layout, { read: refuse, write: refuse });
}

export function encoded<T>(layout: Layout<T>, value: T, version?: number): Buffer {
  const writer = new Writer(version);
  layout.write(writer, value);
  return writer.finish();
}

export function decoded<T>(layout: Layout<T>, data: Buffer, version?: number): T {
  return layout.read(new Reader(data, 0, data.length, version));
}

export const empty: Layout<object> = struct({});

/** A list of exactly `count` items or, without a count, of as many as fill the enclosing structure. */
export function list<T>(item: Layout<T>, count?: number): Layout<readonly T[]> {
  return {
    read(reader: Reader): readonly T[] {
      const items: T[] = [];
      while (count === undefined ? reader.remaining > 0 : items.length < count) items.push(item.read(reader));
      return items;
    },
    write(writer: Writer, items: readonly T[]): void {
      if (count !== undefined && items.length !== count)
        throw new CodecError(`${count} items needed, not ${items.length}`);
      if (!Array.isArray(items)) throw new CodecError('it is not an array');
      let index = 0;
      try {
        for (; index < items.length; index++) item.write(writer, items[index]);
      } catch (error) {
        throw atMember(error, index, items[index]);
      }
    },
  };
}

/**
 * A 16-bit length field and its body. `headerBytes` is the number of bytes before the length field that it also counts.
 */
export function sized<T>(body: Layout<T>, headerBytes: number = 0): Layout<T> {
  return {
    read(reader: Reader): T {
      const inner = reader.take(reader.uint(2) - 2 - headerBytes);
      const value = body.read(inner);
      inner.expectEnd();
      return value;
    },
    write(writer: Writer, value: T): void {
      const at = writer.length;
      writer.zeros(2);
      body.write(writer, value);
      writer.patchLength(at, at - headerBytes);
    },
  };
}

/** Pads a layout with zeros to a multiple of eight bytes. Its own length field does not count the padding. */
export function aligned<T>(layout: Layout<T>): Layout<T> {
  return {
    read(reader: Reader): T {
      const before = reader.remaining;
      const value = layout.read(reader);
      // Some senders omit the padding of the last item.
      reader.skip(Math.min(paddingTo8(before - reader.remaining), reader.remaining));
      return value;
    },
    write(writer: Writer, value: T): void {
      const start = writer.length;
      layout.write(writer, value);
      writer.zeros(paddingTo8(writer.length - start));
    },
  };
}

interface VariantRow {
  readonly code: number;
  readonly body: Layout<object>;
}

export type VariantRows = Record<string, VariantRow>;
export type Variant<R extends VariantRows> = { [K in keyof R]: { readonly type: K } & ValueOf<R[K]['body']> }[keyof R];

/** An item whose type code has no row. Its bytes are passed through. */
export interface Unknown {
  readonly type: 'unknown';
  readonly code: number;
  readonly data: Buffer;
}

/** Picks a row by type code when reading, and by `type` when writing. */
export class Variants<R extends VariantRows> {
  private readonly byCode: Map<number, readonly [string, VariantRow]>;

  constructor(private readonly rows: R) {
    this.byCode = new Map(Object.entries(rows).map((entry) => [entry[1].code, entry]));
  }

  codeOf(value: Variant<R> | Unknown): number {
    return isUnknown(value) ? value.code : this.rowOf(value).code;
  }

  readBody(code: number, reader: Reader): Variant<R> | Unknown {
    const found = this.byCode.get(code);
    if (!found) return { type: 'unknown', code, data: reader.bytes() };
    return Object.assign(found[1].body.read(reader), { type: found[0] }) as Variant<R>;
  }

  writeBody(writer: Writer, value: Variant<R> | Unknown): void {
    if (isUnknown(value)) writer.bytes(value.data);
    else this.rowOf(value).body.write(writer, value);
  }

  private rowOf(value: Variant<R>): VariantRow {
    const row = this.rows[value.type];
    if (!row) throw new CodecError(`there is no type "${String(value.type)}"`);
    return row;
  }
}

function isUnknown(value: { readonly type: unknown }): value is Unknown {
  return value.type === 'unknown';
}

/** A 16-bit type, a 16-bit length that counts both, and the body that the type selects. */
export function tlv<R extends VariantRows>(rows: R): Layout<Variant<R> | Unknown> {
  const variants = new Variants(rows);
  return {
    read(reader: Reader): Variant<R> | Unknown {
      const code = reader.uint(2);
      const body = reader.take(reader.uint(2) - 4);
      const value = variants.readBody(code, body);
      body.expectEnd();
      return value;
    },
    write(writer: Writer, value: Variant<R> | Unknown): void {
      const start = writer.length;
      writer.uint(2, variants.codeOf(value));
      writer.zeros(2);
      variants.writeBody(writer, value);
      writer.patchLength(start + 2, start);
    },
  };
}

/** Type-length-value items, each padded to eight bytes, up to the end of the enclosing structure. */
export function properties<R extends VariantRows>(rows: R): Layout<readonly (Variant<R> | Unknown)[]> {
  return list(aligned(tlv(rows)));
}

export function findProperty<P extends { readonly type: string }, T extends P['type']>(
  all: readonly P[],
  type: T,
): Extract<P, { type: T }> | undefined {
  return all.find((property): property is Extract<P, { type: T }> => property.type === type);
}
