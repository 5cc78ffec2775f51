import type { Logger } from 'pino';
import { type Deferred, deferred } from '../common/deferred.js';
import { messageOf } from '../common/text.js';
import { runPaced, type Work } from '../common/work.js';
import type { RecordWrite, Storage } from '../storage/storage.js';
import type { Data, DataObject } from '../yang/data.js';
import { DataError } from '../yang/errors.js';
import { type DataPath, overlaps } from '../yang/path.js';
import type { Schema } from '../yang/schema.js';
import { changesAt, type DataChange, valueAt } from '../yang/tree.js';
import { applyEdit, type Edit } from './edit.js';
import { recordsForChange } from './records.js';
import { Transaction } from './transaction.js';

export type Unregister = () => void;

/** The roots on either side of one transaction. */
export interface Commit {
  readonly before: DataObject;
  readonly after: DataObject;
}

/** Chooses edits at the moment of the commit, from the latest root. */
export type EditPlan = (latest: DataObject) => readonly Edit[];

/** Refuses a commit by throwing, or returns further edits that are committed with it. */
export type CommitHandler = (commit: Commit) => Work<readonly Edit[]>;

export type ChangeListener = (changes: readonly DataChange[], commit: Commit) => void;

/** Supplies data that is too costly to keep in the tree. Its edits are for one reader of the given path, and are never committed. */
export type Provider = (requested: DataPath) => Work<readonly Edit[]>;

interface Submission extends Deferred<Commit> {
  readonly plan: EditPlan;
}

function register<T>(registry: Set<T>, item: T): Unregister {
  registry.add(item);
  return () => void registry.delete(item);
}

/** One tree. Commits apply in the order of submission, and show only once they are durable. */
export class Datastore {
  private readonly handlers: Set<CommitHandler> = new Set();
  private readonly listeners: Set<{ pattern: DataPath; listener: ChangeListener }> = new Set();
  private readonly providers: Set<{ path: DataPath; provide: Provider }> = new Set();
  private readonly submissions: Submission[] = [];
  private draining: Promise<void> | undefined;

  constructor(
    private readonly schema: Schema,
    private readonly log: Logger,
    private current: DataObject = {},
    private readonly storage?: Storage,
  ) {}

  /** The latest committed root, without what providers add. */
  get root(): DataObject {
    return this.current;
  }

  async read(path: DataPath): Promise<Data | undefined> {
    let root = this.current;
    for (const provider of this.providers) {
      if (overlaps(provider.path, path))
        root = await runPaced(this.apply(root, await runPaced(provider.provide(path))));
    }
    return valueAt(root, path);
  }

  /** Commits edits that are chosen against the latest root, and so cannot conflict. Listeners hear of it first. */
  update(plan: EditPlan): Promise<Commit> {
    const submission = { ...deferred<Commit>(), plan };
    this.submissions.push(submission);
    this.draining ??= this.drain();
    return submission.promise;
  }

  /** What `update` would commit, with every check, while nothing changes. */
  rehearse(plan: EditPlan): Promise<Commit> {
    return runPaced(this.prepare(this.current, plan));
  }

  transaction(): Transaction<Commit> {
    return new Transaction(this.schema, this.current, (plan) => this.update(plan));
  }

  /** Gives the listener what exists now, and then every change in commit order. A list step without keys matches any entry. */
  listen(pattern: DataPath, listener: ChangeListener): Unregister {
    this.notify({ pattern, listener }, { before: {}, after: this.current });
    return register(this.listeners, { pattern, listener });
  }

  addCommitHandler(handler: CommitHandler): Unregister {
    return register(this.handlers, handler);
  }

  addProvider(path: DataPath, provide: Provider): Unregister {
    return register(this.providers, { path, provide });
  }

  /** Resolves when every submitted commit has ended. */
  async idle(): Promise<void> {
    await this.draining;
  }

  private async drain(): Promise<void> {
    // Never run a plan inside the caller's own stack.
    await undefined;
    while (this.submissions.length > 0) await this.commitTogether(this.submissions.splice(0));
    this.draining = undefined;
  }

  /** Whatever queued up during the last flush to disk shares the next one. */
  private async commitTogether(submissions: readonly Submission[]): Promise<void> {
    const accepted: { submission: Submission; commit: Commit; writes: RecordWrite[] }[] = [];
    for (const submission of submissions) {
      try {
        const commit = await runPaced(this.prepare(accepted.at(-1)?.commit.after ?? this.current, submission.plan));
        const writes = this.storage ? await runPaced(recordsForChange(this.schema, commit.before, commit.after)) : [];
        accepted.push({ submission, commit, writes });
      } catch (error) {
        submission.reject(error);
      }
    }
    try {
      const writes = accepted.flatMap((each) => each.writes);
      if (writes.length > 0) await this.storage?.commit(writes);
    } catch (error) {
      this.log.error(`a commit could not be stored: ${messageOf(error)}`);
      for (const { submission } of accepted)
        submission.reject(new DataError('operation-failed', `nothing was stored: ${messageOf(error)}`));
      return;
    }
    for (const { submission, commit } of accepted) {
      this.current = commit.after;
      for (const registration of [...this.listeners]) this.notify(registration, commit);
      submission.resolve(commit);
    }
  }

  private *prepare(before: DataObject, plan: EditPlan): Work<Commit> {
    let after = yield* this.apply(before, plan(before));
    for (const handler of this.handlers) after = yield* this.apply(after, yield* handler({ before, after }));
    return { before, after };
  }

  private *apply(root: DataObject, edits: readonly Edit[]): Work<DataObject> {
    let edited = root;
    for (const edit of edits) {
      edited = applyEdit(this.schema, edited, edit);
      yield;
    }
    return edited;
  }

  private notify({ pattern, listener }: { pattern: DataPath; listener: ChangeListener }, commit: Commit): void {
    try {
      const changes = changesAt(pattern, commit.before, commit.after);
      if (changes.length > 0) listener(changes, commit);
    } catch (error) {
      this.log.error({ err: error }, 'a change listener failed');
    }
  }
}
