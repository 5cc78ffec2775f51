import type { SchemaPosition } from '../constraints/position.js';
import { startAt, stepFrom } from '../constraints/reads.js';
import type { LeafValue } from '../data/data.js';
import { type DataPath, keyLeaves, type PathStep } from '../data/path.js';
import { type Choice, type DataNode, type LeafNode, type ListNode, POSITION } from '../schema.js';
import { admitsEmpty, type LeafType, Mismatch, unionType } from '../types.js';
import type { Expression, LocationStep, PathExpression } from '../xpath/syntax.js';
import { type NodeCompiler, withoutPrefix } from './compile-node.js';
import { allOf, errorAt, type Statement } from './statements.js';

// The compiler's last pass, for forward references. It completes nodes in place, before anything else sees them.

const CURRENT: Expression = { kind: 'call', name: 'current', operands: [] };

/** Returns the `path` statements of a type whose targets are not resolved yet. */
export const pendingPaths = ({ pendingPath, members = [] }: LeafType): Statement[] =>
  pendingPath ? [pendingPath] : members.flatMap(pendingPaths);

const admitsBoolean = (type: LeafType): boolean =>
  type.base === 'boolean' || (type.members?.some(admitsBoolean) ?? false);

/** Resolves a path of plain steps in the schema. Predicates are checked, but do not affect the result. */
function targetOf(
  expression: Expression,
  context: SchemaPosition,
  current: SchemaPosition,
): SchemaPosition | undefined {
  if (expression.kind === 'call') return expression.name === 'current' ? current : undefined;
  if (expression.kind !== 'path' || expression.filters.length > 0) return undefined;
  const { start, steps } = expression;
  let place = start === 'root' ? context.root : start === 'context' ? context : targetOf(start, context, current);
  for (const step of steps) {
    if (!place || !(step.axis === 'parent' || (step.axis === 'child' && step.test?.name))) return undefined;
    const next: SchemaPosition | undefined = stepFrom(startAt(place), step)[0]?.place;
    const isKeyTest = (test: Expression): boolean =>
      test.kind === 'binary' &&
      test.operator === '=' &&
      [test.left, test.right].every((side) => next && targetOf(side, next, current));
    place = step.predicates.every(isKeyTest) ? next : undefined;
  }
  return place;
}

/** Rewrites `list/key` to `list[key = current()]/key`, which the evaluator can look up by key. */
function withKeyPredicate(path: PathExpression, target: SchemaPosition): PathExpression {
  const [list, key] = [path.steps.at(-2), path.steps.at(-1) as LocationStep];
  const owner = target.parent?.node;
  if (list?.axis !== 'child' || !owner || !keyLeaves(owner).includes(target.node as LeafNode)) return path;
  const left: Expression = { kind: 'path', start: 'context', filters: [], steps: [key] };
  const predicates: Expression[] = [...list.predicates, { kind: 'binary', operator: '=', left, right: CURRENT }];
  return { ...path, steps: path.steps.with(-2, { ...list, predicates }) };
}

/** The path of a `unique` includes choices and cases, which data does not have. */
function uniquePath(list: ListNode, statement: Statement, text: string): DataPath {
  const path: PathStep[] = [];
  let names = text.split('/').map(withoutPrefix);
  for (let node: DataNode | undefined = list; node === list || node?.kind === 'container'; ) {
    const spelling = (child: DataNode): string[] => [
      ...child.cases.flatMap((each) => [each.choice.name, each.name]),
      child.name,
    ];
    node = [...node.children.values()].find((child) => spelling(child).every((name, index) => name === names[index]));
    if (!node) break;
    path.push({ node });
    names = names.slice(spelling(node).length);
    if (node.kind === 'leaf' && names.length === 0) return path;
  }
  throw errorAt(statement, `unique "${text}" is not a leaf of this list`);
}

class Linker {
  private readonly resolving: Set<LeafNode> = new Set();

  constructor(
    private readonly nodes: NodeCompiler,
    private readonly origins: ReadonlyMap<DataNode | Choice, Statement>,
  ) {}

  /** A leafref's target is resolved separately for each use of its grouping or typedef. */
  typeAt(place: SchemaPosition): LeafType {
    const leaf = place.node as LeafNode;
    if (pendingPaths(leaf.type).length === 0) return leaf.type;
    if (this.resolving.has(leaf)) throw errorAt(this.originOf(leaf), `leafref "${leaf.name}" leads back to itself`);
    this.resolving.add(leaf);
    return Object.assign(leaf, { type: this.resolved(leaf.type, place, leaf) }).type;
  }

