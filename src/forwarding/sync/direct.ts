import type { ErrorName } from '../../openflow/messages/errors.js';
import type { ModError } from '../../switch/mod-stream.js';
import { blockedEntries } from '../plan/entry-status.js';
import {
  allKeys,
  bundledChanges,
  changesOf,
  clear,
  type KeySet,
  type Plan,
  type PlannedMod,
  plan,
  type RuleChange,
} from '../plan/plan.js';
import type { PlanInput } from '../plan/resolver.js';
import { retryRounds } from '../plan/retry.js';
import { conflictingOptionRemovals } from '../plan/unbundled.js';
import { isFlowKey, type RuleKey } from '../rules/key.js';
import { cookiesDeletedWith } from '../rules/learned.js';
import { type Rule, sameRule } from '../rules/rule.js';
import type { Entry } from '../state/entry.js';
import { hasExemptions } from '../state/exempt.js';
import type { ForeignHandling, InstalledRules } from '../state/installed.js';
import type { WriterContext } from './context.js';
import { converge, type Goal } from './converge.js';
import { readBackMeters } from './drift.js';
import { readInstalled } from './read-switch.js';
import { recordRefusals, retry } from './refusals.js';
import type { Drift } from './repairs.js';
import { Sender, type SendObserver } from './sender.js';

/** Errors for a removal that is refused only while something else uses the rule. */
const IN_USE: readonly string[] = ['OFPGMFC_CHAINED_GROUP', 'NXTTMFC_INVALID_TLV_DEL'] satisfies ErrorName[];

/** Returns how an audit, or any other read of a live switch, treats foreign rules. */
export function auditHandling({ settings, isManaged }: WriterContext): ForeignHandling {
  if (settings.foreign === 'keep') return 'keep';
  return isManaged() ? settings['audit.foreign'] : 'report';
}

/**
 * Keeps a live switch equal to config, by planning the dirty keys and sending the changes straight away.
 *
 * The writer has one direct path while its phase is `live`, and makes a new one at each reconciliation and commit. It
 * owns the switch's `InstalledRules`. It checks the stored sync mode before every plan, so nothing more is planned once
 * a window is due, even in the middle of a job.
 */
export class DirectPath implements SendObserver {
  private sending: { readonly plan: Plan; keys?: ReadonlySet<RuleKey> } | undefined;
  private replacements: Map<RuleKey, Rule | undefined> | undefined;
  private removalCount: number = 0;
  private notedRemovals: number = 0;
  /** Whether a removal may have freed space on the switch since the entries that found it full were last tried. */
  mayHaveRoom: boolean = false;

  constructor(
    private readonly context: WriterContext,
    public installed: InstalledRules,
  ) {}

  get planInput(): PlanInput {
    return {
      desired: this.context.desired,
      installed: this.installed,
      refusals: this.context.refusals,
      keepsPrevious: true,
      replacements: this.replacements,
    };
  }

  /** Whether a change to the key has been sent and not yet confirmed, so that `installed` may be out of date. */
  isInFlight(key: RuleKey): boolean {
    if (!this.sending) return false;
    this.sending.keys ??= new Set(changesOf(this.sending.plan).map((change) => change.key));
    return this.sending.keys.has(key);
  }

  /**
   * Reads the switch again and marks every key dirty. Resolves to the rules of ours that the switch had lost or
   * altered.
   */
  async reread(justSent?: ReadonlySet<RuleKey>): Promise<Drift[]> {
    const { desired, refusals, dirty } = this.context;
    const previous = this.installed;
    const installed = await readInstalled(this.context, auditHandling(this.context), previous, justSent);
    await this.context.guard.check(installed, previous);
    this.installed = installed;
    // Status needs the kept versions until the next plan recomputes them.
    installed.keptOldVersions = previous.keptOldVersions;
    for (const [key, error] of installed.deleteFailed) if (IN_USE.includes(error)) installed.deleteFailed.delete(key);
    const drift: Drift[] = [];
    const keys = allKeys(this.planInput);
    // A group or meter that has left both the switch and config may still be the reason that its users were refused.
    for (const key of previous.rules.keys()) if (!isFlowKey(key)) keys.add(key);
    for (const key of keys) {
      dirty.keys.add(key);
      const [sent, kept] = [previous.confirmed(key), installed.rules.get(key)];
      if (sameRule(sent, kept)) continue;
      if (sent && sameRule(sent, desired.desiredRule(key))) drift.push({ sent, kept });
      // Retry the entries that were refused while our view of the groups and meters was wrong.
      if (!isFlowKey(key))
        for (const entry of [desired.activeEntry(key), ...desired.usersOf(key)])
          if (entry && refusals.get(entry.id)?.endsWith !== 'repair') refusals.delete(entry.id);
    }
    return drift;
  }

  /** Reads the switch again if rules have just been repaired, and backs off from those that it did not keep. */
  async verifyRepairs(): Promise<void> {
    const { repairs } = this.context;
    const confirmed = repairs.underRepair().filter((rule) => sameRule(rule, this.installed.rules.get(rule.key)));
    const justSent = new Set(confirmed.map(({ key }) => key));
    if (justSent.size === 0 || !this.mayWrite) return;
    const drift = await this.reread(justSent);
    repairs.holdBack(
      drift.filter(({ sent }) => justSent.has(sent.key)),
      this.installed.rules,
    );
    await this.sync('bundle');
  }

