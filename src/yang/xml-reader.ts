import { SaxesParser, type SaxesTagNS } from 'saxes';
import { quote } from '../common/text.js';
import type { Work } from '../common/work.js';
import { MAX_NESTING, TreeBuilder } from './builder.js';
import type { DataObject } from './data.js';
import { DataError } from './errors.js';
import type { DataPath } from './path.js';
import { type DataNode, findChild, isAnydata, isParent, type Module, type Parent, type Schema } from './schema.js';

const SLICE = 32 * 1024;

/** Reads XML whose top elements are children of `parent`, which lies at `path`. Only a fragment may have several. */
export function* readXml(
  schema: Schema,
  parent: Parent,
  path: DataPath,
  document: string,
  fragment: boolean = false,
): Work<DataObject> {
  // Blank lines before the XML declaration are not well-formed, but they are common and harmless.
  const text = document.trimStart();
  const builder = new TreeBuilder(parent, path);
  const modules = new Map<string | undefined, Module>(
    [...schema.modules.values()].map((module) => [module.namespace, module]),
  );
  const parser = new SaxesParser({ xmlns: true, fragment });
  // Undefined stands for an element that is being skipped.
  const open: (DataNode | undefined)[] = [];
  let content = '';
  let anydataStart = 0;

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

  function onText(piece: string): void {
    const node = open.at(-1);
    if (node && !isParent(node)) content += piece;
    else if (node && piece.trim() !== '')
      builder.fail('invalid-value', `"${node.name}" holds elements, not the text ${quote(piece.trim())}`);
  }

  parser.on('opentag', (tag) => {
    if (open.length >= MAX_NESTING) throw new DataError('malformed-message', `XML nests deeper than ${MAX_NESTING}`);
    const node = resolveElement(tag);
    if (node && isParent(node)) builder.enter(node);
    if (node && isAnydata(node)) anydataStart = parser.position;
    open.push(node);
    content = '';
  });
  parser.on('closetag', () => {
    const node = open.pop();
    if (node && isParent(node)) builder.leave();
    else if (node && isAnydata(node))
      builder.leaf(node, text.slice(anydataStart, text.lastIndexOf('<', parser.position - 1)));
    else if (node) builder.leaf(node, content, (prefix) => modules.get(parser.resolve(prefix))?.name);
  });
  parser.on('text', onText);
  parser.on('cdata', onText);
  parser.on('doctype', () => {
    throw new DataError('malformed-message', 'XML with a DOCTYPE is not accepted');
  });
  parser.on('error', (error) => {
    throw new DataError('malformed-message', `bad XML at line ${error.message}`);
  });

  for (let offset = 0; offset < text.length; offset += SLICE) {
    parser.write(text.slice(offset, offset + SLICE));
    yield;
  }
  parser.close();
  return builder.finish();
}