  private originOf(node: DataNode): Statement {
    return this.origins.get(node) as Statement;
  }

  private resolved(type: LeafType, place: SchemaPosition, leaf: LeafNode): LeafType {
    const { members, pendingPath: path, requireInstance } = type;
    if (members) return unionType(members.map((member) => this.resolved(member, place, leaf)));
    if (!path) return type;
    const xpath = this.nodes.xpath(path, leaf.module);
    const target = targetOf(xpath.expression, place, place);
    if (xpath.expression.kind !== 'path' || !target?.node || target.schema)
      throw errorAt(path, `path "${xpath.text}" leads to no leaf from "${leaf.name}"`);
    const isStored = place.chain.every((node) => node.config && this.origins.has(node));
    if (requireInstance && isStored && !target.node.config)
      throw errorAt(path, `config cannot require the state data "${xpath.text}"; add "require-instance false"`);
    const leafref = { ...xpath, expression: withKeyPredicate(xpath.expression, target) };
    return { ...this.typeAt(target), leafref, requireInstance };
  }

  finishLeaf(place: SchemaPosition, leaf: LeafNode): void {
    const statement = this.originOf(leaf);
    const { type } = leaf;
    if (leaf.context && type.base !== 'instance-identifier')
      throw errorAt(statement, '"context-reference" needs a leaf of type instance-identifier');
    if (admitsEmpty(type) && (admitsBoolean(type) || leaf.kind === 'leaf-list'))
      throw errorAt(statement, 'type "empty" is not supported in a leaf-list, or in a union with "boolean"');
    const own = allOf(statement, 'default');
    const isMandatory = leaf.mandatory || leaf.minElements !== undefined;
    if (own[0] && isMandatory) throw errorAt(own[0], `"${leaf.name}" is mandatory, and so cannot have a default`);
    const owner = place.parent?.node;
    if (isMandatory || statement.keyword.startsWith('any') || (owner && keyLeaves(owner).includes(leaf))) return;
    const values = (own.length > 0 ? own : this.nodes.types.inheritedDefaults(statement)).map((each) =>
      this.parse(type, each),
    );
    if (
      values.length > (leaf.kind === 'leaf' ? 1 : (leaf.maxElements ?? values.length)) ||
      (leaf.distinct && new Set(values).size < values.length)
    )
      throw errorAt(statement, `"${leaf.name}" has too many defaults, or one twice`);
    if (values.length > 0) Object.assign(leaf, leaf.kind === 'leaf' ? { default: values[0] } : { defaults: values });
  }

  private parse(type: LeafType, statement: Statement): LeafValue {
    if (type.base === 'empty') throw errorAt(statement, 'type "empty" cannot have a default');
    const value = type.parse(statement.argument, this.nodes.modules.resolverAt(statement));
    if (value instanceof Mismatch) throw errorAt(statement, value.describe(statement.argument));
    return value;
  }

  finishList(list: ListNode): void {
    const statement = this.originOf(list);
    for (const name of list.keys.filter((key) => key !== POSITION)) {
      const key = list.children.get(name);
      if (key?.kind !== 'leaf' || key.cases.length > 0)
        throw errorAt(statement, `key "${name}" is not a leaf of this list`);
      if (key.when || key.config !== list.config)
        throw errorAt(this.originOf(key), `key "${name}" cannot have a "when", or a "config" of its own`);
    }
    const unique = allOf(statement, 'unique').map((each) =>
      each.argument
        .trim()
        .split(/\s+/)
        .map((text) => uniquePath(list, each, text)),
    );
    Object.assign(list, { unique });
  }
}

/** Completes leafrefs, defaults, keys and `unique`. */
export function link(
  nodes: NodeCompiler,
  origins: ReadonlyMap<DataNode | Choice, Statement>,
  tops: readonly SchemaPosition[],
): void {
  const linker = new Linker(nodes, origins);
  const places = tops.flatMap((top) => top.subtree());
  // Types come first, because a default that is an instance-identifier is parsed with the types of its keys.
  for (const place of places) if (!place.schema) linker.typeAt(place);
  for (const place of places) {
    const { node } = place;
    if (node?.kind === 'list') linker.finishList(node);
    else if (node && node.kind !== 'container') linker.finishLeaf(place, node);
  }
}