  /** Sends the dirty keys. Continues until each of their entries is installed, or has a reason why it is not. */
  async sync(preferred: 'bundle' | 'plain', keys: KeySet = this.context.dirty.take()): Promise<void> {
    const { dirty, desired, session } = this.context;
    const isGuest = session.kind === 'guest';
    let rounds: Iterator<Entry[], void> | undefined;
    let version = dirty.version;
    const goal: Goal = {
      desiredRule: (key) => desired.desiredRule(key),
      plan: () => {
        if (!this.mayWrite || (isGuest && this.hasStuckEntries)) return undefined;
        version = dirty.drainInto(keys);
        const next = plan(this.planInput, keys);
        this.installed.keptOldVersions = next.keptOldVersions;
        return next;
      },
      include: (key) => keys.add(key),
      retry: () => {
        if (this.mayHaveRoom) rounds = this.retriesAfterTableFull();
        const round = rounds?.next().value;
        if (round)
          retry(
            this.context,
            round.map(({ id }) => id),
            keys,
          );
        return round !== undefined;
      },
      reread: () => this.reread(),
    };
    let outcome: 'converged' | 'stopped' = 'stopped';
    try {
      outcome = await converge(this.context, this, goal, isGuest ? 'all-or-nothing' : preferred);
    } finally {
      if (outcome === 'converged') this.settle(keys, version);
      else for (const key of keys) dirty.keys.add(key);
    }
  }

  /** Updates the port numbers in previous versions that are kept on the switch, in one bundle. */
  async replaceKeptVersions(replacements: Map<RuleKey, Rule | undefined>): Promise<void> {
    this.replacements = replacements;
    await this.sync('bundle', new Set(replacements.keys())).finally(() => (this.replacements = undefined));
    // A second plan is needed, because a plan lists a version as kept only if the switch already holds it.
    await this.sync('bundle', new Set(replacements.keys()));
  }

  /**
   * Deletes all rules and adds them again in one bundle. If that is not possible, it returns and leaves the work to
   * `sync`.
   */
  async replaceAll(): Promise<void> {
    const difference = plan(this.planInput, allKeys(this.planInput));
    const inTheWay = conflictingOptionRemovals(difference.unbundled, this.installed.rules, this.context.desired);
    if (!this.mayWrite || inTheWay.length > 0) return;
    const sender = new Sender(this.context, this);
    if ((await sender.sendPlain(difference.unbundled)).kind === 'rejected') return;
    // Deleting a group would also delete a kept previous version that uses it, so only the difference may be sent.
    if (difference.keptOldVersions.length > 0) return;
    const emptied = this.installed.copy();
    const deletes = clear(emptied, hasExemptions(this.context.settings));
    const refill = plan({ ...this.planInput, installed: emptied }, allKeys(this.planInput));
    if (refill.unbundled.length > 0 || !this.mayWrite) return;
    const sentAt = this.context.clock.now();
    const changes = bundledChanges(refill);
    if ((await sender.commitBundle(deletes.concat(changes))).kind === 'rejected') return;
    for (const { key, rule } of changes) emptied.record(key, rule, sentAt);
    this.installed = emptied;
    this.noteTablesReplaced();
  }

  /**
   * Call after the tables have been replaced. That removes every learning flow, even one that is added again, and the
   * switch then deletes the flows with its `delete_learned` cookie. Those are marked dirty.
   */
  noteTablesReplaced(): void {
    const { desired, dirty, deleteLearnedCookies: cookies } = this.context;
    for (const cookie of desired.learningRules().flatMap(cookiesDeletedWith)) cookies.add(cookie);
    for (const key of this.installed.forgetDeletedWithLearners(cookies, (key) => desired.desiredRule(key)))
      dirty.keys.add(key);
  }

  noteSending(plan: Plan | undefined): void {
    this.sending = plan && { plan };
  }

  noteTaken(changes: readonly RuleChange[]): void {
    for (const { rule, previous } of changes) {
      if (!rule) this.removalCount++;
      // A changed group or meter may have fewer buckets or bands, which also frees space.
      this.mayHaveRoom ||= previous !== undefined && rule?.kind !== 'flow';
    }
  }

  noteRefused(errors: readonly ModError<PlannedMod>[]): void {
    // Remove a previous version whose replacement was refused, or every plan would send the replacement again.
    for (const { key } of errors.map(({ mod }) => mod as RuleChange))
      if (this.replacements?.has(key)) this.replacements.set(key, undefined);
    recordRefusals(this.context, errors);
  }

  verifyMeters(meters: readonly Rule[]): Promise<boolean> {
    return readBackMeters(this.context, this.installed, meters);
  }

  /** Checked before every plan, because a window can become due at any moment and nothing may be sent after that. */
  private get mayWrite(): boolean {
    return this.context.syncMode() === 'live';
  }

  private get hasStuckEntries(): boolean {
    return this.context.desired.sharedKeys.size > 0 || blockedEntries(this.planInput).length > 0;
  }

  private retriesAfterTableFull(): Iterator<Entry[], void> {
    const { desired, refusals } = this.context;
    const refused = refusals.endingWith('room').flatMap((id) => desired.entries.get(id) ?? []);
    this.mayHaveRoom = false;
    return retryRounds(refused, ({ id }) => refusals.has(id));
  }

  private settle(keys: KeySet, version: number): void {
    const { desired, dirty, ledgerUpdater, clock } = this.context;
    const { installed } = this;
    // Keys that were written again meanwhile are left to the next round.
    const settled = dirty.keys.size === 0 ? keys : [...keys].filter((key) => !dirty.keys.has(key));
    if (installed.foreign.size + installed.deleteFailed.size > 0) {
      for (const key of settled) if (sameRule(desired.desiredRule(key), installed.rules.get(key))) installed.adopt(key);
    }
    ledgerUpdater.settle(settled, installed, clock.now());
    dirty.confirmed = version;
    if (dirty.keys.size > 0 || !this.mayWrite) return;
    this.context.guard.noteRemoved(this.removalCount - this.notedRemovals);
    this.notedRemovals = this.removalCount;
  }
}
