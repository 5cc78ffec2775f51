import type { LeafNode } from '../schema.js';
import { type Expression, type LocationStep, matches } from './syntax.js';

/** Whether an expression has the same value for all entries that a predicate is tried on. */
function ignoresContext(expression: Expression): boolean {
  switch (expression.kind) {
    case 'literal':
      return true;
    case 'binary':
      return ignoresContext(expression.left) && ignoresContext(expression.right);
    case 'call':
      return !['position', 'last'].includes(expression.name) && expression.operands.every(ignoresContext);
    default:
      return typeof expression.start === 'string' ? expression.start === 'root' : ignoresContext(expression.start);
  }
}

function namesChild(expression: Expression, leaf: LeafNode): boolean {
  if (expression.kind !== 'path' || expression.start !== 'context' || expression.steps.length !== 1) return false;
  const { axis, test } = expression.steps[0] as LocationStep;
  return axis === 'child' && test?.name !== undefined && matches(test, leaf);
}

function equalities(predicate: Expression): (readonly [Expression, Expression])[] {
  if (predicate.kind !== 'binary') return [];
  const { operator, left, right } = predicate;
  if (operator === 'and') return [...equalities(left), ...equalities(right)];
  return operator === '='
    ? [
        [left, right],
        [right, left],
      ]
    : [];
}

function isPlainEquality(predicate: Expression): boolean {
  if (predicate.kind !== 'binary') return false;
  const { operator, left, right } = predicate;
  if (operator === 'and') return isPlainEquality(left) && isPlainEquality(right);
  return operator === '=' && [left, right].every((side) => side.kind === 'path' || ignoresContext(side));
}

/** Returns what a step's predicates require a key to equal. Predicates after one that may use positions are ignored. */
export function requiredValue({ predicates }: LocationStep, key: LeafNode): Expression | undefined {
  const end = predicates.findIndex((predicate) => !isPlainEquality(predicate));
  return predicates
    .slice(0, end < 0 ? undefined : end)
    .flatMap(equalities)
    .find(([name, value]) => namesChild(name, key) && ignoresContext(value))?.[1];
}
