import { type Action, decodeActions, encodeActions } from './actions.js';
import { FIELDS, type FieldInfo } from './fields.js';
import type { Instruction } from './instructions.js';
import { fieldOfHeader } from './subfield.js';

// Inspects and rewrites lists of actions. A rewrite that changes nothing returns the same array.

export function unlessSame<T>(original: readonly T[], rewritten: readonly T[]): readonly T[] {
  return original.length === rewritten.length && original.every((item, index) => item === rewritten[index])
    ? original
    : rewritten;
}

/** Lists the actions with those nested in `ct` and `clone`, each after the action that contains it. */
export function flattened(actions: readonly Action[]): readonly Action[] {
  if (!actions.some((action) => 'nested' in action)) return actions;
  return actions.flatMap((action) =>
    'nested' in action ? [action, ...flattened(decodeActions(action.nested))] : action,
  );
}

export function actionsOf(instructions: readonly Instruction[]): readonly Action[] {
  let all: readonly Action[] = [];
  for (const instruction of instructions)
    if ('actions' in instruction) all = all.length > 0 ? [...all, ...instruction.actions] : instruction.actions;
  return flattened(all);
}

export type Rewrite = (action: Action) => Action | readonly Action[];

/** Applies a rewrite at every depth. */
export function rewritten(actions: readonly Action[], rewrite: Rewrite): readonly Action[] {
  const all: Action[] = [];
  for (let action of actions) {
    if ('nested' in action) {
      const before = decodeActions(action.nested);
      const after = rewritten(before, rewrite);
      if (after !== before) action = { ...action, nested: encodeActions(after) };
    }
    const result = rewrite(action);
    if ('type' in result) all.push(result);
    else all.push(...result);
  }
  return unlessSame(actions, all);
}

export function withActions<T extends Instruction | { readonly actions: readonly Action[] }>(
  owner: T,
  rewrite: Rewrite,
): T {
  if (!('actions' in owner)) return owner;
  const actions = rewritten(owner.actions, rewrite);
  return actions === owner.actions ? owner : { ...owner, actions };
}

/** Replaces each field header in an action. `isOfPacket` is false for the fields of a flow that the action learns. */
export function withHeaders(action: Action, change: (header: number, isOfPacket: boolean) => number): Action {
  let isChanged = false;
  const header = (before: number, isOfPacket: boolean = true): number => {
    const after = change(before, isOfPacket);
    isChanged ||= after !== before;
    return after;
  };
  const place = <T extends { header: number }>(given: T, isOfPacket?: boolean): T => ({
    ...given,
    header: header(given.header, isOfPacket),
  });
  let result = action;
  if (result.type === 'nx_reg_move')
    result = {
      ...result,
      sourceHeader: header(result.sourceHeader),
      destinationHeader: header(result.destinationHeader),
    };
  if (result.type === 'nx_conntrack' && result.zoneHeader !== 0)
    result = { ...result, zoneHeader: header(result.zoneHeader) };
  if (result.type === 'nx_delete_field') result = place(result);
  if (result.type === 'nx_sample' && result.domainSource)
    result = { ...result, domainSource: place(result.domainSource) };
  if (result.type === 'nx_sample' && result.pointSource) result = { ...result, pointSource: place(result.pointSource) };
  if ('source' in result) result = { ...result, source: place(result.source) };
  if ('destination' in result && result.destination) result = { ...result, destination: place(result.destination) };
  if (result.type === 'nx_learn') {
    const specs = result.specs.map(({ source, destination, ...spec }) => ({
      ...spec,
      source: typeof source === 'bigint' ? source : place(source),
      destination: destination && place(destination, false),
    }));
    result = { ...result, specs };
  }
  return isChanged ? result : action;
}

/**
 * Returns the packet fields that an action reads or writes, and with `alsoLearned` those of the flow that it learns.
 */
export function fieldsOf(action: Action, alsoLearned: boolean = false): FieldInfo[] {
  if ('field' in action) return action.field.field === 'unknown' ? [] : [FIELDS[action.field.field]];
  const fields: FieldInfo[] = [];
  if (!action.type.startsWith('nx_')) return fields;
  withHeaders(action, (header, isOfPacket) => {
    const info = fieldOfHeader(header);
    if (info && (isOfPacket || alsoLearned)) fields.push(info);
    return header;
  });
  return fields;
}
