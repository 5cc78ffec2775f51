import type { Pausable } from '../../common/pausable.js';
import type { DataObject } from '../data/data.js';
import { messagePath } from '../data/messages.js';
import type { DataPath } from '../data/path.js';
import { withValueAt } from '../data/tree.js';
import { DataError } from '../errors.js';
import type { ContainerNode, DataNode, Parent, Schema } from '../schema.js';
import { rootInstance } from '../xpath/instance.js';
import { View } from '../xpath/view.js';
import { constraintsFor } from './compile.js';
import type { Constraint } from './constraint.js';
import { positionOfMessage, SchemaPosition } from './position.js';
import { checkStructure } from './structure.js';

interface ValidationPlan {
  readonly top: SchemaPosition;
  readonly constraints: readonly Constraint[];
}

const plans: WeakMap<Parent, ValidationPlan> = new WeakMap();

function planFor(schema: Schema, message?: ContainerNode): ValidationPlan {
  let plan = plans.get(message ?? schema.root);
  if (!plan) {
    const top = message ? positionOfMessage(schema, message) : new SchemaPosition(schema.root);
    plan = { top, constraints: constraintsFor(schema, top) };
    plans.set(message ?? schema.root, plan);
  }
  return plan;
}

/**
 * Throws a `DataError` if the config root `after` is invalid. `before` is assumed to be valid; without it, everything
 * is checked.
 */
export function* validateConfig(schema: Schema, before: DataObject | undefined, after: DataObject): Pausable<void> {
  yield* checkStructure(schema.root, before, after, []);
  for (const constraint of planFor(schema).constraints)
    yield* constraint.enforce(new View(schema), rootInstance(schema.root, after), before);
}

/** Throws a `DataError` if an RPC's input or output, or a notification, is invalid given the config root. */
export function* validateMessage(
  schema: Schema,
  node: ContainerNode,
  content: DataObject,
  config: DataObject,
  instance: DataPath = [],
): Pausable<void> {
  yield* checkStructure(node, undefined, content, [{ node }]);
  const { top, constraints } = planFor(schema, node);
  if (constraints.length === 0) return;
  const parent = top.root.schema as Parent;
  const path = messagePath(parent, top.node as DataNode, instance);
  const root = rootInstance(parent, withValueAt(parent, config, path, content));
  try {
    for (const constraint of constraints) yield* constraint.enforce(new View(schema), root, config);
  } catch (error) {
    if (!(error instanceof DataError)) throw error;
    // Expressions name input and output after their RPC, while clients call them `input` and `output`.
    throw new DataError(error.tag, error.message, [{ node }, ...(error.path ?? []).slice(top.depth)], error.appTag);
  }
}
