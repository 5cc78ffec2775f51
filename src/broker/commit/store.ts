import type { Logger } from 'pino';
import { type Deferred, deferred } from '../../common/deferred.js';
import { type Pausable, pacer, runPaced } from '../../common/pausable.js';
import { messageOf } from '../../common/text.js';
import { OvertakenError, type RecordWrite, type Storage } from '../../storage/storage.js';
import { validateConfig } from '../../yang/constraints/validate.js';
import type { DataObject } from '../../yang/data/data.js';
import { withValuesFrom } from '../../yang/data/tree.js';
import { DataError } from '../../yang/errors.js';
import { checkHeap, runBounded } from '../../yang/heap.js';
import type { Schema } from '../../yang/schema.js';
import { asValidationError } from '../errors.js';
import type { Caller } from '../scope.js';
import { Claims } from '../shards/claims.js';
import { ShardLayout } from '../shards/layout.js';
import { Refreshers } from '../shards/refreshers.js';
import { Commit } from './commit.js';
import { Draft } from './draft.js';
import { applyEdits } from './edit.js';
import { Follower } from './follower.js';
import { Listeners } from './listeners.js';
import { recordsForChange } from './records.js';
import { type CommitRequest, DeferCommit, type Deriver, type EditCompleter } from './request.js';
import { countSharing, sharedRequest } from './shared-commits.js';
import { type Cohort, TwoPhaseCommit } from './two-phase.js';
import { WriteBehind } from './write-behind.js';

/**
 * The heap that listeners need for each record. It is checked beforehand, because a stored commit cannot be abandoned.
 */
const BYTES_ONCE_STORED = 200;
const MANY_RECORDS = 1000;

interface Submission extends Deferred<Commit> {
  readonly request: CommitRequest;
  readonly ticket: number;
}

/** A submission whose outcome is decided, provided that the earlier ones in its batch are stored. */
interface Prepared {
  readonly submission: Submission;
  readonly twoPhase: TwoPhaseCommit;
  readonly outcome: Commit | { readonly refusal: unknown };
  /** Undefined for a transient commit, whose records are built here only if it is not shown before it is stored. */
  readonly writes: readonly RecordWrite[] | undefined;
  /** Whether this submission was merged into the previous one's commit. */
  readonly isSharing?: boolean;
}

/** Whether the batch must end here, because the next submission has to see how this one ends. */
function endsBatch({ submission: { request }, twoPhase, outcome }: Prepared): boolean {
  if (twoPhase.needsFinishing || request.mode === 'dry-run' || request.relayout) return true;
  return !(outcome instanceof Commit) && request.onFailure !== undefined;
}

const mayShowBeforeStoring = ({ submission, twoPhase }: Prepared): boolean =>
  submission.request.note?.isTransient === true && !submission.request.mode && !twoPhase.needsFinishing;

/**
 * One datastore: an immutable tree and its queue of commits. `BrokerCore` owns two, config and operational.
 *
 * Commits apply in the order of submission, unless one is deferred. Each runs its update on a draft, and then passes
 * through the claims, the completer, the derivers, the schema and the handlers. Commits that queued during one flush
 * share the next.
 *
 * A root is never modified. The next root replaces it only once that is durable, and listeners are told in the same
 * turn. So whoever holds a root has a snapshot, and nobody sees data that could be lost. The one exception is a
 * transient commit to storage that is not shared: it is visible at once, and is acknowledged when it is durable.
 */
