// Converts YAML to JSON text, so that one reader binds both to the schema, and maps positions back to the YAML.

import {
  type Alias,
  type Document,
  isAlias,
  isMap,
  isScalar,
  isSeq,
  type Node,
  type Pair,
  parseAllDocuments,
  visit,
  type YAMLError,
  type YAMLMap,
} from 'yaml';
import { quote } from '../../common/text.js';
import { MAX_ALIASES, YAML_OPTIONS, yamlProblem } from '../../common/yaml.js';
import { MAX_NESTING } from '../../yang/encoding/builder.js';
import { MalformedDocument } from '../../yang/errors.js';
import type { DataNode } from '../../yang/schema.js';
import { Expansion } from './anchors.js';
import { countUpTo } from './diagnostics.js';

const MULTIPLYING = 'its anchors multiply each other too often';

type KindAtTop = (name: string) => DataNode['kind'] | undefined;

function fail(node: Node | null | undefined, problem: string): never {
  throw new MalformedDocument(`bad YAML: ${problem}`, node?.range?.[0] ?? 0);
}

/**
 * One YAML document. An empty value becomes an empty container or top-level list, or in a sequence `null`, which is a
 * leaf of type empty.
 */
export class YamlAsJson {
  text: string = '';
  private readonly jsonOffsets: number[] = [];
  private readonly yamlOffsets: number[] = [];
  private aliasCount: number = 0;

  constructor(
    top: Node,
    private readonly targets: ReadonlyMap<Alias, Node | undefined>,
    expansion: Expansion,
    private readonly kindAtTop: KindAtTop,
  ) {
    if (!isMap(top)) fail(top, 'it must begin with a name, such as "flow:"');
    for (const pair of top.items) {
      const alias = this.holdsOnlyAnchors(pair) ? undefined : expansion.reserve(pair);
      if (alias) fail(alias, MULTIPLYING);
    }
    this.write(top, 0);
  }

  readonly sourceOffset = (offset: number): number => this.yamlOffsets[countUpTo(this.jsonOffsets, offset) - 1] ?? 0;

  /** A top-level key that starts with `x-` only holds anchors, unless the schema has a node of that name. */
  private holdsOnlyAnchors({ key }: Pair): boolean {
    return String(key).startsWith('x-') && !this.kindAtTop(String(key));
  }

  private put(node: Node | null, text: string): void {
    if (node?.range) {
      this.jsonOffsets.push(this.text.length);
      this.yamlOffsets.push(node.range[0]);
    }
    this.text += text;
  }

  private resolve(node: Node | null, depth: number): Node | null {
    if (depth > MAX_NESTING) fail(node, 'it nests too deep, or an anchor holds itself');
    if (!isAlias(node)) return node;
    if (++this.aliasCount > MAX_ALIASES) fail(node, MULTIPLYING);
    return this.targets.get(node) ?? fail(node, `there is no anchor ${quote(`&${node.source}`)} above this`);
  }

  /** Returns a map's pairs, including those merged with `<<`. Its own pairs win, and then the earlier merges. */
  private pairsOf(map: YAMLMap, depth: number): Pair<Node | null, Node | null>[] {
    const pairs = map.items as Pair<Node | null, Node | null>[];
    const own = pairs.filter(({ key }) => String(key) !== '<<');
    for (const { value } of pairs.filter(({ key }) => String(key) === '<<')) {
      const given = this.resolve(value, depth);
      for (const item of isSeq(given) ? (given.items as Node[]) : [given]) {
        const merged = this.resolve(item, depth);
        if (!isMap(merged)) fail(value, '"<<" takes an anchor that holds names and values');
        own.push(
          ...this.pairsOf(merged, depth + 1).filter(
            ({ key }) => !own.some((other) => String(other.key) === String(key)),
          ),
        );
      }
    }
    return own;
  }

  private write(given: Node | null, depth: number, empty: string = '{}'): void {
    const node = this.resolve(given, depth);
    if (isMap(node)) {
      this.put(given, '{');
      for (const [index, { key, value }] of this.pairsOf(node, depth)
        .filter((pair) => depth > 0 || !this.holdsOnlyAnchors(pair))
        .entries()) {
        this.text += index > 0 ? ',' : '';
        this.put(key, `${JSON.stringify(String(this.resolve(key, depth)))}:`);
        this.write(value, depth + 1, depth === 0 && this.kindAtTop(String(key)) === 'list' ? '[]' : '{}');
      }
      this.text += '}';
    } else if (isSeq(node)) {
      this.put(given, '[');
      for (const [index, item] of node.items.entries()) {
        this.text += index > 0 ? ',' : '';
        this.write(item as Node | null, depth + 1, 'null');
      }
      this.text += ']';
    } else if (isScalar(node) && node.value !== null) this.put(given, JSON.stringify(String(node.value)));
    else this.text += empty;
  }
}

/**
 * The parser reports an unclosed quote at the end of the value, which may be the end of the file, so this finds the
 * start.
 */
function startOf(document: Document, { code, message, pos: [offset] }: YAMLError): number {
  let start = offset;
  if (code === 'MISSING_CHAR' && message.startsWith('Missing closing'))
    visit(document, {
      Scalar(_, { type, range }): void {
        if (type?.startsWith('QUOTE') && range?.[1] === offset) start = range[0];
      },
    });
  return start;
}

/** Returns each non-empty document, or its errors. Only the first error on a line is reported. */
export function readYaml(text: string, kindAtTop: KindAtTop): (YamlAsJson | MalformedDocument)[] {
  const anchors = new Map<string, Node>();
  const targets = new Map<Alias, Node | undefined>();
  const expansion = new Expansion(text.length, targets);
  return parseAllDocuments(text, { ...YAML_OPTIONS, uniqueKeys: false, merge: false }).flatMap(
    (document): (YamlAsJson | MalformedDocument)[] => {
      const { contents, errors } = document;
      const byLine = new Map(errors.toReversed().map((error) => [text.lastIndexOf('\n', error.pos[0] - 1), error]));
      if (errors.length > 0)
        return Array.from(
          byLine.values(),
          (error) => new MalformedDocument(`bad YAML: ${yamlProblem(error)}`, startOf(document, error)),
        );
      if (!contents || (isScalar(contents) && contents.value === null)) return [];
      visit(document, {
        Node(_, node): void {
          if (isAlias(node)) targets.set(node, anchors.get(node.source));
          else if (node.anchor) anchors.set(node.anchor, node);
        },
      });
      try {
        return [new YamlAsJson(contents, targets, expansion, kindAtTop)];
      } catch (error) {
        if (error instanceof MalformedDocument) return [error];
        throw error;
      }
    },
  );
}
