import { positionOfMessage, SchemaPosition } from '../constraints/position.js';
import { messageName } from '../data/messages.js';
import type {
  CaseRef,
  Choice,
  Condition,
  ContainerNode,
  DataNode,
  ListNode,
  Module,
  Parent,
  Schema,
} from '../schema.js';
import { isInternal, POSITION } from '../schema.js';
import { NodeCompiler, type Placement, withoutPrefix } from './compile-node.js';
import { DeferredRpcs } from './deferred-rpcs.js';
import { Deviations } from './deviations.js';
import { ModuleFiles, type SearchPath, type YangSource } from './files.js';
import { isMessageStatement, isNodeStatement } from './grammar.js';
import { link, pendingPaths } from './link.js';
import { checkMandatory } from './mandatory.js';
import { ModuleSet } from './modules.js';
import { Refinements } from './refinements.js';
import { allOf, argumentOf, errorAt, flag, type Statement, stepsOf } from './statements.js';

/** The place where a data statement is added. Nodes from a grouping take the module of the place that uses it. */
interface Site {
  /** The schema path as an augment writes it, including choices and cases. */
  readonly path: string;
  readonly parent: Parent;
  /** The nodes from the top down to the parent. */
  readonly ancestors: readonly DataNode[];
  readonly module: Module;
  readonly config: boolean;
  /** Whether the site is inside an RPC or a notification, and so not in a datastore. */
  readonly isMessage: boolean;
  readonly cases: readonly CaseRef[];
  /** The conditions of the uses, augments, choices and cases between the parent and the site. */
  readonly when: readonly Condition[] | undefined;
  /** Set when the site is a choice, whose children are cases. */
  readonly choice: Choice | undefined;
}

function topSite(parent: Parent, module: Module): Site {
  return {
    path: '',
    parent,
    ancestors: [],
    module,
    config: true,
    isMessage: false,
    cases: [],
    when: undefined,
    choice: undefined,
  };
}

function below(site: Site, name: string): string {
  return `${site.path}/${site.module.name}:${name}`;
}

function configOf(statement: Statement, site: Site): boolean {
  const config = site.isMessage ? undefined : flag(statement, 'config');
  if (config && !site.config) throw errorAt(statement, 'config data cannot lie inside state data');
  return config ?? site.config;
}

class SchemaCompiler {
  private readonly rpcs: Map<string, ContainerNode> = new Map();
  private readonly actions: Map<string, ContainerNode> = new Map();
  private readonly notifications: Map<string, ContainerNode> = new Map();
  private readonly sites: Map<string, Site> = new Map();
  /** The paths of the nodes that an `if-feature` or a deviation removed. */
  private readonly omitted: string[] = [];
  private readonly expanding: Set<Statement> = new Set();
  private readonly refinements: Refinements = new Refinements();
  private readonly origins: Map<DataNode | Choice, Statement> = new Map();
  /** Every input, output and notification compiled so far, which must be linked with the data. */
  private readonly messages: ContainerNode[] = [];
  private readonly deferred: DeferredRpcs;
  private readonly deviations: Deviations;
  private readonly nodes: NodeCompiler;
  private readonly schema: Schema;

  constructor(private readonly modules: ModuleSet) {
    const { rpcs, actions, notifications } = this;
    const root = { children: new Map(), choices: [] };
    this.schema = { modules: modules.byName, root, rpcs, actions, notifications };
    this.deviations = new Deviations(modules);
    this.deferred = new DeferredRpcs(modules);
    this.nodes = new NodeCompiler(modules, this.schema);
    for (const top of modules.tops) this.fill(top, topSite(root, modules.homeOf(top).module));
    // Shallow targets first, because an augment may target what another adds. Users' augments come last, because the
    // first of two nodes with one name gets the plain member name.
    const rank = (augment: Statement): number => Number(!modules.homeOf(augment).module.shipped);
    const order = (a: Statement, b: Statement): number => rank(a) - rank(b) || stepsOf(a).length - stepsOf(b).length;
    for (const augment of modules.topLevel('augment').sort(order)) {
      const path = modules.targetOf(augment);
      this.deferred.whenCompiled(path, () => this.augment(augment, path, modules.homeOf(augment).module));
    }
  }

  /** The `path` statements of the leafrefs that ended up in the schema. */
  get leafrefs(): Statement[] {
    return [...this.origins.keys()].flatMap((each) => ('type' in each ? pendingPaths(each.type) : []));
  }

