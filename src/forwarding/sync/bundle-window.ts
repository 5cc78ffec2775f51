import type { Cleanup } from '../../common/cleanup.js';
import { every } from '../../common/clock.js';
import { listSome } from '../../common/text.js';
import { adviceText, OPTION_IN_USE } from '../../openflow/messages/error-advice.js';
import { Bundle, type CommitResult } from '../../switch/bundle.js';
import type { ModError } from '../../switch/mod-stream.js';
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
import { metersIn, undoing, withOptionsReadded } from '../plan/unbundled.js';
import { withOlderRemovals } from '../plan/untagged.js';
import type { RuleKey } from '../rules/key.js';
import type { Rule } from '../rules/rule.js';
import { isBundled, type RuleTable, sameRule } from '../rules/rule.js';
import { hasExemptions } from '../state/exempt.js';
import { InstalledRules } from '../state/installed.js';
import type { WriterContext } from './context.js';
import { readForCommit, readUnbundled } from './read-switch.js';
import { recordRefusals } from './refusals.js';
import { sendChanges } from './send.js';
import type { UpgradeWindow } from './window.js';
import { CommitRefused } from './window.js';
import { WindowOptions } from './window-options.js';

/** Open vSwitch's shortest idle timeout is one second. */
const MIN_KEEPALIVE_MS = 250;
/** Each keep-alive stays in the bundle and takes memory on the switch, so a bundle is refilled after this many. */
const MAX_KEEPALIVES = 10_000;
const MAX_ATTEMPTS = 5;

type SwapResult =
  { readonly kind: 'committed' } | { readonly kind: 'rejected' | 'bundle-lost'; readonly cause: string };

/**
 * An upgrade window that stages config in an OpenFlow bundle, and commits it atomically.
 *
 * Config is the source of truth and the bundle is only a copy. Whenever the bundle may be wrong, because the switch has
 * dropped it or refused a message, it is discarded and filled again. The window changes nothing on the switch before
 * the commit. Meters and tunnel options cannot go in a bundle, so they are sent just before it is committed, and undone
 * if it fails.
 */
export class BundleWindow implements UpgradeWindow {
  readonly isAtomic: boolean = true;
  /**
   * What the switch will hold after the commit. It includes meters and tunnel options, which are sent only at the
   * commit.
   */
  installed: InstalledRules = new InstalledRules();
  inDoubt: InstalledRules | undefined;
  meters: readonly Rule[] = [];
  private bundle: Bundle<PlannedMod> | undefined;
  /** The keys of every meter and tunnel option in `installed`, so that a commit need not search for them. */
  private unbundledKeys: Set<RuleKey> = new Set();
  private needsFill: boolean = true;
  /**
   * Whether the bundle holds versions that config has since replaced. The switch replays them, and one could fail the
   * commit.
   */
  private hasHistory: boolean = false;
  private options: WindowOptions;
  private keepaliveMs: number;
  private stopKeepalive: Cleanup | undefined;

  constructor(
    private readonly context: WriterContext,
    readonly bundleId: number,
    /** Asks the writer to run `catchUp` in a later job. */
    private readonly wake: () => void,
  ) {
    this.keepaliveMs = context.settings['arbitrator.keepalive'];
    this.options = new WindowOptions(context);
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
    const { settings, desired } = this.context;
    return (
      settings['arbitrator.strategy'] === 'diff' ||
      hasExemptions(settings) ||
      desired.timed.size > 0 ||
      desired.leftOut.size > 0
    );
  }

