import type { SaxesTagNS } from 'saxes';
import type { Pausable } from '../../common/pausable.js';
import { quote } from '../../common/text.js';
import type { Data, DataObject, LeafValue } from '../data/data.js';
import type { DataPath } from '../data/path.js';
import { DataError } from '../errors.js';
import { findChild } from '../lookup.js';
import type { PrefixResolver } from '../prefixes.js';
import { type DataNode, isAnydata, isParent, isUserOrdered, type Module, type Parent, type Schema } from '../schema.js';
import { ANYDATA, Mismatch } from '../types.js';
import { AnydataElement } from './anydata.js';
import type { ReadOptions } from './builder.js';
import { mismatchMessage, TreeBuilder } from './builder.js';
import { attributesOf, type Namespaces, parseXml, type XmlAttribute } from './xml-parser.js';

/** An element with attributes, such as an edit operation. It is kept out of its enclosing element. */
export interface XmlPart {
  readonly attributes: readonly XmlAttribute[];
  /** The nearest enclosing part. */
  readonly within: XmlPart | undefined;
  /** Valid only after the whole document has been read, since a key may come last. */
  path(): DataPath;
  /** Throws for a leaf whose text is invalid. A leaf that is to be deleted needs no value. */
  value(): Data;
  /** Resolves the prefixes in the values of the attributes. */
  readonly resolve: PrefixResolver;
}

interface XmlOptions extends ReadOptions {
  /** Makes the document a fragment, which may have several top-level elements. */
  readonly around?: Namespaces;
  /** Filled in document order. If absent, attributes are ignored. */
  readonly parts?: XmlPart[];
}

type OpenPart = { -readonly [Member in keyof XmlPart]: XmlPart[Member] } & {
  readonly depth: number;
  readonly within: OpenPart | undefined;
};

const unread = (): never => {
  throw new RangeError('the element has not been closed');
};

/** Reads XML whose top elements are children of `parent`, which lies at `path`. */
export function* readXml(
  schema: Schema,
  parent: Parent,
  path: DataPath,
  document: string,
  { around, parts, ...options }: XmlOptions = {},
): Pausable<DataObject> {
  let tagEnd = 0;
  const builder = new TreeBuilder(parent, path, options, () => document.lastIndexOf('<', tagEnd - 1));
  const modules = new Map<string | undefined, Module>(
    [...schema.modules.values()].map((module) => [module.namespace, module]),
  );
  // Undefined marks an element that is being skipped.
  const open: (DataNode | undefined)[] = [];
  let content = '';
  let part: OpenPart | undefined;
  let anydata: AnydataElement | undefined;
  // By depth, the user-ordered lists that have had a part. Their later entries must be parts too, to keep the order.
  const parted: (Set<DataNode> | undefined)[] = [];

  function resolveElement(tag: SaxesTagNS): DataNode | undefined {
    const above = open.at(-1);
    if (open.length > 0 && (!above || isAnydata(above))) return undefined;
    try {
      if (above && !isParent(above))
        throw new DataError('unknown-element', `"${above.name}" holds a value, not the element ${quote(tag.local)}`);
      const node = findChild(builder.schema, tag.local, modules.get(tag.uri));
      if (tag.uri === '' || modules.has(tag.uri)) return node;
      throw new DataError(
        'unknown-namespace',
        `"${node.name}" is in namespace ${node.module.namespace}, not ${quote(tag.uri)}`,
      );
    } catch (error) {
      return builder.reject(error);
    }
  }

  function openInAnydata(above: AnydataElement, tag: SaxesTagNS): AnydataElement {
    const module = tag.uri === '' ? above.module : modules.get(tag.uri);
    if (!module) builder.fail('unknown-namespace', `no loaded module has the namespace ${quote(tag.uri)}`);
    if (attributesOf(tag).length > 0) builder.fail('unknown-attribute', 'the content of anydata takes no attributes');
    options.budget?.countValue();
    return above.open(tag.local, module ?? above.module);
  }

  function onOpen(tag: SaxesTagNS, end: number): void {
    tagEnd = end;
    const above = open.at(-1);
    const node = resolveElement(tag);
    const isKey = node && above?.kind === 'list' && above.keys.includes(node.member);
    const attributes = parts && node && !isKey ? attributesOf(tag) : undefined;
    if (anydata) anydata = openInAnydata(anydata, tag);
    else if (node && node.kind === 'leaf' && isAnydata(node) && node.type !== ANYDATA)
      anydata = new AnydataElement(node.module);
    if (node && attributes && (attributes.length > 0 || parted[open.length]?.has(node))) {
      if (isUserOrdered(node)) parted[open.length] = (parted[open.length] ?? new Set<DataNode>()).add(node);
      part = { attributes, within: part, depth: open.length, path: unread, value: unread, resolve: unread };
      parts?.push(part);
      options.budget?.countEntry();
    }
    if (node && isParent(node)) builder.enter(node);
    open.push(node);
    content = '';
  }

  function closePart(closing: OpenPart, node: DataNode, resolve: PrefixResolver): void {
    const here = builder.place();
    const prefixes = closing.attributes.flatMap(({ value }) => value.match(/[\w.-]+(?=:)/g) ?? []);
    const resolved = new Map(['', ...prefixes].map((prefix) => [prefix, resolve(prefix)]));
    closing.resolve = (prefix) => resolved.get(prefix);
    if (isParent(node)) {
      const object = builder.leave(true);
      closing.path = here;
      closing.value = () => object;
      return;
    }
    const [text, value] = [content, node.type.parse(content, resolve)];
    closing.value = () => {
      if (!(value instanceof Mismatch)) return value;
      throw new DataError('invalid-value', mismatchMessage(node, value, text), [...here(), { node }], value.appTag);
    };
    closing.path = () => [...here(), node.kind === 'leaf' ? { node } : { node, keys: [closing.value() as LeafValue] }];
  }

  function onClose(written: () => string, resolveNamespace: (prefix: string) => string | undefined): void {
    parted[open.length] = undefined;
    const node = open.pop();
    if (anydata?.isMixed) builder.fail('invalid-value', 'anydata holds elements, and no text beside them');
    if (node && isAnydata(node)) content = anydata?.json ?? written();
    anydata = anydata?.parent;
    const resolve = (prefix: string): string | undefined => modules.get(resolveNamespace(prefix))?.name;
    if (node && part?.depth === open.length) {
      closePart(part, node, resolve);
      part = part.within;
    } else if (node && isParent(node)) builder.leave();
    else if (node) builder.leaf(node, content, resolve);
  }

  function onText(piece: string): void {
    const node = open.at(-1);
    if (anydata) anydata.text += piece;
    else if (node && !isParent(node)) content += piece;
    else if (node && piece.trim() !== '')
      builder.fail('invalid-value', `"${node.name}" holds elements, not the text ${quote(piece.trim())}`);
  }

  yield* parseXml(document, { open: onOpen, close: onClose, text: onText }, around);
  return builder.finish();
}
