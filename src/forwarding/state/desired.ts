import btree from 'sorted-btree';
import type { ModelData } from '../../model/data.js';
import type { RuleKey } from '../rules/key.js';
import { flowOf, learnMark, type Rule } from '../rules/rule.js';
import { type Entry, rulesToSend } from './entry.js';
import type { EntryId } from './entry-id.js';
import { LedgerRules } from './ledger.js';

export function partOf(entry: Entry, key: RuleKey): number {
  return entry.rules[0]?.key === key ? 0 : entry.rules.findIndex((rule) => rule.key === key);
}

export function ruleOf(entry: Entry | undefined, key: RuleKey): Rule | undefined {
  return entry?.rules[partOf(entry, key)];
}

/** Like `ruleOf`, but returns the reduced rule while some of the entry's ports are missing. */
export function ruleToSend(entry: Entry | undefined, key: RuleKey): Rule | undefined {
  return entry && rulesToSend(entry)[partOf(entry, key)];
}

function addToCount<Key>(counts: Map<Key, number>, key: Key, change: number): void {
  const count = (counts.get(key) ?? 0) + change;
  if (count > 0) counts.set(key, count);
  else counts.delete(key);
}

/** The entries that claim one key, ordered by id. It is a B-tree because any number of entries may share a key. */
type Rivals = btree.default<EntryId, Entry>;
const areRivals = (claim: Entry | Rivals | undefined): claim is Rivals => claim instanceof btree.default;

const hasExpired = (entry: Entry, key: RuleKey): boolean => entry.lifetimes?.[partOf(entry, key)]?.expired === true;

/**
 * What config asks of one switch: its compiled entries, indexed by the keys of their rules.
 *
 * The manager owns one for each switch that has config or a connection, and updates it in the turn of each commit, so
 * it is never behind config. Several entries may claim one key. The one with the lowest id is active, and its rule is
 * the desired rule. The other collections are indexes of `entries` that only `set` maintains, apart from `retired` and
 * `leftOut`, which are views of the ledger.
 */
export class DesiredRules {
  readonly entries: Map<EntryId, Entry> = new Map();
  /** Counts the changes to `entries`. */
  version: number = 0;
  /** The entries that have a rule with a timeout. */
  readonly timed: Set<Entry> = new Set();
  /** The rules that config has dropped, and that the switch may still hold. */
  retired: LedgerRules = new LedgerRules('retired');
  /** The rules that an adoption could not take, and that stay on the switch. */
  leftOut: LedgerRules = new LedgerRules('left-out');
  /**
   * The entries that have a problem or need another rule. Any other entry can be blocked only by the switch's refusal.
   */
  readonly conditional: Set<Entry> = new Set();
  /** The entries that have a warning. */
  readonly warned: Set<Entry> = new Set();
  /** The entries that give a port by name. */
  readonly withNamedPorts: Set<Entry> = new Set();
  /** For each port, how many entries give its number. */
  readonly portUses: Map<number, number> = new Map();
  /** The keys that several entries claim. */
  readonly sharedKeys: Set<RuleKey> = new Set();
  /** For each key, the entry that claims it, or all of them if there are several. */
  private readonly claims: Map<RuleKey, Entry | Rivals> = new Map();
  /** For each `learnMark`, how many rules learn flows with that mark. */
  private readonly learners: Map<string, number> = new Map();
  /** For the key of each group, meter and tunnel option, the entries that need it. */
  private readonly users: Map<RuleKey, Set<Entry>> = new Map();

  /** Adds, replaces or removes an entry. Returns the previous entry with that id. */
  set(id: EntryId, entry: Entry | undefined): Entry | undefined {
    const previous = this.entries.get(id);
    this.version++;
    if (previous) this.unindex(previous);
    if (entry) this.index(entry);
    return previous;
  }

  readLedger(root: ModelData, nodeId: string): void {
    this.retired = new LedgerRules('retired', root, nodeId);
    this.leftOut = new LedgerRules('left-out', root, nodeId);
  }

  keys(): Iterable<RuleKey> {
    return this.claims.keys();
  }

