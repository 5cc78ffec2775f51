// Applies urgent writes to a switch's old tables.

import { decodeStored } from '../../broker/commit/records.js';
import type { Pausable } from '../../common/pausable.js';
import type { ModelData } from '../../model/data.js';
import { CodecError } from '../../openflow/codec/bytes.js';
import { formatPath } from '../../yang/data/path.js';
import type { Schema } from '../../yang/schema.js';
import { placeholderFor } from '../mapping/compile/context.js';
import { SwitchPorts } from '../mapping/compile/switch-ports.js';
import { targetOf } from '../mapping/compile/target.js';
import { isFlowKey, type RuleKey } from '../rules/key.js';
import { renumbered } from '../rules/ports.js';
import type { Rule, RuleTable } from '../rules/rule.js';
import type { EntrySource } from '../state/changes.js';
import { DesiredRules } from '../state/desired.js';
import { compileEntry, type Entry, rulesToSend } from '../state/entry.js';
import { type EntryId, entryName, entryPath, idOfKey, nodeConfigIn, nodePath } from '../state/entry-id.js';
import type { UrgentEntry } from '../upgrade-state/urgent.js';
import type { Snapshot, WholeRule } from './snapshot.js';
import { numbersNamedBy } from './snapshot-entries.js';

export interface UrgentInput {
  readonly schema: Schema;
  readonly root: ModelData;
  readonly nodeId: string;
  readonly entries: readonly UrgentEntry[];
  readonly now: number;
  /** Writes after this time have not reached the switch yet, so their flows cannot have expired there. */
  readonly unsentAfter?: number;
}

export interface AmendedTables {
  readonly snapshot: Snapshot;
  /** The keys of every version of the written entries. */
  readonly keys: ReadonlySet<RuleKey>;
  /** By entry, why its write could not be applied in full. */
  readonly problems: ReadonlyMap<EntryId, string>;
}

export const recordKeyOf = (schema: Schema, nodeId: string, id: EntryId): string =>
  formatPath(entryPath(nodePath(schema, nodeId), id));

export const sourceInRecord = (schema: Schema, nodeId: string, id: EntryId, value: string): EntrySource =>
  decodeStored(schema, { key: recordKeyOf(schema, nodeId, id), value }).data as EntrySource;

/** A working copy of the tables, used while the entries are applied. */
class Amendment {
  readonly rules: RuleTable;
  readonly named: Map<RuleKey, readonly number[]>;
  readonly problems: Map<EntryId, string> = new Map();
  /** The groups, meters and tunnel options to remove at the end, if no rule uses them by then. */
  private readonly unwanted: Map<RuleKey, EntryId> = new Map();

  constructor(private readonly old: Snapshot) {
    this.rules = new Map(old.rules);
    this.named = new Map(old.named);
  }

  remove(id: EntryId, key: RuleKey): void {
    if (!isFlowKey(key)) return void this.unwanted.set(key, id);
    this.rules.delete(key);
    this.named.delete(key);
  }

  put(entry: Entry, rule: Rule): void {
    this.unwanted.delete(rule.key);
    this.rules.set(rule.key, rule);
    this.named.set(rule.key, numbersNamedBy(entry));
  }

  /**
   * Removes only what no rule uses, because a switch deletes a group's flows with the group, and the write did not ask
   * for that.
   */
  removeUnused(): void {
    for (let count = 0; count !== this.unwanted.size; ) {
      count = this.unwanted.size;
      const used = new Set([...this.rules.values()].flatMap(({ needs }) => needs));
      for (const key of this.unwanted.keys()) if (!used.has(key) && this.unwanted.delete(key)) this.rules.delete(key);
    }
    for (const [key, id] of this.unwanted)
      if (this.old.rules.has(key)) this.problems.set(id, 'stays in the old tables, where other rules use it');
  }
}

/**
 * Whether an incomplete rule is a version of a written entry. The entries' `keys` have placeholders for missing ports.
 */