  finish(): Schema {
    for (const [path, [stray]] of this.deviations.waiting)
      if (stray && !this.liesInOmitted(path))
        throw errorAt(stray, `deviation target "${stray.argument}" does not exist`);
    for (const [module, sources] of this.deviations.sources)
      Object.assign(module, { deviations: Array.from(sources, ({ name }) => name) });
    link(this.nodes, this.origins, [new SchemaPosition(this.schema.root), ...this.positionsOf(this.messages)]);
    for (const [each, statement] of this.origins) {
      const name = 'kind' in each ? undefined : each.default;
      const isCase = ({ cases }: Site): boolean => cases.some((one) => one.choice === each && one.name === name);
      if (name !== undefined && ![...this.sites.values()].some(isCase))
        throw errorAt(statement, `the default "${name}" is not a case of this choice`);
    }
    // This check walks the whole schema, and only users' modules need it.
    if ([...this.modules.byName.values()].some(({ shipped }) => !shipped)) checkMandatory(this.schema, this.origins);
    return Object.assign(this.schema, { typesRevision: this.nodes.types.ietfRevision });
  }

  private positionsOf(messages: Iterable<DataNode>): SchemaPosition[] {
    return Array.from(messages, (message) => positionOfMessage(this.schema, message as ContainerNode));
  }

  /** Returns a node's statement with its refinements and deviations, or undefined if the node is left out. */
  private amended(written: Statement, path: string, site: Site): Statement | undefined {
    const refined = this.refinements.apply(path, written);
    const isData = !site.isMessage && !isMessageStatement(refined) && !isInternal(site.ancestors[0]);
    const isClientConfig =
      isData && site.config && flag(refined, 'config') !== false && !this.nodes.has(refined, 'internal');
    const statement = this.deviations.apply(path, refined, site.module, isClientConfig);
    if (statement && this.modules.features.allow(statement)) return statement;
    this.omitted.push(path);
    return undefined;
  }

  /** Adds an RPC, an action or a notification. */
  private addMessage(statement: Statement, when: Site['when'], site: Site): void {
    const { keyword, argument: name } = statement;
    const { module, ancestors } = site;
    const isKeyless = ancestors.some((node) => node.kind === 'list' && node.keys[0] === POSITION);
    if (site.isMessage || site.cases.length > 0 || isKeyless || (keyword === 'action' && ancestors.length === 0))
      throw errorAt(statement, `${keyword} "${name}" must lie in a container, or in a list with a key`);
    const placement = { ...this.place(statement, site, when), member: `${module.name}:${name}`, config: true };
    const within = ancestors.length > 0 ? ancestors : undefined;
    const around = { ...site, isMessage: true };
    const node = this.filled({ ...this.nodes.container(statement, placement), within }, statement, around);
    const all = keyword === 'notification' ? this.notifications : within ? this.actions : this.rpcs;
    all.set(messageName(node), node);
    const inside = { ...around, path: below(site, name) };
    if (keyword === 'notification') this.messages.push(node);
    else if (this.deferred.mayWait(inside.path, module) && keyword === 'rpc')
      this.deferred.defer(
        inside.path,
        node,
        () => this.addSides(node, statement, inside),
        (sides) => link(this.nodes, this.origins, this.positionsOf(sides)),
      );
    else this.messages.push(...this.addSides(node, statement, inside));
  }

  private addSides(operation: ContainerNode, statement: Statement, site: Site): ContainerNode[] {
    return ['input', 'output'].map((side) => {
      const implied = { ...statement, keyword: side, children: [] };
      const given = this.amended(allOf(statement, side)[0] ?? implied, below(site, side), site);
      const placement = { name: side, module: site.module, member: side, config: true, cases: [] };
      const container = { ...this.nodes.container(given, placement), operation };
      operation.children.set(side, given ? this.filled(container, given, site) : container);
      return container;
    });
  }

  private liesInOmitted(path: string): boolean {
    return this.omitted.some((gone) => `${path}/`.startsWith(`${gone}/`));
  }

  /** Registers a site for augments, and adds a statement's children to it. */
  private fill(statement: Statement | undefined, site: Site): void {
    if (!this.sites.has(site.path)) this.sites.set(site.path, site);
    for (const child of statement?.children.filter(isNodeStatement) ?? []) this.add(child, site);
  }

  /** Records the names that a disabled uses or augment would have added, since other augments may target them. */
  private omitChildren(statement: Statement, site: Site): void {
    for (const child of statement.children.filter(isNodeStatement)) {
      if (child.keyword === 'uses') this.expand(child, (grouping) => this.omitChildren(grouping, site));
      else this.omitted.push(below(site, child.argument));
    }
  }

  private expand(uses: Statement, action: (grouping: Statement) => void): void {
    const grouping = this.modules.definition('grouping', uses);
    if (this.expanding.has(grouping)) throw errorAt(uses, `grouping "${grouping.argument}" uses itself`);
    this.expanding.add(grouping);
    action(grouping);
    this.expanding.delete(grouping);
  }

