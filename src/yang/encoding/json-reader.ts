import type { Pausable } from '../../common/pausable.js';
import { runNow } from '../../common/pausable.js';
import type { DataObject } from '../data/data.js';
import type { KeyedList, ListItem } from '../data/keyed-list.js';
import type { DataPath } from '../data/path.js';
import { DataError } from '../errors.js';
import { findQualified } from '../lookup.js';
import type { ListNode } from '../schema.js';
import {
  type DataNode,
  isAnydata,
  isPacked,
  isParent,
  type LeafNode,
  only,
  type Parent,
  type Schema,
} from '../schema.js';
import { admitsEmpty } from '../types.js';
import type { ReadOptions } from './builder.js';
import { MAX_NESTING, TreeBuilder } from './builder.js';
import { JsonScanner, type Token } from './json-scanner.js';
import type { LeafText } from './json-templates.js';
import { JsonTemplates, LITERAL } from './json-templates.js';

/** An object or array that is still open. */
interface Level {
  readonly isArray: boolean;
  /** The level's node. Undefined for the document itself and for skipped content. */
  readonly node: DataNode | undefined;
  readonly skipped: boolean;
  isEmpty: boolean;
  /** The members that were arrays, whose repetition the builder cannot detect. */
  seen: DataNode[] | undefined;
  /** Set when the level's text is the value of an anydata node. */
  readonly capture: LeafNode | undefined;
  readonly start: number;
}

/** Whether a value has the shape that its node needs. */
type Fit = 'fits' | 'misfit';

const SHAPES: Readonly<Record<DataNode['kind'], string>> = {
  container: 'an object',
  list: 'an array of objects',
  leaf: 'a single value',
  'leaf-list': 'an array of values',
};

const isEmptyLeaf = (node: DataNode): boolean => node.kind === 'leaf' && admitsEmpty(node.type);

/** Reads tokens instead of using `JSON.parse`, which rounds 64-bit numbers, hides repeated members and cannot pause. */
class JsonReader {
  private readonly levels: Level[] = [];
  /** The leaves of the current entry, if it will be packed. */
  private leaves: LeafText[] | undefined;

  constructor(
    private readonly schema: Schema,
    private readonly builder: TreeBuilder,
    private readonly text: string,
    private readonly scanner: JsonScanner,
  ) {}

  *read(): Pausable<void> {
    if (this.scanner.next() !== '{') throw this.scanner.unexpected('"{"');
    this.open(false, undefined, false);
    for (let steps = 1; this.levels.length > 0; steps++) {
      this.step(this.levels[this.levels.length - 1] as Level);
      if (steps % 512 === 0) yield;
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
        if (!isPacked(level.node)) return;
        if (this.leaves && this.builder.isSound)
          JsonTemplates.of(level.node).learn(this.text, level.start, scanner.end, object, this.leaves);
        this.leaves = undefined;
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
      const { start } = this.scanner;
      const isUsual = isPacked(node) && this.builder.isSound;
      const entry = isUsual && JsonTemplates.of(node).read(this.text, this.scanner);
      if (entry) this.builder.addEntry(node, entry, start);
      else {
        if (isUsual) this.leaves = [];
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
    // In an array, such as that of an empty leaf, a value does not directly follow its name.
    if (!this.levels.at(-1)?.isArray)
      this.leaves?.push({
        owner: this.builder.object,
        node,
        start: this.scanner.start,
        end: this.scanner.end,
        text: value,
      });
    return 'fits';
  }
}

/** Reads an RFC 7951 document whose members are children of `parent`, which lies at `path`. */
export function* readJson(
  schema: Schema,
  parent: Parent,
  path: DataPath,
  text: string,
  options?: ReadOptions,
): Pausable<DataObject> {
  const scanner = new JsonScanner(text);
  const builder = new TreeBuilder(parent, path, options, () => scanner.start);
  yield* new JsonReader(schema, builder, text, scanner).read();
  return builder.finish();
}

/** Reads the JSON object of one entry of a packed list. `path` is the list's path. */
export function readEntry(schema: Schema, node: ListNode, path: DataPath, text: string): ListItem {
  const scanner = new JsonScanner(text);
  const usual = scanner.next() === '{' && JsonTemplates.of(node).read(text, scanner);
  if (usual && scanner.end === text.length) return usual;
  const document = runNow(
    readJson(schema, only(node), path.slice(0, -1), `{"${node.module.name}:${node.name}":[${text}]}`),
  );
  const [entry] = (document[node.member] as KeyedList | undefined)?.items() ?? [];
  if (!entry) throw new DataError('malformed-message', 'the record is empty');
  return entry;
}
