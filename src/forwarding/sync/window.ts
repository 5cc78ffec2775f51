import type { Cleanup } from '../../common/cleanup.js';
import { every } from '../../common/clock.js';
import { listSome } from '../../common/text.js';
import { Bundle, type CommitFailure } from '../../switch/bundle.js';
import type { ModError } from '../../switch/mod-stream.js';
import { DataError } from '../../yang/errors.js';
import { blockedEntries, describeStatus } from '../plan/entry-status.js';
import {
  allKeys,
  bundledChanges,
  changesOf,
  clear,
  installation,
  type PlannedMod,
  plan,
  type RuleChange,
} from '../plan/plan.js';
import type { PlanInput } from '../plan/resolver.js';
import { hasItsOptions, inSteps, optionsInTheWay, sendPatiently, undoing } from '../plan/unbundled.js';
import { withOlderRemovals } from '../plan/untagged.js';
import { isBundled, isOptionKey, type RuleTable, sameRule } from '../rules/rule.js';
import { InstalledRules } from '../state/installed.js';
import { hasExemptions } from '../state/policy.js';
import { OPTION_IN_USE_FIX, readDump, readInstalled, recordRefusals, type WriterContext } from './context.js';
import { readUnbundled } from './read-switch.js';

/** Open vSwitch's shortest idle timeout is one second. */
const MIN_KEEPALIVE_MS = 250;
/** Each keep-alive stays in the bundle and costs the switch memory, so a very old bundle is filled afresh. */
const MAX_KEEPALIVES = 10_000;
const MAX_ATTEMPTS = 5;

/** Left behind while a commit is under way, so that its outcome can be learnt if the connection drops. */
export interface CommitInDoubt {
  readonly staged: InstalledRules;
  /** Puts the meters and tunnel options that the commit touched back as they were. */
  readonly undo: readonly RuleChange[];
}

/** The commit did not happen: the old tables forward, and the window is still open. */
export class CommitRefused extends DataError {
  constructor(nodeId: string, cause: string) {
    super(
      'operation-failed',
      `${nodeId} was not committed, and keeps its old tables: ${cause}`,
      undefined,
      'commit-refused',
    );
  }
}

function failureOf(refusals: readonly ModError<PlannedMod>[]): CommitFailure<PlannedMod> | undefined {
  return refusals[0] && { error: refusals[0].error, refusals };
}

/** An upgrade window: a bundle that is kept equal to config. The bundle is only a copy, and is filled afresh on any doubt. */
export class UpgradeWindow {
  /** What the switch will hold after the commit. Meters and tunnel options count as staged, although they are sent only then. */
  installed: InstalledRules = new InstalledRules();
  inDoubt: CommitInDoubt | undefined;
  private bundle: Bundle<PlannedMod> | undefined;
  /** Includes every meter and tunnel option in `installed`, so that a commit need not search them. */
  private unbundledKeys: Set<string> = new Set();
  private needsFill: boolean = true;
  /** The bundle replays versions that config has since dropped, and one of those could fail the commit. */
  private hasHistory: boolean = false;
  /** The switch's own, read when the first rule that uses a tunnel option is staged. */
  private presentOptions: RuleTable | undefined;
  /** The bundle lacks the rules whose tunnel options come only with the commit. */
  private isPartial: boolean = false;
  /** All that belongs in a partial bundle, if nothing was added after it was filled. */
  private wholeFill: readonly PlannedMod[] | undefined;
  private keepaliveMs: number;
  private stopKeepalive: Cleanup | undefined;

  constructor(
    private readonly context: WriterContext,
    readonly bundleId: number,
    /** Asks for `catchUp` to be run. */
    private readonly wake: () => void,
  ) {
    this.keepaliveMs = context.policy.keepaliveMs;
  }

  get planInput(): PlanInput {
    return {
      desired: this.context.desired,
      installed: this.installed,
      refusals: this.context.refusals,
      keepsPrevious: false,
    };
  }

  /** Whether the bundle's content depends on what the switch holds now. */
  private get readsSwitch(): boolean {
    const { policy, desired } = this.context;
    return (
      policy.arbitratorStrategy === 'diff' ||
      hasExemptions(policy) ||
      desired.timed.size > 0 ||
      !desired.leftOut.isEmpty
    );
  }

