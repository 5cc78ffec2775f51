import { quote } from '../../common/text.js';
import { DataError } from '../errors.js';
import type { Module, Schema } from '../schema.js';
import { ILLEGAL_CHARACTER, type LeafType, Mismatch } from '../types.js';
import { MAX_NESTING } from './builder.js';
import { JsonScanner, type Token } from './json-scanner.js';
import { escapeXml } from './xml-text.js';

// The content of anydata and anyxml is stored as the JSON of RFC 7951 5.5, limited to what XML can also express.

/** A scalar is kept as its JSON text, so that no number is rounded. */
type AnydataValue = string | readonly AnydataValue[] | ReadonlyMap<string, AnydataValue>;

const NAME = /^(?:([A-Za-z_][\w.-]*):)?([A-Za-z_][\w.-]*)$/;
const WORD = /^(?:true|false|null|-?(?:0|[1-9]\d*)(?:\.\d+)?(?:[eE][+-]?\d+)?)$/;

function readContent(scanner: JsonScanner, first: Token, depth: number): AnydataValue {
  if (depth > MAX_NESTING / 2) throw scanner.unexpected('less nesting');
  if (first === 'string' && !ILLEGAL_CHARACTER.test(scanner.value)) return JSON.stringify(scanner.value);
  if (first === 'word' && WORD.test(scanner.value)) return scanner.value;
  if (first !== '{' && first !== '[') throw scanner.unexpected('a value');
  const [items, members] = [[] as AnydataValue[], new Map<string, AnydataValue>()];
  for (let token = scanner.next(); token !== (first === '{' ? '}' : ']'); token = scanner.next()) {
    if (items.length + members.size > 0) {
      if (token !== ',') throw scanner.unexpected('","');
      token = scanner.next();
    }
    const name = scanner.value;
    if (first === '[' && token !== '[') items.push(readContent(scanner, token, depth + 1));
    else if (first === '[') throw scanner.unexpected('an object or a single value');
    else if (
      (token !== 'string' && token !== 'word') ||
      !NAME.test(name) ||
      members.has(name) ||
      scanner.next() !== ':'
    )
      throw scanner.unexpected('a new YANG name and ":"');
    else members.set(name, readContent(scanner, scanner.next(), depth + 1));
  }
  return first === '{' ? members : items;
}

function contentOf(text: string): AnydataValue {
  const scanner = new JsonScanner(text);
  if (scanner.next() !== '{') throw scanner.unexpected('"{"');
  const content = readContent(scanner, '{', 0);
  if (scanner.next() !== 'end') throw scanner.unexpected('the end');
  return content;
}

function jsonOf(content: AnydataValue): string {
  if (typeof content === 'string') return content;
  if (Array.isArray(content)) return `[${content.map(jsonOf)}]`;
  return `{${Array.from(content as ReadonlyMap<string, AnydataValue>, ([name, value]) => `"${name}":${jsonOf(value)}`)}}`;
}

function xmlOf(schema: Schema, content: AnydataValue): string {
  if (typeof content === 'string')
    return content.startsWith('"') ? escapeXml(JSON.parse(content)) : content.replace('null', '');
  const elements = Array.from(content as ReadonlyMap<string, AnydataValue>, ([member, value]) => {
    const [, prefix, name] = NAME.exec(member) ?? [];
    const namespace = prefix && schema.modules.get(prefix)?.namespace;
    if (prefix && !namespace) throw new DataError('unknown-namespace', `no module ${quote(prefix)} is loaded`);
    const xmlns = namespace ? ` xmlns="${escapeXml(namespace)}"` : '';
    return [value].flat().map((item) => `<${name}${xmlns}>${xmlOf(schema, item)}</${name}>`);
  });
  return elements.flat().join('');
}

function orText(write: () => string, asText: string): string {
  try {
    return write();
  } catch (error) {
    if (error instanceof DataError) return asText;
    throw error;
  }
}

/**
 * Returns the XML content of an anydata node with this value. The value of a node that is not stored can be any text.
 */
export function anydataXml(schema: Schema, value: string): string {
  return orText(() => xmlOf(schema, contentOf(value)), escapeXml(value));
}

export function anydataJson(value: string): string {
  return orText(() => jsonOf(contentOf(value)), JSON.stringify(value));
}

/** Values are JSON objects as text, on one line. */
export function anydataType(schema: Schema): LeafType {
  return {
    base: 'anydata',
    parse(text: string): string | Mismatch {
      try {
        const content = contentOf(text);
        xmlOf(schema, content);
        return jsonOf(content);
      } catch (error) {
        if (error instanceof DataError) return new Mismatch(`an object of YANG data (${error.message})`);
        throw error;
      }
    },
  };
}

/**
 * One element of an anydata node's XML, or the node itself, during parsing. Without a schema, every value is a string.
 */
export class AnydataElement {
  text: string = '';
  private readonly children: Map<string, AnydataElement[]> = new Map();

  constructor(
    readonly module: Module,
    readonly parent?: AnydataElement,
  ) {}

  open(name: string, module: Module): AnydataElement {
    const member = module === this.module ? name : `${module.name}:${name}`;
    const child = new AnydataElement(module, this);
    if (!this.children.get(member)?.push(child)) this.children.set(member, [child]);
    return child;
  }

  /** Whether the element mixes text and child elements, which JSON cannot express. */
  get isMixed(): boolean {
    return (this.children.size > 0 || !this.parent) && this.text.trim() !== '';
  }

  get json(): string {
    if (this.parent && this.children.size === 0) return JSON.stringify(this.text);
    const members = Array.from(this.children, ([name, all]) => {
      const values = all.map(({ json }) => json);
      return `"${name}":${values.length > 1 ? `[${values}]` : values}`;
    });
    return `{${members}}`;
  }
}
