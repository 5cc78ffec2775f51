import { type Data, type DataObject, defaultedIn, type LeafValue } from '../data/data.js';
import { formatQualifiedIdentifier, parseInstanceIdentifier } from '../data/instance-identifier.js';
import { KeyedList, unpacked } from '../data/keyed-list.js';
import { notificationDocument } from '../data/messages.js';
import type { DataPath } from '../data/path.js';
import {
  type ContainerNode,
  type DataNode,
  isParent,
  type LeafNode,
  type ListNode,
  type Module,
  type Parent,
  type Schema,
} from '../schema.js';
import { memberHolding } from '../types.js';
import { anydataXml } from './anydata.js';
import { TextOutput } from './output.js';
import { escapeXml } from './xml-text.js';

const DEFAULT_TAG = ' xmlns:wd="urn:ietf:params:xml:ns:netconf:default:1.0" wd:default="true"';

/** Returns an empty string if there is no text. */
export function textElement(name: string, text: string | undefined): string {
  return text === undefined ? '' : `<${name}>${escapeXml(text)}</${name}>`;
}

function declare(modules: Iterable<Module | undefined>): string {
  return [...new Set(modules)]
    .map((module) => (module ? ` xmlns:${module.name}="${escapeXml(module.namespace)}"` : ''))
    .join('');
}

/** Writes an element that holds an instance-identifier, with the prefixes that it uses. */
export function pathElement(name: string, path: DataPath, attributes: string = ''): string {
  const prefixes = declare(path.map((step) => step.node.module));
  return `<${name}${attributes}${prefixes}>${escapeXml(formatQualifiedIdentifier(path))}</${name}>`;
}

/** RFC 7950 requires schema order for an operation's output, but no particular order for data. */
export type MemberOrder = 'given' | 'schema';

class XmlWriter {
  constructor(
    private readonly schema: Schema,
    private readonly order: MemberOrder,
  ) {}

  members(
    output: TextOutput,
    parent: Parent,
    object: DataObject,
    module: Module | undefined,
    keys: readonly string[] = [],
  ): void {
    // RFC 7950 requires a list entry's keys to come first.
    for (const member of new Set([
      ...keys,
      ...(this.order === 'schema' ? parent.children.keys() : Object.keys(object)),
    ])) {
      const node = parent.children.get(member);
      const value = object[member];
      if (!node || value === undefined) continue;
      const xmlns = node.module === module ? '' : ` xmlns="${escapeXml(node.module.namespace)}"`;
      this.node(output, node, value, defaultedIn(object).includes(member) ? xmlns + DEFAULT_TAG : xmlns);
    }
  }

  private node(output: TextOutput, node: DataNode, value: Data, xmlns: string): void {
    if (!isParent(node)) for (const item of [value as LeafValue].flat()) output.add(this.leaf(node, item, xmlns));
    else if (value instanceof KeyedList)
      output.addEntries(value, '', (into, entry) => this.object(into, node, unpacked(entry), xmlns));
    else this.object(output, node, value as DataObject, xmlns);
  }

  private object(output: TextOutput, node: ContainerNode | ListNode, object: DataObject, xmlns: string): void {
    output.add(`<${node.name}${xmlns}>`);
    this.members(output, node, object, node.module, node.kind === 'list' ? node.keys : []);
    output.add(`</${node.name}>`);
  }

  private leaf({ name, type: declared }: LeafNode, value: LeafValue, xmlns: string): string {
    const type = memberHolding(declared, value);
    const text = String(value);
    if (type.base === 'instance-identifier')
      return pathElement(name, parseInstanceIdentifier(this.schema, text), xmlns);
    if (type.base === 'anydata') return `<${name}${xmlns}>${anydataXml(this.schema, text)}</${name}>`;
    if (type.base === 'empty') return `<${name}${xmlns}/>`;
    const prefix =
      type.base === 'identityref' ? declare([this.schema.modules.get(text.slice(0, text.indexOf(':')))]) : '';
    return `<${name}${xmlns}${prefix}>${escapeXml(text)}</${name}>`;
  }
}

/** Writes one element, with its namespace, for each of the object's members and list entries. */
export function writeXml(schema: Schema, parent: Parent, object: DataObject, order: MemberOrder = 'given'): TextOutput {
  const output = new TextOutput();
  new XmlWriter(schema, order).members(output, parent, object, undefined);
  return output;
}

export function notificationOpening(time: string): string {
  return `<notification xmlns="urn:ietf:params:xml:ns:netconf:notification:1.0"><eventTime>${time}</eventTime>`;
}

/** Renders the message of RFC 5277, lazily. */
export function* notificationXml(schema: Schema, time: string, name: string, content: DataObject): Generator<string> {
  const { parent, object } = notificationDocument(schema, name, content);
  yield `${notificationOpening(time)}${writeXml(schema, parent, object)}</notification>`;
}