  private add(written: Statement, site: Site): void {
    const { keyword, argument: name } = written;
    if (keyword === 'uses') {
      this.addUses(written, site);
      return;
    }
    const path = below(site, name);
    // A node directly in a choice gets an implicit case with its own name.
    const isShorthand = site.choice && keyword !== 'case';
    const statement = this.amended(
      isShorthand ? { ...written, keyword: 'case', children: [written] } : written,
      path,
      site,
    );
    if (!statement) return;
    if (this.sites.has(path)) throw errorAt(statement, `"${name}" is defined twice`);
    const when = this.nodes.conditions(site.when, statement, site.module);
    if (site.choice) {
      const cases = [...site.cases, { choice: site.choice, name }];
      this.fill(statement, { ...site, path, when, choice: undefined, cases });
    } else if (isMessageStatement(statement)) this.addMessage(statement, when, site);
    else if (keyword === 'choice') {
      const config = configOf(statement, site);
      const [mandatory = false, fallback] = [flag(statement, 'mandatory'), argumentOf(statement, 'default')];
      if (mandatory && fallback) throw errorAt(statement, 'a mandatory choice cannot have a default');
      const choice = { name, module: site.module, config, mandatory, default: fallback, cases: site.cases, when };
      site.parent.choices?.push(choice);
      this.origins.set(choice, statement);
      this.fill(statement, { ...site, path, config, when, choice });
    } else {
      const node = this.node(statement, this.place(statement, site, when), site);
      site.parent.children.set(node.member, node);
      this.origins.set(node, statement);
    }
  }

  private addUses(uses: Statement, site: Site): void {
    if (site.choice) throw errorAt(uses, '"uses" in a choice needs a "case" around it');
    if (!this.modules.features.allow(uses)) {
      this.expand(uses, (grouping) => this.omitChildren(grouping, site));
      return;
    }
    const targetOf = (statement: Statement): string =>
      stepsOf(statement).reduce((path, step) => below({ ...site, path }, withoutPrefix(step)), site.path);
    const refines = allOf(uses, 'refine');
    for (const refine of refines.toReversed()) this.refinements.expect(targetOf(refine), refine);
    const when = this.nodes.conditions(site.when, uses, site.module);
    this.expand(uses, (grouping) => this.fill(grouping, { ...site, when }));
    for (const augment of allOf(uses, 'augment').sort((a, b) => stepsOf(a).length - stepsOf(b).length))
      this.augment(augment, targetOf(augment), site.module);
    const stray = refines.find(
      (each) => this.refinements.isWaiting(targetOf(each)) && !this.liesInOmitted(targetOf(each)),
    );
    if (stray) throw errorAt(stray, `refine target "${stray.argument}" does not exist`);
  }

  private place(statement: Statement, site: Site, when: Site['when']): Placement {
    const { parent, module, cases } = site;
    const name = statement.argument;
    const qualified = `${module.name}:${name}`;
    if (parent.children.get(name)?.module === module || parent.children.has(qualified))
      throw errorAt(statement, `"${name}" is defined twice`);
    // Data objects inherit from Object, so a name such as `constructor` must not be a bare member.
    const clashes = parent === this.schema.root || parent.children.has(name) || name in Object.prototype;
    const member = clashes ? qualified : name;
    return { name, module, member, config: configOf(statement, site), cases, when };
  }

  private node(statement: Statement, placement: Placement, site: Site): DataNode {
    const { keyword } = statement;
    const isStored = placement.config && !site.isMessage;
    if (keyword === 'case') throw errorAt(statement, '"case" must stand in a choice');
    if (keyword === 'container') return this.filled(this.nodes.container(statement, placement), statement, site);
    if (keyword === 'list') return this.filled(this.nodes.list(statement, placement, isStored), statement, site);
    return this.nodes.leaf(statement, placement, isStored);
  }

  private filled<Node extends ContainerNode | ListNode>(
    node: Node,
    statement: Statement | undefined,
    site: Site,
  ): Node {
    const path = below(site, node.name);
    const ancestors = [...site.ancestors, node];
    this.fill(statement, { ...site, path, parent: node, ancestors, config: node.config, cases: [], when: undefined });
    return node;
  }

  private augment(statement: Statement, path: string, module: Module): void {
    const target = this.sites.get(path);
    if (!target && this.liesInOmitted(path)) return;
    if (!target)
      throw errorAt(statement, `augment target "${statement.argument}" does not exist, or can have no children`);
    // RFC 7950 puts an unprefixed name in the target's module, while common tools put it in the augment's module.
    const when = this.nodes.conditions(target.when, statement, module, target.module);
    if (this.modules.features.allow(statement)) this.fill(statement, { ...target, module, when });
    else this.omitChildren(statement, { ...target, module });
  }
}

/** Compiles YANG modules. Anything that the compiler would not enforce is refused, with file and line. */
export function compileSchema(sources: readonly YangSource[], search: SearchPath = () => []): Schema {
  const modules = new ModuleSet(new ModuleFiles(sources, search));
  const implementsMore = (paths: readonly Statement[]): boolean =>
    paths.filter((path) => modules.implementTargetsOf(path)).length > 0;
  for (;;) {
    if (implementsMore([...modules.topLevel('augment'), ...modules.topLevel('deviation')])) continue;
    // The relevant leafrefs are known only after the groupings have been expanded.
    const compiler = new SchemaCompiler(modules);
    if (!implementsMore(compiler.leafrefs)) return compiler.finish();
  }
}
