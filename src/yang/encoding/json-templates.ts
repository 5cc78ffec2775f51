import { detached, octalWarning } from '../../common/text.js';
import type { DataObject, LeafValue } from '../data/data.js';
import type { ShapeLeaf } from '../data/packed.js';
import { EntryShape, type PackedEntry, valuesOf } from '../data/packed.js';
import type { LeafNode, ListNode } from '../schema.js';
import type { JsonScanner } from './json-scanner.js';

// Most entries of a document repeat an earlier one with other values. The text between the values has already been
// checked, so only the values are read. Anything that is not exactly such an entry is left to the general reader.

/** The position of one leaf's value in an entry's text. */
export interface LeafText {
  readonly owner: DataObject;
  readonly node: LeafNode;
  readonly start: number;
  readonly end: number;
  /** The value as the scanner returned it. */
  readonly text: string;
}

interface Template {
  readonly shape: EntryShape;
  /** The values of the entry that the template was made from. */
  readonly values: readonly LeafValue[];
  readonly holes: readonly { readonly node: LeafNode; readonly place: number; readonly text: string }[];
}

/** The text up to the next value, or up to the entry's end. Templates with the same beginning share their stretches. */
interface Stretch {
  readonly text: string;
  readonly next: Stretch[];
  template?: Template;
}

const MAX_BRANCHES = 24;
const MAX_STRETCHES = 20_000;
const MAX_ENTRY_LENGTH = 16 * 1024;

/** Any other bare word, such as `undefined`, is more likely a mistake than a string. */
export const LITERAL = /^(?:[+-]?\d|true$|false$)/;

/** Only the general reader can warn of an octal number. */
const isOctal = (text: string, value: unknown): boolean =>
  typeof value !== 'string' && octalWarning(text.trim()) !== undefined;

export class JsonTemplates {
  private static readonly known: WeakMap<ListNode, JsonTemplates> = new WeakMap();
  private first: Stretch[] = [];
  private count: number = 0;

  private constructor(private readonly node: ListNode) {}

  static of(node: ListNode): JsonTemplates {
    if (!JsonTemplates.known.has(node)) JsonTemplates.known.set(node, new JsonTemplates(node));
    return JsonTemplates.known.get(node) as JsonTemplates;
  }

  /** Reads the entry that starts at the scanner's token. If no template fits, the scanner is left unchanged. */
  read(source: string, scanner: JsonScanner): PackedEntry | undefined {
    const { start } = scanner;
    const texts: string[] = [];
    let stretch = stretchAt(this.first, source, start);
    for (scanner.end = start; stretch; stretch = stretchAt(stretch.next, source, scanner.end)) {
      scanner.end += stretch.text.length;
      if (stretch.template) break;
      const token = scanner.next();
      if (token !== 'string' && !(token === 'word' && LITERAL.test(scanner.value))) stretch = NOTHING;
      texts.push(scanner.value);
    }
    const entry = stretch?.template && filled(stretch.template, texts);
    if (!entry) [scanner.start, scanner.end] = [start, start + 1];
    return entry;
  }

  /** Makes a template from an entry that the general reader found valid. */
  learn(source: string, start: number, end: number, entry: DataObject, texts: readonly LeafText[]): void {
    if (texts.some(({ owner, node, text }) => isOctal(text, owner[node.member]))) return;
    const leaves: ShapeLeaf[] = [];
    const shape = end - start <= MAX_ENTRY_LENGTH ? EntryShape.of(this.node, entry, leaves) : undefined;
    if (!shape) return;
    if (this.count > MAX_STRETCHES) [this.first, this.count] = [[], 0];
    const holes: Template['holes'][number][] = [];
    let [branches, at]: [Stretch[] | undefined, number] = [this.first, start];
    for (const { owner, node, text, ...span } of texts) {
      const place = leaves.findIndex((leaf) => leaf.owner === owner && leaf.member === node.member);
      if (leaves[place]?.isFixed !== false) continue;
      branches = this.stretchFor(branches, source.slice(at, span.start).trimEnd())?.next;
      holes.push({ node, place, text: detached(text) });
      at = span.end;
    }
    const last = this.stretchFor(branches, source.slice(at, end));
    if (last) last.template ??= { shape, values: valuesOf(leaves), holes };
  }

  private stretchFor(branches: Stretch[] | undefined, text: string): Stretch | undefined {
    const known = branches?.find((each) => each.text === text);
    if (known || !branches) return known;
    const stretch = { text: detached(text), next: [] };
    this.count++;
    if (branches.unshift(stretch) > MAX_BRANCHES) branches.pop();
    return stretch;
  }
}

const NOTHING: Stretch = { text: '', next: [] };

function stretchAt(branches: readonly Stretch[], source: string, at: number): Stretch | undefined {
  for (const each of branches) if (source.slice(at, at + each.text.length) === each.text) return each;
  return undefined;
}

function filled({ shape, values: usual, holes }: Template, texts: readonly string[]): PackedEntry | undefined {
  const values = usual.slice();
  for (let index = 0; index < holes.length; index++) {
    const { node, place, text: known } = holes[index] as Template['holes'][number];
    const text = texts[index] as string;
    if (text === known) continue;
    const value = node.type.parse(place === shape.keyAt ? detached(text) : text);
    if (typeof value !== typeof usual[place] || isOctal(text, value)) return undefined;
    values[place] = value as LeafValue;
  }
  return shape.pack(values);
}
