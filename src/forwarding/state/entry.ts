import { createHash } from 'node:crypto';
import { quote } from '../../common/text.js';
import { datapathIdOf } from '../../model/node-id.js';
import { CodecError } from '../../openflow/codec/bytes.js';
import { OPENFLOW_1_3, OPENFLOW_1_5 } from '../../openflow/constants.js';
import { MAX_BUNDLED_LENGTH } from '../../openflow/messages/bundle.js';
import { flowBeyond13, flowIn, groupBeyond13, groupIn } from '../../openflow/versions.js';
import { type DataObject, listIn, listOf, objectIn } from '../../yang/data/data.js';
import { KeyedList } from '../../yang/data/keyed-list.js';
import { type DataPath, descend, parsePath } from '../../yang/data/path.js';
import type { Schema } from '../../yang/schema.js';
import { compileFlow } from '../mapping/compile/flow.js';
import { compileGroup } from '../mapping/compile/group.js';
import { InvalidRule, OptionTooShort } from '../mapping/compile/invalid.js';
import { compileMeter } from '../mapping/compile/meter.js';
import { DEFAULT_TARGET, flowFor, groupFor, type Target } from '../mapping/compile/target.js';
import { flowFromText, groupFromText, meterFromText } from '../mapping/compile/text.js';
import { compileTunnelOption } from '../mapping/compile/tunnel-option.js';
import {
  asDecoded,
  flowRule,
  groupRule,
  idInKey,
  meterRule,
  type Rule,
  type RuleKind,
  tableInKey,
  tunnelOptionRule,
} from '../rules/rule.js';

/** When one of an entry's timed rules was installed, and whether it has timed out since. */
export interface Lifetime {
  readonly since: number;
  readonly expired: boolean;
}

