// A layout says where each leaf of one shape of flow is, and what it means. It depends only on the members, never on
// values.

import type { ModelData } from '../../../model/data.js';
import { FIELDS, type FieldInfo } from '../../../openflow/fields.js';
import type { EntryShape, SampleBranch } from '../../../yang/data/packed.js';
import { BINDINGS, type Binding } from '../compile/bindings.js';
import { CompileContext } from '../compile/context.js';
import { InvalidRule } from '../compile/invalid.js';
import { checkFlowMembers } from '../compile/members.js';
import { hasPlainWrite } from './field-write.js';
import { hasPlainMatch } from './match.js';

/** A field, with the positions of its value and its mask among the entry's values. */
export interface FieldPlaces {
  readonly kind: 'field';
  readonly info: FieldInfo;
  readonly value: number;
  readonly mask: number | undefined;
}

export type MatchPlaces =
  | FieldPlaces
  | { readonly kind: 'register'; readonly name: number; readonly value: number; readonly mask: number | undefined }
  | { readonly kind: 'port'; readonly value: number }
  | { readonly kind: 'vlan'; readonly branch: SampleBranch };

/** An applied action, or another instruction, that the general compiler handles. `id` is unique among all subtrees. */
export interface SubtreePlaces {
  readonly kind: 'action' | 'instruction';
  readonly id: number;
  readonly name: string;
  readonly body: SampleBranch;
}

export interface LeafLayout {
  /** The leaves at the top of the flow. */
  readonly properties: SampleBranch;
  readonly match: readonly MatchPlaces[];
  /** In the order in which a switch executes them. A field here stands for a `set-field`. */
  readonly instructions: readonly (FieldPlaces | SubtreePlaces)[];
}

const EXECUTION_ORDER = ['meter', 'apply-actions', 'clear-actions', 'write-actions', 'write-metadata', 'go-to-table'];
const LAYOUTS: WeakMap<EntryShape, LeafLayout | null> = new WeakMap();
let subtrees = 0;

type BranchPart = SampleBranch | number | undefined;

function partAt(from: BranchPart, path: readonly string[] | undefined): BranchPart {
  const below = (branch: BranchPart, name: string): BranchPart =>
    typeof branch === 'object' ? branch.parts.find(({ member }) => member === name)?.part : undefined;
  return path?.reduce(below, from);
}

const branchAt = (from: BranchPart, ...path: string[]): SampleBranch | undefined =>
  partAt(from, path) as SampleBranch | undefined;
const placeAt = (from: BranchPart, path: readonly string[] | undefined): number | undefined =>
  partAt(from, path) as number | undefined;
const itemsAt = (from: BranchPart, ...path: string[]): SampleBranch[] =>
  branchAt(from, ...path)?.parts.map(({ part }) => part as SampleBranch) ?? [];
const leafCount = (branch: SampleBranch | undefined): number => (branch ? branch.end - branch.start : 0);

function fieldsIn(branch: SampleBranch | undefined): FieldPlaces[] {
  return BINDINGS.flatMap(({ field, value: valuePath, mask }: Binding) => {
    const value = placeAt(branch, valuePath);
    return value === undefined ? [] : { kind: 'field', info: FIELDS[field], value, mask: placeAt(branch, mask) };
  });
}

const leavesOf = ({ mask }: { mask: number | undefined }): number => (mask === undefined ? 1 : 2);

/** Returns undefined unless the result accounts for every leaf of the match. */
function matchLayout(match: SampleBranch | undefined): MatchPlaces[] | undefined {
  const all: MatchPlaces[] = [];
  let left = leafCount(match);
  for (const field of fieldsIn(match)) {
    if (field.info === FIELDS.in_port) all.push({ kind: 'port', value: field.value });
    else if (hasPlainMatch(field.info)) all.push(field);
    else return undefined;
    left -= leavesOf(field);
  }
  for (const item of itemsAt(match, 'extension-list')) {
    const register = branchAt(item, 'extension', 'nxm-nx-reg');
    const [name, value, mask] = ['reg', 'value', 'mask'].map((leaf) => placeAt(register, [leaf]));
    if (name === undefined || value === undefined) return undefined;
    all.push({ kind: 'register', name, value, mask });
    // The entry's key and the register's name are leaves too.
    left -= 2 + leavesOf({ mask });
  }
  const vlan = branchAt(match, 'vlan-match', 'vlan-id');
  if (vlan) all.push({ kind: 'vlan', branch: vlan });
  return left === leafCount(vlan) ? all : undefined;
}

/** Returns the case that an instruction or an action has chosen, if it has exactly one. */
function subtreeOf(kind: SubtreePlaces['kind'], { parts }: SampleBranch): SubtreePlaces | undefined {
  const [chosen, other] = parts.filter(({ member }) => member !== 'order');
  if (typeof chosen?.part !== 'object' || other) return undefined;
  return { kind, id: subtrees++, name: chosen.member, body: chosen.part };
}

function actionLayout(item: SampleBranch): (FieldPlaces | SubtreePlaces | undefined)[] {
  const action = subtreeOf('action', item);
  if (action?.name === 'drop-action') return [];
  // `set-vlan-id-action` can turn an entry into two flows.
  if (!action || action.name === 'set-vlan-id-action') return [undefined];
  const hasOneLeaf = action.name === 'set-field' && leafCount(action.body) === 1;
  const [field] = hasOneLeaf && !branchAt(action.body, 'vlan-match') ? fieldsIn(action.body) : [];
  return [field && hasPlainWrite(field.info) ? field : action];
}

function instructionLayout(root: SampleBranch): LeafLayout['instructions'] | undefined {
  const given = itemsAt(root, 'instructions', 'instruction').map((item) => subtreeOf('instruction', item));
  const sorted = EXECUTION_ORDER.flatMap((name) => given.find((each) => each?.name === name) ?? []);
  // The general compiler notes ports in written order, so instructions with `write-actions` must not be reordered here.
  const writesActions = sorted.some(({ name }) => name === 'write-actions');
  if (sorted.length < given.length || (writesActions && sorted.some((each, index) => each !== given[index])))
    return undefined;
  const all = sorted.flatMap((each) =>
    each.name === 'apply-actions' ? itemsAt(each.body, 'action').flatMap(actionLayout) : each,
  );
  return all.every((each) => each !== undefined) ? all : undefined;
}

function hasKnownMembers({ sample }: EntryShape): boolean {
  const context = new CompileContext();
  try {
    checkFlowMembers(sample as ModelData, context);
    return context.isQuiet;
  } catch (error) {
    if (error instanceof InvalidRule) return false;
    throw error;
  }
}

function makeLayout(shape: EntryShape): LeafLayout | null {
  const { root } = shape;
  if (!hasKnownMembers(shape)) return null;
  const [match, instructions] = [matchLayout(branchAt(root, 'match')), instructionLayout(root)];
  const properties = { ...root, parts: root.parts.filter(({ part }) => typeof part === 'number') };
  return match && instructions ? { properties, match, instructions } : null;
}

/** Returns a shape's layout, or undefined if only the general compiler can handle the shape. */
export function layoutOf(shape: EntryShape): LeafLayout | undefined {
  if (!LAYOUTS.has(shape)) LAYOUTS.set(shape, makeLayout(shape));
  return LAYOUTS.get(shape) ?? undefined;
}
