import type { LeafValue } from './data/data.js';
import type { LeafType } from './types.js';
import type { XPath } from './xpath/syntax.js';

export interface Module {
  readonly name: string;
  readonly namespace: string;
  readonly revision: string | undefined;
  /** The module's YANG text. Absent for built-in modules. */
  readonly source?: string;
  /** Set for flowkeeper's own modules. */
  readonly shipped?: boolean;
  /** The enabled features. */
  readonly features?: readonly string[];
  readonly submodules?: readonly Submodule[];
  /** Set if other modules use its definitions, but its nodes are not in the schema. */
  readonly importOnly?: boolean;
  /** Other revisions of the module that are imported too. */
  readonly otherRevisions?: readonly Module[];
  /** The names of the modules that deviate this one. */
  readonly deviations?: readonly string[];
}

export type Submodule = Pick<Module, 'name' | 'revision' | 'source'>;

/** A `when` statement. */
export interface Condition {
  readonly xpath: XPath;
  /**
   * Set if the `when` is in a uses, augment, choice or case, so that its context is the parent of the governed nodes.
   */
  readonly onParent: boolean;
}

export interface Must {
  readonly xpath: XPath;
  readonly message: string | undefined;
  readonly appTag: string | undefined;
}

export interface Choice {
  readonly module: Module;
  readonly name: string;
  readonly config: boolean;
  readonly mandatory: boolean;
  /** The name of the default case. */
  readonly default: string | undefined;
  /** The cases of other choices that enclose this one. */
  readonly cases: readonly CaseRef[];
  readonly when?: readonly Condition[];
}

/** Choices and cases never appear in data, so a node only records those that enclose it. */
export interface CaseRef {
  readonly choice: Choice;
  readonly name: string;
}

interface NodeBase {
  readonly name: string;
  readonly module: Module;
  /** The node's property in its parent: its name, or `module:name` at the top and where names clash. */
  readonly member: string;
  readonly config: boolean;
  readonly cases: readonly CaseRef[];
  /** The node's own conditions, and those of the statements that placed it here. Absent if there are none. */
  readonly when?: readonly Condition[];
  readonly must?: readonly Must[];
}

interface Counted {
  readonly minElements?: number;
  readonly maxElements?: number;
  /** Set for `ordered-by user`. */
  readonly userOrdered?: boolean;
}

export interface Parent {
  readonly module?: Module;
  /** The children by member, in schema order. */
  readonly children: Map<string, DataNode>;
  /** Includes nested choices. */
  readonly choices?: Choice[];
}

export interface ContainerNode extends NodeBase, Omit<Parent, 'module'> {
  readonly kind: 'container';
  readonly presence: boolean;
  /** Marks the controller's own records, which no protocol adapter shows. */
  readonly internal: boolean;
  /** If set, the bare name refers to a user's node of that name, since users' modules may predate this container. */
  readonly yieldsName?: boolean;
  /** Marks an RPC that changes nothing, which a read-only user may call. */
  readonly readOnly?: boolean;
  /** For an action or a nested notification, the data nodes from the top down to the one that it belongs to. */
  readonly within?: readonly DataNode[];
  /** For an input or an output, its RPC or action. */
  readonly operation?: ContainerNode;
}

export interface ListNode extends NodeBase, Counted, Omit<Parent, 'module'> {
  readonly kind: 'list';
  /** A keyless list has the single key `POSITION`, which no document shows. */
  readonly keys: readonly string[];
  /** Whether an entry without its key gets its position in the document as the key. */
  readonly numbered: boolean;
  /** Whether an entry, with the lists in it, is stored as one record. */
  readonly storedWhole: boolean;
  /** Whether the entries are kept as `PackedEntry`s. */
  readonly packed: boolean;
  /** For each `unique` statement, the paths from an entry to its leaves. */
  readonly unique?: readonly (readonly DataPath[])[];
  /** The identity of `context-instance`: RPCs of that context are routed to its entries. */
  readonly context?: string;
}

export interface LeafNode extends NodeBase, Counted {
  readonly kind: 'leaf' | 'leaf-list';
  readonly type: LeafType;
  readonly mandatory: boolean;
  readonly default: LeafValue | undefined;
  /** A leaf-list's defaults. */
  readonly defaults?: readonly LeafValue[];
  /** Marks a leaf-list of the config datastore, which holds no value twice. */
  readonly distinct?: boolean;
  /** The identity of `context-reference`: an RPC is routed by this leaf of its input. */
  readonly context?: string;
}

export const POSITION = '#';

export type DataNode = ContainerNode | ListNode | LeafNode;

