// Exports switches' config as a document that OpenDaylight accepts.

import { groupBy } from '../../../common/collections.js';
import { sameRule } from '../../../forwarding/rules/rule.js';
import type { DesiredRules } from '../../../forwarding/state/desired.js';
import type { Entry } from '../../../forwarding/state/entry.js';
import { entryName, parseId } from '../../../forwarding/state/entry-id.js';
import { itemsIn, listOf, type ModelData } from '../../../model/data.js';
import { NODES } from '../../../model/node-id.js';
import { OPENFLOW_1_3 } from '../../../openflow/constants.js';
import type { Data, DataObject } from '../../../yang/data/data.js';
import { KeyedList } from '../../../yang/data/keyed-list.js';
import { type DataPath, entryStep, formatPath } from '../../../yang/data/path.js';
import { writeJson } from '../../../yang/encoding/json-writer.js';
import type { Parent, Schema } from '../../../yang/schema.js';
import { desiredOf, type PresentSwitch } from '../../support/present.js';
import { entryForOpenDaylight, Inexpressible } from './entries.js';

/** The version is omitted, because a switch always speaks OpenFlow 1.3 to OpenDaylight. */
type ExportedSwitch = Omit<PresentSwitch, 'version'>;

export interface Export {
  readonly json: unknown;
  /** One line for each item that was left out of the document. */
  readonly leftOut: readonly string[];
}

/** OpenDaylight has no shadowing: the entry that it sends last would replace the other. */
function checkNotShadowed({ rules }: Entry, desired: DesiredRules): void {
  for (const rule of rules) {
    const first = desired.firstClaimant(rule.key);
    if (first && !first.rules.some((other) => sameRule(rule, other)))
      throw new Inexpressible(`it is shadowed by ${entryName(first.id)}`);
  }
}

function withEntriesInLeaves(schema: Schema, present: ExportedSwitch, leftOut: string[]): ModelData {
  const { nodeId, node } = present;
  const desired = desiredOf({ ...present, version: OPENFLOW_1_3 });
  const converted = [...desired.entries.values()].flatMap((entry) => {
    try {
      const items = entryForOpenDaylight(schema, nodeId, entry);
      checkNotShadowed(entry, desired);
      return items.map((data) => ({ ...parseId(entry.id), data }));
    } catch (error) {
      if (!(error instanceof Inexpressible)) throw error;
      leftOut.push(`${nodeId} ${entryName(entry.id)}: ${error.message}`);
      return [];
    }
  });
  const byPlace = groupBy(converted, ({ kind, number }) => (kind === 'flow' ? number : kind));
  const at = (place: number | 'group' | 'meter'): ModelData[] => byPlace.get(place)?.map(({ data }) => data) ?? [];
  const tables = itemsIn(node, 'table').map((table) => ({ ...table, flow: listOf('id', at(Number(table.id))) }));
  return {
    ...node,
    table: listOf('id', tables),
    group: listOf('group-id', at('group')),
    meter: listOf('meter-id', at('meter')),
    'tunnel-option': undefined,
  };
}

/** Removes the members that plugins have added. */
function withTheirMembers({ children }: Parent, object: DataObject, path: DataPath, leftOut: string[]): DataObject {
  const kept: Record<string, Data> = {};
  for (const [member, value] of Object.entries(object)) {
    const node = children.get(member);
    if (!node || value === undefined) continue;
    if (!node.module.shipped)
      leftOut.push(`${formatPath([...path, { node }])}: OpenDaylight lacks module ${node.module.name}`);
    else if (node.kind === 'list') {
      const inner = (item: DataObject): DataObject =>
        withTheirMembers(node, item, [...path, entryStep(node, item)], leftOut);
      kept[member] = KeyedList.of(node.keys, Array.from(value as KeyedList, inner));
    } else
      kept[member] =
        node.kind === 'container' ? withTheirMembers(node, value as DataObject, [...path, { node }], leftOut) : value;
  }
  return kept;
}

/** These lists have no key in OpenDaylight. */
function withoutOrder(member: string, value: unknown): unknown {
  if (member !== 'flow-mods' && member !== 'ct-actions') return value;
  return (value as { order: number }[]).map(({ order: _, ...item }) => item);
}

export function exportForOpenDaylight(schema: Schema, switches: readonly ExportedSwitch[]): Export {
  const leftOut: string[] = [];
  const nodes = switches.map((present) => withEntriesInLeaves(schema, present, leftOut));
  const document = withTheirMembers(schema.root, { [NODES]: { node: listOf('id', nodes) } }, [], leftOut);
  return { json: JSON.parse(String(writeJson(schema.root, document)), withoutOrder), leftOut };
}
