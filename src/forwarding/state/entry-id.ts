import { hash } from 'node:crypto';
import { quote } from '../../common/text.js';
import type { ModelData } from '../../model/data.js';
import { sharedWriter } from '../../openflow/codec/bytes.js';
import { OPENFLOW_1_3 } from '../../openflow/constants.js';
import { type DataPath, descend, parsePath } from '../../yang/data/path.js';
import type { Schema } from '../../yang/schema.js';
import { type RuleKey, tableInKey } from '../rules/key.js';
import type { Rule, RuleKind } from '../rules/rule.js';

/** `flow/<table>/<id>`, or a kind and a number, as in `group/5`. The ledger stores ids, so their form is fixed. */
export type EntryId = string & { readonly brand: 'EntryId' };

export const flowEntryId = (tableId: number, flowId: string): EntryId => `flow/${tableId}/${flowId}` as EntryId;
export const numberedId = (kind: Exclude<RuleKind, 'flow'>, id: number): EntryId => `${kind}/${id}` as EntryId;
/** For the key of anything but a flow. */
export const idOfKey = (key: RuleKey): EntryId => key.replace(' ', '/') as EntryId;

/** Sorts after every `flow/…`, so that a flow in config with the same match wins. */
export const TABLE_MISS_ID = 'implicit/0/table-miss' as EntryId;

export const NODES = 'opendaylight-inventory:nodes';

export const flowIdIn = (id: EntryId): string => id.slice(id.indexOf('/', 'flow/'.length) + 1);

/** For the id of a flow in config. */
export function tableInId(id: EntryId): number {
  let table = 0;
  for (let at = 'flow/'.length; at < id.length && id[at] !== '/'; at++) table = table * 10 + (id.charCodeAt(at) & 15);
  return table;
}

export function parseId(id: EntryId): { kind: RuleKind; number: number; flowId: string } {
  const first = id.indexOf('/');
  const second = id.indexOf('/', first + 1);
  return {
    kind: id === TABLE_MISS_ID ? 'flow' : (id.slice(0, first) as RuleKind),
    number: Number.parseInt(id.slice(first + 1), 10),
    flowId: id.slice(second + 1),
  };
}

/** As a person would name it. */
export function entryName(id: EntryId): string {
  const { kind, number, flowId } = parseId(id);
  return kind === 'flow' ? `flow ${quote(flowId)} in table ${number}` : `${kind} ${number}`;
}

export function nodePath(schema: Schema, nodeId: string): DataPath {
  return descend(parsePath(schema, NODES), 'node', nodeId);
}

export function entryPath(node: DataPath, id: EntryId): DataPath {
  const { kind, number, flowId } = parseId(id);
  return kind === 'flow' ? descend(descend(node, 'table', number), 'flow', flowId) : descend(node, kind, number);
}

/** Undefined unless the path leads to an entry. */
export function entryIdAt(path: DataPath): EntryId | undefined {
  const [top, , first, flow] = path;
  if (top?.node.member !== NODES || !first?.keys || path.length > 4) return undefined;
  if (flow) return flow.node.member === 'flow' ? flowEntryId(Number(first.keys[0]), String(flow.keys?.[0])) : undefined;
  const kind = (['group', 'meter', 'tunnel-option'] as const).find((each) => each === first.node.member);
  return kind && numberedId(kind, Number(first.keys[0]));
}

/** The key leaf of an entry's data. */
export function keyLeafOf(id: EntryId): ModelData {
  const { kind, number, flowId } = parseId(id);
  return kind === 'flow' ? { id: flowId } : { [kind === 'tunnel-option' ? 'index' : `${kind}-id`]: number };
}

/** A flow's id comes from its table, priority and match, so it is the same on every run, unless another flow has it by now. */
export function freeIdFor({ kind, key }: Rule, prefix: string, isTaken: (id: EntryId) => boolean): EntryId {
  if (kind !== 'flow') return idOfKey(key);
  const writer = sharedWriter(OPENFLOW_1_3);
  writer.latin1(key);
  // Joining makes one flat string, which a map can hash as it is.
  const usual = ['flow/', tableInKey(key), '/', prefix, '-', hash('sha256', writer.finish()).slice(0, 16)].join('');
  let id = usual as EntryId;
  for (let copy = 2; isTaken(id); copy++) id = `${usual}-${copy}` as EntryId;
  return id;
}