  /** Brings the bundle up to config. `onPlanned` runs at the instant that the bundle comes to reflect. */
  async catchUp(onPlanned?: () => void): Promise<Bundle<PlannedMod>> {
    const { dirty } = this.context;
    for (let failures = 0; ; ) {
      const prelude = this.needsFill ? await this.reopen() : undefined;
      const bundle = this.bundle as Bundle<PlannedMod>;
      const keys = prelude ? allKeys(this.planInput) : new Set<string>();
      const version = dirty.drainInto(keys);
      const next = plan(this.planInput, keys);
      onPlanned?.();
      if ((await this.refuseOptionsInUse(next.unbundled)) > 0) {
        this.needsFill = true;
        continue;
      }
      const changes = bundledChanges(next);
      const refusals = prelude || changes.length > 0 ? await this.stage(bundle, prelude, changes) : [];
      const blamed = recordRefusals(this.context, refusals);
      const fault = bundle.lost ?? refusals[0]?.error;
      if (!fault) {
        const applied = changesOf(next);
        for (const { key, rule } of applied) this.installed.record(key, rule);
        for (const { key } of next.unbundled) this.unbundledKeys.add(key);
        this.hasHistory ||= !prelude && applied.some((change) => change.previous);
        dirty.confirmed = version;
        return bundle;
      }
      this.needsFill = true;
      if (blamed.length === 0 && ++failures >= MAX_ATTEMPTS)
        throw new Error(`the upgrade bundle cannot be filled: ${fault.message}`);
    }
  }

  /** On success `installed` is the switch's own, old meters and tunnel options included. Writes that came meanwhile stay dirty. */
  async commit(): Promise<void> {
    const { session, refusals } = this.context;
    // The switch may have changed since it was read, and what it refused before it may take now.
    this.needsFill ||= this.hasHistory || this.readsSwitch || this.isPartial || refusals.size > 0;
    refusals.clear();
    for (let attempt = 1; ; attempt++) {
      let blocked: string[] = [];
      const bundle = await this.catchUp(() => {
        blocked = blockedEntries(this.planInput).map(describeStatus);
      });
      if (blocked.length > 0) throw new CommitRefused(session.nodeId, listSome(blocked));
      if (this.isPartial && !this.wholeFill) {
        this.needsFill = true;
        continue;
      }
      const failure = await this.swap(bundle);
      if (!failure) return;
      this.needsFill = true;
      if (!failure.bundleWasLost || attempt >= MAX_ATTEMPTS) throw new CommitRefused(session.nodeId, failure.cause);
    }
  }

  async discard(): Promise<void> {
    this.stop();
    await this.bundle?.discard();
    this.bundle = undefined;
  }

  stop(): void {
    this.stopKeepalive?.();
    this.stopKeepalive = undefined;
  }

  /** A commit changes tunnel options before the bundle, while the old flows still use them. Returns how many it refused. */
  private async refuseOptionsInUse(changes: readonly RuleChange[]): Promise<number> {
    const { session, desired, refusals } = this.context;
    if (!changes.some(({ key }) => isOptionKey(key))) return 0;
    this.presentOptions ??= await readUnbundled(session);
    const removals = optionsInTheWay(changes, this.presentOptions, desired);
    const rules = removals.length > 0 ? [...(await readDump(this.context)).rules.values()] : [];
    const used = new Set(rules.flatMap(({ kind, needs }) => (kind === 'flow' ? needs : [])));
    const blamed = removals.flatMap(({ key, entry }) => (entry && used.has(key) ? entry : []));
    for (const { id } of blamed) refusals.set(id, OPTION_IN_USE_FIX);
    return blamed.length;
  }

  private async stage(
    bundle: Bundle<PlannedMod>,
    prelude: PlannedMod[] | undefined,
    changes: readonly RuleChange[],
  ): Promise<ModError<PlannedMod>[]> {
    const { session, desired, untagged } = this.context;
    const stepsWith = (some: readonly RuleChange[]): readonly PlannedMod[] =>
      withOlderRemovals((prelude ?? []).concat(some), untagged);
    if (changes.some(({ rule, previous }) => (rule ?? previous)?.needs.some(isOptionKey)))
      this.presentOptions ??= await readUnbundled(session);
    const present = this.presentOptions;
    const ready = present ? changes.filter((change) => hasItsOptions(change, present, desired)) : changes;
    this.isPartial ||= ready.length < changes.length;
    this.wholeFill = this.isPartial && prelude ? stepsWith(changes) : undefined;
    return bundle.add(stepsWith(ready));
  }

