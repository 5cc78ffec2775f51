import { groupBy } from '../../common/collections.js';
import { itemsIn, listIn, type ModelData } from '../../model/data.js';
import { entryKey, type KeyedList } from '../../yang/data/keyed-list.js';
import type { SwitchPorts } from '../mapping/compile/switch-ports.js';
import type { EntryChange, NodeChange } from '../state/changes.js';
import type { DesiredRules } from '../state/desired.js';
import type { Entry } from '../state/entry.js';
import { type EntryId, flowIdIn } from '../state/entry-id.js';

/** A note that an entry is accepted, but probably does not do what was meant. */
export interface Warning {
  readonly id: EntryId;
  readonly text: string;
}

/** Returns an entry's warnings. `ports` is undefined for a disconnected switch, whose ports are then not checked. */
export function warningsOf({ id, notes }: Entry, ports: SwitchPorts | undefined): Warning[] {
  const lacking = ports ? notes.ports.filter((port) => !ports.has(port)) : [];
  const texts =
    lacking.length > 0 ? [...notes.warnings, `the switch has no port ${lacking.join(' or ')}`] : notes.warnings;
  return texts.map((text) => ({ id, text }));
}

const lacksPort = (desired: DesiredRules, ports: SwitchPorts | undefined): boolean =>
  ports !== undefined && [...desired.portUses.keys()].some((port) => !ports.has(port));

/** Returns the entries to check for warnings. That is all entries only if the switch lacks a port that config uses. */
export function entriesThatMayWarn(desired: DesiredRules, ports: SwitchPorts | undefined): Iterable<Entry> {
  return lacksPort(desired, ports) ? desired.entries.values() : desired.warned;
}

export function allWarnings(desired: DesiredRules, ports: SwitchPorts | undefined): Warning[] {
  return [...entriesThatMayWarn(desired, ports)].flatMap((entry) => warningsOf(entry, ports));
}

const flowsIn = (table: ModelData | undefined): KeyedList | undefined => listIn(table, 'flow');

/** Returns those of `ids` that a table has, by iterating over whichever collection is smaller. */
function idsIn(flows: KeyedList, ids: ReadonlyMap<string, unknown>): string[] {
  if (flows.size > ids.size) return [...ids.keys()].filter((id) => flows.item(id));
  return Array.from(flows.items(), (flow) => String(entryKey(flows.keyNames, flow))).filter((id) => ids.has(id));
}

/**
 * Warns about new flows whose id was in another table. An id is unique only within its table, so these are two flows.
 */
export function movedFlows({ before, after }: NodeChange, writes: readonly EntryChange[]): Warning[] {
  const tables = itemsIn(before, 'table');
  const isNewFlow = (write: EntryChange): boolean => !write.before && write.id.startsWith('flow/');
  const added = groupBy(tables.length > 0 ? writes.filter(isNewFlow) : [], ({ id }) => flowIdIn(id));
  const warnings = new Map<EntryId, Warning>();
  for (const table of added.size > 0 ? tables : []) {
    const [was, is] = [flowsIn(table), flowsIn(listIn(after, 'table')?.get(table.id as number))];
    for (const flowId of was ? idsIn(was, added) : []) {
      const successor = is?.item(flowId);
      // A client that writes the id in both tables wants both flows.
      if (successor && successor !== was?.item(flowId)) continue;
      const text = successor
        ? `table ${table.id} has a flow with this id too, and it stays; if this one is to take its place, delete that or prune`
        : `it has moved here from table ${table.id}`;
      for (const { id } of added.get(flowId) ?? []) if (!warnings.has(id)) warnings.set(id, { id, text });
    }
  }
  return [...warnings.values()];
}
