import { quote } from '../common/text.js';
import { MAX_BUNDLED_LENGTH } from '../openflow/bundle.js';
import { CodecError } from '../openflow/bytes.js';
import { datapathIdOf } from '../switch/node-id.js';
import { type DataObject, listIn, listOf, objectIn } from '../yang/data.js';
import { KeyedList } from '../yang/keyed-list.js';
import { type DataPath, descend, parsePath } from '../yang/path.js';
import type { Schema } from '../yang/schema.js';
import { compileFlow } from './compile/flow.js';
import { compileGroup } from './compile/group.js';
import { InvalidRule } from './compile/invalid.js';
import { compileMeter } from './compile/meter.js';
import { flowRule, groupRule, meterRule, type Rule, type RuleKind } from './rule.js';

/** When one of an entry's timed rules was installed, and whether it has timed out since. */
export interface Lifetime {
  readonly since: number;
  readonly expired: boolean;
}

/** One flow, group or meter in config, compiled. Every write makes a new one. */
export interface Entry {
  /** `flow/<table>/<id>`, `group/<id>` or `meter/<id>`. The ledger stores ids, so their form is fixed. */
  readonly id: string;
  readonly source: DataObject;
  /** Empty when there is a problem. */
  readonly rules: readonly Rule[];
  /** Why it can never be sent. An invalid entry is stored only under lenient validation. */
  readonly problem: { readonly reason: string; readonly invalid: boolean } | undefined;
  /** By position in `rules`. */
  lifetimes: (Lifetime | undefined)[] | undefined;
}

export interface EntryChange {
  readonly id: string;
  readonly before: DataObject | undefined;
  readonly after: DataObject | undefined;
}

export interface NodeChange {
  readonly nodeId: string;
  readonly before: DataObject | undefined;
  readonly after: DataObject | undefined;
}

/** Sorts after every `flow/…`, so that a flow in config with the same match wins. */
export const TABLE_MISS_ID = 'implicit/0/table-miss';

export const NODES = 'opendaylight-inventory:nodes';

export function setLifetime(entry: Entry, part: number, lifetime: Lifetime | undefined): void {
  entry.lifetimes ??= [];
  entry.lifetimes[part] = lifetime;
}

export function parseId(id: string): { kind: RuleKind; number: number; flowId: string } {
  const first = id.indexOf('/');
  const second = id.indexOf('/', first + 1);
  return {
    kind: id === TABLE_MISS_ID ? 'flow' : (id.slice(0, first) as RuleKind),
    number: Number.parseInt(id.slice(first + 1), 10),
    flowId: id.slice(second + 1),
  };
}

/** As a person would name it. */
export function entryName(id: string): string {
  const { kind, number, flowId } = parseId(id);
  return kind === 'flow' ? `flow ${quote(flowId)} in table ${number}` : `${kind} ${number}`;
}

export function nodePath(schema: Schema, nodeId: string): DataPath {
  return descend(parsePath(schema, NODES), 'node', nodeId);
}

export function entryPath(node: DataPath, id: string): DataPath {
  const { kind, number, flowId } = parseId(id);
  return kind === 'flow' ? descend(descend(node, 'table', number), 'flow', flowId) : descend(node, kind, number);
}

function compileRules(nodeId: string, id: string, source: DataObject): Rule[] {
  if (datapathIdOf(nodeId) === undefined) {
    throw new InvalidRule(
      `no switch can be node ${quote(nodeId)}; a node's id is "openflow:" and the datapath id in decimal`,
    );
  }
  const { kind, number } = parseId(id);
  if (kind === 'flow') return compileFlow(source, number).map(flowRule);
  return [kind === 'group' ? groupRule(compileGroup(source)) : meterRule(compileMeter(source))];
}

export function compileEntry(nodeId: string, id: string, source: DataObject): Entry {
  const unusable = (reason: string, invalid: boolean): Entry => ({
    id,
    source,
    rules: [],
    problem: { reason, invalid },
    lifetimes: undefined,
  });
  try {
    const rules = compileRules(nodeId, id, source);
    const oversized = rules.find((rule) => rule.wire.length > MAX_BUNDLED_LENGTH);
    // It would be a valid message, but one that no upgrade could carry.
    if (oversized)
      return unusable(
        `it takes ${oversized.wire.length} bytes, and a message in a bundle is limited to ${MAX_BUNDLED_LENGTH}`,
        false,
      );
    return { id, source, rules, problem: undefined, lifetimes: undefined };
  } catch (error) {
    if (error instanceof InvalidRule || error instanceof CodecError) return unusable(error.message, true);
    throw error;
  }
}

/** Sends what matches nothing in table 0 to the controller. It is in no datastore, and is otherwise an entry like any other. */
export function tableMissEntry(nodeId: string): Entry {
  const toController = { order: 0, 'controller-action': { 'max-length': 0xffff } };
  const instruction = listOf('order', [{ order: 0, 'apply-actions': { action: listOf('order', [toController]) } }]);
  return compileEntry(nodeId, TABLE_MISS_ID, {
    priority: 0,
    cookie: 10n,
    flags: 'SEND_FLOW_REM',
    instructions: { instruction },
  });
}

/** The entries that were written or deleted. */
export function entryChanges({ before, after }: NodeChange): EntryChange[] {
  const changes: EntryChange[] = [];
  const collect = (prefix: string, key: string, old: KeyedList | undefined, current: KeyedList | undefined): void => {
    for (const [was, is] of KeyedList.diff(old, current))
      changes.push({ id: `${prefix}/${(is ?? was)?.[key]}`, before: was, after: is });
  };
  collect('meter', 'meter-id', listIn(before, 'meter'), listIn(after, 'meter'));
  collect('group', 'group-id', listIn(before, 'group'), listIn(after, 'group'));
  for (const [was, is] of KeyedList.diff(listIn(before, 'table'), listIn(after, 'table'))) {
    collect(`flow/${(is ?? was)?.id}`, 'id', listIn(was, 'flow'), listIn(is, 'flow'));
  }
  return changes;
}

/** The switches whose config differs between two roots. */
export function nodeChanges(before: DataObject, after: DataObject): NodeChange[] {
  const nodesOf = (root: DataObject): KeyedList | undefined => listIn(objectIn(root, NODES), 'node');
  return KeyedList.diff(nodesOf(before), nodesOf(after)).map(([was, is]) => ({
    nodeId: String((is ?? was)?.id),
    before: was,
    after: is,
  }));
}
