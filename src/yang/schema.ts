import { quote, suggestion } from '../common/text.js';
import type { LeafValue } from './data.js';
import { DataError } from './errors.js';
import type { LeafType } from './types.js';

export interface Module {
  readonly name: string;
  readonly namespace: string;
  readonly revision: string | undefined;
  /** Its YANG text. Absent for the modules that are built in. */
  readonly source?: string;
}

/** Choices and cases never show in data, so a node just records those that it lies in. */
export interface CaseRef {
  readonly choice: { readonly name: string };
  readonly name: string;
}

interface NodeBase {
  readonly name: string;
  readonly module: Module;
  /** The property that holds it in its parent: its name, or `module:name` at the top and where names clash. */
  readonly member: string;
  readonly config: boolean;
  readonly cases: readonly CaseRef[];
}

export interface Parent {
  readonly module?: Module;
  /** By member, in schema order. */
  readonly children: Map<string, DataNode>;
}

export interface ContainerNode extends NodeBase, Omit<Parent, 'module'> {
  readonly kind: 'container';
  readonly presence: boolean;
  /** The controller's own records, which no protocol adapter shows. */
  readonly internal: boolean;
}

export interface ListNode extends NodeBase, Omit<Parent, 'module'> {
  readonly kind: 'list';
  /** A list without keys of its own has the single key `POSITION`, which no document shows. */
  readonly keys: readonly string[];
  /** An entry that comes without its key gets its position in the document. */
  readonly numbered: boolean;
  /** An entry is one stored record together with the lists in it. */
  readonly storedWhole: boolean;
  /** The identity of `context-instance`: RPCs of that context are routed to its entries. */
  readonly context?: string;
}

export interface LeafNode extends NodeBase {
  readonly kind: 'leaf' | 'leaf-list';
  readonly type: LeafType;
  readonly mandatory: boolean;
  readonly default: LeafValue | undefined;
  /** The identity of `context-reference`: an RPC is routed by this leaf of its input. */
  readonly context?: string;
}

export const POSITION = '#';

export type DataNode = ContainerNode | ListNode | LeafNode;

export interface Schema {
  readonly modules: ReadonlyMap<string, Module>;
  readonly root: Parent;
  /** By `module:name`. Each has the containers `input` and `output`. */
  readonly rpcs: ReadonlyMap<string, ContainerNode>;
  /** By `module:name`. */
  readonly notifications: ReadonlyMap<string, ContainerNode>;
}

export function isParent(node: DataNode): node is ContainerNode | ListNode {
  return node.kind === 'container' || node.kind === 'list';
}

export function isStoredWhole(node: DataNode): boolean {
  return node.kind === 'list' && node.storedWhole;
}

export function isAnydata(node: DataNode): boolean {
  return node.kind === 'leaf' && node.type.base === 'anydata';
}

export function isInternal(node: DataNode): boolean {
  return node.kind === 'container' && node.internal;
}

/** A parent with one child, for a document that holds just that node. */
export function only(node: DataNode): Parent {
  return { children: new Map([[node.member, node]]) };
}

const publicSchemas: WeakMap<Schema, Schema> = new WeakMap();

/** The schema as clients see it. */
export function publicSchema(schema: Schema): Schema {
  const visible = publicSchemas.get(schema) ?? {
    ...schema,
    root: { children: new Map([...schema.root.children].filter(([, node]) => !isInternal(node))) },
  };
  publicSchemas.set(schema, visible);
  return visible;
}

/** `module:name` at the top and wherever the module changes, as RFC 7951 and RFC 8040 spell it. */
export function qualifiedName(node: DataNode, parentModule: Module | undefined): string {
  return node.module === parentModule ? node.name : `${node.module.name}:${node.name}`;
}

/** The choice that keeps two siblings from standing together, if any. */
export function conflictingChoice(a: DataNode, b: DataNode): string | undefined {
  return a.cases.find((mine) => b.cases.some((other) => other.choice === mine.choice && other.name !== mine.name))
    ?.choice.name;
}

/** Finds a child by name. Without a module, the parent's own comes first, and then the only one that has the name. */
export function findChild(parent: Parent, name: string, module?: Module): DataNode {
  const direct = parent.children.get(name);
  if (direct?.name === name && direct.module === (module ?? parent.module)) return direct;
  const children = [...parent.children.values()];
  const namesakes = children.filter((child) => child.name === name);
  const [found, other] = module ? namesakes.filter((child) => child.module === module) : namesakes;
  if (found && !other) return found;
  if (namesakes.length === 0) {
    const names = children.map((child) => child.name);
    const hint =
      suggestion(name, names) || (names.length > 0 && names.length <= 8 ? `; expected ${names.join(', ')}` : '');
    throw new DataError('unknown-element', `there is no ${quote(name)} here${hint}`);
  }
  const homes = namesakes.map((child) => `${child.module.name} (${child.module.namespace})`).join(' or ');
  throw new DataError('unknown-element', `${quote(name)} belongs to module ${homes}`);
}

/** Finds a child by `name` or `module:name`. A prefix that names no module is ignored, as OpenDaylight's clients expect. */
export function findQualified(schema: Schema, parent: Parent, text: string): DataNode {
  const colon = text.indexOf(':');
  if (colon < 0) return findChild(parent, text);
  return findChild(parent, text.slice(colon + 1), schema.modules.get(text.slice(0, colon)));
}
