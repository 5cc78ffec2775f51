import { NOT_UPGRADABLE } from '../../model/summaries.js';
import { NoBundlesError } from '../../switch/errors.js';
import { DataError } from '../../yang/errors.js';
import { checkHeap } from '../../yang/heap.js';
import { SwitchPorts } from '../mapping/compile/switch-ports.js';
import { foreignRules } from '../plan/foreign.js';
import { allKeys } from '../plan/plan.js';
import type { SwitchPreview } from '../plan/preview.js';
import { PLAN_BYTES_PER_RULE, previewCommit } from '../plan/preview.js';
import { sameRule } from '../rules/rule.js';
import { expiredUnseen } from '../state/expiry.js';
import { type Dump, type ForeignHandling, InstalledRules } from '../state/installed.js';
import { BundleWindow } from './bundle-window.js';
import type { WriterContext } from './context.js';
import { auditHandling, DirectPath } from './direct.js';
import { noteSeen, readBackMeters } from './drift.js';
import { OrderedWindow } from './ordered-window.js';
import { readDump, readInstalled } from './read-switch.js';
import type { UpgradeWindow } from './window.js';

/**
 * What a writer does with the writes for its switch.
 *
 *     a new connection         -> reconciling
 *     reconciling, live        -> live         `reconcile`, `goLiveWith`
 *     reconciling, live, held  -> staging      `openWindow`; back again if the switch can have none
 *     staging                  -> committing   `commitWindow`
 *     committing               -> live         the switch has committed
 *     committing               -> staging      it has refused, or the connection has ended
 *     any                      -> held         `hold`, `loseMastership`
 *     held                     -> reconciling  `reconcile`, `reclaim`
 */
export type WriterState =
  | { readonly phase: 'reconciling' }
  | { readonly phase: 'live'; readonly direct: DirectPath }
  | { readonly phase: 'staging' | 'committing'; readonly window: UpgradeWindow }
  | { readonly phase: 'held'; readonly cause: 'discarded' | 'lost-mastership' };

export const LOST_MASTERSHIP =
  'another controller has become master of the switch; run "flowkeeper reconcile SWITCH" to take it back';

/**
 * A writer's state and its transitions. Only the running job has access to it, so transitions never overlap. The state
 * is kept in memory for one connection, and the arbitrator keeps it in line with the stored `UpgradeState`.
 */
export class WriterStateMachine {
  private current: WriterState = { phase: 'reconciling' };

  constructor(
    protected readonly context: WriterContext,
    /** Asks the writer to send or stage the dirty keys in a later job. */
    private readonly wake: () => void,
  ) {}

  get state(): WriterState {
    return this.current;
  }

  get direct(): DirectPath | undefined {
    return this.current.phase === 'live' ? this.current.direct : undefined;
  }

  get window(): UpgradeWindow | undefined {
    return 'window' in this.current ? this.current.window : undefined;
  }

  get hasLostMastership(): boolean {
    return this.current.phase === 'held' && this.current.cause === 'lost-mastership';
  }

  /** The switch's own tables as we last knew them, even while it is not live. */
  get installed(): InstalledRules | undefined {
    return this.direct?.installed ?? this.context.formerInstalled;
  }

  /**
   * Reads the switch, goes live, and sends what the setting `reconciliation.strategy` calls for. An operator's
   * `request` overrides the guard.
   */
  async reconcile(cause: 'routine' | 'request'): Promise<void> {
    const { context, direct: previous } = this;
    const { settings, refusals } = context;
    const isManaged = context.isManaged();
    if (this.current.phase === 'held') this.transition({ phase: 'reconciling' });
    previous?.installed.deleteFailed.clear();
    const installed = await readInstalled(context, this.reconcileHandling, previous?.installed);
    await (cause === 'request' ? context.guard.release() : context.guard.check(installed, previous?.installed));
    const direct = new DirectPath(context, installed);
    refusals.clear();
    this.transition({ phase: 'live', direct });
    if (isManaged && settings['reconciliation.strategy'] === 'replace') await direct.replaceAll();
    await direct.sync('bundle', allKeys(direct.planInput));
    await direct.verifyRepairs();
  }

  /**
   * Goes live without reading or sending, for config that has just been made equal to `dump`. A second read could
   * report other clients' later changes as drift.
   */
  goLiveWith(dump: Dump): void {
    const { context } = this;
    const installed = InstalledRules.classify(dump, context.desired, context.settings, 'keep');
    this.transition({ phase: 'live', direct: new DirectPath(context, installed) });
  }

