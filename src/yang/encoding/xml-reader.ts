import type { SaxesTagNS } from 'saxes';
import type { Pausable } from '../../common/pausable.js';
import { quote } from '../../common/text.js';
import type { Data, DataObject, LeafValue } from '../data/data.js';
import type { DataPath } from '../data/path.js';
import { DataError } from '../errors.js';
import { type DataNode, findChild, isAnydata, isParent, type Module, type Parent, type Schema } from '../schema.js';
import { Mismatch, type PrefixResolver } from '../types.js';
import type { ReadOptions } from './builder.js';
import { mismatchMessage, TreeBuilder } from './builder.js';
import { attributesOf, type Namespaces, parseXml, type XmlAttribute } from './xml-parser.js';

/** An element with attributes, such as an edit operation. It is kept out of the element around it. */
export interface XmlPart {
  readonly attributes: readonly XmlAttribute[];
  /** The nearest other part that it lies in. */
  readonly within: XmlPart | undefined;
  /** Known only once the whole document has been read, since a key may come last. */
  path(): DataPath;
  /** Throws for a leaf whose text is no value of its type. A leaf that is to be deleted needs none. */
  value(): Data;
}

interface XmlOptions extends ReadOptions {
  /** Makes it a fragment, which may have several top elements. */
  readonly around?: Namespaces;
  /** Filled in document order. Without it, attributes are ignored. */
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
  // Undefined stands for an element that is being skipped.
  const open: (DataNode | undefined)[] = [];
  let content = '';
  let part: OpenPart | undefined;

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

  function onOpen(tag: SaxesTagNS, end: number): void {
    tagEnd = end;
    const above = open.at(-1);
    const node = resolveElement(tag);
    const isKey = node && above?.kind === 'list' && above.keys.includes(node.member);
    const attributes = parts && node && !isKey ? attributesOf(tag) : undefined;
    if (attributes?.length) {
      part = { attributes, within: part, depth: open.length, path: unread, value: unread };
      parts?.push(part);
      options.budget?.countEntry();
    }
    if (node && isParent(node)) builder.enter(node);
    open.push(node);
    content = '';
  }

  function closePart(closing: OpenPart, node: DataNode, resolve: PrefixResolver): void {
    const here = builder.place();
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
    const node = open.pop();
    const resolve = (prefix: string): string | undefined => modules.get(resolveNamespace(prefix))?.name;
    if (node && part?.depth === open.length) {
      closePart(part, node, resolve);
      part = part.within;
    } else if (node && isParent(node)) builder.leave();
    else if (node) builder.leaf(node, isAnydata(node) ? written() : content, resolve);
  }

  function onText(piece: string): void {
    const node = open.at(-1);
    if (node && !isParent(node)) content += piece;
    else if (node && piece.trim() !== '')
      builder.fail('invalid-value', `"${node.name}" holds elements, not the text ${quote(piece.trim())}`);
  }

  yield* parseXml(document, { open: onOpen, close: onClose, text: onText }, around);
  return builder.finish();
}
