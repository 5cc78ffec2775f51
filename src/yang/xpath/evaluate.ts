import type { Pausable } from '../../common/pausable.js';
import type { LeafValue } from '../data/data.js';
import { parseInstanceIdentifier } from '../data/instance-identifier.js';
import { type DataPath, keyLeaves } from '../data/path.js';
import type { DataNode, ListNode, Schema } from '../schema.js';
import { type LeafType, Mismatch, qualifyIdentity } from '../types.js';
import { along, isReverse, type Navigator } from './axes.js';
import { FUNCTIONS, type XPathFunction } from './functions.js';
import { ancestorsOrSelf, type Instance, inDocumentOrder } from './instance.js';
import { requiredValue } from './key-lookup.js';
import {
  type Expression,
  type LocationStep,
  matches,
  type NameTest,
  type PathExpression,
  type XPath,
} from './syntax.js';
import {
  ARITHMETIC,
  compareScalars,
  isNodeSet,
  leafText,
  type Scalar,
  toBoolean,
  toNumber,
  toText,
  typeOf,
  type Value,
} from './values.js';

/** The tree that an evaluation reads. */
export interface AccessibleTree extends Navigator<Instance> {
  readonly schema: Schema;
  instances(parent: Instance, node: DataNode, keys?: readonly LeafValue[]): Pausable<readonly Instance[]>;
  count(parent: Instance, test: NameTest | undefined): Pausable<number>;
  childNodes(parent: Instance, test: NameTest | undefined): DataNode[];
  children(parent: Instance, test?: NameTest): Pausable<readonly Instance[]>;
  at(top: Instance, path: DataPath): Pausable<Instance | undefined>;
  text(instance: Instance): Pausable<string>;
}

interface Focus {
  readonly instance: Instance;
  readonly position: number;
  readonly size: number;
}

type Nodes = readonly Instance[];

/** Returns the nodes that a leafref or an instance-identifier refers to. */
export function* referents(view: AccessibleTree, leaf: Instance, type: LeafType | undefined): Pausable<Nodes> {
  if (type?.leafref) {
    const targets = (yield* new Evaluation(view, type.leafref, leaf).run()) as Nodes;
    return targets.filter((target) => leafText(target) === leafText(leaf));
  }
  if (type?.base !== 'instance-identifier' || leaf.value === '') return [];
  const target = yield* view.at(
    ancestorsOrSelf(leaf)[0] as Instance,
    parseInstanceIdentifier(view.schema, leafText(leaf)),
  );
  return target ? [target] : [];
}

/** One expression, evaluated for one `current()` node. */
export class Evaluation {
  constructor(
    private readonly view: AccessibleTree,
    private readonly xpath: XPath,
    private readonly current: Instance,
  ) {}

  /** Evaluates the whole expression, or a part of it, with the current node as its context. */
  run(expression: Expression = this.xpath.expression): Pausable<Value> {
    return this.value(expression, { instance: this.current, position: 1, size: 1 });
  }

  holds(): Pausable<boolean> {
    return this.truth(this.xpath.expression, { instance: this.current, position: 1, size: 1 });
  }

  private *truth(expression: Expression, focus: Focus): Pausable<boolean> {
    if (expression.kind === 'path') return (yield* this.count(expression, focus)) > 0;
    return toBoolean(yield* this.value(expression, focus));
  }

  /** Returns the size of a node set, without walking a list that is its last step. */
  private *count(expression: Expression, focus: Focus): Pausable<number> {
    const last = expression.kind === 'path' ? expression.steps.at(-1) : undefined;
    if (expression.kind !== 'path' || last?.axis !== 'child' || last.predicates.length > 0)
      return ((yield* this.value(expression, focus)) as Nodes).length;
    let count = 0;
    for (const parent of yield* this.path({ ...expression, steps: expression.steps.slice(0, -1) }, focus)) {
      count += yield* this.view.count(parent, last.test);
      yield;
    }
    return count;
  }

  private *value(expression: Expression, focus: Focus): Pausable<Value> {
    if (expression.kind === 'literal') return expression.value;
    if (expression.kind === 'path') return yield* this.path(expression, focus);
    if (expression.kind === 'call') return yield* this.call(expression.name, expression.operands, focus);
    const { operator } = expression;
    if (operator === 'or')
      return (yield* this.truth(expression.left, focus)) || (yield* this.truth(expression.right, focus));
    if (operator === 'and')
      return (yield* this.truth(expression.left, focus)) && (yield* this.truth(expression.right, focus));
    const left = yield* this.value(expression.left, focus);
    const right = yield* this.value(expression.right, focus);
    if (operator === '|') return inDocumentOrder((left as Nodes).concat(right as Nodes));
    const calculate = ARITHMETIC[operator];
    if (calculate) return calculate(toNumber(yield* this.scalar(left)), toNumber(yield* this.scalar(right)));
    const others = yield* this.comparands(right, left);
    for (const mine of yield* this.comparands(left, right)) {
      if (others.some((other) => compareScalars(operator, mine, other))) return true;
      yield;
    }
    return false;
  }