  /** Returns the keys that the ledger may have a record for: those of retired, left-out and timed rules. */
  ledgerKeys(): RuleKey[] {
    const timedKeys = [...this.timed].flatMap(({ rules }) => rules.map(({ key }) => key));
    return [...this.retired.keys(), ...this.leftOut.keys(), ...timedKeys];
  }

  isClaimed(key: RuleKey): boolean {
    return this.claims.has(key);
  }

  /** Returns the entries that claim a key, lowest id first. */
  claimants(key: RuleKey): Iterable<Entry> {
    const claim = this.claims.get(key);
    return areRivals(claim) ? claim.values() : claim ? [claim] : [];
  }

  firstClaimant(key: RuleKey): Entry | undefined {
    const [first] = this.claimants(key);
    return first;
  }

  /**
   * Returns the unexpired claimant with the lowest id, so the result never depends on the order in which entries
   * arrived.
   */
  activeEntry(key: RuleKey): Entry | undefined {
    const claim = this.claims.get(key);
    if (!areRivals(claim)) return claim && !hasExpired(claim, key) ? claim : undefined;
    for (const entry of claim.values()) if (!hasExpired(entry, key)) return entry;
    return undefined;
  }

  /** Returns the entries that are active under all their keys. */
  activeEntries(): Entry[] {
    return [...this.entries.values()].filter((entry) =>
      entry.rules.every(({ key }) => this.activeEntry(key) === entry),
    );
  }

  desiredRule(key: RuleKey): Rule | undefined {
    return ruleToSend(this.activeEntry(key), key);
  }

  usersOf(key: RuleKey): Iterable<Entry> {
    return this.users.get(key) ?? [];
  }

  get hasLearners(): boolean {
    return this.learners.size > 0;
  }

  /** Whether a rule looks like one that a `learn` action in config makes. */
  hasLearned(rule: Rule): boolean {
    const flow = this.hasLearners ? flowOf(rule) : undefined;
    return flow !== undefined && this.learners.has(learnMark(flow));
  }

  learningRules(): Rule[] {
    const entries = this.hasLearners ? [...this.entries.values()] : [];
    return entries.flatMap(({ rules }) => rules.filter(({ learns }) => learns.length > 0));
  }

  /** Returns the entry whose earlier version had this key. */
  successorOf(key: RuleKey): Entry | undefined {
    const id = this.retired.successorOf(key);
    return id === undefined ? undefined : this.entries.get(id);
  }

  private count(entry: Entry, change: 1 | -1): void {
    const { ports, namedPorts, warnings } = entry.notes;
    for (const { learns } of entry.rules) for (const mark of learns) addToCount(this.learners, mark, change);
    for (const port of ports) addToCount(this.portUses, port, change);
    if (warnings.length > 0) this.warned[change > 0 ? 'add' : 'delete'](entry);
    if (namedPorts.length > 0) this.withNamedPorts[change > 0 ? 'add' : 'delete'](entry);
  }

  private index(entry: Entry): void {
    this.count(entry, 1);
    this.entries.set(entry.id, entry);
    if (entry.problem) this.conditional.add(entry);
    for (const { key, needs, timeouts } of entry.rules) {
      const rivals = this.claims.get(key);
      if (areRivals(rivals)) rivals.set(entry.id, entry);
      else this.claims.set(key, rivals ? new btree.default([rivals, entry].map((each) => [each.id, each])) : entry);
      if (rivals) this.sharedKeys.add(key);
      if (needs.length > 0) this.conditional.add(entry);
      for (const needed of needs) this.users.set(needed, (this.users.get(needed) ?? new Set<Entry>()).add(entry));
      if (timeouts) this.timed.add(entry);
    }
  }

  private unindex(entry: Entry): void {
    this.entries.delete(entry.id);
    this.timed.delete(entry);
    this.conditional.delete(entry);
    this.count(entry, -1);
    for (const { key, needs } of entry.rules) {
      const rivals = this.claims.get(key);
      if (areRivals(rivals)) rivals.delete(entry.id);
      if (areRivals(rivals) && rivals.size < 2) this.sharedKeys.delete(key);
      if (!areRivals(rivals) || rivals.size === 0) this.claims.delete(key);
      for (const needed of needs) {
        this.users.get(needed)?.delete(entry);
        if (this.users.get(needed)?.size === 0) this.users.delete(needed);
      }
    }
  }
}
