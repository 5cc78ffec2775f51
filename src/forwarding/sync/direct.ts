import type { ErrorName } from '../../openflow/messages/errors.js';
import { Bundle } from '../../switch/bundle.js';
import { NoBundlesError, SwitchError } from '../../switch/errors.js';
import type { ModError } from '../../switch/mod-stream.js';
import { orderedStages } from '../plan/order.js';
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
import { rankOf, retryRounds } from '../plan/retry.js';
import { metersIn, optionsInTheWay } from '../plan/unbundled.js';
import { withOlderRemovals } from '../plan/untagged.js';
import { isFlowKey, type RuleKey } from '../rules/key.js';
import { sameRule } from '../rules/rule.js';
import type { Entry } from '../state/entry.js';
import { hasExemptions } from '../state/exempt.js';
import type { ForeignHandling, InstalledRules } from '../state/installed.js';
import type { WriterContext } from './context.js';
import { readBackMeters } from './drift.js';
import { readInstalled } from './read-switch.js';
import { recordRefusals, retry } from './refusals.js';
import type { Drift } from './repairs.js';
import { sendChanges } from './send.js';

/** A failed commit names only one culprit, so after this many the rest are found with plain messages, in linear time. */
const MAX_BUNDLE_ATTEMPTS = 2;

/** Errors that can mean that the switch's groups, meters or tunnel options are not what we last saw. */
const STALE_VIEW: readonly ErrorName[] = [
  'OFPGMFC_GROUP_EXISTS',
  'OFPGMFC_UNKNOWN_GROUP',
  'OFPBAC_BAD_OUT_GROUP',
  'OFPMMFC_METER_EXISTS',
  'OFPMMFC_UNKNOWN_METER',
  'OFPMMFC_INVALID_METER',
  'NXTTMFC_ALREADY_MAPPED',
  'NXFMFC_INVALID_TLV_FIELD',
];
/** Removals that are refused only while something else uses the rule. */
const IN_USE: readonly string[] = ['OFPGMFC_CHAINED_GROUP', 'NXTTMFC_INVALID_TLV_DEL'] satisfies ErrorName[];

/** A rejection may name no culprit: the switch has no bundles, or has dropped ours. */
type SendResult =
  { readonly kind: 'confirmed' } | { readonly kind: 'rejected'; readonly errors: readonly ModError<PlannedMod>[] };

/** How a read in mid-life treats what config never held. */
export function auditHandling({ settings, isManaged }: WriterContext): ForeignHandling {
  if (settings.foreign === 'keep') return 'keep';
  return isManaged() ? settings['audit.foreign'] : 'report';
}

