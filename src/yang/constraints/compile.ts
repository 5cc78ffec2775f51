import { type Pausable, runNow } from '../../common/pausable.js';
import { quote } from '../../common/text.js';
import type { DataObject, LeafValue } from '../data/data.js';
import { chosenCases, fallbackOf, isEffectivelyAbsent } from '../data/defaults.js';
import { parseInstanceIdentifier } from '../data/instance-identifier.js';
import { DataError } from '../errors.js';
import type { DataNode, LeafNode, Must, Schema } from '../schema.js';
import { alternativesOf, holds, type LeafType } from '../types.js';
import { referents } from '../xpath/evaluate.js';
import { ancestorsOrSelf, type Instance, instanceIn, pathOf, rootInstance } from '../xpath/instance.js';
import { View } from '../xpath/view.js';
import { type Check, Constraint } from './constraint.js';
import type { SchemaPosition } from './position.js';
import { type ReadSet, startAt } from './reads.js';
import { candidatesIn, isConditional, isMandatory, missing, type Requirement } from './required.js';
import { uniqueConstraint } from './unique.js';

type Reads = (reads: ReadSet) => void;

/** Whether a check fails on a tree that holds only the ancestors of its context. */
export function failsWhenBare(schema: Schema, context: SchemaPosition, check: Check): boolean {
  const view = new View(schema);
  let instances: readonly Instance[] = [rootInstance(schema.root, {})];
  for (const node of context.chain) {
    instances = instances.flatMap((parent) =>
      fallbackOf(node) === undefined ? [instanceIn(parent, node, {})] : runNow(view.instances(parent, node)),
    );
  }
  try {
    for (const instance of instances) runNow(check(view, instance, undefined));
    return false;
  } catch (error) {
    if (error instanceof DataError) return true;
    throw error;
  }
}

function* checkWhen(view: View, parent: Instance, node: DataNode): Pausable<void> {
  if (isEffectivelyAbsent(node, (parent.value as DataObject)[node.member])) return;
  const unmet = yield* view.unmet(parent, node.when, node);
  if (!unmet) return;
  const message = `"${node.name}" may exist only when ${unmet.xpath.text}; remove it, or make that true`;
  throw new DataError('unknown-element', message, [...pathOf(parent), { node }]);
}

function whenConstraint(place: SchemaPosition, node: DataNode): Constraint {
  const parent = place.parent as SchemaPosition;
  const reads: Reads = (set) => {
    set.add({ place, anchor: parent.depth }, 'member');
    set.addConditions(startAt(place), node.when);
  };
  return new Constraint(parent, reads, (view, context) => checkWhen(view, context, node));
}

/** Builds the check for a node that is mandatory only under a condition. */
export function requirementRule(parent: SchemaPosition, each: Requirement): [Reads, Check] {
  const node = 'kind' in each ? each : undefined;
  const place = parent.children.find((child) => child.node === node);
  const reads: Reads = (set) => {
    set.addCases(startAt(parent));
    if (!place) for (const { xpath } of each.when ?? []) set.addExpression(xpath, startAt(parent));
    else {
      set.add({ place, anchor: parent.depth }, 'member');
      set.addConditions(startAt(place), each.when);
    }
  };
  const check: Check = function* (view, context): Pausable<void> {
    const object = context.value as DataObject;
    const chosen = context.schema ? chosenCases(context.schema, object) : [];
    const isMet = node ? !isEffectivelyAbsent(node, object[node.member]) : chosen.some(({ choice }) => choice === each);
    if (isMet || !each.cases.every((mine) => chosen.includes(mine))) return;
    if (!(yield* view.unmet(context, each.when, node))) throw missing(each, pathOf(context));
  };
  return [reads, check];
}

function mustCheck(node: DataNode, { xpath, message, appTag = 'must-violation' }: Must): Check {
  return function* (view, context): Pausable<void> {
    if (yield* view.holds(xpath, context)) return;
    const text = message ?? `"${node.name}" must satisfy ${xpath.text}`;
    throw new DataError('operation-failed', text, pathOf(context), appTag);
  };
}

class ConstraintCompiler {
  constructor(
    private readonly schema: Schema,
    private readonly isMessage: boolean,
  ) {}

  constraintsAt(place: SchemaPosition): Constraint[] {
    const { node, schema } = place;
    if (node?.config === false) return [];
    const conditional = schema
      ? candidatesIn(schema).filter((each) => isConditional(schema, each) && isMandatory(each))
      : [];
    return [
      ...(node ? this.ownConstraints(place, node) : []),
      ...place.children.flatMap((child) => this.constraintsAt(child)),
      ...conditional.map((each) => this.requirementConstraint(place, each)),
    ];
  }

