import type { CaseRef, DataNode, Parent } from '../schema.js';
import type { Data, DataObject } from './data.js';

// What an object holds without having been told to: default values, and containers without presence.

/** Nothing, or a container that means nothing: it has no presence, and holds only others of its kind. */
export function isEffectivelyAbsent(node: DataNode, value: Data | undefined): boolean {
  if (value === undefined || (Array.isArray(value) && value.length === 0)) return true;
  if (node.kind !== 'container' || node.presence) return false;
  return Object.entries(value).every(([member, below]) => {
    const child = node.children.get(member);
    return child !== undefined && isEffectivelyAbsent(child, below);
  });
}

/** The cases that an object's members lie in. */
export function chosenCases(schema: Parent, object: DataObject): CaseRef[] {
  return Object.keys(object).flatMap((member) =>
    object[member] === undefined ? [] : (schema.children.get(member)?.cases ?? []),
  );
}

/** What stands in for a node that is absent, wherever its cases and its `when` allow. */
export function fallbackOf(node: DataNode): Data | undefined {
  if (node.kind === 'list') return undefined;
  if (node.kind === 'container') return node.presence ? undefined : {};
  return node.default ?? node.defaults;
}

/** The fallback of a node whose cases are all chosen, or are the defaults of choices left open. */
export function fallbackIn(schema: Parent, object: DataObject, node: DataNode): Data | undefined {
  const fallback = fallbackOf(node);
  if (fallback === undefined || node.cases.length === 0) return fallback;
  const chosen = chosenCases(schema, object);
  const isActive = ({ choice, name }: CaseRef): boolean =>
    (chosen.find((other) => other.choice === choice)?.name ?? choice.default) === name;
  return node.cases.every(isActive) ? fallback : undefined;
}
