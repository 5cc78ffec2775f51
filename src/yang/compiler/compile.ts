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
import { NodeCompiler, type Placement, withoutPrefix } from './compile-node.js';
import { isDataStatement } from './grammar.js';
import { link } from './link.js';
import { checkMandatory } from './mandatory.js';
import { ModuleSet, type YangSource } from './modules.js';
import { Refinements } from './refinements.js';
import { allOf, argumentOf, errorAt, flag, type Statement } from './statements.js';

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
  /** Those of the uses, augments, choices and cases between the parent and here. */
  readonly when?: readonly Condition[];
  /** Set when the site is a choice, whose children are cases. */
  readonly choice?: Choice;
}

function below(site: Site, name: string): string {
  return `${site.path}/${site.module.name}:${name}`;
}

const stepsOf = ({ argument }: Statement): string[] => argument.split('/').map((step) => step.trim());

function configOf(statement: Statement, site: Site): boolean {
  const config = site.isMessage ? undefined : flag(statement, 'config');
  if (config && !site.config) throw errorAt(statement, 'config data cannot lie inside state data');
  return config ?? site.config;
}

class SchemaCompiler {
  private readonly rpcs: Map<string, ContainerNode> = new Map();
  private readonly notifications: Map<string, ContainerNode> = new Map();
  private readonly sites: Map<string, Site> = new Map();
  /** The paths of what an `if-feature` left out. */
  private readonly omitted: string[] = [];
  private readonly expanding: Set<Statement> = new Set();
  private readonly refinements: Refinements = new Refinements();
  private readonly origins: Map<DataNode | Choice, Statement> = new Map();
  private readonly nodes: NodeCompiler;
  readonly schema: Schema;

  constructor(
    private readonly modules: ModuleSet,
    private readonly extent: 'all' | 'data',
  ) {
    const { rpcs, notifications } = this;
    this.schema = { modules: modules.byName, root: { children: new Map(), choices: [] }, rpcs, notifications };
    this.nodes = new NodeCompiler(modules, this.schema);
    for (const top of modules.tops) this.addTop(top);
    // Shallow targets first, since an augment may aim at what another one adds. Users' come last: the first
    // of two namesakes gets the plain member name.
    const rank = (augment: Statement): number => Number(!modules.homeOf(augment).module.shipped);
    const order = (a: Statement, b: Statement): number => rank(a) - rank(b) || stepsOf(a).length - stepsOf(b).length;
    for (const augment of modules.topLevel('augment').sort(order)) {
      const [lead, ...steps] = stepsOf(augment);
      const path = steps.map((step) => `/${modules.split(augment, step).join(':')}`).join('');
      if (lead !== '' || path === '')
        throw errorAt(augment, `augment target "${augment.argument}" must start with "/"`);
      this.augment(augment, path, modules.homeOf(augment).module);
    }
    link(this.schema, this.nodes, this.origins);
    for (const [each, statement] of this.origins) {
      const name = 'kind' in each ? undefined : each.default;
      const isCase = ({ cases }: Site): boolean => cases.some((one) => one.choice === each && one.name === name);
      if (name !== undefined && ![...this.sites.values()].some(isCase))
        throw errorAt(statement, `the default "${name}" is not a case of this choice`);
    }
    checkMandatory(this.schema, this.origins);
  }

  private addTop(top: Statement): void {
    const { module } = this.modules.homeOf(top);
    const data: Site = { path: '', parent: this.schema.root, module, config: true, isMessage: false, cases: [] };
    this.fill(top, data);
    const site = { ...data, isMessage: true };
    for (const statement of [...allOf(top, 'rpc'), ...allOf(top, 'notification')]) {
      const { keyword, argument } = statement;
      if (this.extent === 'data') this.omitted.push(below(site, argument));
      if (this.extent === 'data' || this.isOmitted(statement, below(site, argument))) continue;
      if (
        [this.schema.root.children, this.rpcs, this.notifications].some((map) => map.has(`${module.name}:${argument}`))
      )
        throw errorAt(statement, `"${argument}" is defined twice`);
      const node = this.message(argument, statement, site);
      (keyword === 'rpc' ? this.rpcs : this.notifications).set(node.member, node);
      const inside = { ...site, path: below(site, argument) };
      for (const side of keyword === 'rpc' ? ['input', 'output'] : [])
        node.children.set(side, this.message(side, allOf(statement, side)[0], inside));
    }
  }