/** Keeps a live switch equal to config. */
export class DirectPath {
  private sending: { readonly plan: Plan; keys?: ReadonlySet<RuleKey> } | undefined;
  private removalCount: number = 0;
  private notedRemovals: number = 0;
  /** Something has left the switch, or may have, since the entries that found no room were last tried. */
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
    };
  }

  /** Whether a change to the key is on its way, so that `installed` cannot vouch for it. */
  isInFlight(key: RuleKey): boolean {
    if (!this.sending) return false;
    this.sending.keys ??= new Set(changesOf(this.sending.plan).map((change) => change.key));
    return this.sending.keys.has(key);
  }

  /** Reads the switch again. Returns those of our rules that it had lost or altered. */
  async reread(justSent?: ReadonlySet<RuleKey>): Promise<Drift[]> {
    const { desired, refusals, dirty } = this.context;
    const previous = this.installed;
    const installed = await readInstalled(this.context, auditHandling(this.context), previous, justSent);
    await this.context.guard.check(installed, previous);
    this.installed = installed;
    // Status must not lose sight of them until the next plan.
    installed.lingering = previous.lingering;
    for (const [key, error] of installed.deleteFailed) if (IN_USE.includes(error)) installed.deleteFailed.delete(key);
    const drift: Drift[] = [];
    const keys = allKeys(this.planInput);
    // One that has left both the switch and config may still be why its users were refused.
    for (const key of previous.rules.keys()) if (!isFlowKey(key)) keys.add(key);
    for (const key of keys) {
      dirty.keys.add(key);
      const [sent, kept] = [previous.confirmed(key), installed.rules.get(key)];
      if (sameRule(sent, kept)) continue;
      if (sent && sameRule(sent, desired.desiredRule(key))) drift.push({ sent, kept });
      // What was refused on a wrong picture of the groups and meters deserves another try.
      if (!isFlowKey(key))
        for (const entry of [desired.activeEntry(key), ...desired.usersOf(key)])
          if (entry && refusals.get(entry.id)?.endsWith !== 'repair') refusals.delete(entry.id);
    }
    return drift;
  }

  /** Reads the switch again if it has just been repaired, and backs off from what did not stick. */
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

  /** Sends the dirty keys, and goes on until each of their entries is installed or has a reason not to be. */
  async sync(preferred: 'bundle' | 'plain', keys: KeySet = new Set()): Promise<void> {
    const { dirty } = this.context;
    let rounds: Iterator<Entry[], void> | undefined;
    let bundleAttempts = 0;
    let mayReread = true;
    while (this.mayWrite) {
      const version = dirty.drainInto(keys);
      const next = plan(this.planInput, keys);
      this.installed.lingering = next.lingering;
      const option = this.optionInTheWay(next);
      if (option) {
        await this.removeOption(option, keys);
        continue;
      }
      const bundled = ((preferred === 'bundle' && !rounds) || next.hasMoves) && bundleAttempts++ < MAX_BUNDLE_ATTEMPTS;
      // If a table fills up, it is the lowest priorities that go without.
      const flows = next.flows.toSorted((a, b) => rankOf(b.key) - rankOf(a.key));
      const result = await this.carryOut({ ...next, flows }, bundled);
      if (result.kind === 'rejected') {
        if (mayReread && result.errors.some(({ error }) => STALE_VIEW.includes(error.errorName))) {
          mayReread = false;
          await this.reread();
        }
      } else if (!next.provisional || stagesOf(next).length === 0) {
        if (this.mayHaveRoom) rounds = this.crowdedOut();
        const round = rounds?.next().value;
        if (!round) return this.settle(keys, version);
        retry(
          this.context,
          round.map(({ id }) => id),
          keys,
        );
        bundleAttempts = 0;
      }
    }
    for (const key of keys) dirty.keys.add(key);
  }

  /** Deletes all and adds again in one bundle. Whatever keeps that from working is left to `sync`. */
  async replaceAll(): Promise<void> {
    const difference = plan(this.planInput, allKeys(this.planInput));
    if (!this.mayWrite || this.optionInTheWay(difference)) return;
    if ((await this.sendPlain(difference.unbundled)).kind === 'rejected') return;
    // A previous version would go down with its group, so with any of those the difference is all that is sent.
    if (difference.lingering.length > 0) return;
    const emptied = this.installed.copy();
    const deletes = clear(emptied, hasExemptions(this.context.settings));
    const refill = plan({ ...this.planInput, installed: emptied }, allKeys(this.planInput));
    if (refill.unbundled.length > 0 || !this.mayWrite) return;
    const sentAt = this.context.clock.now();
    const changes = bundledChanges(refill);
    if ((await this.commitBundle(deletes.concat(changes))).kind === 'rejected') return;
    for (const { key, rule } of changes) emptied.record(key, rule, sentAt);
    this.installed = emptied;
  }

  /** Asked before every plan: a window may be due at any moment, and then nothing more may go out. */
  private get mayWrite(): boolean {
    return this.context.syncMode() === 'live';
  }

  private crowdedOut(): Iterator<Entry[], void> {
    const { desired, refusals } = this.context;
    const refused = refusals.endingWith('room').flatMap((id) => desired.entries.get(id) ?? []);
    this.mayHaveRoom = false;
    return retryRounds(refused, ({ id }) => refusals.has(id));
  }

  private optionInTheWay({ unbundled }: Plan): RuleChange | undefined {
    return optionsInTheWay(unbundled, this.installed.rules, this.context.desired)[0];
  }

  /** A tunnel option that changes has to go first, and our flows that use it before that. The next plan adds them all again. */
  private async removeOption(change: RuleChange, keys: KeySet): Promise<void> {
    const { installed } = this;
    const users = [...installed.rules.values()].filter(
      ({ kind, needs }) => kind === 'flow' && needs.includes(change.key),
    );
    // With a user that must stay, the switch will refuse, and none of the others should have gone for nothing.
    const displaced = users.some(({ key }) => installed.isSpared(key)) ? [] : users;
    for (const { key } of [change, ...displaced]) keys.add(key);
    await this.sendPlain(displaced.map(removal));
    await this.sendPlain([change]);
    // A refusal is the entry's, so the option as it was stays, and the flows go back.
    installed.deleteFailed.delete(change.key);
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
    if (dirty.keys.size > 0 || !this.mayWrite) return;
    this.context.guard.noteRemoved(this.removalCount - this.notedRemovals);
    this.notedRemovals = this.removalCount;
  }

  /** Stops at the first stage that the switch rejects. Nothing but a removal depends on a flow, so all flows are tried. */
  private async carryOut(next: Plan, bundled: boolean): Promise<SendResult> {
    const lacksBundles = this.context.session.hasBundles === false;
    const atomic = bundled && !lacksBundles ? bundledChanges(next) : [];
    const plain = lacksBundles ? orderedStages : stagesOf;
    const addsFlows = ([first]: readonly RuleChange[]): boolean => first?.kind === 'flow' && first.rule !== undefined;
    let rejection: SendResult | undefined;
    this.sending = { plan: next };
    try {
      for (const stage of atomic.length > 0 ? [next.unbundled, atomic, next.oldUnbundled] : plain(next)) {
        if (rejection && !addsFlows(stage)) break;
        const result = await (stage === atomic ? this.sendAtomic(stage) : this.sendPlain(stage));
        if (result.kind === 'rejected' && !addsFlows(stage)) return result;
        if (result.kind === 'rejected') rejection ??= result;
      }
      return rejection ?? { kind: 'confirmed' };
    } finally {
      this.sending = undefined;
    }
  }

  private record(changes: readonly RuleChange[], sentAt: number): void {
    for (const { key, rule, previous } of changes) {
      this.installed.record(key, rule, sentAt);
      if (!rule) this.removalCount++;
      // A group or a meter that has changed may have fewer buckets or bands.
      this.mayHaveRoom ||= previous !== undefined && rule?.kind !== 'flow';
    }
    const { adjustments } = this.context;
    if (adjustments.byKey.size > 0) adjustments.forget(changes.map(({ key }) => key));
  }

  private async sendPlain(changes: readonly RuleChange[]): Promise<SendResult> {
    if (changes.length === 0) return { kind: 'confirmed' };
    const sentAt = this.context.clock.now();
    const errors = await sendChanges(this.context, withOlderRemovals(changes, this.context.untagged));
    recordRefusals(this.context, errors);
    const refused = new Set(errors.map(({ mod }) => mod));
    const taken = refused.size === 0 ? changes : changes.filter((change) => !refused.has(change));
    this.record(taken, sentAt);
    for (const { mod, error } of errors) if (!mod.rule) this.installed.deleteFailed.set(mod.key, error.errorName);
    const areKept = await readBackMeters(this.context, this.installed, metersIn(taken));
    return errors.length > 0 || !areKept ? { kind: 'rejected', errors } : { kind: 'confirmed' };
  }

  private async sendAtomic(changes: readonly RuleChange[]): Promise<SendResult> {
    const sentAt = this.context.clock.now();
    const result = await this.commitBundle(changes);
    if (result.kind === 'confirmed') this.record(changes, sentAt);
    return result;
  }

  private async commitBundle(mods: readonly PlannedMod[]): Promise<SendResult> {
    const { session, log, untagged } = this.context;
    let bundle: Bundle<PlannedMod>;
    try {
      bundle = await Bundle.open(session, this.context.nextBundleId());
    } catch (error) {
      const isRefusal =
        error instanceof NoBundlesError || (error instanceof SwitchError && error.errorName !== 'OFPBRC_IS_SLAVE');
      if (!isRefusal) throw error;
      log.info(`${session.nodeId}: ${error.message}; using plain messages`);
      return { kind: 'rejected', errors: [] };
    }
    const result = await bundle.addAndCommit(withOlderRemovals(mods, untagged));
    if (result.kind === 'committed') return { kind: 'confirmed' };
    // What cannot go in a bundle may still go as a plain message.
    const final = result.errors.filter(({ error }) => !error.errorName.startsWith('OFPBFC_'));
    recordRefusals(this.context, final);
    return result;
  }
}
