import { Bundle } from '../../switch/bundle.js';
import { NoBundlesError, SwitchError } from '../../switch/errors.js';
import type { Refusal } from '../../switch/mod-stream.js';
import {
  allKeys,
  bundledChanges,
  type Change,
  changesOf,
  clear,
  type Keys,
  type Plan,
  plan,
  removal,
  type Step,
  stagesOf,
} from '../plan/plan.js';
import type { Situation } from '../plan/resolver.js';
import { optionsInTheWay, sendPatiently } from '../plan/unbundled.js';
import { withOlderRemovals } from '../plan/untagged.js';
import { isFlowKey, sameRule } from '../rules/rule.js';
import type { ForeignHandling, Holdings } from '../state/installed.js';
import { hasExemptions } from '../state/policy.js';
import { readHoldings, recordRefusals, type WriterContext } from './context.js';

/** A failed commit names one culprit only, so after this many the rest are found with plain messages. */
const MAX_BUNDLE_ATTEMPTS = 2;

/** Errors that can mean that the switch's groups or meters are not what we last saw. */
const STALE_VIEW =
  /GROUP_EXISTS|UNKNOWN_GROUP|BAD_OUT_GROUP|METER_EXISTS|UNKNOWN_METER|INVALID_METER|ALREADY_MAPPED|INVALID_TLV_FIELD/;
/** Errors that the removals of the same batch may cure. */
const NO_ROOM = /TABLE_FULL|OVERLAP|OUT_OF_GROUPS|OUT_OF_METERS|DUP_ENTRY/;

export interface Tally {
  added: number;
  changed: number;
  removed: number;
}

/** Keeps a switch equal to config outside an upgrade. */
export class DirectPath {
  private sending: { readonly plan: Plan; keys?: ReadonlySet<string> } | undefined;

  constructor(
    private readonly context: WriterContext,
    public holdings: Holdings,
    /** Asked before every plan: a window may be due at any moment, and then nothing more may go out. */
    private readonly mayWrite: () => boolean,
    /** How a read in mid-life treats what config never held. */
    private readonly auditHandling: () => ForeignHandling,
  ) {}

  get situation(): Situation {
    return {
      intent: this.context.intent,
      holdings: this.holdings,
      refusals: this.context.refusals,
      keepsPrevious: true,
    };
  }

  /** Whether a change to the key is on its way, so that the holdings cannot vouch for it. */
  isInFlight(key: string): boolean {
    if (!this.sending) return false;
    this.sending.keys ??= new Set(changesOf(this.sending.plan).map((change) => change.key));
    return this.sending.keys.has(key);
  }

  /** Reads the switch again. Returns how many of our rules it had lost or altered. */
  async reread(): Promise<number> {
    const { intent, refusals, backlog } = this.context;
    const previous = this.holdings;
    this.holdings = await readHoldings(this.context, this.auditHandling(), previous);
    let drifted = 0;
    for (const key of allKeys(this.situation)) {
      backlog.keys.add(key);
      const was = previous.rules.get(key);
      if (sameRule(was, this.holdings.rules.get(key))) continue;
      if (was && sameRule(was, intent.wanted(key))) drifted++;
      // What was refused on a wrong picture of the groups and meters deserves another try.
      if (!isFlowKey(key))
        for (const entry of [intent.winner(key), ...intent.usersOf(key)]) refusals.delete(entry?.id ?? '');
    }
    return drifted;
  }

  /** Sends the backlog, and goes on until every entry in it is installed or has a reason not to be. */
  async sync(preferBundle: boolean, keys: Keys = new Set()): Promise<Tally> {
    const { backlog, refusals } = this.context;
    const tally: Tally = { added: 0, changed: 0, removed: 0 };
    const crowdedOut = new Set<string>();
    let bundleAttempts = 0;
    let mayReread = true;
    let mayRetry = true;
    for (;;) {
      if (!this.mayWrite()) {
        for (const key of keys) backlog.keys.add(key);
        return tally;
      }
      const version = backlog.drainInto(keys);
      const next = plan(this.situation, keys);
      this.holdings.lingering = next.lingering;
      if (await this.makeWayForOptions(next, keys)) continue;
      const bundled = (preferBundle || next.hasMoves) && bundleAttempts++ < MAX_BUNDLE_ATTEMPTS;
      const refused = await this.carryOut(next, bundled, tally);
      if (refused) {
        for (const { mod, error } of refused)
          if (mod.entry && NO_ROOM.test(error.errorName)) crowdedOut.add(mod.entry.id);
        if (mayReread && refused.some(({ error }) => STALE_VIEW.test(error.errorName))) {
          mayReread = false;
          await this.reread();
        }
      } else if (mayRetry && crowdedOut.size > 0 && tally.removed > 0) {
        mayRetry = false;
        for (const id of crowdedOut) refusals.delete(id);
      } else if (!next.provisional || stagesOf(next).length === 0) {
        this.settle(keys, version);
        return tally;
      }
    }
  }

