import { runNow } from '../../common/pausable.js';
import { fallbackOf } from '../data/defaults.js';
import type { Condition } from '../schema.js';
import { alternativesOf } from '../types.js';
import { along } from '../xpath/axes.js';
import { FUNCTIONS } from '../xpath/functions.js';
import { ancestorsOrSelf } from '../xpath/instance.js';
import { type Expression, type LocationStep, matches, type XPath } from '../xpath/syntax.js';
import { SCHEMA_TREE, type SchemaPosition } from './position.js';

/**
 * What a constraint reads of a node. `member`: whether it exists and holds anything. `instances`: its instances, or a
 * leaf's value. `content`: everything in it. `loss`: only whether something in it was removed.
 */
type Aspect = 'member' | 'instances' | 'content' | 'loss';

/** A schema position, as reached from a constraint's context node. */
interface AnchoredPosition {
  readonly place: SchemaPosition;
  /**
   * The depth of the highest ancestor on the way. Changes outside that ancestor's instance cannot affect the
   * constraint.
   */
  readonly anchor: number;
}

export interface Read extends AnchoredPosition {
  readonly aspect: Aspect;
  /** Set for a reference, which a new list entry cannot break. */
  readonly ignoresNewEntries: boolean;
}

export const startAt = (place: SchemaPosition): AnchoredPosition => ({ place, anchor: place.depth });

const moveTo = (from: AnchoredPosition, place: SchemaPosition, via: number = place.depth): AnchoredPosition => ({
  place,
  anchor: Math.min(from.anchor, via),
});

function distinct(positions: readonly AnchoredPosition[]): AnchoredPosition[] {
  const highestLast = positions.toSorted((a, b) => b.anchor - a.anchor);
  return [...new Map(highestLast.map((anchored) => [anchored.place, anchored])).values()];
}

/**
 * Derives from the schema alone everything that a constraint's result can depend on. It may list too much, but never
 * too little.
 */
export class ReadSet {
  readonly reads: Read[] = [];
  /** Whether an expression names state data, or depends on a default that does. */
  namesState: boolean = false;
  private readonly known: Map<SchemaPosition, Set<string>> = new Map();

  private isNew({ place, anchor }: AnchoredPosition, kind: string): boolean {
    const seen = this.known.get(place) ?? new Set();
    this.known.set(place, seen);
    return seen.size < seen.add(`${anchor} ${kind}`).size;
  }

  add(anchored: AnchoredPosition, aspect: Aspect, ignoresNewEntries: boolean = false): void {
    if (anchored.place.node?.config === false || !this.isNew(anchored, `${aspect} ${ignoresNewEntries}`)) return;
    this.reads.push({ ...anchored, aspect, ignoresNewEntries });
  }

  /** Adds a node as an expression sees it, including defaults. */
  addVisible(anchored: AnchoredPosition, aspect: Aspect, ignoresNewEntries: boolean = false): void {
    this.add(anchored, aspect, ignoresNewEntries);
    this.addExistence(anchored);
    if (aspect === 'instances') return;
    for (const place of anchored.place.subtree()) {
      const { node } = place;
      if (node?.config && fallbackOf(node) !== undefined) this.addConditions(moveTo(anchored, place), node.when);
    }
  }

  /** Adds what decides whether a node, and its ancestors below a depth, exist by default. */
  addExistence(anchored: AnchoredPosition, below: number = anchored.anchor): void {
    for (const place of ancestorsOrSelf(anchored.place).slice(below + 1)) {
      const { node, parent } = place;
      const here = moveTo(anchored, place, place.depth - 1);
      if (!node?.config || !parent || fallbackOf(node) === undefined || !this.isNew(here, 'existence')) continue;
      this.addConditions(here, node.when);
      if (node.cases.length > 0) this.addCases(moveTo(here, parent));
    }
  }

  /** Adds what decides the chosen cases of an object. */
  addCases(parent: AnchoredPosition): void {
    for (const child of parent.place.children) if (child.node?.cases.length) this.add(moveTo(parent, child), 'member');
  }

  /** Adds what a node's `when` statements read. */
  addConditions(owner: AnchoredPosition, conditions: readonly Condition[] = []): void {
    const { parent } = owner.place;
    if (!parent || conditions.length === 0 || !this.isNew(owner, 'conditions')) return;
    for (const { xpath, onParent } of conditions)
      this.addExpression(xpath, moveTo(owner, onParent ? parent : owner.place, parent.depth));
  }

  addExpression({ expression }: XPath, current: AnchoredPosition, isReference: boolean = false): AnchoredPosition[] {
    return this.visit(expression, [current], current, isReference);
  }

  /** Returns the positions of the nodes that the expression can yield. */
  private visit(
    expression: Expression,
    context: readonly AnchoredPosition[],
    current: AnchoredPosition,
    isReference: boolean,
  ): AnchoredPosition[] {
    const visit = (part: Expression, from: readonly AnchoredPosition[] = context): AnchoredPosition[] =>
      this.visit(part, from, current, isReference);
    const read = (positions: readonly AnchoredPosition[], aspect: Aspect): void => {
      for (const anchored of positions) this.addVisible(anchored, aspect, isReference);
    };
    if (expression.kind === 'literal') return [];
    if (expression.kind === 'binary') {
      const sides = [...visit(expression.left), ...visit(expression.right)];
      if (expression.operator === '|') return distinct(sides);
      if (expression.operator !== 'and' && expression.operator !== 'or') read(sides, 'content');
      return [];
    }
    if (expression.kind === 'call') {
      const operands = expression.operands.flatMap((operand) => visit(operand));
      if (!FUNCTIONS.get(expression.name)?.tests) read(operands, 'content');
      if (expression.name === 'deref') return distinct(operands.flatMap((leaf) => this.follow(leaf)));
      return expression.name === 'current' ? [current] : [];
    }
    const { start, filters, steps } = expression;
    let positions =
      start === 'root' ? [moveTo(current, current.place.root)] : start === 'context' ? [...context] : visit(start);
    for (const filter of filters) visit(filter, positions);
    for (const step of steps) {
      positions = distinct(positions.flatMap((anchored) => stepFrom(anchored, step)));
      this.namesState ||= step.test !== undefined && positions.some(({ place }) => place.node?.config === false);
      read(positions, 'instances');
      for (const predicate of step.predicates) visit(predicate, positions);
    }
    return positions;
  }

  private follow(leaf: AnchoredPosition): AnchoredPosition[] {
    const { node, root } = leaf.place;
    const targets = (node && 'type' in node ? alternativesOf(node.type) : []).flatMap(({ leafref, base }) => {
      if (leafref) return this.addExpression(leafref, leaf);
      return base === 'instance-identifier' ? root.subtree().map((place) => moveTo(leaf, place, 0)) : [];
    });
    for (const target of targets) this.addVisible(target, 'instances');
    return targets;
  }
}

export function stepFrom(from: AnchoredPosition, { axis, test }: LocationStep): AnchoredPosition[] {
  const { depth } = from.place;
  const top = axis === 'preceding' || axis === 'following' ? 0 : axis.endsWith('sibling') ? depth - 1 : depth;
  return runNow(along(SCHEMA_TREE, from.place, axis))
    .filter((place) => matches(test, place.node))
    .map((place) => moveTo(from, place, Math.min(top, place.depth)));
}