export interface Schema {
  readonly modules: ReadonlyMap<string, Module>;
  readonly root: Parent;
  /** The RPCs by `module:name`. Each has the containers `input` and `output`. */
  readonly rpcs: ReadonlyMap<string, ContainerNode>;
  /** The actions by `module:top/list/name`, in the same form as RPCs. */
  readonly actions: ReadonlyMap<string, ContainerNode>;
  /** The notifications by `module:name`. Nested ones are named like actions. */
  readonly notifications: ReadonlyMap<string, ContainerNode>;
  /** The revision of `ietf-inet-types` and `ietf-yang-types`. */
  readonly typesRevision?: string;
}

export function isParent(node: DataNode): node is ContainerNode | ListNode {
  return node.kind === 'container' || node.kind === 'list';
}

const NO_CHILDREN: Parent = { children: new Map() };

export function asParent(node: DataNode): Parent {
  return isParent(node) ? node : NO_CHILDREN;
}

export function isStoredWhole(node: DataNode): boolean {
  return node.kind === 'list' && node.storedWhole;
}

export function isUserOrdered(node: DataNode | undefined): boolean {
  return node !== undefined && node.kind !== 'container' && node.userOrdered === true;
}

export function isInternal(node: DataNode | undefined): boolean {
  return node?.kind === 'container' && node.internal;
}

export function isPacked(node: DataNode | undefined): node is ListNode & { readonly packed: true } {
  return node?.kind === 'list' && node.packed;
}

export function isAnydata(node: DataNode): boolean {
  return node.kind === 'leaf' && node.type.base === 'anydata';
}

/** Lists every revision of every module, with the one that may be implemented first. */
export function allRevisions(schema: Schema): Module[] {
  return [...schema.modules.values()].flatMap((module) => [
    module,
    // The complete copy of a built-in module may have the same revision.
    ...(module.otherRevisions ?? []).filter(({ revision }) => revision !== module.revision),
  ]);
}

/** Lists the modules and submodules that have a YANG text. */
export function moduleTexts(schema: Schema): (Submodule & Pick<Module, 'namespace'>)[] {
  return allRevisions(schema)
    .flatMap((module) => [
      module,
      ...(module.submodules ?? []).map((each) => ({ ...each, namespace: module.namespace })),
    ])
    .filter(({ source }) => source !== undefined);
}

/** Returns the YANG text for `name` or `name@revision`. */
export function sourceOf(schema: Schema, name: string): string | undefined {
  return moduleTexts(schema).find((each) => [each.name, `${each.name}@${each.revision}`].includes(name))?.source;
}

/** Returns a parent with one child, for a document that holds just that node. */
export function only(node: DataNode): Parent {
  return { children: new Map([[node.member, node]]) };
}

const publicSchemas: WeakMap<Schema, Schema> = new WeakMap();

/** Returns the schema as clients see it. */
export function publicSchema(schema: Schema): Schema {
  const shown = <Node extends DataNode>(nodes: ReadonlyMap<string, Node>): Map<string, Node> =>
    new Map([...nodes].filter(([, node]) => !isInternal((node.kind === 'container' && node.within?.[0]) || node)));
  const visible = publicSchemas.get(schema) ?? {
    ...schema,
    root: { children: shown(schema.root.children) },
    actions: shown(schema.actions),
    notifications: shown(schema.notifications),
  };
  publicSchemas.set(schema, visible);
  return visible;
}

/** Returns `module:name` at the top and wherever the module changes, as RFC 7951 and RFC 8040 require. */
export function qualifiedName(node: DataNode, parentModule: Module | undefined): string {
  return node.module === parentModule ? node.name : `${node.module.name}:${node.name}`;
}

/** Returns the choice that keeps two siblings from existing together, if any. */
export function conflictingChoice(a: DataNode, b: DataNode): string | undefined {
  return a.cases.find((mine) => b.cases.some((other) => other.choice === mine.choice && other.name !== mine.name))
    ?.choice.name;
}

export interface PathStep {
  readonly node: DataNode;
  /** A list entry's keys or a leaf-list item's value. Without them the step means the whole list, or in a pattern any entry. */
  readonly keys?: readonly LeafValue[];
}

export type DataPath = readonly PathStep[];

/** A node for the datastore itself, which documents wrap in `ietf-restconf:data`. */
export function datastoreNode(schema: Schema): ContainerNode {
  const module = schema.modules.get('ietf-restconf') as Module;
  const { children } = schema.root;
  return {
    kind: 'container',
    name: 'data',
    member: 'data',
    module,
    config: true,
    cases: [],
    presence: false,
    internal: false,
    children,
  };
}
