import type { DataPath } from '../data/path.js';
import { DataError } from '../errors.js';
import type { Choice, DataNode, Parent } from '../schema.js';

/** A node that must exist, or a choice that must be made. */
export type Requirement = DataNode | Choice;

const byParent: WeakMap<Parent, readonly Requirement[]> = new WeakMap();

/** Whether it is mandatory, provided that its cases are chosen and its own `when` is true. */
export function isMandatory(each: Requirement): boolean {
  if (!each.config) return false;
  if (!('kind' in each) || each.kind === 'leaf') return each.mandatory;
  if (each.kind !== 'container') return (each.minElements ?? 0) > 0;
  return !each.presence && requirementsOf(each).some((inner) => inner.cases.length === 0);
}

export function candidatesIn(schema: Parent): Requirement[] {
  return [...schema.children.values(), ...(schema.choices ?? [])];
}

/**
 * Whether the requirement depends on more than its own object: on a `when` or, at the top, on whether its module has
 * data.
 */
export function isConditional(schema: Parent, each: Requirement): boolean {
  return each.when !== undefined || (!schema.module && each.cases.length === 0);
}

/** Returns what is mandatory in an object regardless of the rest of the tree. */
export function requirementsOf(schema: Parent): readonly Requirement[] {
  let found = byParent.get(schema);
  if (!found) {
    found = candidatesIn(schema).filter((each) => !isConditional(schema, each) && isMandatory(each));
    byParent.set(schema, found);
  }
  return found;
}

export function tooFew(node: DataNode, least: number | undefined, above: DataPath): DataError {
  const message = `"${node.name}" needs at least ${least} ${least === 1 ? 'entry' : 'entries'}`;
  return new DataError('operation-failed', message, [...above, { node }], 'too-few-elements');
}

export function missing(each: Requirement, above: DataPath): DataError {
  if (!('kind' in each))
    return new DataError(
      'data-missing',
      `one case of the choice "${each.name}" is required here`,
      [...above],
      'missing-choice',
    );
  if (each.kind === 'list' || each.kind === 'leaf-list') return tooFew(each, each.minElements, above);
  const path = [...above, { node: each }];
  const inner = each.kind === 'container' && requirementsOf(each).find(({ cases }) => cases.length === 0);
  const cause = inner ? missing(inner, path) : undefined;
  // An absent container is reported itself, unless RFC 7950 has an error tag for what it lacks.
  return cause?.appTag ? cause : new DataError('missing-element', `"${each.name}" is required here`, path);
}
