import { type Data, type DataObject, defaultedIn, type LeafValue } from '../data/data.js';
import { formatQualifiedIdentifier, parseInstanceIdentifier } from '../data/instance-identifier.js';
import { KeyedList, unpacked } from '../data/keyed-list.js';
import { type EntryShape, PackedEntry } from '../data/packed.js';
import {
  type DataNode,
  isParent,
  type LeafNode,
  type Module,
  type Parent,
  qualifiedName,
  type Schema,
} from '../schema.js';
import { memberHolding } from '../types.js';
import { anydataJson } from './anydata.js';
import { TextOutput } from './output.js';

const DEFAULT_TAG = '{"ietf-netconf-with-defaults:default":true}';

/** Most strings need no escapes, and `JSON.stringify` is slow to find that out. */
const NEEDS_ESCAPE = /[^ !#-[\]-\ud7ff]/;

interface JsonStyle {
  /** Top-level members of this module are written without a prefix. */
  readonly module?: Module;
  /** Set for the JSON that preceded RFC 7951: unquoted 64-bit numbers, and a prefix on every step of a path. */
  readonly legacy?: Schema;
}

class JsonWriter {
  constructor(private readonly legacy: Schema | undefined) {}

  object(output: TextOutput, schema: Parent, object: DataObject, module: Module | undefined): void {
    const defaulted = defaultedIn(object);
    let lead = '';
    output.add('{');
    for (const member in object) {
      const node = schema.children.get(member);
      const value = object[member];
      if (!node || value === undefined || (Array.isArray(value) && value.length === 0)) continue;
      const name = qualifiedName(node, module);
      output.add(`${lead}"${name}":`);
      this.value(output, node, value);
      if (defaulted.includes(member))
        output.add(`,"@${name}":${Array.isArray(value) ? `[${value.map(() => DEFAULT_TAG)}]` : DEFAULT_TAG}`);
      lead = ',';
    }
    output.add('}');
  }

  private value(output: TextOutput, node: DataNode, value: Data): void {
    if (!isParent(node)) {
      output.add(
        Array.isArray(value)
          ? `[${value.map((item) => this.scalar(node, item))}]`
          : this.scalar(node, value as LeafValue),
      );
    } else if (value instanceof KeyedList) {
      output.add('[');
      output.addEntries(value, ',', (into, entry) => {
        if (entry instanceof PackedEntry && !this.legacy) into.add(packedJson(entry));
        else this.object(into, node, unpacked(entry), node.module);
      });
      output.add(']');
    } else {
      this.object(output, node, value as DataObject, node.module);
    }
  }

  scalar({ type }: LeafNode, value: LeafValue): string {
    if (typeof value === 'bigint') return this.legacy ? `${value}` : `"${value}"`;
    // Only for these values does the spelling depend on the member of a union.
    const { base } = value === true || this.legacy ? memberHolding(type, value) : type;
    if (base === 'anydata') return anydataJson(String(value));
    if (base === 'empty') return '[null]';
    const isLegacyPath = this.legacy && base === 'instance-identifier';
    if (isLegacyPath)
      return JSON.stringify(formatQualifiedIdentifier(parseInstanceIdentifier(this.legacy, String(value))));
    return typeof value === 'string' && !NEEDS_ESCAPE.test(value) ? `"${value}"` : JSON.stringify(value);
  }
}

/** Writes an object's members as a document, by default in the form of RFC 7951. */
export function writeJson(schema: Parent, object: DataObject, { module, legacy }: JsonStyle = {}): TextOutput {
  const output = new TextOutput();
  new JsonWriter(legacy).object(output, schema, object, module);
  return output;
}

/** The JSON of a shape's sample, and the position of each leaf's value in it. */
interface ShapeJson {
  readonly text: string;
  readonly leaves: readonly { readonly node: LeafNode; readonly start: number; readonly end: number }[];
}

const PLAIN = new JsonWriter(undefined);
const SHAPES: WeakMap<EntryShape, ShapeJson> = new WeakMap();

function jsonOfShape(shape: EntryShape): ShapeJson {
  const nodes: LeafNode[] = [];
  const writer = new JsonWriter(undefined);
  writer.scalar = (leaf): string => (nodes.push(leaf) ? '\0' : '');
  const output = new TextOutput();
  writer.object(output, shape.node, shape.sample, shape.node.module);
  const between = output.toString().split('\0');
  let text = between[0] as string;
  const leaves = nodes.map((node, place) => {
    const value = PLAIN.scalar(node, shape.values[place] as LeafValue);
    const start = text.length;
    text += value + between[place + 1];
    return { node, start, end: start + value.length };
  });
  const json = { text, leaves };
  SHAPES.set(shape, json);
  return json;
}

/** Returns the same text that `writeJson` writes for the entry's tree inside its list. */
export function packedJson(entry: PackedEntry): string {
  const { text, leaves } = SHAPES.get(entry.shape) ?? jsonOfShape(entry.shape);
  const pieces: string[] = [];
  let copied = 0;
  entry.forEachOwnValue((place, value) => {
    const { node, start, end } = leaves[place] as ShapeJson['leaves'][number];
    pieces.push(text.slice(copied, start), PLAIN.scalar(node, value));
    copied = end;
  });
  pieces.push(text.slice(copied));
  return pieces.join('');
}
