import { quote } from '../common/text.js';
import { DataError } from '../yang/errors.js';
import { findQualified } from '../yang/lookup.js';
import { asParent, type DataNode, type Schema } from '../yang/schema.js';

/** The selected children by member. `true` selects everything below a child. */
export type FieldSelection = Map<string, FieldSelection | true>;

const MAX_LENGTH = 4096;

/** Parses the `fields` parameter of RFC 8040 section 4.8.3, such as `a;b/c(d;e)`. */
export function parseFields(schema: Schema, target: DataNode, text: string): FieldSelection {
  const tokens = text.match(/[;/()]|[^;/()]+/g) ?? [];
  const refuse = (): DataError =>
    new DataError('invalid-value', `query parameter "fields" must look like a;b/c(d;e), not ${quote(text)}`);
  const accept = (token: string): boolean => tokens[0] === token && tokens.shift() !== undefined;

  function parsePath(parent: DataNode, into: FieldSelection): void {
    const name = tokens.shift() ?? ';';
    if (';/()'.includes(name)) throw refuse();
    const node = findQualified(schema, asParent(parent), name);
    const known = into.get(node.member);
    const below: FieldSelection = known instanceof Map ? known : new Map();
    if (accept('/')) parsePath(node, below);
    else if (accept('(')) {
      parseList(node, below);
      if (!accept(')')) throw refuse();
    } else {
      into.set(node.member, true);
      return;
    }
    if (known !== true) into.set(node.member, below);
  }

  function parseList(parent: DataNode, into: FieldSelection): void {
    do parsePath(parent, into);
    while (accept(';'));
  }

  const selection: FieldSelection = new Map();
  if (text.length > MAX_LENGTH) throw refuse();
  parseList(target, selection);
  if (tokens.length > 0) throw refuse();
  return selection;
}
