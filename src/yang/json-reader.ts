import { createScanner, type JSONScanner, ScanError, SyntaxKind } from 'jsonc-parser';
import { quote } from '../common/text.js';
import type { Work } from '../common/work.js';
import { MAX_NESTING, TreeBuilder } from './builder.js';
import type { DataObject } from './data.js';
import { DataError } from './errors.js';
import type { DataPath } from './path.js';
import { type DataNode, findQualified, isParent, type Parent, type Schema } from './schema.js';

/** An object or array that is still open. */
interface Level {
  readonly isArray: boolean;
  /** What it holds; undefined for the document itself and for what is being skipped. */
  readonly node: DataNode | undefined;
  readonly skipped: boolean;
  isEmpty: boolean;
  /** Members that were arrays, which the builder cannot tell from a repeated member. */
  seen: DataNode[] | undefined;
}

const SHAPES: Readonly<Record<DataNode['kind'], string>> = {
  container: 'an object',
  list: 'an array of objects',
  leaf: 'a single value',
  'leaf-list': 'an array of values',
};

/** Works on tokens and not on `JSON.parse`, which rounds 64-bit numbers, hides repeated members and cannot pause. */
class JsonReader {
  private readonly scanner: JSONScanner;
  private readonly levels: Level[] = [];

  constructor(
    private readonly schema: Schema,
    private readonly builder: TreeBuilder,
    private readonly text: string,
  ) {
    this.scanner = createScanner(text, true);
  }

  *read(): Work<void> {
    if (this.next() !== SyntaxKind.OpenBraceToken) throw this.syntaxError('"{"');
    this.open(false, undefined, false);
    for (let steps = 1; this.levels.length > 0; steps++) {
      this.step(this.levels[this.levels.length - 1] as Level);
      if (steps % 2048 === 0) yield;
    }
    if (this.next() !== SyntaxKind.EOF) throw this.syntaxError('the end of the document');
  }

  private next(): SyntaxKind {
    const token = this.scanner.scan();
    if (this.scanner.getTokenError() !== ScanError.None) throw this.syntaxError('a well-formed string or number');
    return token;
  }

  private syntaxError(expected: string): DataError {
    const { scanner } = this;
    const start = scanner.getTokenOffset();
    const found =
      scanner.getToken() === SyntaxKind.EOF
        ? 'the end'
        : quote(this.text.slice(start, start + scanner.getTokenLength()));
    const place = `line ${scanner.getTokenStartLine() + 1}, column ${scanner.getTokenStartCharacter() + 1}`;
    return new DataError('malformed-message', `bad JSON at ${place}: expected ${expected}, found ${found}`);
  }

  private open(isArray: boolean, node: DataNode | undefined, skipped: boolean): void {
    if (this.levels.length >= MAX_NESTING)
      throw new DataError('malformed-message', `JSON nests deeper than ${MAX_NESTING}`);
    this.levels.push({ isArray, node, skipped, isEmpty: true, seen: undefined });
  }

  /** Reads one member or item of the innermost level, or its end. */
  private step(level: Level): void {
    let token = this.next();
    if (token === (level.isArray ? SyntaxKind.CloseBracketToken : SyntaxKind.CloseBraceToken)) {
      this.levels.pop();
      if (!level.isArray && level.node) this.builder.leave();
      return;
    }
    if (!level.isEmpty) {
      if (token !== SyntaxKind.CommaToken) throw this.syntaxError(level.isArray ? '"," or "]"' : '"," or "}"');
      token = this.next();
    }
    level.isEmpty = false;
    if (level.isArray) {
      this.value(token, level.node, true);
      return;
    }
    if (token !== SyntaxKind.StringLiteral) throw this.syntaxError('a member name in double quotes');
    const node = level.skipped ? undefined : this.member(level, this.scanner.getTokenValue());
    if (this.next() !== SyntaxKind.ColonToken) throw this.syntaxError('":"');
    this.value(this.next(), node, false);
  }

  private member(level: Level, name: string): DataNode | undefined {
    try {
      const node = findQualified(this.schema, this.builder.schema, name);
      if (node.kind === 'list' || node.kind === 'leaf-list') {
        if (level.seen?.includes(node)) this.builder.fail('bad-element', `"${node.name}" is given twice`, { node });
        else level.seen = [...(level.seen ?? []), node];
      }
      return node;
    } catch (error) {
      return this.builder.reject(error);
    }
  }

  private value(token: SyntaxKind, node: DataNode | undefined, isItem: boolean): void {
    let fits = false;
    switch (token) {
      case SyntaxKind.OpenBraceToken:
        fits = node !== undefined && isParent(node);
        if (node && isParent(node)) this.builder.enter(node);
        this.open(false, fits ? node : undefined, !fits);
        break;
      case SyntaxKind.OpenBracketToken:
        fits = !isItem && (node?.kind === 'list' || node?.kind === 'leaf-list');
        this.open(true, fits ? node : undefined, !fits);
        break;
      case SyntaxKind.StringLiteral:
      case SyntaxKind.NumericLiteral:
      case SyntaxKind.TrueKeyword:
      case SyntaxKind.FalseKeyword:
        fits = node !== undefined && !isParent(node);
        if (node && !isParent(node)) this.builder.leaf(node, this.scanner.getTokenValue());
        break;
      case SyntaxKind.NullKeyword:
        break;
      default:
        throw this.syntaxError('a value');
    }
    if (node && !fits) this.builder.fail('invalid-value', `"${node.name}" must be ${SHAPES[node.kind]}`, { node });
  }
}

/** Reads an RFC 7951 document whose members are children of `parent`, which lies at `path`. */
export function* readJson(schema: Schema, parent: Parent, path: DataPath, text: string): Work<DataObject> {
  const builder = new TreeBuilder(parent, path);
  yield* new JsonReader(schema, builder, text).read();
  return builder.finish();
}
