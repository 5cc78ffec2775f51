import PQueue from 'p-queue';
import type { Edit } from '../broker/commit/edit.js';
import { optimistically } from '../broker/commit/optimistic.js';
import type { Cleanup } from '../common/cleanup.js';
import { listSome, messageOf } from '../common/text.js';
import { revertEdits } from '../forwarding/displaced.js';
import type { ForwardingManager } from '../forwarding/manager.js';
import { isRolledBack, rollbackOf } from '../forwarding/state/rollback-record.js';
import { listIn, type ModelData, objectIn } from '../model/data.js';
import { numberOf, OTHER_CONFIG, partsOf, revisionsAfter } from '../revisions/log.js';
import { commitRestoration } from '../revisions/restore.js';
import { checkInTime, UNCONFIRMED, type Unconfirmed, unconfirmedIn } from '../revisions/unconfirmed.js';
import { requiredRevision } from '../revisions/undo.js';
import { parsePath } from '../yang/data/path.js';
import { DataError } from '../yang/errors.js';
import { canRollBack, type RollbackOutcome } from './rollback.js';

const RETRY_MS = 5000;

/**
 * Entries of switches go back on their own. Later writes may rest on any other config, so with that, and for NETCONF as
 * its RFC has it, all goes back that has been written since, apart from adoptions and the upgrade flag.
 */
function partsToRevert(root: ModelData, { revisions, holder }: Unconfirmed): { revision: ModelData; id: string }[] {
  const own = revisions.map((number) => requiredRevision(root, number));
  const hasOtherConfig = own.some((revision) => {
    const { added, changed, removed } = listIn(revision, 'part')?.get(OTHER_CONFIG) ?? {};
    return added || changed || removed;
  });
  const isChosen = (revision: ModelData): boolean =>
    own.includes(revision) || (revision.kind === 'client' && (hasOtherConfig || holder !== undefined));
  return (own[0] ? revisionsAfter(root, numberOf(own[0]) - 1) : [])
    .filter(isChosen)
    .flatMap((revision) => partsOf(revision).map((id) => ({ revision, id })))
    .filter(({ revision, id }) => !isRolledBack(rollbackOf(root, id), numberOf(revision)));
}

/**
 * Reverts what is not confirmed in time. The deadline is stored, and every member keeps it: each step is a commit that
 * takes its share out of the record, so it does not matter who takes it, nor how often.
 */
export class ConfirmationDeadline {
  private cancelTimer: Cleanup | undefined;
  private isClosed: boolean = false;
  private readonly turns: PQueue = new PQueue({ concurrency: 1 });

  constructor(
    private readonly manager: ForwardingManager,
    readonly member: string,
    private readonly rollBack: (nodeId: string) => Promise<RollbackOutcome>,
  ) {
    const { config, rpcs } = manager.broker;
    // No session has outlived this member's last run.
    const orphan = unconfirmedIn(config.root)?.member === member ? objectIn(config.root, UNCONFIRMED) : undefined;
    config.listen(UNCONFIRMED, (_, { after }) => {
      const pending = unconfirmedIn(after);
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

  /** Reverts it now, if there is one that passes the test. Resolves to whether there was. */
  async cancel(isChosen: (pending: Unconfirmed) => boolean, by: string | undefined): Promise<boolean> {
    let wasChosen = false;
    await this.manager.broker.config.update((draft) => {
      const pending = unconfirmedIn(draft.root);
      wasChosen = pending !== undefined && isChosen(pending);
      if (wasChosen && !pending?.isExpired) draft.put(`${UNCONFIRMED}/expired`, true);
    });
    if (wasChosen && by) this.manager.log.info(`a commit that awaited its confirmation was cancelled by ${by}`);
    if (wasChosen) await this.turns.add(() => this.revert());
    return wasChosen;
  }

  private async confirm(by: string): Promise<boolean> {
    const { broker, clock, log } = this.manager;
    const { before } = await broker.config.update((draft) => {
      const pending = unconfirmedIn(draft.root);
      if (pending) checkInTime(pending, clock.now());
      draft.remove(UNCONFIRMED);
    });
    if (unconfirmedIn(before)) log.info(`the commit by ${unconfirmedIn(before)?.author} was confirmed by ${by}`);
    return unconfirmedIn(before) !== undefined;
  }

  /** `deadline` is the one that the timer is for. */
  private schedule(ms: number | undefined, deadline: number | undefined): void {
    const { clock, log } = this.manager;
    this.cancelTimer?.();
    if (ms === undefined || this.isClosed) return;
    this.cancelTimer = clock.after(Math.max(ms, 0), () => {
      this.cancel((pending) => pending.deadline === deadline, undefined).catch((error) => {
        if (this.isClosed) return;
        log.error(`a commit that was not confirmed could not be reverted, and is tried again: ${messageOf(error)}`);
        this.schedule(RETRY_MS, deadline);
      });
    });
  }

  private async revert(): Promise<void> {
    const { broker, log, settings } = this.manager;
    const { config, schema } = broker;
    const pending = unconfirmedIn(config.root);
    if (!pending?.isExpired) return;
    log.warn(`the commit by ${pending.author} was not confirmed, and is reverted`);
    const outcomes = await Promise.all(pending.nodeIds.map((nodeId) => this.rollBack(nodeId)));
    await commitRestoration(config, async (root) => {
      const current = unconfirmedIn(root);
      const { isExpired, nodeIds = [], revisions = [] } = current ?? {};
      if (isExpired && nodeIds.some((nodeId) => canRollBack(rollbackOf(root, nodeId))))
        throw new DataError(
          'operation-failed',
          listSome(outcomes.flatMap(({ outcome, reason }) => (outcome === 'failed' ? String(reason) : []))),
        );
      const edits = current?.isExpired ? await revertEdits(schema, root, partsToRevert(root, current), settings) : [];
      const done: Edit[] = isExpired ? [{ operation: 'remove', path: parsePath(schema, UNCONFIRMED) }] : [];
      const message = `Revert of revision ${listSome(revisions.map(String))}, which was not confirmed`;
      return { plan: optimistically(root, [...edits, ...done]), note: { message } };
    });
  }
}