  /**
   * Brings the bundle up to date with config. `onPlanned` is called in the same turn in which config is read for the
   * plan.
   */
  async catchUp(onPlanned?: () => void): Promise<Bundle<PlannedMod>> {
    const { dirty, refusals } = this.context;
    for (let failures = 0; ; ) {
      const prelude = this.needsFill ? await this.reopen() : undefined;
      const bundle = this.bundle as Bundle<PlannedMod>;
      const keys = prelude ? allKeys(this.planInput) : new Set<RuleKey>();
      const version = dirty.drainInto(keys);
      const next = plan(this.planInput, keys);
      onPlanned?.();
      const inUse = await this.options.findInUse(next.unbundled);
      for (const { id } of inUse) refusals.set(id, { reason: adviceText(OPTION_IN_USE) });
      if (inUse.length > 0) {
        this.needsFill = true;
        continue;
      }
      const changes = bundledChanges(next);
      const errors = prelude || changes.length > 0 ? await this.stage(bundle, prelude, changes) : [];
      const blamed = recordRefusals(this.context, errors);
      const fault = bundle.lost ?? errors[0]?.error;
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

  /**
   * Commits the bundle. Meters and tunnel options that config has dropped stay in `installed` and are marked dirty, so
   * that the direct path removes them afterwards.
   */
  async commit(refusalReason: () => string | undefined): Promise<void> {
    const { session, refusals } = this.context;
    // Refill if in doubt: the switch may have changed since it was read, and may now accept what it refused before.
    this.needsFill ||= this.hasHistory || this.readsSwitch || this.options.isPartial || refusals.size > 0;
    refusals.clear();
    for (let attempt = 1; ; attempt++) {
      let blocked: string[] = [];
      const bundle = await this.catchUp(() => {
        blocked = [refusalReason() ?? [], blockedEntries(this.planInput).map(describeStatus)].flat();
      });
      if (blocked.length > 0) throw new CommitRefused(session.nodeId, listSome(blocked));
      if (this.options.isPartial && !this.options.wholeFill) {
        this.needsFill = true;
        continue;
      }
      const result = await this.swap(bundle);
      if (result.kind === 'committed') return;
      this.needsFill = true;
      if (result.kind === 'rejected' || attempt >= MAX_ATTEMPTS) throw new CommitRefused(session.nodeId, result.cause);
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

  private async stage(
    bundle: Bundle<PlannedMod>,
    prelude: PlannedMod[] | undefined,
    changes: readonly RuleChange[],
  ): Promise<ModError<PlannedMod>[]> {
    const { options, context } = this;
    const modsWith = (some: readonly RuleChange[]): readonly PlannedMod[] =>
      withOlderRemovals((prelude ?? []).concat(some), context.untagged);
    const ready = await options.stageable(changes);
    options.wholeFill = options.isPartial && prelude ? modsWith(changes) : undefined;
    return bundle.add(modsWith(ready));
  }

  /** Opens an empty bundle, and returns the mods that must come first in it. */
  private async reopen(): Promise<PlannedMod[]> {
    const { session, settings, dirty } = this.context;
    dirty.confirmed = -1;
    this.installed = new InstalledRules();
    await this.discard();
    const isDiff = settings['arbitrator.strategy'] === 'diff';
    const installed = this.readsSwitch ? await readForCommit(this.context, isDiff) : new InstalledRules();
    const prelude = isDiff ? [] : clear(installed, hasExemptions(settings));
    this.bundle = await Bundle.open<PlannedMod>(session, this.bundleId);
    this.installed = installed;
    this.unbundledKeys = new Set(
      [...installed.rules.values()].filter((rule) => !isBundled(rule)).map(({ key }) => key),
    );
    this.needsFill = false;
    this.hasHistory = false;
    this.options = new WindowOptions(this.context);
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

  /**
   * Sends tunnel options and meters, and then commits the bundle. If either step fails, the options and meters are put
   * back.
   */
  private async swap(bundle: Bundle<PlannedMod>): Promise<SwapResult> {
    const { context } = this;
    const present = await readUnbundled(context.session);
    context.adjustments.showAsSent(present);
    const changes = withOptionsReadded(this.unbundledChanges(present), present, context.desired);
    this.inDoubt = this.installed;
    // Stop the keep-alives before this barrier. If the bundle had expired, a later add would silently open a new, empty
    // one.
    this.stop();
    const errors = await sendChanges(context, changes);
    const result: CommitResult<PlannedMod> = errors[0]
      ? { kind: 'rejected', error: errors[0].error, errors }
      : await this.commitWhole(bundle);
    if (result.kind === 'committed') {
      this.inDoubt = undefined;
      this.bundle = undefined;
      this.meters = metersIn(changes);
      for (const { key, rule } of changes) if (!rule) present.delete(key);
      for (const [key, rule] of present) if (!this.installed.rules.has(key)) this.installed.record(key, rule);
      for (const key of present.keys()) context.dirty.keys.add(key);
      return result;
    }
    if (result.error.errorName === 'OFPBRC_IS_SLAVE') throw result.error;
    const applied = changes.filter((change) => !errors.some(({ mod }) => mod === change));
    const notUndone = await sendChanges(context, applied.reverse().flatMap(undoing));
    this.inDoubt = undefined;
    const causes = recordRefusals(context, result.errors);
    const undoCauses = notUndone.map(({ mod, error }) => `${mod.key} could not be put back: ${error.message}`);
    return {
      kind: this.bundle?.lost || result.error.errorName === 'OFPBFC_BAD_ID' ? 'bundle-lost' : 'rejected',
      cause: listSome([...(causes.length > 0 ? causes : [result.error.message]), ...undoCauses]),
    };
  }

  /**
   * Commits the bundle. A partial bundle is first replaced by a complete one, because the switch now has the tunnel
   * options.
   */
  private async commitWhole(bundle: Bundle<PlannedMod>): Promise<CommitResult<PlannedMod>> {
    const { wholeFill } = this.options;
    if (!wholeFill) return bundle.commit();
    await bundle.discard();
    this.bundle = await Bundle.open<PlannedMod>(this.context.session, this.bundleId);
    return this.bundle.addAndCommit(wholeFill);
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
