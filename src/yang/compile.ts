import { TypeCompiler } from './compile-type.js';
import type { LeafValue } from './data.js';
import { isDataStatement } from './grammar.js';
import { ModuleSet, type YangSource } from './modules.js';
import {
  type CaseRef,
  type ContainerNode,
  type DataNode,
  type ListNode,
  type Module,
  type Parent,
  POSITION,
  type Schema,
} from './schema.js';
import { allOf, argumentOf, errorAt, required, type Statement } from './statements.js';
import { ANYDATA, type LeafType, Mismatch } from './types.js';

/** Where a data statement lands. Nodes from a grouping take the module of the place that uses it. */
interface Site {
  /** As an augment names it, choices and cases included. */
  readonly path: string;
  readonly parent: Parent;
  readonly module: Module;
  readonly config: boolean;
  /** Inside an RPC or a notification, and so not in a datastore. */
  readonly isMessage: boolean;
  readonly cases: readonly CaseRef[];
  /** Set when the site is a choice, whose children are cases. */
  readonly choice?: CaseRef['choice'];
}

type Identity = Pick<DataNode, 'name' | 'module' | 'member' | 'config' | 'cases'>;

function flag(statement: Statement, keyword: string): boolean | undefined {
  const value = argumentOf(statement, keyword);
  if (value === undefined) return undefined;
  if (value !== 'true' && value !== 'false') throw errorAt(statement, `"${keyword}" must be true or false`);
  return value === 'true';
}

function below(site: Site, name: string): string {
  return `${site.path}/${site.module.name}:${name}`;
}

class SchemaCompiler {
  private readonly rpcs: Map<string, ContainerNode> = new Map();
  private readonly notifications: Map<string, ContainerNode> = new Map();
  private readonly sites: Map<string, Site> = new Map();
  private readonly expanding: Set<Statement> = new Set();
  private readonly types: TypeCompiler;
  readonly schema: Schema;

  constructor(private readonly modules: ModuleSet) {
    const parsed = [...modules.byName.values()];
    const { rpcs, notifications } = this;
    this.schema = {
      modules: new Map(parsed.map(({ module }) => [module.name, module])),
      root: { children: new Map() },
      rpcs,
      notifications,
    };
    this.types = new TypeCompiler(modules, this.schema);
    for (const { module, statement } of parsed) {
      const top: Site = { path: '', parent: this.schema.root, module, config: true, isMessage: false, cases: [] };
      this.fill(statement, top);
      for (const rpc of allOf(statement, 'rpc')) this.addRpc(rpc, { ...top, isMessage: true });
      for (const each of allOf(statement, 'notification')) {
        const node = this.message(each.argument, each, { ...top, isMessage: true });
        notifications.set(node.member, node);
      }
    }
    // Shallow targets first, since an augment may aim at what another one adds.
    const depth = (augment: Statement): number => augment.argument.split('/').length;
    for (const augment of modules.topLevel('augment').sort((a, b) => depth(a) - depth(b))) this.augment(augment);
  }

  /** Makes a site known to augments, and adds a statement's children to it. */
  private fill(statement: Statement | undefined, site: Site): void {
    if (!this.sites.has(site.path)) this.sites.set(site.path, site);
    for (const child of statement?.children.filter(isDataStatement) ?? []) this.add(child, site);
  }

  private add(statement: Statement, site: Site): void {
    const { keyword, argument } = statement;
    if (site.choice) {
      const inCase = {
        ...site,
        path: below(site, argument),
        choice: undefined,
        cases: [...site.cases, { choice: site.choice, name: argument }],
      };
      if (keyword === 'uses') throw errorAt(statement, '"uses" in a choice needs a "case" around it');
      this.fill(keyword === 'case' ? statement : undefined, inCase);
      if (keyword !== 'case') this.add(statement, inCase);
    } else if (keyword === 'uses') {
      const grouping = this.modules.definition('grouping', statement);
      if (this.expanding.has(grouping)) throw errorAt(statement, `grouping "${grouping.argument}" uses itself`);
      this.expanding.add(grouping);
      this.fill(grouping, site);
      this.expanding.delete(grouping);
    } else if (keyword === 'choice') {
      this.fill(statement, { ...site, path: below(site, argument), choice: { name: argument } });
    } else {
      const node = this.node(statement, this.identify(statement, site), site);
      site.parent.children.set(node.member, node);
    }
  }

  private identify(statement: Statement, { parent, module, config, cases }: Site): Identity {
    const name = statement.argument;
    if (!/^[A-Za-z_][\w.-]*$/.test(name)) throw errorAt(statement, `"${name}" is not a valid name`);
    if ([...parent.children.values()].some((sibling) => sibling.name === name && sibling.module === module)) {
      throw errorAt(statement, `"${name}" is defined twice`);
    }
    if (flag(statement, 'config') && !config) throw errorAt(statement, 'config data cannot lie inside state data');
    // Data objects inherit from Object, so a name such as `constructor` must not be a bare member.
    const clashes = parent === this.schema.root || parent.children.has(name) || name in Object.prototype;
    return {
      name,
      module,
      member: clashes ? `${module.name}:${name}` : name,
      config: flag(statement, 'config') ?? config,
      cases,
    };
  }

