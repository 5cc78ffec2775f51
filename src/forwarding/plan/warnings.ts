import { listOf, type ModelData } from '../../model/data.js';
import type { KeyedList } from '../../yang/data/keyed-list.js';
import { type DataPath, formatPath } from '../../yang/data/path.js';
import type { SwitchPorts } from '../mapping/compile/switch-ports.js';
import type { NodeChange } from '../state/changes.js';
import type { DesiredRules } from '../state/desired.js';
import type { Entry } from '../state/entry.js';
import { type EntryId, entryPath, flowEntryId, parseId } from '../state/entry-id.js';

/** An entry is accepted, but most likely does not do what was meant. */
export interface Warning {
  readonly id: EntryId;
  readonly text: string;
}

/** `ports` are known only while the switch is connected. */
export function warningsOf({ id, notes }: Entry, ports: SwitchPorts | undefined): Warning[] {
  const lacking = ports ? notes.ports.filter((port) => !ports.has(port)) : [];
  const texts =
    lacking.length > 0 ? [...notes.warnings, `the switch has no port ${lacking.join(' or ')}`] : notes.warnings;
  return texts.map((text) => ({ id, text }));
}

const lacksPort = (desired: DesiredRules, ports: SwitchPorts | undefined): boolean =>
  ports !== undefined && [...desired.portUses.keys()].some((port) => !ports.has(port));

export function mayWarn(desired: DesiredRules, ports: SwitchPorts | undefined): boolean {
  return desired.warned.size > 0 || lacksPort(desired, ports);
}

/** Looks at every entry only if some port is lacking. */
export function allWarnings(desired: DesiredRules, ports: SwitchPorts | undefined): Warning[] {
  const entries = lacksPort(desired, ports) ? desired.entries.values() : desired.warned;
  return [...entries].flatMap((entry) => warningsOf(entry, ports));
}

/** A flow's id is its own only within its table, so the same id in another table is another flow. */
export function movedFlows({ before, after }: NodeChange, written: Iterable<EntryId>): Warning[] {
  const tablesOf = (node: ModelData | undefined): KeyedList | undefined => node?.table as KeyedList | undefined;
  const has = (table: ModelData | undefined, flowId: string): boolean =>
    (table?.flow as KeyedList | undefined)?.item(flowId) !== undefined;
  const [tablesBefore, tablesAfter] = [tablesOf(before), tablesOf(after)];
  const tables = [...(tablesBefore ?? [])];
  const ids = new Set(tables.length > 0 ? written : []);
  return [...ids].flatMap((id) => {
    const { kind, number, flowId } = parseId(id);
    if (kind !== 'flow' || has(tablesBefore?.get(number), flowId)) return [];
    const old = tables.find((table) => has(table, flowId) && !ids.has(flowEntryId(Number(table.id), flowId)));
    if (!old) return [];
    const text = has(tablesAfter?.get(Number(old.id)), flowId)
      ? `table ${old.id} has a flow with this id too, and it stays; if this one is to take its place, delete that or prune`
      : `it has moved here from table ${old.id}`;
    return { id, text };
  });
}

/** In the shape of grouping `warnings` of module `flowkeeper`. */
export function warningsData(node: DataPath, warnings: readonly Warning[], limit?: number): ModelData {
  const items = warnings
    .slice(0, limit)
    .map(({ id, text }, index) => ({ order: index + 1, path: formatPath(entryPath(node, id)), text }));
  return { warnings: warnings.length || undefined, warning: listOf('order', items) };
}
