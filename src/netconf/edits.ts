import type { UpdateFn } from '../broker/commit/draft.js';
import { editsOfRoot, type TaggedEdit } from '../broker/commit/edit.js';
import type { Pausable } from '../common/pausable.js';
import { quote } from '../common/text.js';
import { parseKeyPredicates } from '../yang/data/instance-identifier.js';
import { checkedMove, type EntryMove, type Where } from '../yang/data/order.js';
import { type DataPath, type PathStep, parseKeys } from '../yang/data/path.js';
import { RequestBudget } from '../yang/encoding/budget.js';
import { readXml, type XmlPart } from '../yang/encoding/xml-reader.js';
import { DataError, type ErrorTag } from '../yang/errors.js';
import type { Schema } from '../yang/schema.js';
import { BASE, type Element, YANG } from './elements.js';

// Converts the `config` element of a request to edits.

const OPERATIONS = ['merge', 'replace', 'create', 'delete', 'remove'] as const;

const PLACING: readonly string[] = ['insert', 'key', 'value'];

const CLIXON_LIB = 'http://clicon.org/lib';

type DefaultOperation = 'merge' | 'replace' | 'none';

interface EditRequest {
  readonly edits: readonly TaggedEdit[];
  /** The paths that must already exist, because the default operation `none` creates nothing. */
  readonly levels: readonly DataPath[];
}

interface EditAttributes {
  readonly operation: (typeof OPERATIONS)[number] | 'none';
  readonly creator?: string;
}

function ownAttributes(part: XmlPart, takesCreators: boolean): Partial<EditAttributes> {
  const attributes: { operation?: EditAttributes['operation']; creator?: string } = {};
  for (const { name, local, uri, value } of part.attributes) {
    const refuse = (tag: ErrorTag, message: string): DataError => new DataError(tag, message, part.path());
    // The attribute is accepted without its prefix too, since ignoring it would turn a deletion into a merge.
    if (local === 'operation' && (uri === BASE || uri === '')) {
      attributes.operation = OPERATIONS.find((each) => each === value);
      if (!attributes.operation)
        throw refuse('bad-attribute', `"operation" must be ${OPERATIONS.join(', ')}, not ${quote(value)}`);
    } else if (local === 'creator' && uri === CLIXON_LIB) {
      if (!takesCreators) throw refuse('bad-attribute', 'a creator tag belongs in an edit of the actions datastore');
      attributes.creator = value;
    } else if (uri !== YANG || !PLACING.includes(local))
      throw refuse('unknown-attribute', `the attribute ${quote(name)} means nothing here`);
  }
  return attributes;
}

/** Reads the ordering attributes of RFC 7950 7.7.9 and 7.8.6, which are not inherited. */
function moveOf(part: XmlPart, path: DataPath): EntryMove | undefined {
  const [insert, key, value] = PLACING.map(
    (name) => part.attributes.find(({ local, uri }) => uri === YANG && local === name)?.value,
  );
  if ((insert ?? key ?? value) === undefined) return undefined;
  const { node } = path.at(-1) as PathStep;
  const [own, other] = node.kind === 'list' ? [key, value] : [value, key];
  if (other !== undefined)
    throw new DataError('bad-attribute', 'the point of a list is "key", and of a leaf-list "value"', path);
  if (own === undefined && (insert === 'before' || insert === 'after'))
    throw new DataError(
      'missing-attribute',
      `"${insert}" needs the attribute "${node.kind === 'list' ? 'key' : 'value'}"`,
      path,
    );
  const stepTo = (text: string): PathStep =>
    node.kind === 'list'
      ? parseKeyPredicates(node, text.trim(), part.resolve)
      : { node, keys: parseKeys(node, [text], part.resolve) };
  try {
    return checkedMove(path, (insert ?? 'last') as Where, own === undefined ? undefined : path.with(-1, stepTo(own)));
  } catch (error) {
    throw error instanceof DataError ? new DataError('bad-attribute', error.message, path) : error;
  }
}

/** Returns the nearest level that must exist. Non-presence containers exist whenever their parent does. */
function levelAbove(path: DataPath): DataPath {
  return path.slice(0, path.slice(0, -1).findLastIndex(({ node }) => node.kind !== 'container' || node.presence) + 1);
}

/** Each element with attributes becomes a separate edit, which follows the edit of its enclosing element. */
export function* readEdits(
  schema: Schema,
  config: Element,
  byDefault: DefaultOperation,
  takesCreators: boolean,
  maxEntries: number,
): Pausable<EditRequest> {
  const parts: XmlPart[] = [];
  const budget = new RequestBudget(maxEntries);
  budget.countText(config.content);
  const rest = yield* readXml(schema, schema.root, [], config.content, {
    around: config.namespaces,
    parts,
    budget,
  });
  const edits: TaggedEdit[] = byDefault === 'none' ? [] : editsOfRoot(schema, byDefault, rest);
  const levels: DataPath[] = [];
  const attributesByPart = new Map<XmlPart | undefined, EditAttributes>([[undefined, { operation: byDefault }]]);
  for (const part of parts) {
    const around = attributesByPart.get(part.within) as EditAttributes;
    const attributes = { ...around, ...ownAttributes(part, takesCreators) };
    const { operation, creator } = attributes;
    const path = part.path();
    if (around.operation === 'delete' || around.operation === 'remove') {
      if (operation !== 'delete' && operation !== 'remove')
        throw new DataError('bad-attribute', `"${operation}" lies inside what is being deleted`, path);
    } else if (operation === 'delete' || operation === 'remove') {
      // An enclosing replace has already removed the node.
      edits.push({ operation: around.operation === 'replace' ? 'remove' : operation, path, creator });
    } else if (operation !== 'none') edits.push({ operation, path, value: part.value(), creator });
    const move = moveOf(part, path);
    if (move && (takesCreators || !['merge', 'replace', 'create'].includes(operation)))
      throw new DataError(
        'bad-attribute',
        '"insert" needs merge, replace or create, in running or the candidate',
        path,
      );
    if (move) edits.push(move);
    if (around.operation === 'none' && operation !== 'remove') levels.push(levelAbove(path));
    attributesByPart.set(part, attributes);
    yield;
  }
  return { edits, levels };
}

export function planOf({ edits, levels }: EditRequest): UpdateFn {
  return (draft) => {
    const absent = levels.find((path) => draft.get(path) === undefined);
    if (absent)
      throw new DataError(
        'data-missing',
        'this does not exist, and the default operation "none" does not create it',
        absent,
      );
    draft.apply(edits);
  };
}
