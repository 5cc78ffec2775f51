import type { Pausable } from '../../common/pausable.js';
import type { DataObject } from '../data/data.js';
import type { DataPath } from '../data/path.js';
import { DataError } from '../errors.js';
import {
  type DataNode,
  findQualified,
  isAnydata,
  isParent,
  type LeafNode,
  type Parent,
  type Schema,
} from '../schema.js';
import { admitsEmpty } from '../types.js';
import { MAX_NESTING, type ReadLog, TreeBuilder } from './builder.js';
import { JsonScanner, type Token } from './json-scanner.js';
import { SubtreeCache } from './subtree-cache.js';

/** An object or array that is still open. */
interface Level {
  readonly isArray: boolean;
  /** What it holds; undefined for the document itself and for what is being skipped. */
  readonly node: DataNode | undefined;
  readonly skipped: boolean;
  isEmpty: boolean;
  /** Members that were arrays, which the builder cannot tell from a repeated member. */
  seen: DataNode[] | undefined;
  /** Set when the level's text is the value of an anydata node. */
  readonly capture: LeafNode | undefined;
  readonly start: number;
  /** The builder's count of reports when it began. What has caused one must be read each time that it comes. */
  readonly reportsBefore: number;
}

/** Whether a value has the shape that its node needs. */
type Fit = 'fits' | 'misfit';

const SHAPES: Readonly<Record<DataNode['kind'], string>> = {
  container: 'an object',
  list: 'an array of objects',
  leaf: 'a single value',
  'leaf-list': 'an array of values',
};

/** Any other bare word, such as `undefined`, is more likely a slip than a string. */
const LITERAL = /^(?:[+-]?\d|true$|false$)/;

const isEmptyLeaf = (node: DataNode): boolean => node.kind === 'leaf' && admitsEmpty(node.type);

/** Works on tokens and not on `JSON.parse`, which rounds 64-bit numbers, hides repeated members and cannot pause. */
class JsonReader {
  private readonly levels: Level[] = [];

  constructor(
    private readonly schema: Schema,
    private readonly builder: TreeBuilder,
    private readonly text: string,
    private readonly scanner: JsonScanner,
    private readonly cache: SubtreeCache,
  ) {}

  *read(): Pausable<void> {
    if (this.scanner.next() !== '{') throw this.scanner.unexpected('"{"');
    this.open(false, undefined, false);
    for (let steps = 1; this.levels.length > 0; steps++) {
      this.step(this.levels[this.levels.length - 1] as Level);
      if (steps % 2048 === 0) yield;
    }
    if (this.scanner.next() !== 'end') throw this.scanner.unexpected('the end of the document');
  }

  private open(isArray: boolean, node: DataNode | undefined, skipped: boolean, capture?: Level['capture']): void {
    if (this.levels.length >= MAX_NESTING)
      throw new DataError('malformed-message', `JSON nests deeper than ${MAX_NESTING}`);
    this.levels.push({
      isArray,
      node,
      skipped,
      isEmpty: true,
      seen: undefined,
      capture,
      start: this.scanner.start,
      reportsBefore: this.builder.reportCount,
    });
  }

  /** Reads one member or item of the innermost level, or its end. */
  private step(level: Level): void {
    const { scanner } = this;
    let token = scanner.next();
    if (token === (level.isArray ? ']' : '}')) {
      this.levels.pop();
      if (level.capture) this.builder.leaf(level.capture, this.text.slice(level.start, scanner.end));
      else if (!level.isArray && level.node) {
        const object = this.builder.leave();
        if (level.node.kind === 'container' && level.reportsBefore === this.builder.reportCount)
          this.cache.remember(level.node, this.text.slice(level.start, scanner.end), object);
      }
      return;
    }
    if (!level.isEmpty) {
      if (token !== ',') throw scanner.unexpected(level.isArray ? '"," or "]"' : '"," or "}"');
      token = scanner.next();
    }
    level.isEmpty = false;
    if (level.isArray) {
      this.value(token, level.node, true);
      return;
    }
    if (token !== 'string' && token !== 'word') throw scanner.unexpected('a member name');
    const node = level.skipped ? undefined : this.member(level, scanner.value);
    if (scanner.next() !== ':') throw scanner.unexpected('":"');
    this.value(scanner.next(), node, false);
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

  private value(token: Token, node: DataNode | undefined, isItem: boolean): void {
    const fit = token === '{' ? this.object(node) : token === '[' ? this.array(node, isItem) : this.scalar(token, node);
    if (!node || fit === 'fits') return;
    const found = token === 'word' && this.scanner.value === 'null' ? ', not null' : '';
    this.builder.fail('invalid-value', `"${node.name}" must be ${SHAPES[node.kind]}${found}`, { node });
  }

  private object(node: DataNode | undefined): Fit {
    if (node && isParent(node)) {
      const { text, scanner } = this;
      const cached = node.kind === 'container' ? this.cache.find(node, text, scanner.start) : undefined;
      if (cached) {
        this.builder.set(node, cached.object);
        scanner.end = scanner.start + cached.length;
      } else {
        this.builder.enter(node);
        this.open(false, node, false);
      }
      return 'fits';
    }
    const capture = node && isAnydata(node) ? node : undefined;
    this.open(false, undefined, true, capture);
    return capture ? 'fits' : 'misfit';
  }

  private array(node: DataNode | undefined, isItem: boolean): Fit {
    const fits =
      node !== undefined && !isItem && (node.kind === 'list' || node.kind === 'leaf-list' || isEmptyLeaf(node));
    this.open(true, fits ? node : undefined, !fits);
    return fits ? 'fits' : 'misfit';
  }

  private scalar(token: Token, node: DataNode | undefined): Fit {
    const { value } = this.scanner;
    const isNull = token === 'word' && value === 'null';
    if (token !== 'string' && !isNull && !(token === 'word' && LITERAL.test(value)))
      throw this.scanner.unexpected('a value');
    if (!node || isParent(node) || (isNull && !isEmptyLeaf(node))) return 'misfit';
    if (isNull) this.builder.value(node, true);
    else this.builder.leaf(node, value);
    return 'fits';
  }
}

/** Reads an RFC 7951 document whose members are children of `parent`, which lies at `path`. */
export function* readJson(
  schema: Schema,
  parent: Parent,
  path: DataPath,
  text: string,
  cache: SubtreeCache = new SubtreeCache(),
  log?: ReadLog,
): Pausable<DataObject> {
  const scanner = new JsonScanner(text);
  const builder = new TreeBuilder(parent, path, log, () => scanner.start);
  yield* new JsonReader(schema, builder, text, scanner, cache).read();
  return builder.finish();
}
