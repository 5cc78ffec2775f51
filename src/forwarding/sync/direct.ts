import type { ErrorName } from '../../openflow/messages/errors.js';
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
import { optionsInTheWay } from '../plan/unbundled.js';
import { withOlderRemovals } from '../plan/untagged.js';
import { isFlowKey, type RuleKey } from '../rules/key.js';
import { sameRule } from '../rules/rule.js';
import type { EntryId } from '../state/entry-id.js';
import { hasExemptions } from '../state/exempt.js';
import type { ForeignHandling, InstalledRules } from '../state/installed.js';
import type { WriterContext } from './context.js';
import { readInstalled } from './read-switch.js';
import { recordRefusals } from './refusals.js';
import { sendChanges } from './send.js';

/** A failed commit names one culprit only, so after this many the rest are found with plain messages. */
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
/** Errors that the removals of the same batch may cure. */
const NO_ROOM: readonly ErrorName[] = [
  'OFPFMFC_TABLE_FULL',
  'OFPFMFC_OVERLAP',
  'OFPGMFC_OUT_OF_GROUPS',
  'OFPMMFC_OUT_OF_METERS',
  'NXTTMFC_TABLE_FULL',
  'NXTTMFC_DUP_ENTRY',
];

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

  /** Reads the switch again. Returns how many of our rules it had lost or altered. */
  async reread(): Promise<number> {
    const { desired, refusals, dirty } = this.context;
    const previous = this.installed;
    const installed = await readInstalled(this.context, auditHandling(this.context), previous);
    await this.context.guard.check(installed, previous);
    this.installed = installed;
    let drifted = 0;
    for (const key of allKeys(this.planInput)) {
      dirty.keys.add(key);
      const was = previous.rules.get(key);
      if (sameRule(was, this.installed.rules.get(key))) continue;
      if (was && sameRule(was, desired.desiredRule(key))) drifted++;
      // What was refused on a wrong picture of the groups and meters deserves another try.
      if (!isFlowKey(key))
        for (const entry of [desired.activeEntry(key), ...desired.usersOf(key)]) if (entry) refusals.delete(entry.id);
    }
    return drifted;
  }

  /** Sends the dirty keys, and goes on until each of their entries is installed or has a reason not to be. */
  async sync(preferred: 'bundle' | 'plain', keys: KeySet = new Set()): Promise<void> {
    const { dirty, refusals } = this.context;
    const removalsBefore = this.removalCount;
    const crowdedOut = new Set<EntryId>();
    let bundleAttempts = 0;
    let mayReread = true;
    let mayRetry = true;
    while (this.mayWrite) {
      const version = dirty.drainInto(keys);
      const next = plan(this.planInput, keys);
      this.installed.lingering = next.lingering;
      const option = this.optionInTheWay(next);
      if (option) {
        await this.removeOption(option, keys);
        continue;
      }
      const bundled = (preferred === 'bundle' || next.hasMoves) && bundleAttempts++ < MAX_BUNDLE_ATTEMPTS;
      const result = await this.carryOut(next, bundled);
      if (result.kind === 'rejected') {
        for (const { mod, error } of result.errors)
          if (mod.entry && NO_ROOM.includes(error.errorName)) crowdedOut.add(mod.entry.id);
        if (mayReread && result.errors.some(({ error }) => STALE_VIEW.includes(error.errorName))) {
          mayReread = false;
          await this.reread();
        }
      } else if (mayRetry && crowdedOut.size > 0 && this.removalCount > removalsBefore) {
        mayRetry = false;
        for (const id of crowdedOut) refusals.delete(id);
      } else if (!next.provisional || stagesOf(next).length === 0) return this.settle(keys, version);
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

  /** Stops at the first stage that the switch rejects. */
  private async carryOut(next: Plan, bundled: boolean): Promise<SendResult> {
    const atomic = bundled && this.context.session.hasBundles !== false ? bundledChanges(next) : [];
    this.sending = { plan: next };
    try {
      for (const stage of atomic.length > 0 ? [next.unbundled, atomic, next.oldUnbundled] : stagesOf(next)) {
        const result = await (stage === atomic ? this.sendAtomic(stage) : this.sendPlain(stage));
        if (result.kind === 'rejected') return result;
      }
      return { kind: 'confirmed' };
    } finally {
      this.sending = undefined;
    }
  }

  private record(changes: readonly RuleChange[], sentAt: number): void {
    for (const { key, rule } of changes) {
      this.installed.record(key, rule, sentAt);
      if (!rule) this.removalCount++;
    }
  }

  private async sendPlain(changes: readonly RuleChange[]): Promise<SendResult> {
    if (changes.length === 0) return { kind: 'confirmed' };
    const sentAt = this.context.clock.now();
    const errors = await sendChanges(this.context, withOlderRemovals(changes, this.context.untagged));
    recordRefusals(this.context, errors);
    const refused = new Set(errors.map(({ mod }) => mod));
    this.record(refused.size === 0 ? changes : changes.filter((change) => !refused.has(change)), sentAt);
    for (const { mod, error } of errors) if (!mod.rule) this.installed.deleteFailed.set(mod.key, error.errorName);
    return errors.length > 0 ? { kind: 'rejected', errors } : { kind: 'confirmed' };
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
