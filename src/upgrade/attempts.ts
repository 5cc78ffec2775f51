import type { Draft } from '../broker/commit/draft.js';
import type { Ownership } from '../cluster/ownership.js';
import { within } from '../common/clock.js';
import { type Deferred, deferred } from '../common/deferred.js';
import type { ForwardingManager } from '../forwarding/manager/manager.js';
import { rolloutIn } from '../forwarding/upgrade-state/rollout.js';
import { listIn, type ModelData, numberIn, objectIn, stringIn } from '../model/data.js';
import { pendingConfirmationIn } from '../revisions/unconfirmed.js';
import { type DataPath, descend, parsePath } from '../yang/data/path.js';
import { DataError } from '../yang/errors.js';
import { isOutOfMemory } from '../yang/heap.js';

const ATTEMPTS = 'flowkeeper-ledger:attempts';
const MAX_CRASHES = 2;
const SET_ASIDE = 'set-aside';
/** How often a member that waits for another member's revert checks that the other is still alive. */
const WATCH_MS = 1000;

/** Work that the ledger requires, and that every restart and every new owner would therefore try again. */
export type StoredWork =
  | { readonly kind: 'rollback' | 'recovery' | 'correction' | 'step'; readonly nodeId: string }
  | { readonly kind: 'revert'; readonly nodeId?: undefined };

const SWITCH_WORK = ['rollback', 'recovery', 'correction', 'step'] as const;
const COMMIT_OR_ROLL_BACK = '"flowkeeper upgrade commit" or "flowkeeper upgrade rollback"';

export const isSetAside = (error: unknown): error is DataError =>
  error instanceof DataError && error.appTag === SET_ASIDE;

/**
 * Whether work was skipped to keep the process alive: it is set aside after two crashes, or it would exhaust the heap.
 */
export const isSetAsideOrOutOfMemory = (error: unknown): error is DataError =>
  isSetAside(error) || isOutOfMemory(error);

function alarmText({ kind, nodeId }: StoredWork): string {
  const [what, command] = {
    rollback: ['its rollback', `"flowkeeper upgrade rollback ${nodeId}"`],
    recovery: ['the recovery of its old tables', COMMIT_OR_ROLL_BACK],
    correction: ['the correction of its old tables', COMMIT_OR_ROLL_BACK],
    step: ['its step of the rollout', '"flowkeeper upgrade resume" or "flowkeeper upgrade rollback"'],
    revert: ['the revert of an unconfirmed change', '"flowkeeper confirm --cancel"'],
  }[kind];
  return `${what} is set aside, because a controller crashed twice while running it; fix the cause, such as too little memory, and run ${command}`;
}

const idOf = ({ kind, nodeId }: StoredWork): string => (nodeId ? `${kind} ${nodeId}` : kind);
const recordIn = (root: ModelData, work: StoredWork): ModelData | undefined =>
  listIn(objectIn(root, ATTEMPTS), 'work')?.get(idOf(work));

/**
 * Stops stored work from causing a crash loop.
 *
 * Each attempt has a record in the ledger for as long as it runs. A record that is still there when the next attempt
 * begins therefore means that a process died during the work. After `MAX_CRASHES` such crashes the work is set aside,
 * with an alarm, until an operator asks for it. A record counts only for its `occasion`, a string that identifies the
 * upgrade, step or deadline, so new work starts with a clean count.
 */
export class WorkAttempts {
  private readonly running: Set<StoredWork> = new Set();
  private changed: Deferred<void> = deferred();

  constructor(
    private readonly manager: ForwardingManager,
    private readonly ownership: Ownership,
  ) {
    manager.broker.config.listen(ATTEMPTS, () => {
      this.changed.resolve();
      this.changed = deferred();
    });
  }

  /** Removes the records of running attempts, so that an orderly shutdown does not count as a crash. */
  async close(): Promise<void> {
    await Promise.all([...this.running].map((work) => this.end(work)));
  }

