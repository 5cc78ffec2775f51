// Parses the protocol's own XML, which no schema describes. The data inside is kept as text for the YANG reader.

import type { Pausable } from '../common/pausable.js';
import { quote, suggestion } from '../common/text.js';
import { attributesOf, type Namespaces, parseXml, type XmlAttribute } from '../yang/encoding/xml-parser.js';
import { ProtocolError } from './errors.js';

export const BASE = 'urn:ietf:params:xml:ns:netconf:base:1.0';

export const YANG = 'urn:ietf:params:xml:ns:yang:1';

export class Element {
  readonly children: Element[] = [];
  /** The element's own text. */
  text: string = '';
  /** Everything between the element's tags, as written. */
  content: string = '';

  constructor(
    readonly name: string,
    readonly namespace: string,
    readonly attributes: readonly XmlAttribute[],
    private readonly declared: Namespaces,
    private readonly parent?: Element,
  ) {}

  /** The namespaces in scope. Data that only inherits the protocol's namespace counts as having none. */
  get namespaces(): Namespaces {
    const all = { ...this.parent?.namespaces, ...this.declared };
    return all[''] === BASE ? { ...all, '': '' } : all;
  }

  attribute(name: string): string | undefined {
    return this.attributes.find(({ local }) => local === name)?.value;
  }

  child(name: string): Element | undefined {
    return this.children.find((each) => each.name === name);
  }

  required(name: string): Element {
    const child = this.child(name);
    if (child) return child;
    throw new ProtocolError('missing-element', `${this.name} needs "${name}"`, { 'bad-element': name });
  }

  /** Reads a child that must have one of the values. The first value is the default. */
  choice<const Value extends string>(name: string, ...values: [Value, ...Value[]]): Value {
    const given = this.child(name)?.text.trim() ?? values[0];
    if (values.includes(given as Value)) return given as Value;
    throw new ProtocolError('invalid-value', `"${name}" must be ${values.join(' or ')}, not ${quote(given)}`);
  }

  /** Refuses any other child, because a misspelt `test-option` must not cause a write. */
  checkChildren(names: readonly string[]): void {
    for (const child of this.children) {
      const { name } = child;
      const info = { 'bad-element': name };
      if (!names.includes(name))
        throw new ProtocolError(
          'unknown-element',
          `${this.name} does not take ${quote(name)} here${suggestion(name, names)}`,
          info,
        );
      if (this.child(name) !== child) throw new ProtocolError('bad-element', `"${name}" is given twice`, info);
    }
  }
}

/** Returns a nameless element that holds the top-level ones. Elements below `depth` appear only in `content`. */
export function* readElements(text: string, depth: number, around?: Namespaces): Pausable<Element> {
  const top = new Element('', '', [], around ?? {});
  const open = [top];
  let skipped = 0;
  yield* parseXml(
    text,
    {
      open(tag): void {
        const parent = open.at(-1) as Element;
        if (open.length > depth) skipped++;
        else {
          const element = new Element(tag.local, tag.uri, attributesOf(tag), tag.ns, parent);
          parent.children.push(element);
          open.push(element);
        }
      },
      close(content): void {
        if (skipped > 0) skipped--;
        else (open.pop() as Element).content = content();
      },
      text(piece): void {
        if (skipped === 0) (open.at(-1) as Element).text += piece;
      },
    },
    around,
  );
  return top;
}
