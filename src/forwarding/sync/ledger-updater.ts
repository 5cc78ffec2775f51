import type { Broker } from '../../broker/api/broker.js';
import type { Edit } from '../../broker/commit/edit.js';
import type { CommitNote } from '../../broker/commit/request.js';
import type { ModelData } from '../../model/data.js';
import { type DataPath, descend } from '../../yang/data/path.js';
import { itemAt } from '../../yang/data/tree.js';
import type { RuleKey } from '../rules/key.js';
import { sameRule } from '../rules/rule.js';
import { type DesiredRules, partOf } from '../state/desired.js';
import { type Entry, type Lifetime, rulesToSend, setLifetime } from '../state/entry.js';
import { entryPath, nodePath } from '../state/entry-id.js';
import { TRANSIENT_FLOWS, URGENT_WRITES } from '../state/entry-lists.js';
import type { EntryPart } from '../state/expiry.js';
import type { InstalledRules } from '../state/installed.js';
import { LedgerEdits, LedgerRules } from '../state/ledger.js';

/** Two estimates of the same installation time differ by at most this much. */
const SAME_INSTALLATION_MS = 900;

const hasExpired = ({ rules, lifetimes }: Entry): boolean => rules.every((_, part) => lifetimes?.[part]?.expired);

/**
 * Writes to the ledger what one connection learns from its switch: when timed flows were installed, which have expired,
 * and which retired rules are gone. The writes are not awaited. Each checks in its own commit that the entry or record
 * is still the one that it was made for.
 */
export class LedgerUpdater {
  private readonly edits: LedgerEdits;
  private readonly path: DataPath;

  constructor(
    private readonly broker: Broker,
    private readonly nodeId: string,
    private readonly desired: DesiredRules,
  ) {
    this.edits = new LedgerEdits(broker.schema, nodeId);
    this.path = nodePath(broker.schema, nodeId);
  }

  expire(parts: readonly EntryPart[]): void {
    const sinceOf = ({ entry, part }: EntryPart): number => entry.lifetimes?.[part]?.since ?? 0;
    this.setLifetimes(parts.map((each) => ({ ...each, lifetime: { since: sinceOf(each), expired: true } })));
  }

  /** Updates the ledger from the installed rules, for keys that a plan has just brought up to date. */
  settle(keys: Iterable<RuleKey>, installed: InstalledRules, now: number): void {
    const { desired } = this;
    const started: (EntryPart & { lifetime: Lifetime | undefined })[] = [];
    const cleared: { list: LedgerRules['list']; key: RuleKey; record: ModelData }[] = [];
    for (const key of this.keysOfInterest(keys)) {
      const held = installed.rules.get(key);
      for (const rules of !held || desired.isClaimed(key) ? [desired.retired, desired.leftOut] : []) {
        const record = rules.get(key);
        if (record) cleared.push({ list: rules.list, key, record });
      }
      const entry = desired.timed.size > 0 ? desired.activeEntry(key) : undefined;
      if (!entry || !desired.timed.has(entry)) continue;
      const part = partOf(entry, key);
      const known = entry.lifetimes?.[part];
      const since = installed.installedAt.get(key) ?? now;
      if (!sameRule(held, rulesToSend(entry)[part])) {
        // We removed the rule or never sent it, so its absence must not be taken for an expiry later.
        if (known) started.push({ entry, part, lifetime: undefined });
      } else if (!known || Math.abs(known.since - since) > SAME_INSTALLATION_MS) {
        started.push({ entry, part, lifetime: { since, expired: false } });
      }
    }
    this.setLifetimes(started);
    if (cleared.length === 0) return;
    this.write((root) =>
      cleared
        .filter(({ list, key, record }) => new LedgerRules(list, root, this.nodeId).get(key) === record)
        .flatMap(({ list, key }) => this.edits.forget(list, key)),
    );
  }

  setLifetimes(updates: readonly (EntryPart & { lifetime: Lifetime | undefined })[]): void {
    if (updates.length === 0) return;
    for (const { entry, part, lifetime } of updates) setLifetime(entry, part, lifetime);
    const isTransient = ({ entry }: EntryPart): boolean => this.isTransient(entry);
    const kept = updates.filter((each) => !isTransient(each) || !hasExpired(each.entry));
    if (kept.length < updates.length) this.removeExpired(updates.map(({ entry }) => entry));
    if (kept.length === 0) return;
    const editsFor = (root: ModelData): Edit[] =>
      kept.flatMap(({ entry, part, lifetime }) =>
        this.isCurrent(root, entry) ? this.edits.lifetime(entry.id, part, lifetime) : [],
      );
    // These records are written behind for transient flows, because waiting for a flush would delay the next one.
    this.write(editsFor, { isTransient: kept.every(isTransient) });
  }

  /**
   * Removes from config those of `entries` that are transient and have expired. If a plugin refuses, the next audit
   * retries.
   */
  removeExpired(entries: Iterable<Entry>): void {
    const { broker, nodeId } = this;
    const expired = [...entries].filter((entry) => hasExpired(entry) && this.isTransient(entry));
    if (expired.length === 0) return;
    const editsFor = (root: ModelData): Edit[] => {
      const ids = expired.flatMap((entry) => (this.isCurrent(root, entry) ? entry.id : []));
      const urgent = ids.filter((id) => URGENT_WRITES.of(root, nodeId)?.get(id)?.transient);
      return [
        ...ids.map((id): Edit => ({ operation: 'remove', path: entryPath(this.path, id) })),
        // `URGENT_WRITES.edits` would remove an emptied list, and with it the time of the switch's latest urgent write.
        ...urgent.map(
          (id): Edit => ({
            operation: 'remove',
            path: descend(URGENT_WRITES.pathOf(broker.schema, nodeId), 'entry', id),
          }),
        ),
      ];
    };
    this.write(editsFor, { isTransient: true, isExpiry: true });
  }

  private isTransient({ id }: Entry): boolean {
    return TRANSIENT_FLOWS.has(this.broker.config.root, this.nodeId, id);
  }

  private isCurrent(root: ModelData, { id, source }: Entry): boolean {
    return itemAt(root, entryPath(this.path, id)) === source;
  }

  /**
   * Narrows the keys to those of timed rules and of the ledger's lists, which are usually far fewer than a large write
   * has.
   */
  private keysOfInterest(settled: Iterable<RuleKey>): Iterable<RuleKey> {
    const { timed, retired, leftOut } = this.desired;
    const count = timed.size + retired.size + leftOut.size;
    if (count === 0) return [];
    if (!(settled instanceof Set) || settled.size <= count) return settled;
    return new Set(this.desired.ledgerKeys().filter((key) => settled.has(key)));
  }

  private write(editsFor: (latest: ModelData) => readonly Edit[], note?: CommitNote): void {
    this.broker.config.post((draft) => draft.apply(editsFor(draft.root)), note);
  }
}