  /**
   * Runs `job` as one attempt. Throws if the work is set aside, unless an operator requested it, which resets the
   * count.
   */
  async run<T>(work: StoredWork, isRequested: boolean, job: () => Promise<T>): Promise<T> {
    let outcome = await this.begin(work, isRequested);
    for (; outcome === 'busy'; outcome = await this.begin(work, isRequested))
      await within(this.manager.clock, WATCH_MS, this.changed.promise);
    if (outcome === SET_ASIDE) throw new DataError('operation-failed', alarmText(work), undefined, SET_ASIDE);
    this.running.add(work);
    try {
      return await job();
    } finally {
      await this.end(work);
    }
  }

  /** Returns the alarm for a switch's work that is set aside. Without `nodeId`, returns the alarm for the revert. */
  alarmOf(nodeId?: string): string | undefined {
    const { root } = this.manager.broker.config;
    if (!root[ATTEMPTS]) return undefined;
    const all: StoredWork[] = nodeId ? SWITCH_WORK.map((kind) => ({ kind, nodeId })) : [{ kind: 'revert' }];
    const work = all.find((each) => {
      const record = recordIn(root, each);
      return record !== undefined && record.member === undefined && record.occasion === this.occasionOf(each);
    });
    return work && alarmText(work);
  }

  private occasionOf({ kind, nodeId }: StoredWork): string {
    const rollout = kind === 'step' ? rolloutIn(this.manager.broker.config.root) : undefined;
    if (rollout) return `${rollout.number} ${rollout.position} ${rollout.resumed}`;
    if (!nodeId) return String(pendingConfirmationIn(this.manager.broker.config.root)?.deadline);
    const { upgrade, phase, restorePoint } = this.manager.upgrades.of(nodeId);
    return `${upgrade} ${phase} ${restorePoint?.snapshot !== undefined}`;
  }

  private pathOf(work: StoredWork): DataPath {
    return descend(parsePath(this.manager.broker.schema, ATTEMPTS), 'work', idOf(work));
  }

  /**
   * Records the start of an attempt. If the record cannot be stored the work still goes ahead, because a failed store
   * must not keep a switch from getting its tables.
   */
  private async begin(work: StoredWork, isRequested: boolean): Promise<'begun' | 'busy' | typeof SET_ASIDE> {
    const { member } = this.ownership;
    const peers = this.ownership.peers();
    let outcome: 'begun' | 'busy' | typeof SET_ASIDE = 'begun';
    await this.update((draft) => {
      const [occasion, found] = [this.occasionOf(work), recordIn(draft.root, work)];
      const record = found?.occasion === occasion ? found : undefined;
      const runner = stringIn(record, 'member');
      // Every member watches the deadline. They take turns, so that one revert cannot crash them all at once.
      const isBusy = work.kind === 'revert' && runner !== member && peers.some(({ name }) => name === runner);
      const deaths = isRequested ? 0 : (numberIn(record, 'deaths') ?? 0) + Number(runner !== undefined);
      outcome = isBusy ? 'busy' : deaths >= MAX_CRASHES ? SET_ASIDE : 'begun';
      const value = { id: idOf(work), occasion, deaths, ...(outcome === 'begun' && { member }) };
      if (!isBusy) draft.apply([{ operation: 'replace', path: this.pathOf(work), value }]);
    });
    return outcome;
  }

  private async end(work: StoredWork): Promise<void> {
    if (!this.running.delete(work)) return;
    await this.update((draft) => {
      if (recordIn(draft.root, work)?.member === this.ownership.member)
        draft.apply([{ operation: 'remove', path: this.pathOf(work) }]);
    });
  }

  private async update(change: (draft: Draft) => void): Promise<void> {
    const { broker, log } = this.manager;
    await broker.config
      .update(change)
      .catch((error) => log.warn({ err: error }, 'the record that guards against a crash loop could not be stored'));
  }
}
