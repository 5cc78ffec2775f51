import { addTo, type Cleanup } from '../../common/cleanup.js';
import type { DataObject } from '../../yang/data/data.js';
import { type DataPath, overlaps } from '../../yang/data/path.js';
import { touches } from '../../yang/data/tree.js';
import type { Scope } from '../scope.js';
import { pollChanges } from '../shards/polling.js';
import { Commit } from './commit.js';

export type OnFailure = (error: unknown) => void;

/** Beyond this backlog, a slow listener's newest commits are merged into one. */
const MAX_BACKLOG = 1000;

/**
 * One listener and its backlog. While a promise that it returned is pending, its commits queue here and nobody else
 * waits.
 */
class QueuedListener {
  private readonly backlog: Commit[] = [];
  private isBusy: boolean = false;

  constructor(
    private readonly scope: Scope,
    readonly patterns: readonly DataPath[],
    private readonly listener: (commit: Commit) => unknown,
    private readonly onFailure: OnFailure | undefined,
  ) {}

  push(commit: Commit): void {
    const last = this.backlog.length < MAX_BACKLOG ? undefined : this.backlog.pop();
    this.backlog.push(last ? new Commit(this.scope.schema, last.before, commit.after) : commit);
    if (!this.isBusy) void this.deliver();
  }

  drop(): void {
    this.backlog.length = 0;
  }

  fail(error: unknown): void {
    const { onFailure } = this;
    if (onFailure) this.scope.notify('a failure callback', () => onFailure(error));
    else this.scope.report('a change listener', error);
  }

  /** Delivers the backlog in order. A synchronous listener has been called by the time this returns. */
  private async deliver(): Promise<void> {
    this.isBusy = true;
    for (let commit = this.backlog.shift(); commit; commit = this.backlog.shift()) {
      try {
        const result = this.listener(commit);
        if (result instanceof Promise) await result;
      } catch (error) {
        this.fail(error);
      }
    }
    this.isBusy = false;
  }
}

/**
 * The change listeners of one store. They are called in the order in which they were added, in the turn of each commit.
 */
export class Listeners {
  private readonly subscriptions: Set<QueuedListener> = new Set();

  /**
   * Adds a listener. `initial` is a commit from nothing to the present state, and is delivered even if nothing matches.
   * `polls` read the data that no commit writes.
   */
  add(
    scope: Scope,
    patterns: readonly DataPath[],
    initial: Commit,
    listener: (commit: Commit) => unknown,
    onFailure?: OnFailure,
    polls: readonly (() => Promise<DataObject>)[] = [],
  ): Cleanup {
    const subscription = new QueuedListener(scope, patterns, listener, onFailure);
    const remove = addTo(this.subscriptions, subscription);
    subscription.push(initial);
    const onChange = (before: DataObject, after: DataObject): void => {
      if (patterns.some((pattern) => touches(pattern, before, after)))
        subscription.push(new Commit(scope.schema, before, after));
    };
    const stops = polls.map((read) =>
      pollChanges(scope.env.clock, read, onChange, (error) => subscription.fail(error)),
    );
    return () => {
      for (const stop of stops) stop();
      remove();
      subscription.drop();
    };
  }

  announce(commit: Commit): void {
    // Iterate over a copy, because a listener that is added meanwhile already has this commit in its initial state.
    for (const subscription of [...this.subscriptions]) {
      const isConcerned = subscription.patterns.some((pattern) => touches(pattern, commit.before, commit.after));
      if (isConcerned && this.subscriptions.has(subscription)) subscription.push(commit);
    }
  }

  /** Tells the listeners of any part of a subtree that its source has failed. */
  fail(path: DataPath, error: unknown): void {
    for (const subscription of [...this.subscriptions])
      if (subscription.patterns.some((pattern) => overlaps(pattern, path))) subscription.fail(error);
  }
}