  /** Opens a window, and resolves to its bundle id once all config is staged. */
  async openWindow(): Promise<number> {
    if (this.window) return this.window.bundleId;
    const { context } = this;
    const window = new BundleWindow(context, context.nextBundleId(), this.wake);
    const previous = this.current;
    // These refusals depended on the old tables, and may not apply to the new ones.
    for (const id of context.refusals.endingWith('room', 'repair')) context.refusals.delete(id);
    this.transition({ phase: 'staging', window });
    try {
      await window.catchUp();
      return window.bundleId;
    } catch (error) {
      if (!(error instanceof NoBundlesError)) throw error;
      if (context.settings['arbitrator.without-bundles'] === 'ordered') {
        const ordered = new OrderedWindow(context, window.bundleId);
        this.transition({ phase: 'staging', window: ordered });
        await ordered.catchUp();
        return ordered.bundleId;
      }
      this.transition(previous);
      this.wake();
      throw new DataError('operation-not-supported', `${error.message}, so ${NOT_UPGRADABLE}`);
    }
  }

  /** Reads the switch, and compares it with what a commit or a reconciliation would leave on it. No rule is sent. */
  async preview(of: 'commit' | 'reconciliation' = 'commit'): Promise<SwitchPreview> {
    const { context, direct } = this;
    const { desired, refusals, session, settings } = context;
    const isCommit = of === 'commit' || this.window !== undefined;
    const known = this.installed;
    const dump = await readDump(context, known);
    context.ledgerUpdater.expire(expiredUnseen(desired, dump, context.clock.now()));
    const handling = isCommit ? 'upgrade' : this.reconcileHandling;
    const installed = InstalledRules.classify(dump, desired, settings, handling, isCommit ? undefined : known);
    const sendsDifference = settings['arbitrator.strategy'] === 'diff' || this.window?.isAtomic === false;
    if (isCommit) installed.releaseLearned(sendsDifference ? (key) => desired.desiredRule(key) : undefined);
    if (direct)
      noteSeen(
        context,
        direct.installed,
        Array.from(desired.keys(), (key) => [key, installed.rules.get(key)]),
      );
    checkHeap((desired.entries.size + installed.rules.size) * PLAN_BYTES_PER_RULE);
    // A commit with a blocked entry is refused, so the preview must not show that entry's previous version as removed.
    const planInput = { desired, installed, refusals, keepsPrevious: true };
    const foreign = isCommit ? [] : foreignRules(desired, installed, context.isManaged());
    return {
      ...previewCommit(planInput, new SwitchPorts(session.ports.values()), settings),
      foreign: foreign.filter(({ isExempt }) => !isExempt),
    };
  }

  /**
   * Commits the window and goes live. `record` is called once the tables are swapped. It must store `commit-done`,
   * because writes are sent again only after that.
   */
  async commitWindow(
    refusalReason: () => string | undefined,
    record: () => Promise<void>,
  ): Promise<'committed' | 'no-window'> {
    const { window, context } = this;
    if (!window) return 'no-window';
    this.transition({ phase: 'committing', window });
    try {
      await window.commit(refusalReason);
    } catch (error) {
      this.transition({ phase: 'staging', window });
      throw error;
    } finally {
      this.wake();
    }
    const direct = new DirectPath(context, window.installed);
    direct.noteTablesReplaced();
    context.refusals.clear();
    this.transition({ phase: 'live', direct });
    await record();
    const { adjustments } = context;
    const { rules } = direct.installed;
    adjustments.forget(
      [...adjustments.byKey].flatMap(([key, { sent }]) => (sameRule(sent, rules.get(key)) ? [] : key)),
    );
    await readBackMeters(context, direct.installed, window.meters);

    await direct.sync('plain', new Set(context.desired.ledgerKeys()));
    return 'committed';
  }

  /** Drops any window, and leaves the switch as it is. */
  async hold(): Promise<void> {
    const { window } = this;
    if (!this.hasLostMastership) this.transition({ phase: 'held', cause: 'discarded' });
    await window?.discard();
  }

  loseMastership(): void {
    this.transition({ phase: 'held', cause: 'lost-mastership' });
  }

  /** Takes the master role back if another controller has it. */
  async reclaim(): Promise<void> {
    if (!this.hasLostMastership) return;
    await this.context.session.claimMaster();
    this.transition({ phase: 'reconciling' });
  }

  private get reconcileHandling(): ForeignHandling {
    return this.context.isManaged() ? this.context.settings.foreign : auditHandling(this.context);
  }

  private transition(next: WriterState): void {
    this.context.formerInstalled = next.phase === 'live' ? undefined : this.installed;
    if (next.phase === 'live') this.context.oldTables = undefined;
    if (!('window' in next)) this.window?.stop();
    if (next.phase === 'held') this.context.dirty.confirmed = -1;
    this.current = next;
  }
}