export class Store {
  readonly listeners: Listeners = new Listeners();
  readonly refreshers: Refreshers = new Refreshers();
  readonly claims: Claims = new Claims();
  readonly shards: ShardLayout;
  /** Each handler returns its cohort for a commit, or undefined if the commit does not concern it. */
  readonly handlers: Set<(commit: Commit, caller: Caller, request: CommitRequest) => Cohort | undefined> = new Set();
  /** Runs before the derivers, which see its edits as the commit's own. It is skipped for a restore. */
  completer: EditCompleter | undefined;
  /** Run in order. Each sees the commit with the edits of the earlier ones. */
  readonly derivers: Deriver[] = [];
  /** Makes the last change to a commit's root, after all checks. */
  beforeStoring: (before: DataObject, after: DataObject) => DataObject = (_, after) => after;
  /** Each gets another member's commit before it becomes visible, for work that would take too long in a listener. */
  readonly previewers: Set<(commit: Commit) => Pausable<void>> = new Set();
  /** Resolves if the store can no longer follow its storage. */
  readonly failed: Deferred<Error> = deferred();
  private readonly follower: Follower | undefined;
  private readonly writeBehind: WriteBehind | undefined;
  private readonly waiting: Submission[] = [];
  private readonly postponed: Set<Submission> = new Set();
  private draining: Promise<void> | undefined;

  constructor(
    readonly kind: 'config' | 'operational',
    private readonly schema: Schema,
    private readonly log: Logger,
    public root: DataObject = {},
    storage?: Storage,
  ) {
    this.shards = new ShardLayout(schema);
    this.writeBehind = storage && new WriteBehind(storage, (before, after) => this.recordsOf(before, after));
    this.follower =
      storage?.sharing &&
      new Follower(storage.sharing, schema, {
        stored: () => this.shards.without(this.root),
        adopt: (stored) => this.adopt(stored),
        fail: this.failed.resolve,
      });
  }

  /** Resolves once every commit that any member has acknowledged is visible here. */
  async sync(): Promise<void> {
    await this.follower?.sync();
  }

  submit(request: CommitRequest): Promise<Commit> {
    const submission = { ...deferred<Commit>(), request, ticket: this.claims.ticket() };
    this.enqueue(submission);
    return request.scope.answer(submission.promise);
  }

  /** Resolves when every submitted commit has ended. */
  async idle(): Promise<void> {
    await this.draining;
    await this.writeBehind?.idle();
  }

  private enqueue(submission: Submission): void {
    this.waiting.push(submission);
    this.draining ??= this.drain();
  }

  private async drain(): Promise<void> {
    // Never run an update on the caller's own stack.
    await undefined;
    while (this.waiting.length > 0) await this.commitBatch();
    this.draining = undefined;
  }

  /**
   * Prepares and stores one batch. A refusal is also reported only after the flush, so that a retry sees the commit
   * that was in its way.
   */
  private async commitBatch(): Promise<void> {
    const { follower } = this;
    let batch: Prepared[] | undefined;
    let failure: Prepared['outcome'] | undefined;
    let durable: Promise<void> | undefined;
    try {
      await follower?.sharing.awaitTurn();
      await follower?.catchUp();
      const base = this.root;
      const prepared = await this.prepareBatch();
      batch = prepared;
      if (follower) await follower.exclusive.add(() => this.flush(base, prepared));
      else if (this.writeBehind?.hasRoom && prepared.every(mayShowBeforeStoring))
        durable = this.showBeforeStoring(prepared);
      else await this.flush(base, prepared);
    } catch (error) {
      follower?.sharing.yieldTurn();
      if (error instanceof OvertakenError) return this.withdraw(batch ?? []);
      this.log.error(`a commit could not be stored: ${messageOf(error)}`);
      failure = {
        refusal:
          error instanceof DataError
            ? error
            : new DataError('operation-failed', `nothing was stored: ${messageOf(error)}`),
      };
    }
    const ended = this.waiting.splice(0, batch?.length ?? this.waiting.length);
    for (const [index, submission] of ended.entries()) {
      const prepared = batch?.[index];
      const outcome = failure ?? (prepared as Prepared).outcome;
      if (durable && outcome instanceof Commit) this.concludeWhenDurable(durable, submission, outcome);
      else await this.conclude(submission, prepared?.twoPhase, outcome);
    }
  }