  private *scalar(value: Value): Pausable<Scalar> {
    if (!isNodeSet(value)) return value;
    return value[0] ? yield* this.view.text(value[0]) : '';
  }

  private *texts(nodes: Nodes): Pausable<string[]> {
    const texts: string[] = [];
    for (const node of nodes) {
      texts.push(yield* this.view.text(node));
      yield;
    }
    return texts;
  }

  /** Returns the values that one side of a comparison contributes. */
  private *comparands(side: Value, other: Value): Pausable<Scalar[]> {
    if (isNodeSet(side)) return typeof other === 'boolean' ? [toBoolean(side)] : yield* this.texts(side);
    // An expression writes an identity with its module's prefixes, while data uses module names.
    const isIdentity = typeof side === 'string' && isNodeSet(other) && typeOf(other[0])?.base === 'identityref';
    return [isIdentity ? qualifyIdentity(side, this.xpath.resolve) : side];
  }

  private *call(name: string, operands: readonly Expression[], focus: Focus): Pausable<Value> {
    if (name === 'count') return yield* this.count(operands[0] as Expression, focus);
    const { takesNodes, tests, apply } = FUNCTIONS.get(name) as XPathFunction;
    const { position, size } = focus;
    let nodes: Nodes = [];
    const scalars: Scalar[] = [];
    for (const [index, operand] of operands.entries()) {
      if (takesNodes && index === 0) nodes = (yield* this.value(operand, focus)) as Nodes;
      else
        scalars.push(tests ? yield* this.truth(operand, focus) : yield* this.scalar(yield* this.value(operand, focus)));
    }
    if (apply) return apply({ nodes, scalars, position, size, current: this.current, names: this.xpath });
    if (name === 'sum') return (yield* this.texts(nodes)).reduce((total, text) => total + toNumber(text), 0);
    return nodes[0] ? yield* referents(this.view, nodes[0], typeOf(nodes[0])) : [];
  }

  private *path({ start, filters, steps }: PathExpression, focus: Focus): Pausable<Nodes> {
    let nodes: Nodes = [focus.instance];
    if (start === 'root') nodes = ancestorsOrSelf(focus.instance).slice(0, 1);
    else if (start !== 'context') nodes = yield* this.filter((yield* this.value(start, focus)) as Nodes, filters);
    // The children of nodes at one depth are already in document order.
    let isLevel = nodes.length <= 1;
    for (const step of steps) {
      const groups: Nodes[] = [];
      for (const node of nodes) {
        groups.push(yield* this.step(node, step));
        yield;
      }
      isLevel &&= step.axis === 'child' || step.axis === 'self';
      nodes = isLevel || groups.length === 1 ? groups.flat() : inDocumentOrder(groups.flat());
      isLevel ||= nodes.length <= 1;
    }
    return nodes;
  }

  private *step(from: Instance, step: LocationStep): Pausable<Nodes> {
    const { axis, test, predicates } = step;
    if (axis === 'child') {
      const [node, other] = this.view.childNodes(from, test);
      const entries = node?.kind === 'list' && !other ? yield* this.lookUp(from, node, step) : undefined;
      return yield* this.filter(entries ?? (yield* this.view.children(from, test)), predicates);
    }
    const nodes = (yield* along(this.view, from, axis)).filter(({ node }) => matches(test, node));
    if (!isReverse(axis)) return yield* this.filter(nodes, predicates);
    return (yield* this.filter(nodes.reverse(), predicates)).toReversed();
  }

  /** Looks up the only entries that can pass a step's predicates, if those give every key. */
  private *lookUp(from: Instance, list: ListNode, step: LocationStep): Pausable<Nodes | undefined> {
    let candidates: LeafValue[][] = [[]];
    const leaves = keyLeaves(list);
    if (leaves.length === 0) return undefined;
    for (const leaf of leaves) {
      const expression = requiredValue(step, leaf);
      const wanted = expression && (yield* this.run(expression));
      if (wanted === undefined || typeof wanted === 'boolean') return undefined;
      // The number 1 equals many strings, such as "01".
      if (typeof wanted === 'number' && !/int\d/.test(leaf.type.base)) return undefined;
      const texts = isNodeSet(wanted) ? yield* this.texts(wanted) : [toText(wanted)];
      const keys = texts
        .map((text) => leaf.type.parse(text, isNodeSet(wanted) ? undefined : this.xpath.resolve))
        .filter((key): key is LeafValue => !(key instanceof Mismatch));
      candidates = candidates.flatMap((earlier) => keys.map((key) => [...earlier, key]));
    }
    const entries: Instance[] = [];
    for (const keys of candidates) entries.push(...(yield* this.view.instances(from, list, keys)));
    return inDocumentOrder(entries);
  }

  private *filter(nodes: Nodes, predicates: readonly Expression[]): Pausable<Nodes> {
    let remaining = nodes;
    for (const predicate of predicates) {
      const kept: Instance[] = [];
      for (const [index, instance] of remaining.entries()) {
        const value = yield* this.value(predicate, { instance, position: index + 1, size: remaining.length });
        if (typeof value === 'number' ? value === index + 1 : toBoolean(value)) kept.push(instance);
        yield;
      }
      remaining = kept;
    }
    return remaining;
  }
}
