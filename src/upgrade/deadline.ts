import PQueue from 'p-queue';
import type { Cleanup } from '../common/cleanup.js';
import { listSome, messageOf } from '../common/text.js';
import type { ForwardingManager } from '../forwarding/manager/manager.js';
import { canRollBack } from '../forwarding/upgrade-state/state.js';
import { switchesWithUpgrade, upgradeStateOf } from '../forwarding/upgrade-state/stored.js';
import { objectIn } from '../model/data.js';
import { commitRestoration } from '../revisions/restore.js';
import { checkInTime, type PendingConfirmation, pendingConfirmationIn, UNCONFIRMED } from '../revisions/unconfirmed.js';
import { DataError } from '../yang/errors.js';
import { isSetAside, type WorkAttempts } from './attempts.js';
import type { Orchestration } from './orchestration.js';
import { revertOfWrites } from './revert.js';
import type { SwitchesRollback } from './rollback-rpc.js';

const RETRY_MS = 5000;

/**
 * Reverts a commit or a write that is not confirmed before its deadline.
 *
 * The deadline is stored in the `PendingConfirmation`, and every member runs a timer for it. Each step of the revert is
 * a commit that removes its own part from that record. Any member can therefore take any step, and repeating one does
 * nothing.
 */
export class ConfirmationDeadline {
  private cancelTimer: Cleanup | undefined;
  private isClosed: boolean = false;
  private readonly turns: PQueue = new PQueue({ concurrency: 1 });

  constructor(
    private readonly manager: ForwardingManager,
    readonly member: string,
    private readonly switches: Pick<Orchestration, 'catchUp'> & { readonly rollBack: SwitchesRollback },
    private readonly attempts: WorkAttempts,
  ) {
    const { config, rpcs } = manager.broker;
    // A confirmation that was tied to one of this member's sessions is due at once, because the restart ended the
    // session.
    const orphan =
      pendingConfirmationIn(config.root)?.member === member ? objectIn(config.root, UNCONFIRMED) : undefined;
    config.listen(UNCONFIRMED, (_, { after }) => {
      const pending = pendingConfirmationIn(after);
      const isDue = pending?.isExpired || objectIn(after, UNCONFIRMED) === orphan;
      this.schedule(pending && (isDue ? 0 : pending.deadline - manager.clock.now()), pending?.deadline);
    });
    rpcs.implement('flowkeeper:confirm-commit', async (_, { name }) => ({ result: await this.confirm(name) }));
    rpcs.implement('flowkeeper:cancel-commit', async (_, { name }) => ({
      result: await this.cancel(() => true, name),
    }));
  }

  close(): void {
    this.isClosed = true;
    this.cancelTimer?.();
  }

  /** Reverts the pending change now if `isChosen` accepts it. Resolves to whether it did. */
  async cancel(isChosen: (pending: PendingConfirmation) => boolean, by: string | undefined): Promise<boolean> {
    let wasChosen = false;
    await this.manager.broker.config.update((draft) => {
      const pending = pendingConfirmationIn(draft.root);
      wasChosen = pending !== undefined && isChosen(pending);
      if (wasChosen && !pending?.isExpired) draft.put(`${UNCONFIRMED}/expired`, true);
    });
    if (wasChosen && by) this.manager.log.info(`a commit that awaited its confirmation was cancelled by ${by}`);
    if (wasChosen) await this.turns.add(() => this.attempt(by !== undefined));
    return wasChosen;
  }

  private async confirm(by: string): Promise<boolean> {
    const { broker, clock, log, upgrades } = this.manager;
    const { before } = await broker.config.update((draft) => {
      const pending = pendingConfirmationIn(draft.root);
      if (pending) checkInTime(pending, clock.now());
      for (const nodeId of pending?.nodeIds ?? []) upgrades.transition(draft, nodeId, { type: 'confirm' });
      draft.remove(UNCONFIRMED);
    });
    if (pendingConfirmationIn(before))
      log.info(`the commit by ${pendingConfirmationIn(before)?.author} was confirmed by ${by}`);
    return pendingConfirmationIn(before) !== undefined;
  }

  /**
   * Sets the timer, or clears it if `ms` is undefined. When it fires, it reverts only the change that has this
   * `deadline`.
   */
  private schedule(ms: number | undefined, deadline: number | undefined): void {
    const { clock, log } = this.manager;
    this.cancelTimer?.();
    if (ms === undefined || this.isClosed) return;
    this.cancelTimer = clock.after(Math.max(ms, 0), () => {
      this.cancel((pending) => pending.deadline === deadline, undefined).catch((error) => {
        if (this.isClosed) return;
        if (isSetAside(error)) return log.error(error.message);
        log.error(
          `a commit that was not confirmed could not be reverted; the revert will be retried: ${messageOf(error)}`,
        );
        this.schedule(RETRY_MS, deadline);
      });
    });
  }

  private async attempt(isRequested: boolean): Promise<void> {
    if (pendingConfirmationIn(this.manager.broker.config.root)?.isExpired)
      await this.attempts.run({ kind: 'revert' }, isRequested, () => this.revert());
  }

  /**
   * Rolls back the unconfirmed window commits first, so that the writes are reverted on the tables they were made on.
   */
  private async revert(): Promise<void> {
    const { broker, log, upgrades } = this.manager;
    const { config } = broker;
    const pending = pendingConfirmationIn(config.root);
    if (!pending?.isExpired) return;
    log.warn(`the commit by ${pending.author} was not confirmed, and is reverted`);
    const outcomes = await this.switches.rollBack(pending.nodeIds, { by: undefined });
    await commitRestoration(config, async (root) => {
      const current = pendingConfirmationIn(root);
      if (!current?.isExpired) return { update: () => undefined, note: {} };
      if (current.nodeIds.some((nodeId) => canRollBack(upgradeStateOf(root, nodeId))))
        throw new DataError(
          'operation-failed',
          listSome(outcomes.flatMap(({ outcome, reason }) => (outcome === 'failed' ? String(reason) : []))),
        );
      const message = `Revert of revision ${listSome(current.revisions.map(String))}, which was not confirmed`;
      return { update: await revertOfWrites(this.manager, root, current), note: { message } };
    });
    const staging = switchesWithUpgrade(config.root).filter((nodeId) => upgrades.of(nodeId).correction);
    await Promise.all(staging.map((nodeId) => this.switches.catchUp(nodeId)));
  }
}
