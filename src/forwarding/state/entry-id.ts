import { hash } from 'node:crypto';
import { quote } from '../../common/text.js';
import type { ModelData } from '../../model/data.js';
import { NODES } from '../../model/node-id.js';
import { sharedWriter } from '../../openflow/codec/bytes.js';
import { OPENFLOW_1_3 } from '../../openflow/constants.js';
import type { DataObject } from '../../yang/data/data.js';
import { type DataPath, descend, parsePath } from '../../yang/data/path.js';
import { valueAt } from '../../yang/data/tree.js';
import type { Schema } from '../../yang/schema.js';
import { type RuleKey, tableInKey } from '../rules/key.js';
import type { Rule, RuleKind } from '../rules/rule.js';

/** `flow/<table>/<id>`, or a kind and a number, as in `group/5`. The ledger stores ids, so their form is fixed. */
export type EntryId = string & { readonly brand: 'EntryId' };

export const flowEntryId = (tableId: number, flowId: string): EntryId => `flow/${tableId}/${flowId}` as EntryId;
export const numberedId = (kind: Exclude<RuleKind, 'flow'>, id: number): EntryId => `${kind}/${id}` as EntryId;
/** Returns the id for the key of a group, a meter or a tunnel option. A flow's id cannot be derived from its key. */
export const idOfKey = (key: RuleKey): EntryId => key.replace(' ', '/') as EntryId;

/**
 * The id of the implicit table-miss flow. It sorts after every `flow/…`, so a flow in config with the same match wins.
 */
export const TABLE_MISS_ID = 'implicit/0/table-miss' as EntryId;

/** The key leaf of each list of numbered entries. */
export const KEY_LEAVES = { 'tunnel-option': 'index', meter: 'meter-id', group: 'group-id' } as const;

export const flowIdIn = (id: EntryId): string => id.slice(id.indexOf('/', id.indexOf('/') + 1) + 1);

/** Returns the table of a flow's id, without allocating as `parseId` does. */
export function tableInId(id: EntryId): number {
  let table = 0;
  for (let at = 'flow/'.length; at < id.length && id[at] !== '/'; at++) table = table * 10 + (id.charCodeAt(at) & 15);
  return table;
}

export function parseId(id: EntryId): { kind: RuleKind; number: number; flowId: string } {
  const first = id.indexOf('/');
  return {
    kind: id === TABLE_MISS_ID ? 'flow' : (id.slice(0, first) as RuleKind),
    number: Number.parseInt(id.slice(first + 1), 10),
    flowId: flowIdIn(id),
  };
}

/** Returns an entry's name for messages, such as `flow "a" in table 0` or `group 5`. */
export function entryName(id: EntryId): string {
  const { kind, number, flowId } = parseId(id);
  return kind === 'flow' ? `flow ${quote(flowId)} in table ${number}` : `${kind} ${number}`;
}

export function nodePath(schema: Schema, nodeId: string): DataPath {
  return descend(parsePath(schema, NODES), 'node', nodeId);
}

/** Returns a switch's config in a root, or undefined if it has none. */
export function nodeConfigIn(schema: Schema, root: DataObject, nodeId: string): ModelData | undefined {
  return valueAt(root, nodePath(schema, nodeId)) as ModelData | undefined;
}

export function entryPath(node: DataPath, id: EntryId): DataPath {
  const { kind, number, flowId } = parseId(id);
  return kind === 'flow' ? descend(descend(node, 'table', number), 'flow', flowId) : descend(node, kind, number);
}

/** Returns the id of the entry at a path, or undefined if the path does not end at an entry. */
export function entryIdAt(path: DataPath): EntryId | undefined {
  const [top, , first, flow] = path;
  if (top?.node.member !== NODES || !first?.keys || path.length > 4) return undefined;
  if (flow) return flow.node.member === 'flow' ? flowEntryId(Number(first.keys[0]), String(flow.keys?.[0])) : undefined;
  const kind = (['group', 'meter', 'tunnel-option'] as const).find((each) => each === first.node.member);
  return kind && numberedId(kind, Number(first.keys[0]));
}

/** Returns the key leaf of an entry's data, such as `{ 'group-id': 5 }`. */
export function keyLeafOf(id: EntryId): ModelData {
  const { kind, number, flowId } = parseId(id);
  return kind === 'flow' ? { id: flowId } : { [KEY_LEAVES[kind]]: number };
}

/**
 * Returns an id for a rule. A flow's id is a hash of its table, priority and match, so it is the same on every run. A
 * numeric suffix is added if that id is taken.
 */
export function freeIdFor({ kind, key }: Rule, prefix: string, isTaken: (id: EntryId) => boolean): EntryId {
  if (kind !== 'flow') return idOfKey(key);
  const writer = sharedWriter(OPENFLOW_1_3);
  writer.latin1(key);
  // `join` makes a flat string, which a map can hash without flattening it first.
  const usual = ['flow/', tableInKey(key), '/', prefix, '-', hash('sha256', writer.finish()).slice(0, 16)].join('');
  let id = usual as EntryId;
  for (let copy = 2; isTaken(id); copy++) id = `${usual}-${copy}` as EntryId;
  return id;
}