  private isOmitted(statement: Statement, path: string): boolean {
    const isOmitted = !this.modules.features.allow(statement);
    if (isOmitted) this.omitted.push(path);
    return isOmitted;
  }

  private liesInOmitted(path: string): boolean {
    return this.omitted.some((gone) => `${path}/`.startsWith(`${gone}/`));
  }

  /** Makes a site known to augments, and adds a statement's children to it. */
  private fill(statement: Statement | undefined, site: Site): void {
    if (!this.sites.has(site.path)) this.sites.set(site.path, site);
    for (const child of statement?.children.filter(isDataStatement) ?? []) this.add(child, site);
  }

  /** Notes the names that a uses or an augment would have added, since other augments may aim at them. */
  private omitChildren(statement: Statement, site: Site): void {
    for (const child of statement.children.filter(isDataStatement)) {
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
    // A node that stands directly in a choice has a case of its own name around it.
    const isShorthand = site.choice && keyword !== 'case';
    const statement = this.refinements.apply(
      path,
      isShorthand ? { ...written, keyword: 'case', children: [written] } : written,
    );
    if (this.isOmitted(statement, path)) return;
    if (this.sites.has(path)) throw errorAt(statement, `"${name}" is defined twice`);
    const when = this.nodes.conditions(site.when, statement, site.module);
    if (site.choice) {
      const cases = [...site.cases, { choice: site.choice, name }];
      this.fill(statement, { ...site, path, when, choice: undefined, cases });
    } else if (keyword === 'choice') {
      const config = configOf(statement, site);
      const [mandatory = false, fallback] = [flag(statement, 'mandatory'), argumentOf(statement, 'default')];
      if (mandatory && fallback) throw errorAt(statement, 'a mandatory choice cannot have a default');
      const choice = { name, module: site.module, config, mandatory, default: fallback, cases: site.cases, when };
      site.parent.choices?.push(choice);
      this.origins.set(choice, statement);
      this.fill(statement, { ...site, path, config, when, choice });
    } else {
      const node = this.node(statement, { ...this.place(statement, site), when }, site);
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

  private place(statement: Statement, site: Site): Placement {
    const { parent, module, cases } = site;
    const name = statement.argument;
    if ([...parent.children.values()].some((sibling) => sibling.name === name && sibling.module === module)) {
      throw errorAt(statement, `"${name}" is defined twice`);
    }
    // Data objects inherit from Object, so a name such as `constructor` must not be a bare member.
    const clashes = parent === this.schema.root || parent.children.has(name) || name in Object.prototype;
    const member = clashes ? `${module.name}:${name}` : name;
    return { name, module, member, config: configOf(statement, site), cases };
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
    this.fill(statement, { ...site, path, parent: node, config: node.config, cases: [], when: undefined });
    return node;
  }

  /** An RPC, its input or output, or a notification. */
  private message(name: string, statement: Statement | undefined, site: Site): ContainerNode {
    const { module, path } = site;
    const placement = { name, module, member: path === '' ? `${module.name}:${name}` : name, config: true, cases: [] };
    return this.filled(this.nodes.container(statement, placement), statement, site);
  }

  private augment(statement: Statement, path: string, module: Module): void {
    const target = this.sites.get(path);
    if (!target && this.liesInOmitted(path)) return;
    if (!target)
      throw errorAt(statement, `augment target "${statement.argument}" does not exist, or can have no children`);
    // RFC 7950 puts a name without a prefix in the target's module, and common tools in the augment's own.
    const when = this.nodes.conditions(target.when, statement, module, target.module);
    if (this.modules.features.allow(statement)) this.fill(statement, { ...target, module, when });
    else this.omitChildren(statement, { ...target, module });
  }
}

/** Compiles YANG modules. What the compiler would not enforce, it refuses with file and line. */
export function compileSchema(sources: readonly YangSource[], extent: 'all' | 'data' = 'all'): Schema {
  return new SchemaCompiler(new ModuleSet(sources), extent).schema;
}
