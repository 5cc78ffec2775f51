import { Bundle } from '../../switch/bundle.js';
import { NoBundlesError, SwitchError } from '../../switch/errors.js';
import type { ModError } from '../../switch/mod-stream.js';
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
  removal,
  stagesOf,
} from '../plan/plan.js';
import type { PlanInput } from '../plan/resolver.js';
import { optionsInTheWay, sendPatiently } from '../plan/unbundled.js';
import { withOlderRemovals } from '../plan/untagged.js';
import { isFlowKey, sameRule } from '../rules/rule.js';
import type { ForeignHandling, InstalledRules } from '../state/installed.js';
import { hasExemptions } from '../state/policy.js';
import { readInstalled, recordRefusals, type WriterContext } from './context.js';

/** A failed commit names one culprit only, so after this many the rest are found with plain messages. */
const MAX_BUNDLE_ATTEMPTS = 2;

/** Errors that can mean that the switch's groups or meters are not what we last saw. */
const STALE_VIEW =
  /GROUP_EXISTS|UNKNOWN_GROUP|BAD_OUT_GROUP|METER_EXISTS|UNKNOWN_METER|INVALID_METER|ALREADY_MAPPED|INVALID_TLV_FIELD/;
/** Errors that the removals of the same batch may cure. */
const NO_ROOM = /TABLE_FULL|OVERLAP|OUT_OF_GROUPS|OUT_OF_METERS|DUP_ENTRY/;

export interface ChangeCounts {
  added: number;
  changed: number;
  removed: number;
}

/** Keeps a switch equal to config outside an upgrade. */
export class DirectPath {
  private sending: { readonly plan: Plan; keys?: ReadonlySet<string> } | undefined;

  constructor(
    private readonly context: WriterContext,
    public installed: InstalledRules,
    /** Asked before every plan: a window may be due at any moment, and then nothing more may go out. */
    private readonly mayWrite: () => boolean,
    /** How a read in mid-life treats what config never held. */
    private readonly auditHandling: () => ForeignHandling,
  ) {}

  get planInput(): PlanInput {
    return {
      desired: this.context.desired,
      installed: this.installed,
      refusals: this.context.refusals,
      keepsPrevious: true,
    };
  }

  /** Whether a change to the key is on its way, so that `installed` cannot vouch for it. */
  isInFlight(key: string): boolean {
    if (!this.sending) return false;
    this.sending.keys ??= new Set(changesOf(this.sending.plan).map((change) => change.key));
    return this.sending.keys.has(key);
  }

  /** Reads the switch again. Returns how many of our rules it had lost or altered. */
  async reread(): Promise<number> {
    const { desired, refusals, dirty } = this.context;
    const previous = this.installed;
    this.installed = await readInstalled(this.context, this.auditHandling(), previous);
    let drifted = 0;
    for (const key of allKeys(this.planInput)) {
      dirty.keys.add(key);
      const was = previous.rules.get(key);
      if (sameRule(was, this.installed.rules.get(key))) continue;
      if (was && sameRule(was, desired.desiredRule(key))) drifted++;
      // What was refused on a wrong picture of the groups and meters deserves another try.
      if (!isFlowKey(key))
        for (const entry of [desired.activeEntry(key), ...desired.usersOf(key)]) refusals.delete(entry?.id ?? '');
    }
    return drifted;
  }

  /** Sends the dirty keys, and goes on until each of their entries is installed or has a reason not to be. */
  async sync(preferBundle: boolean, keys: KeySet = new Set()): Promise<ChangeCounts> {
    const { dirty, refusals } = this.context;
    const counts: ChangeCounts = { added: 0, changed: 0, removed: 0 };
    const crowdedOut = new Set<string>();
    let bundleAttempts = 0;
    let mayReread = true;
    let mayRetry = true;
    for (;;) {
      if (!this.mayWrite()) {
        for (const key of keys) dirty.keys.add(key);
        return counts;
      }
      const version = dirty.drainInto(keys);
      const next = plan(this.planInput, keys);
      this.installed.lingering = next.lingering;
      if (await this.makeWayForOptions(next, keys)) continue;
      const bundled = (preferBundle || next.hasMoves) && bundleAttempts++ < MAX_BUNDLE_ATTEMPTS;
      const refused = await this.carryOut(next, bundled, counts);
      if (refused) {
        for (const { mod, error } of refused)
          if (mod.entry && NO_ROOM.test(error.errorName)) crowdedOut.add(mod.entry.id);
        if (mayReread && refused.some(({ error }) => STALE_VIEW.test(error.errorName))) {
          mayReread = false;
          await this.reread();
        }
      } else if (mayRetry && crowdedOut.size > 0 && counts.removed > 0) {
        mayRetry = false;
        for (const id of crowdedOut) refusals.delete(id);
      } else if (!next.provisional || stagesOf(next).length === 0) {
        this.settle(keys, version);
        return counts;
      }
    }
  }

  /** Deletes all and adds again in one bundle. Whatever keeps that from working is left to `sync`. */
  async replaceAll(): Promise<void> {
    const keys = allKeys(this.planInput);
    const difference = plan(this.planInput, keys);
    if (!this.mayWrite() || this.optionInTheWay(difference) || (await this.sendPlain(difference.unbundled))) return;
    // A previous version would go down with its group, so with any of those the difference is all that is sent.
    if (difference.lingering.length > 0) return;
    const emptied = this.installed.copy();
    const prelude = clear(emptied, hasExemptions(this.context.policy));
    const refill = plan({ ...this.planInput, installed: emptied }, allKeys(this.planInput));
    if (refill.unbundled.length > 0 || !this.mayWrite()) return;
    const sentAt = this.context.clock.now();
    const changes = bundledChanges(refill);
    if (await this.commit(prelude.concat(changes))) return;
    for (const { key, rule } of changes) emptied.record(key, rule, sentAt);
    this.installed = emptied;
  }