  private ownConstraints(place: SchemaPosition, node: DataNode): Constraint[] {
    const constraints = node.when ? [whenConstraint(place, node)] : [];
    if (node.kind === 'list')
      constraints.push(...(node.unique ?? []).map((leaves) => uniqueConstraint(place, node, leaves)));
    if ('type' in node && alternativesOf(node.type).some((type) => type.requireInstance))
      constraints.push(this.referenceConstraint(place, node));
    for (const must of node.must ?? [])
      constraints.push(
        this.nodeConstraint(place, node, (set) => set.addExpression(must.xpath, startAt(place)), mustCheck(node, must)),
      );
    return constraints;
  }

  /** A default or a non-presence container exists even before its module's first write. */
  private nodeConstraint(place: SchemaPosition, node: DataNode, reads: Reads, check: Check): Constraint {
    const way = ancestorsOrSelf(place).slice(1);
    const entry = way.find((each) => each.node?.module === node.module) as SchemaPosition;
    const isImplicit = way.slice(entry.depth - 1).every((each) => each.node && fallbackOf(each.node) !== undefined);
    return this.onceWritten(place, isImplicit ? [entry] : [], reads, check);
  }

  /** A node that an empty datastore lacks is required only once its module has data beside it. */
  private requirementConstraint(place: SchemaPosition, each: Requirement): Constraint {
    const isOwn = ({ node }: SchemaPosition): boolean => node?.module === each.module;
    const host = ancestorsOrSelf(place).find(isOwn)?.parent ?? place;
    const isAlwaysThere = place.chain.every((node) => fallbackOf(node) !== undefined);
    return this.onceWritten(place, isAlwaysThere ? host.children.filter(isOwn) : [], ...requirementRule(place, each));
  }

  /**
   * A constraint that fails before its module's first write is suspended until one of `tops` holds data. Otherwise it
   * would refuse the writes of every other module.
   */
  private onceWritten(place: SchemaPosition, tops: readonly SchemaPosition[], reads: Reads, check: Check): Constraint {
    const host = tops[0]?.parent;
    if (this.isMessage || !host || !failsWhenBare(this.schema, place, check))
      return new Constraint(place, reads, check);
    const withTops: Reads = (set) => {
      reads(set);
      for (const top of tops) set.add({ place: top, anchor: host.depth }, 'member');
    };
    return new Constraint(place, withTops, function* (view, context, before): Pausable<void> {
      const siblings = ancestorsOrSelf(context)[host.depth]?.value as DataObject;
      if (tops.some(({ node }) => node && !isEffectivelyAbsent(node, siblings[node.member])))
        yield* check(view, context, before);
    });
  }

  private referenceConstraint(place: SchemaPosition, node: LeafNode): Constraint {
    const { schema, isMessage } = this;
    const types = alternativesOf(node.type);
    const reads: Reads = (set) => {
      for (const { leafref } of types.filter((type) => type.requireInstance)) {
        if (leafref) set.addExpression(leafref, startAt(place), true);
        else if (!isMessage) set.addVisible({ place: place.root, anchor: 0 }, 'loss');
      }
    };
    const isUnseen = (type: LeafType, value: LeafValue): boolean =>
      isMessage && !type.leafref && parseInstanceIdentifier(schema, String(value)).some((step) => !step.node.config);
    return this.nodeConstraint(place, node, reads, function* (view, leaf): Pausable<void> {
      const value = leaf.value as LeafValue;
      for (const type of types.length === 1 ? types : types.filter((each) => holds(each, value)))
        if (!type.requireInstance || isUnseen(type, value) || (yield* referents(view, leaf, type)).length > 0) return;
      const among = types.flatMap(({ leafref }) => (leafref ? ` in ${leafref.text}` : [])).join(' or');
      const message = `"${node.name}" refers to ${quote(String(value))}, which does not exist${among}`;
      throw new DataError('data-missing', message, pathOf(leaf), 'instance-required');
    });
  }
}

/** Returns the constraints of the config datastore, or of the message at `top`. */
export function constraintsFor(schema: Schema, top: SchemaPosition): Constraint[] {
  const isMessage = top.node !== undefined;
  // A message may refer to state data, which validation cannot see.
  return new ConstraintCompiler(schema, isMessage)
    .constraintsAt(top)
    .filter((constraint) => !(isMessage && constraint.namesState));
}