  /**
   * Abandons a batch that another member has overtaken. Its submissions stay first in the queue, and are prepared
   * again.
   */
  private async withdraw(batch: readonly Prepared[]): Promise<void> {
    for (const { twoPhase, submission } of batch) {
      submission.request.onOvertaken?.();
      await twoPhase.finish('rollback');
    }
  }

  /** Prepares the waiting submissions, each on the result of the previous one, so that they can share one flush. */
  private async prepareBatch(): Promise<Prepared[]> {
    const batch: Prepared[] = [];
    const pause = pacer();
    let { root } = this;
    let aloneUntil = 0;
    for (const count = this.waiting.length; batch.length < count; await pause()) {
      const sharing = batch.length < aloneUntil ? 1 : countSharing(this.waiting, batch.length, count);
      const [first, ...others] = this.waiting.slice(batch.length, batch.length + sharing) as [
        Submission,
        ...Submission[],
      ];
      const request = sharing > 1 ? sharedRequest([first, ...others].map((each) => each.request)) : first.request;
      const prepared = await this.prepare(first, request, root);
      if (sharing > 1 && !(prepared.outcome instanceof Commit)) {
        // Prepare the merged requests again one by one, so that only the faulty one is refused.
        await prepared.twoPhase.finish('rollback');
        aloneUntil = batch.length + sharing;
        continue;
      }
      batch.push(prepared, ...others.map((submission) => ({ ...prepared, submission, writes: [], isSharing: true })));
      if (endsBatch(prepared)) break;
      if (prepared.outcome instanceof Commit) root = prepared.outcome.after;
    }
    return batch;
  }

  private async prepare(submission: Submission, request: CommitRequest, before: DataObject): Promise<Prepared> {
    const { ticket } = submission;
    const { scope, update, writer, mode } = request;
    const twoPhase = new TwoPhaseCommit();
    try {
      this.keepSequence(submission);
      const draft = new Draft(scope, before);
      let commit = new Commit(this.schema, before, await runBounded(draft.follow(update)));
      if (mode !== 'withdrawal') {
        if (!request.note?.isExpiry) this.claims.checkEdits(writer, ticket, draft.edits, before, commit.after);
        const completing = request.note?.isRestore ? undefined : this.completer?.(before, commit.after, draft.edits);
        const completion = completing && (await runBounded(completing));
        if (completion) {
          this.claims.checkRivals(writer, ticket, completion.added, before, completion.after);
          commit = new Commit(this.schema, before, completion.after);
        }
        for (const derive of this.derivers) {
          const deriving = derive(commit, request, draft.edits);
          const derived = deriving && (await deriving);
          if (!derived) continue;
          this.claims.checkRivals(writer, ticket, derived.edits, before, derived.after);
          commit = new Commit(this.schema, before, derived.after);
        }
        await this.check(commit, twoPhase, request);
        const after = await runBounded(applyEdits(this.schema, commit.after, twoPhase.edits));
        commit = new Commit(this.schema, before, this.beforeStoring(before, after));
      }
      if (request.note?.isTransient) return { submission, twoPhase, outcome: commit, writes: mode ? [] : undefined };
      const writes = mode === 'dry-run' ? [] : await this.recordsOf(before, commit.after);
      return { submission, twoPhase, outcome: commit, writes };
    } catch (refusal) {
      return { submission, twoPhase, outcome: { refusal }, writes: [] };
    }
  }

  private keepSequence({ request: { sequence }, ticket }: Submission): void {
    const ahead =
      sequence && [...this.postponed].find((other) => other.request.sequence === sequence && other.ticket < ticket);
    if (ahead) throw new DeferCommit(() => ahead.promise.catch(() => undefined));
  }