  /** Opens an empty bundle, and returns the steps that must lead it. */
  private async reopen(): Promise<PlannedMod[]> {
    const { session, policy, dirty } = this.context;
    dirty.confirmed = -1;
    this.installed = new InstalledRules();
    await this.discard();
    const installed = this.readsSwitch ? await readInstalled(this.context, 'upgrade') : new InstalledRules();
    const prelude = policy.arbitratorStrategy === 'diff' ? [] : clear(installed, hasExemptions(policy));
    this.bundle = await Bundle.open<PlannedMod>(session, this.bundleId);
    this.installed = installed;
    this.unbundledKeys = new Set(
      [...installed.rules.values()].filter((rule) => !isBundled(rule)).map(({ key }) => key),
    );
    this.needsFill = false;
    this.hasHistory = false;
    this.isPartial = false;
    this.presentOptions = undefined;
    this.keepAlive(this.bundle);
    return prelude;
  }

  private keepAlive(bundle: Bundle<PlannedMod>): void {
    const { clock, log, session } = this.context;
    const refill = (): void => {
      this.stop();
      this.needsFill = true;
      this.wake();
    };
    let sent = 0;
    this.stopKeepalive = every(clock, this.keepaliveMs, () =>
      ++sent > MAX_KEEPALIVES ? refill() : bundle.keepAlive(),
    );
    bundle.onLost = (): void => {
      this.keepaliveMs = Math.max(Math.min(MIN_KEEPALIVE_MS, this.keepaliveMs), this.keepaliveMs / 4);
      log.warn(
        `${session.nodeId} dropped the upgrade bundle (${bundle.lost?.errorName}); filling a fresh one, kept alive every ${this.keepaliveMs} ms`,
      );
      refill();
    };
  }

  /** Tunnel options and meters, then the bundle. If either fails, the first are put back. */
  private async swap(bundle: Bundle<PlannedMod>): Promise<{ cause: string; bundleWasLost: boolean } | undefined> {
    const present = await readUnbundled(this.context.session);
    const changes = inSteps(this.unbundledChanges(present), present, this.context.desired);
    this.inDoubt = { staged: this.installed, undo: changes.toReversed().flatMap(undoing) };
    // An add after an expiry would silently open a new bundle, so none may follow this barrier.
    this.stop();
    const refused = await sendPatiently(this.context, changes);
    const failure = failureOf(refused) ?? (await this.commitWhole(bundle));
    if (!failure) {
      this.inDoubt = undefined;
      this.bundle = undefined;
      for (const { key, rule } of changes) if (!rule) present.delete(key);
      for (const [key, rule] of present) if (!this.installed.rules.has(key)) this.installed.record(key, rule);
      for (const key of present.keys()) this.context.dirty.keys.add(key);
      return undefined;
    }
    if (failure.error.errorName === 'OFPBRC_IS_SLAVE') throw failure.error;
    const notUndone = await sendPatiently(
      this.context,
      changes
        .filter((change) => !refused.some(({ mod }) => mod === change))
        .reverse()
        .flatMap(undoing),
    );
    this.inDoubt = undefined;
    const causes = recordRefusals(this.context, failure.refusals);
    const undoCauses = notUndone.map(({ mod, error }) => `${mod.key} could not be put back: ${error.message}`);
    return {
      cause: listSome([...(causes.length > 0 ? causes : [failure.error.message]), ...undoCauses]),
      bundleWasLost: this.bundle?.lost !== undefined || failure.error.errorName === 'OFPBFC_BAD_ID',
    };
  }

  private async commitWhole(bundle: Bundle<PlannedMod>): Promise<CommitFailure<PlannedMod> | undefined> {
    if (!this.wholeFill) return bundle.commit();
    await bundle.discard();
    const whole = await Bundle.open<PlannedMod>(this.context.session, this.bundleId);
    this.bundle = whole;
    const failure = failureOf(await whole.add(this.wholeFill));
    if (failure) await whole.discard();
    return failure ?? whole.commit();
  }

  private unbundledChanges(present: RuleTable): RuleChange[] {
    const changes: RuleChange[] = [];
    for (const key of this.unbundledKeys) {
      const rule = this.installed.rules.get(key);
      if (!rule || sameRule(rule, present.get(key))) continue;
      changes.push(installation(rule, present.get(key), this.context.desired.activeEntry(key)));
    }
    return changes;
  }
}