  private node(statement: Statement, identity: Identity, site: Site): DataNode {
    const { keyword } = statement;
    if (keyword === 'case') throw errorAt(statement, '"case" must stand in a choice');
    if (keyword === 'container') return this.filled(this.container(statement, identity), statement, site);
    if (keyword === 'list') return this.list(statement, identity, site);
    if (keyword === 'anydata') {
      if (identity.config && !site.isMessage) throw errorAt(statement, '"anydata" cannot be stored as config');
      return { ...identity, kind: 'leaf', type: ANYDATA, mandatory: false, default: undefined };
    }
    const type = this.types.compile(required(statement, 'type'));
    const kind = keyword === 'leaf' ? 'leaf' : 'leaf-list';
    return {
      ...identity,
      kind,
      type,
      mandatory: flag(statement, 'mandatory') ?? false,
      default: this.defaultValue(statement, type),
      context: this.context(statement, 'context-reference', type.base === 'instance-identifier'),
    };
  }

  private context(owner: Statement, keyword: string, fits: boolean): string | undefined {
    const statement = this.modules.extension(owner, `yang-ext:${keyword}`);
    if (!statement) return undefined;
    if (!fits) throw errorAt(statement, `"${keyword}" needs a leaf of type instance-identifier`);
    this.modules.definition('identity', statement);
    return this.modules.split(statement, statement.argument).join(':');
  }

  private defaultValue(leaf: Statement, type: LeafType): LeafValue | undefined {
    const statement = this.types.defaultOf(leaf);
    if (!statement) return undefined;
    const { prefixes } = this.modules.homeOf(statement);
    const value = type.parse(statement.argument, (prefix) => prefixes.get(prefix));
    if (value instanceof Mismatch) throw errorAt(statement, value.describe(statement.argument));
    return value;
  }

  private filled<Node extends ContainerNode | ListNode>(
    node: Node,
    statement: Statement | undefined,
    site: Site,
  ): Node {
    this.fill(statement, { ...site, path: below(site, node.name), parent: node, config: node.config, cases: [] });
    return node;
  }

  private container(statement: Statement | undefined, identity: Identity): ContainerNode {
    const presence = statement !== undefined && argumentOf(statement, 'presence') !== undefined;
    const internal =
      statement !== undefined && this.modules.extension(statement, 'flowkeeper-extensions:internal') !== undefined;
    return { ...identity, kind: 'container', presence, internal, children: new Map() };
  }

  private list(statement: Statement, identity: Identity, site: Site): DataNode {
    const has = (extension: string): boolean =>
      this.modules.extension(statement, `flowkeeper-extensions:${extension}`) !== undefined;
    const key = identity.config && !site.isMessage ? required(statement, 'key').argument : argumentOf(statement, 'key');
    const keys = key?.trim().split(/\s+/) ?? [POSITION];
    const numbered = key === undefined || has('numbered');
    const node = this.filled<ListNode>(
      {
        ...identity,
        kind: 'list',
        keys,
        numbered,
        storedWhole: has('stored-whole'),
        context: this.context(statement, 'context-instance', true),
        children: new Map(),
      },
      statement,
      site,
    );
    const stray = keys.find((name) => name !== POSITION && node.children.get(name)?.kind !== 'leaf');
    if (stray !== undefined) throw errorAt(statement, `key "${stray}" is not a leaf of this list`);
    return node;
  }

  /** An RPC, its input or output, or a notification. */
  private message(name: string, statement: Statement | undefined, site: Site): ContainerNode {
    const { module, path } = site;
    const identity = { name, module, member: path === '' ? `${module.name}:${name}` : name, config: true, cases: [] };
    return this.filled(this.container(undefined, identity), statement, site);
  }

  private addRpc(statement: Statement, top: Site): void {
    const rpc = this.message(statement.argument, undefined, top);
    const inside = { ...top, path: below(top, rpc.name) };
    for (const side of ['input', 'output'])
      rpc.children.set(side, this.message(side, allOf(statement, side)[0], inside));
    this.rpcs.set(rpc.member, rpc);
  }

  private augment(statement: Statement): void {
    const [lead, ...steps] = statement.argument.split('/').map((step) => step.trim());
    const site = this.sites.get(steps.map((step) => `/${this.modules.split(statement, step).join(':')}`).join(''));
    if (!site || lead !== '' || steps.length === 0)
      throw errorAt(statement, `augment target "${statement.argument}" does not exist, or can have no children`);
    this.fill(statement, { ...site, module: this.modules.homeOf(statement).module });
  }
}

/** Compiles YANG modules. What the compiler would not enforce, it refuses with file and line. */
export function compileSchema(sources: readonly YangSource[]): Schema {
  return new SchemaCompiler(new ModuleSet(sources)).schema;
}