  /** Checks the schema first, so that validators and handlers only ever see well-formed data. */
  private async check(commit: Commit, twoPhase: TwoPhaseCommit, request: CommitRequest): Promise<void> {
    const { scope, caller = scope.caller, relayout } = request;
    try {
      if (this.kind === 'config') await runBounded(validateConfig(this.schema, commit.before, commit.after));
    } catch (error) {
      throw asValidationError(error);
    }
    const concerned = [...this.handlers].flatMap((cohortFor) => cohortFor(commit, caller, request) ?? []);
    await twoPhase.ask([...concerned, ...this.shards.cohorts(commit, relayout)]);
  }

  private async recordsOf(before: DataObject, after: DataObject): Promise<RecordWrite[]> {
    const { schema, shards } = this;
    // In a cluster, an unchanged rewrite is stored too, because other members learn of it only from the records.
    const skipsRewrites = !this.follower;
    if (!this.writeBehind) return [];
    const writes = await runBounded(
      recordsForChange(schema, shards.without(before), shards.without(after), skipsRewrites),
    );
    if (writes.length >= MANY_RECORDS) checkHeap(writes.length * BYTES_ONCE_STORED);
    return writes;
  }

  private async flush(base: DataObject, batch: readonly Prepared[]): Promise<void> {
    if (this.root !== base) throw new OvertakenError();
    const lists: (readonly RecordWrite[])[] = [];
    for (const { writes, outcome } of batch)
      lists.push(writes ?? (await this.recordsOf((outcome as Commit).before, (outcome as Commit).after)));
    const writes = lists.flat();
    if (writes.length > 0 || this.follower) await this.writeBehind?.commit(writes);
    this.show(batch);
  }

  /** Makes a batch visible before it is stored. Resolves once it is durable. */
  private showBeforeStoring(batch: readonly Prepared[]): Promise<void> | undefined {
    const before = this.root;
    this.show(batch);
    const durable = this.writeBehind?.add(before, this.root, batch.length);
    durable?.catch((error) => this.log.error(`a transient commit could not be stored: ${messageOf(error)}`));
    return durable;
  }

  private concludeWhenDurable(durable: Promise<void>, submission: Submission, commit: Commit): void {
    this.postponed.delete(submission);
    durable.then(
      () => submission.resolve(commit),
      (error) =>
        submission.reject(
          new DataError('operation-failed', `the transient write is in effect, but not stored: ${messageOf(error)}`),
        ),
    );
  }

  private show(batch: readonly Prepared[]): void {
    for (const { submission, outcome, isSharing } of batch) {
      if (!(outcome instanceof Commit) || isSharing || submission.request.mode === 'dry-run') continue;
      this.root = outcome.after;
      submission.request.onSuccess?.();
      this.listeners.announce(outcome);
    }
  }

  private async conclude(
    submission: Submission,
    twoPhase: TwoPhaseCommit | undefined,
    outcome: Prepared['outcome'],
  ): Promise<void> {
    const { mode, onFailure } = submission.request;
    await twoPhase?.finish(outcome instanceof Commit && mode !== 'dry-run' ? 'commit' : 'rollback');
    if (!(outcome instanceof Commit) && outcome.refusal instanceof DeferCommit)
      return this.postpone(submission, outcome.refusal);
    this.postponed.delete(submission);
    if (outcome instanceof Commit) return submission.resolve(outcome);
    onFailure?.(outcome.refusal);
    submission.reject(outcome.refusal);
  }

  private postpone(submission: Submission, { work }: DeferCommit): void {
    this.postponed.add(submission);
    submission.request.onOvertaken?.();
    work(submission.promise).then(
      () => this.enqueue(submission),
      (refusal) => this.conclude(submission, undefined, { refusal }),
    );
  }

  private async adopt(stored: DataObject): Promise<void> {
    const { schema, root } = this;
    const commit = new Commit(schema, root, withValuesFrom(schema.root, stored, root, this.shards.inside([])));
    for (const preview of this.previewers) await runPaced(preview(commit));
    this.root = commit.after;
    this.listeners.announce(commit);
  }
}
