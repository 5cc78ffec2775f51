import type { CaseRef, DataNode, Parent } from '../schema.js';
import type { Data, DataObject } from './data.js';

// The implicit content of an object: default values and non-presence containers.

/** Whether a value is absent, or is a non-presence container that holds only such containers. */
export function isEffectivelyAbsent(node: DataNode, value: Data | undefined): boolean {
  if (value === undefined || (Array.isArray(value) && value.length === 0)) return true;
  if (node.kind !== 'container' || node.presence) return false;
  return Object.entries(value).every(([member, below]) => {
    const child = node.children.get(member);
    return child !== undefined && isEffectivelyAbsent(child, below);
  });
}

/** Returns the cases that an object's members belong to. */
export function chosenCases(schema: Parent, object: DataObject): CaseRef[] {
  return Object.keys(object).flatMap((member) =>
    object[member] === undefined ? [] : (schema.children.get(member)?.cases ?? []),
  );
}

/** Returns the implicit value of an absent node, which applies where its cases and its `when` allow. */
export function fallbackOf(node: DataNode): Data | undefined {
  if (node.kind === 'list') return undefined;
  if (node.kind === 'container') return node.presence ? undefined : {};
  return node.default ?? node.defaults;
}

/** Returns a node's implicit value if all of its cases are chosen, or are the defaults of undecided choices. */
export function fallbackIn(schema: Parent, object: DataObject, node: DataNode): Data | undefined {
  const fallback = fallbackOf(node);
  if (fallback === undefined || node.cases.length === 0) return fallback;
  const chosen = chosenCases(schema, object);
  const isActive = ({ choice, name }: CaseRef): boolean =>
    (chosen.find((other) => other.choice === choice)?.name ?? choice.default) === name;
  return node.cases.every(isActive) ? fallback : undefined;
}