  private optionInTheWay({ unbundled }: Plan): RuleChange | undefined {
    return optionsInTheWay(unbundled, this.installed.rules, this.context.desired)[0];
  }

  /**
   * A tunnel option that changes has to go first, and our flows that use it before that. The next plan adds them all again.
   * False when there is no such option.
   */
  private async makeWayForOptions(next: Plan, keys: KeySet): Promise<boolean> {
    const change = this.optionInTheWay(next);
    if (!change) return false;
    const { installed } = this;
    const users = [...installed.rules.values()].filter(
      ({ kind, needs }) => kind === 'flow' && needs.includes(change.key),
    );
    // With a user that must stay, the switch will refuse, and none of the others should have gone for nothing.
    const displaced = users.some(({ key }) => installed.isSpared(key)) ? [] : users;
    for (const { key } of [change, ...displaced]) keys.add(key);
    await this.sendPlain(displaced.map(removal));
    const refused = await this.sendPlain([change]);
    // The refusal is the entry's, so the option as it was stays, and the flows go back.
    if (refused) installed.deleteFailed.delete(change.key);
    return true;
  }

  private settle(keys: KeySet, version: number): void {
    const { desired, dirty, ledgerUpdater, clock } = this.context;
    const { installed } = this;
    // Keys that were written again meanwhile are for the next round to judge.
    const settled = dirty.keys.size === 0 ? keys : [...keys].filter((key) => !dirty.keys.has(key));
    if (installed.foreign.size + installed.deleteFailed.size > 0) {
      for (const key of settled) if (sameRule(desired.desiredRule(key), installed.rules.get(key))) installed.adopt(key);
    }
    ledgerUpdater.settle(settled, installed, clock.now());
    dirty.confirmed = version;
  }

  /** Returns nothing when the whole plan is in, else the refusals that cut it short. */
  private async carryOut(
    next: Plan,
    bundled: boolean,
    counts: ChangeCounts,
  ): Promise<readonly ModError<PlannedMod>[] | undefined> {
    const atomic = bundled && this.context.session.hasBundles !== false ? bundledChanges(next) : [];
    this.sending = { plan: next };
    try {
      for (const stage of atomic.length > 0 ? [next.unbundled, atomic, next.oldUnbundled] : stagesOf(next)) {
        const refused = await (stage === atomic ? this.sendAtomic(stage, counts) : this.sendPlain(stage, counts));
        if (refused) return refused;
      }
      return undefined;
    } finally {
      this.sending = undefined;
    }
  }

  private record(changes: readonly RuleChange[], sentAt: number, counts?: ChangeCounts): void {
    for (const { key, rule, previous } of changes) {
      this.installed.record(key, rule, sentAt);
      if (counts) counts[rule ? (previous ? 'changed' : 'added') : 'removed']++;
    }
  }

  private async sendPlain(
    changes: readonly RuleChange[],
    counts?: ChangeCounts,
  ): Promise<ModError<RuleChange>[] | undefined> {
    if (changes.length === 0) return undefined;
    const sentAt = this.context.clock.now();
    const refusals = await sendPatiently(this.context, withOlderRemovals(changes, this.context.untagged));
    recordRefusals(this.context, refusals);
    const refused = new Set(refusals.map(({ mod }) => mod));
    this.record(refused.size === 0 ? changes : changes.filter((change) => !refused.has(change)), sentAt, counts);
    for (const { mod, error } of refusals) if (!mod.rule) this.installed.deleteFailed.set(mod.key, error.errorName);
    return refusals.length > 0 ? refusals : undefined;
  }

  private async sendAtomic(
    changes: readonly RuleChange[],
    counts: ChangeCounts,
  ): Promise<readonly ModError<PlannedMod>[] | undefined> {
    const sentAt = this.context.clock.now();
    const refused = await this.commit(changes);
    if (!refused) this.record(changes, sentAt, counts);
    return refused;
  }

  /** Returns nothing when the bundle was committed. Otherwise nothing was applied, with or without a culprit. */
  private async commit(steps: readonly PlannedMod[]): Promise<readonly ModError<PlannedMod>[] | undefined> {
    const { session, log } = this.context;
    let bundle: Bundle<PlannedMod>;
    try {
      bundle = await Bundle.open(session, this.context.nextBundleId());
    } catch (error) {
      const isRefusal =
        error instanceof NoBundlesError || (error instanceof SwitchError && error.errorName !== 'OFPBRC_IS_SLAVE');
      if (!isRefusal) throw error;
      log.info(`${session.nodeId}: ${error.message}; using plain messages`);
      return [];
    }
    const refused = await bundle.add(withOlderRemovals(steps, this.context.untagged));
    if (refused.length > 0) await bundle.discard();
    const refusals = refused.length > 0 ? refused : (await bundle.commit())?.refusals;
    // What cannot go in a bundle may still go as a plain message.
    if (refusals)
      recordRefusals(
        this.context,
        refusals.filter(({ error }) => !error.errorName.startsWith('OFPBFC_')),
      );
    return refusals;
  }
}