  /** Deletes all and adds again in one bundle. Whatever keeps that from working is left to `sync`. */
  async replaceAll(): Promise<void> {
    const keys = allKeys(this.situation);
    const difference = plan(this.situation, keys);
    if (!this.mayWrite() || this.optionInTheWay(difference) || (await this.sendPlain(difference.unbundled))) return;
    // A previous version would go down with its group, so with any of those the difference is all that is sent.
    if (difference.lingering.length > 0) return;
    const emptied = this.holdings.copy();
    const prelude = clear(emptied, hasExemptions(this.context.policy));
    const refill = plan({ ...this.situation, holdings: emptied }, allKeys(this.situation));
    if (refill.unbundled.length > 0 || !this.mayWrite()) return;
    const sentAt = this.context.clock.now();
    const changes = bundledChanges(refill);
    if (await this.commit(prelude.concat(changes))) return;
    for (const { key, rule } of changes) emptied.record(key, rule, sentAt);
    this.holdings = emptied;
  }

  private optionInTheWay({ unbundled }: Plan): Change | undefined {
    return optionsInTheWay(unbundled, this.holdings.rules, this.context.intent)[0];
  }

  /**
   * A tunnel option that changes has to go first, and our flows that use it before that. The next plan adds them all again.
   * False when there is no such option.
   */
  private async makeWayForOptions(next: Plan, keys: Keys): Promise<boolean> {
    const change = this.optionInTheWay(next);
    if (!change) return false;
    const { holdings } = this;
    const users = [...holdings.rules.values()].filter(
      ({ kind, needs }) => kind === 'flow' && needs.includes(change.key),
    );
    // With a user that must stay, the switch will refuse, and none of the others should have gone for nothing.
    const displaced = users.some(({ key }) => holdings.isSpared(key)) ? [] : users;
    for (const { key } of [change, ...displaced]) keys.add(key);
    await this.sendPlain(displaced.map(removal));
    const refused = await this.sendPlain([change]);
    // The refusal is the entry's, so the option as it was stays, and the flows go back.
    if (refused) holdings.stuck.delete(change.key);
    return true;
  }

  private settle(keys: Keys, version: number): void {
    const { intent, backlog, bookkeeper, clock } = this.context;
    const { holdings } = this;
    // Keys that were written again meanwhile are for the next round to judge.
    const settled = backlog.keys.size === 0 ? keys : [...keys].filter((key) => !backlog.keys.has(key));
    if (holdings.foreign.size + holdings.stuck.size > 0) {
      for (const key of settled) if (sameRule(intent.wanted(key), holdings.rules.get(key))) holdings.adopt(key);
    }
    bookkeeper.settle(settled, holdings, clock.now());
    backlog.confirmed = version;
  }

  /** Returns nothing when the whole plan is in, else the refusals that cut it short. */
  private async carryOut(next: Plan, bundled: boolean, tally: Tally): Promise<readonly Refusal<Step>[] | undefined> {
    const atomic = bundled && this.context.session.hasBundles !== false ? bundledChanges(next) : [];
    this.sending = { plan: next };
    try {
      for (const stage of atomic.length > 0 ? [next.unbundled, atomic, next.oldUnbundled] : stagesOf(next)) {
        const refused = await (stage === atomic ? this.sendAtomic(stage, tally) : this.sendPlain(stage, tally));
        if (refused) return refused;
      }
      return undefined;
    } finally {
      this.sending = undefined;
    }
  }

  private record(changes: readonly Change[], sentAt: number, tally?: Tally): void {
    for (const { key, rule, previous } of changes) {
      this.holdings.record(key, rule, sentAt);
      if (tally) tally[rule ? (previous ? 'changed' : 'added') : 'removed']++;
    }
  }

  private async sendPlain(changes: readonly Change[], tally?: Tally): Promise<Refusal<Change>[] | undefined> {
    if (changes.length === 0) return undefined;
    const sentAt = this.context.clock.now();
    const refusals = await sendPatiently(this.context, withOlderRemovals(changes, this.context.untagged));
    recordRefusals(this.context, refusals);
    const refused = new Set(refusals.map(({ mod }) => mod));
    this.record(refused.size === 0 ? changes : changes.filter((change) => !refused.has(change)), sentAt, tally);
    for (const { mod, error } of refusals) if (!mod.rule) this.holdings.stuck.set(mod.key, error.errorName);
    return refusals.length > 0 ? refusals : undefined;
  }

  private async sendAtomic(changes: readonly Change[], tally: Tally): Promise<readonly Refusal<Step>[] | undefined> {
    const sentAt = this.context.clock.now();
    const refused = await this.commit(changes);
    if (!refused) this.record(changes, sentAt, tally);
    return refused;
  }

  /** Returns nothing when the bundle was committed. Otherwise nothing was applied, with or without a culprit. */
  private async commit(steps: readonly Step[]): Promise<readonly Refusal<Step>[] | undefined> {
    const { session, log } = this.context;
    let bundle: Bundle<Step>;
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
