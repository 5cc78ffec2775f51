import { type SaxesAttributeNS, SaxesParser, type SaxesTagNS } from 'saxes';
import type { Pausable } from '../../common/pausable.js';
import { MalformedDocument } from '../errors.js';
import { MAX_NESTING } from './builder.js';

const SLICE = 32 * 1024;

/** Far more than any document needs. The parser holds all attributes of one element at a time. */
const MAX_ATTRIBUTES = 1024;

/** Namespaces by prefix. The default namespace has the empty prefix. */
export type Namespaces = Readonly<Record<string, string>>;

export type XmlAttribute = Readonly<Pick<SaxesAttributeNS, 'name' | 'local' | 'uri' | 'value'>>;

interface XmlEvents {
  /** `end` is the offset after the tag. */
  open(tag: SaxesTagNS, end: number): void;
  /** `content` returns the text between the element's tags, as written. */
  close(content: () => string, resolve: (prefix: string) => string | undefined): void;
  text(piece: string): void;
}

/** Returns the attributes other than namespace declarations and XML's own. */
export function attributesOf({ attributes }: SaxesTagNS): XmlAttribute[] {
  return Object.values(attributes).filter(({ name }) => !/^xml(?:ns)?(?::|$)/.test(name));
}

/**
 * Parses XML; all XML input goes through here. With `around`, the text is a fragment from a place with those
 * namespaces.
 */
export function* parseXml(document: string, events: XmlEvents, around?: Namespaces): Pausable<void> {
  // Blank lines before the XML declaration are not well-formed, but they are common and harmless.
  const text = document.trimStart();
  const blanks = document.length - text.length;
  const parser = new SaxesParser({ xmlns: true, fragment: around !== undefined, additionalNamespaces: around });
  const starts: number[] = [];
  let start = 0;
  let attributes = 0;
  const content = (): string => text.slice(start, text.lastIndexOf('<', parser.position - 1));
  const resolve = (prefix: string): string | undefined => parser.resolve(prefix);
  const refuse = (message: string, problem?: string): never => {
    throw new MalformedDocument(message, blanks + Math.max(0, parser.position - 1), problem);
  };

  parser.on(
    'attribute',
    () => ++attributes > MAX_ATTRIBUTES && refuse(`an element has more than ${MAX_ATTRIBUTES} attributes`),
  );
  parser.on('opentag', (tag) => {
    if (starts.push(parser.position) > MAX_NESTING) refuse(`XML nests deeper than ${MAX_NESTING}`);
    attributes = 0;
    events.open(tag, blanks + parser.position);
  });
  parser.on('closetag', () => {
    start = starts.pop() as number;
    events.close(content, resolve);
  });
  parser.on('text', events.text);
  parser.on('cdata', events.text);
  parser.on('doctype', () => refuse('XML with a DOCTYPE is not accepted'));
  parser.on('error', (error) =>
    refuse(`bad XML at line ${error.message}`, `bad XML: ${error.message.replace(/^[\d:]+ /, '')}`),
  );
  for (let offset = 0; offset < text.length; offset += SLICE) {
    parser.write(text.slice(offset, offset + SLICE));
    yield;
  }
  parser.close();
}