function isAmong(keys: ReadonlySet<RuleKey>, { rule, ports, heldAs }: WholeRule, present: SwitchPorts): boolean {
  const numberOf = (port: number): number => {
    const name = ports.find((each) => each.port === port)?.name;
    const found = name === undefined ? port : present.lookUp(name);
    return typeof found === 'number' ? found : placeholderFor(name as string);
  };
  if (keys.has(rule.key) || (heldAs && keys.has(heldAs))) return true;
  try {
    return keys.has(renumbered(rule, numberOf).key);
  } catch (error) {
    // A placeholder does not fit in a 16-bit port field.
    if (error instanceof CodecError) return false;
    throw error;
  }
}

/**
 * Applies urgent entries to a snapshot. As on a live switch, an entry that cannot be installed leaves its earlier
 * version in place, and the lowest id wins a shared key.
 */
export function* withUrgentEntries(old: Snapshot, input: UrgentInput): Pausable<AmendedTables> {
  const { schema, root, nodeId, entries, now, unsentAfter = Number.POSITIVE_INFINITY } = input;
  const keys = new Set<RuleKey>();
  if (entries.length === 0) return { snapshot: old, keys, problems: new Map() };
  const target = targetOf(nodeConfigIn(schema, root, nodeId), old.version);
  const ports = new SwitchPorts(old.ports);
  const compile = (id: EntryId, content: string): Entry =>
    compileEntry(nodeId, id, sourceInRecord(schema, nodeId, id, content), target, ports);
  const written = new DesiredRules();
  const formerKeys = new Map<EntryId, RuleKey[]>();
  for (const { id, content, formers, isNeeded } of entries) {
    const entry = content === undefined ? undefined : compile(id, content);
    if (isNeeded && entry?.rules.every(({ key }) => old.rules.has(key))) continue;
    written.set(id, entry);
    formerKeys.set(
      id,
      formers.flatMap((former) => compile(id, former).rules.map(({ key }) => key)),
    );
    yield;
  }
  const tables = new Amendment(old);
  const blockReason = (entry: Entry, users: readonly Entry[] = []): string | undefined => {
    if (entry.problem) return `cannot be sent: ${entry.problem.reason}`;
    const isComing = (key: RuleKey): boolean => {
      const needed = written.activeEntry(key);
      return needed !== undefined && !users.includes(needed) && !blockReason(needed, [...users, entry]);
    };
    const lacking = entry.rules.flatMap(({ needs }) => needs).find((key) => !old.rules.has(key) && !isComing(key));
    return lacking && `needs ${entryName(idOfKey(lacking))}, which the old tables lack`;
  };
  for (const [id, formers] of formerKeys) {
    const entry = written.entries.get(id);
    const cause = entry && blockReason(entry);
    if (cause) tables.problems.set(id, cause);
    else for (const key of formers) tables.remove(id, key);
    for (const key of [...formers, ...(entry?.rules.map((rule) => rule.key) ?? [])]) keys.add(key);
    yield;
  }
  const transient = new Set(old.transient);
  for (const { id, time, isTransient } of entries) {
    const entry = tables.problems.has(id) ? undefined : written.entries.get(id);
    for (const rule of entry ? rulesToSend(entry) : []) {
      const { key, timeouts } = rule;
      const active = written.activeEntry(key) as Entry;
      if (active !== entry) tables.problems.set(id, `has the priority and match of ${entryName(active.id)}`);
      const mayHaveExpired = [timeouts?.idle, timeouts?.hard].some(
        (seconds) => seconds && now >= time + seconds * 1000,
      );
      if (active !== entry || (mayHaveExpired && time <= unsentAfter && !old.rules.has(key))) continue;
      tables.put(active, rule);
      transient[isTransient ? 'add' : 'delete'](key);
    }
    yield;
  }
  tables.removeUnused();
  const { rules, named, problems } = tables;
  const incomplete = old.incomplete.filter((whole) => !isAmong(keys, whole, ports));
  return {
    snapshot: { ...old, rules, named: old.named && named, incomplete, transient: [...transient] },
    keys,
    problems,
  };
}