/** One flow, group, meter or tunnel option in config, compiled. Every write makes a new one. */
export interface Entry {
  /** `flow/<table>/<id>`, or its kind and number, as in `group/<id>`. The ledger stores ids, so their form is fixed. */
  readonly id: string;
  readonly source: DataObject;
  readonly target: Target;
  /** Empty when there is a problem, unless that is the version: then they still say which keys it claims. */
  readonly rules: readonly Rule[];
  /** Why it cannot be sent. An invalid entry is stored only under lenient validation. */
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

/** The key leaf of an entry's data. */
export function keyLeafOf(id: string): DataObject {
  const { kind, number, flowId } = parseId(id);
  return kind === 'flow' ? { id: flowId } : { [kind === 'tunnel-option' ? 'index' : `${kind}-id`]: number };
}

/** A flow's id comes from its table, priority and match, so it is the same on every run, unless another flow has it by now. */
export function freeIdFor({ kind, key }: Rule, prefix: string, isTaken: (id: string) => boolean): string {
  if (kind !== 'flow') return `${kind}/${idInKey(key)}`;
  const usual = `flow/${tableInKey(key)}/${prefix}-${createHash('sha256').update(key, 'latin1').digest('hex').slice(0, 16)}`;
  let id = usual;
  for (let copy = 2; isTaken(id); copy++) id = `${usual}-${copy}`;
  return id;
}

/** `beyond` names the part of it that takes OpenFlow 1.5, if the target lacks that. */
function compileRules(id: string, source: DataObject, target: Target): { rules: Rule[]; beyond?: string } {
  const { kind, number } = parseId(id);
  const isText = source.text !== undefined;
  const isOld = target.version === OPENFLOW_1_3;
  if (kind === 'tunnel-option') return { rules: [tunnelOptionRule(compileTunnelOption(source), target.version)] };
  if (kind === 'meter')
    return { rules: [meterRule(isText ? meterFromText(source) : compileMeter(source), target.version)] };
  if (kind === 'group') {
    const group = groupFor(isText ? groupFromText(source) : compileGroup(source, target.version), target);
    const beyond = isOld ? groupBeyond13(group) : undefined;
    const version = beyond ? OPENFLOW_1_5 : target.version;
    return { rules: [groupRule(groupIn(group, version), version)], beyond };
  }
  const flows = isText ? [flowFromText(source, number)] : compileFlow(source, number);
  const beyond = isOld && isText ? flows.map(flowBeyond13)[0] : undefined;
  const version = beyond ? OPENFLOW_1_5 : target.version;
  return { rules: flows.map((flow) => flowRule(flowIn(flowFor(flow, target), version), version)), beyond };
}

/** Text may give in hex what the tables know. Read back from the wire, it shows its key and what it needs. */
const HAS_HEX = /(?:oxm|unknown|experimenter)(?:_instruction)?[(:=]/i;

export const NEEDS_1_5 =
  "needs OpenFlow 1.5; serve with --openflow-version 1.5, and allow OpenFlow15 in the bridge's protocols";

export function compileEntry(nodeId: string, id: string, source: DataObject, target: Target = DEFAULT_TARGET): Entry {
  const entryWith = (rules: readonly Rule[], reason?: string, invalid: boolean = false): Entry => ({
    id,
    source,
    target,
    rules,
    problem: reason === undefined ? undefined : { reason, invalid },
    lifetimes: undefined,
  });
  if (datapathIdOf(nodeId) === undefined)
    return entryWith(
      [],
      `no switch can be node ${quote(nodeId)}; a node's id is "openflow:" and the datapath id in decimal`,
      true,
    );
  try {
    const { rules, beyond } = compileRules(id, source, target);
    if (beyond) return entryWith(rules, `${beyond} ${NEEDS_1_5}`);
    const oversized = rules.find((rule) => rule.wire.length > MAX_BUNDLED_LENGTH);
    // It would be a valid message, but one that no upgrade could carry.
    if (oversized)
      return entryWith(
        [],
        `it takes ${oversized.wire.length} bytes, and a message in a bundle is limited to ${MAX_BUNDLED_LENGTH}`,
      );
    const hasHex = typeof source.text === 'string' && HAS_HEX.test(source.text);
    return entryWith(hasHex ? rules.map(asDecoded) : rules);
  } catch (error) {
    if (error instanceof OptionTooShort) return entryWith([], error.message);
    if (error instanceof InvalidRule || error instanceof CodecError) return entryWith([], error.message, true);
    throw error;
  }
}

/** The same entry for a switch that speaks another version. */
export function entryIn(nodeId: string, entry: Entry, version: number): Entry {
  if (entry.target.version === version) return entry;
  return { ...compileEntry(nodeId, entry.id, entry.source, { ...entry.target, version }), lifetimes: entry.lifetimes };
}

/** Sends what matches nothing in table 0 to the controller. It is in no datastore, and is otherwise an entry like any other. */
export function tableMissEntry(nodeId: string, version: number): Entry {
  const toController = { order: 0, 'controller-action': { 'max-length': 0xffff } };
  const instruction = listOf('order', [{ order: 0, 'apply-actions': { action: listOf('order', [toController]) } }]);
  return compileEntry(
    nodeId,
    TABLE_MISS_ID,
    {
      priority: 0,
      cookie: 10n,
      flags: 'SEND_FLOW_REM',
      instructions: { instruction },
    },
    { ...DEFAULT_TARGET, version },
  );
}

/** The entries that were written or deleted. */
export function entryChanges({ before, after }: NodeChange): EntryChange[] {
  const changes: EntryChange[] = [];
  const collect = (prefix: string, key: string, old: KeyedList | undefined, current: KeyedList | undefined): void => {
    for (const [was, is] of KeyedList.diff(old, current))
      changes.push({ id: `${prefix}/${(is ?? was)?.[key]}`, before: was, after: is });
  };
  collect('tunnel-option', 'index', listIn(before, 'tunnel-option'), listIn(after, 'tunnel-option'));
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
