import { TypeCompiler } from './compile-type.js';
import type { LeafValue } from './data.js';
import { isDataStatement } from './grammar.js';
import { ModuleSet, type YangSource } from './modules.js';
import {
  type CaseRef,
  type ContainerNode,
  type DataNode,
  isParent,
  type Module,
  type Parent,
  type Schema,
} from './schema.js';
import { allOf, argumentOf, errorAt, required, type Statement } from './statements.js';
import { type LeafType, Mismatch } from './types.js';

/** Where a data statement lands. Nodes from a grouping take the module of the place that uses it. */
interface Site {
  readonly parent: Parent;
  readonly module: Module;
  readonly config: boolean;
  readonly cases: readonly CaseRef[];
}

type Identity = Pick<DataNode, 'name' | 'module' | 'member' | 'config' | 'cases'>;

function flag(statement: Statement, keyword: string): boolean | undefined {
  const value = argumentOf(statement, keyword);
  if (value === undefined) return undefined;
  if (value !== 'true' && value !== 'false') throw errorAt(statement, `"${keyword}" must be true or false`);
  return value === 'true';
}

class SchemaCompiler {
  private readonly rpcs: Map<string, ContainerNode> = new Map();
  private readonly expanding: Set<Statement> = new Set();
  private readonly types: TypeCompiler;
  readonly schema: Schema;

  constructor(private readonly modules: ModuleSet) {
    const parsed = [...modules.byName.values()];
    this.schema = {
      modules: new Map(parsed.map(({ module }) => [module.name, module])),
      root: { children: new Map() },
      rpcs: this.rpcs,
    };
    this.types = new TypeCompiler(modules, this.schema);
    for (const { module, statement } of parsed) {
      this.addChildren(statement, { parent: this.schema.root, module, config: true, cases: [] });
      for (const rpc of allOf(statement, 'rpc')) this.addRpc(rpc, module);
    }
    // Shallow targets first, since an augment may aim at what another one adds.
    const depth = (augment: Statement): number => augment.argument.split('/').length;
    for (const augment of modules.topLevel('augment').sort((a, b) => depth(a) - depth(b))) this.augment(augment);
  }

  private addChildren(statement: Statement, site: Site): void {
    for (const child of statement.children.filter(isDataStatement)) this.add(child, site);
  }

  private add(statement: Statement, site: Site): void {
    if (statement.keyword === 'uses') {
      const grouping = this.modules.definition('grouping', statement);
      if (this.expanding.has(grouping)) throw errorAt(statement, `grouping "${grouping.argument}" uses itself`);
      this.expanding.add(grouping);
      this.addChildren(grouping, site);
      this.expanding.delete(grouping);
    } else if (statement.keyword === 'choice') {
      const choice = { name: statement.argument };
      for (const branch of statement.children.filter(isDataStatement)) {
        const inCase = { ...site, cases: [...site.cases, { choice, name: branch.argument }] };
        if (branch.keyword === 'case') this.addChildren(branch, inCase);
        else this.add(branch, inCase);
      }
    } else {
      const node = this.node(statement, this.identify(statement, site));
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

  private node(statement: Statement, identity: Identity): DataNode {
    if (statement.keyword === 'container') return this.container(statement, identity);
    if (statement.keyword === 'list') return this.list(statement, identity);
    const type = this.types.compile(required(statement, 'type'));
    const kind = statement.keyword === 'leaf' ? 'leaf' : 'leaf-list';
    return {
      ...identity,
      kind,
      type,
      mandatory: flag(statement, 'mandatory') ?? false,
      default: this.defaultValue(statement, type),
    };
  }

  private defaultValue(leaf: Statement, type: LeafType): LeafValue | undefined {
    const statement = this.types.defaultOf(leaf);
    if (!statement) return undefined;
    const { prefixes } = this.modules.homeOf(statement);
    const value = type.parse(statement.argument, (prefix) => prefixes.get(prefix));
    if (value instanceof Mismatch) throw errorAt(statement, value.describe(statement.argument));
    return value;
  }

  private container(statement: Statement | undefined, identity: Identity): ContainerNode {
    const presence = statement !== undefined && argumentOf(statement, 'presence') !== undefined;
    const internal = statement !== undefined && this.modules.hasExtension(statement, 'flowkeeper-extensions:internal');
    const node: ContainerNode = { ...identity, kind: 'container', presence, internal, children: new Map() };
    if (statement) this.addChildren(statement, { ...identity, parent: node, cases: [] });
    return node;
  }

  private list(statement: Statement, identity: Identity): DataNode {
    const keys = required(statement, 'key').argument.trim().split(/\s+/);
    const storedWhole = this.modules.hasExtension(statement, 'flowkeeper-extensions:stored-whole');
    const node: DataNode = { ...identity, kind: 'list', keys, storedWhole, children: new Map() };
    this.addChildren(statement, { ...identity, parent: node, cases: [] });
    const stray = keys.find((key) => node.children.get(key)?.kind !== 'leaf');
    if (stray !== undefined) throw errorAt(statement, `key "${stray}" is not a leaf of this list`);
    return node;
  }

  private addRpc(statement: Statement, module: Module): void {
    const identity = (name: string, member: string): Identity => ({ name, module, member, config: true, cases: [] });
    const rpc = this.container(undefined, identity(statement.argument, `${module.name}:${statement.argument}`));
    for (const side of ['input', 'output'])
      rpc.children.set(side, this.container(allOf(statement, side)[0], identity(side, side)));
    this.rpcs.set(rpc.member, rpc);
  }

  private augment(statement: Statement): void {
    let parent = this.schema.root;
    let config = true;
    for (const step of statement.argument.split('/').slice(1)) {
      const [module, name] = this.modules.split(statement, step.trim());
      const node = [...parent.children.values()].find((child) => child.name === name && child.module.name === module);
      if (!node || !isParent(node)) throw errorAt(statement, `augment target "${step}" is not a container or a list`);
      parent = node;
      config = node.config;
    }
    if (parent === this.schema.root) throw errorAt(statement, 'an augment needs an absolute path');
    this.addChildren(statement, { parent, module: this.modules.homeOf(statement).module, config, cases: [] });
  }
}

/** Compiles YANG modules. What the compiler would not enforce, it refuses with file and line. */
export function compileSchema(sources: readonly YangSource[]): Schema {
  return new SchemaCompiler(new ModuleSet(sources)).schema;
}
