import type { Pausable } from '../../common/pausable.js';
import type { DataObject } from '../../yang/data/data.js';
import type { Caller, Scope } from '../scope.js';
import type { Claimant } from '../shards/claims.js';
import type { Attachment } from '../shards/layout.js';
import type { Commit } from './commit.js';
import type { UpdateFn } from './draft.js';
import type { Edit } from './edit.js';

/**
 * What a commit says about itself beyond its edits. Derivers and handlers read it, and its revision records part of it.
 */
export interface CommitNote {
  /** The author, when the controller commits on someone's behalf. */
  readonly author?: string;
  readonly message?: string;
  /** The commit restores earlier config, including what services made, so no service handler is asked. */
  readonly isRestore?: boolean;
  /** The commit takes into config what a switch already holds, so it cannot be undone. */
  readonly isAdoption?: boolean;
  /** The keys of rules that stay on their switch although their entries are removed. */
  readonly spares?: { has(key: string): boolean };
  /** The commit is reverted unless it is confirmed in time. */
  readonly isUnconfirmed?: boolean;
  /** The owner whose entries the commit writes. See `owner-terms.ts`. */
  readonly owner?: string;
  readonly takesOver?: boolean;
  /** The commit is refused if what it touches has changed since this revision. */
  readonly baseRevision?: number;
  /** The commit also goes to the old tables of a switch in an upgrade. */
  readonly isUrgent?: boolean;
  /** The commit writes only transient flows. It makes no revision, and may become visible before it is durable. */
  readonly isTransient?: boolean;
  /**
   * The commit only removes expired transient flows. That changes no rule, so claims, locks and upgrades do not block
   * it.
   */
  readonly isExpiry?: boolean;
}

/** Options for an application's write to config. */
export interface UpdateOptions {
  /**
   * Makes the write urgent. During an upgrade it also goes to the tables that are forwarding, and it survives both a
   * commit and a rollback.
   */
  readonly now?: boolean;
  /**
   * Makes the flows transient. The write has no revision, and each flow is removed from config when it expires. Every
   * flow needs a timeout.
   */
  readonly transient?: boolean;
}

/**
 * @internal Converts options to a note. An unknown option throws, so that a misspelt urgent write is not silently
 * staged.
 */
export function noteOf({ now, transient, ...others }: UpdateOptions = {}): CommitNote {
  const [unknown] = Object.keys(others);
  if (unknown !== undefined)
    throw new TypeError(`a write takes the options "now" and "transient", but not "${unknown}"`);
  return { isUrgent: now, isTransient: transient };
}

/**
 * A request to a store for one commit. Its `update` may be run several times, if the request is overtaken or deferred.
 */
export interface CommitRequest {
  readonly scope: Scope;
  /** The caller, if the scope commits on someone else's behalf. */
  readonly caller?: Caller;
  readonly update: UpdateFn;
  readonly note?: CommitNote;
  /** Lets a transient request be merged with similar ones into one commit, which is then the outcome of them all. */
  readonly mayShareCommit?: boolean;
  readonly writer?: Claimant;
  /** Requests with the same object here keep their order, even if one of them is postponed. */
  readonly sequence?: object;
  /**
   * A dry run is checked but not committed. A withdrawal removes a detached shard's data, so nobody is asked about it.
   */
  readonly mode?: 'dry-run' | 'withdrawal';
  /** The shard that this request attaches or detaches. No later request is prepared until this one has ended. */
  readonly relayout?: Attachment;
  /** Called as soon as the failure is known, before any request that could depend on this one is prepared. */
  onFailure?(error: unknown): void;
  onSuccess?(): void;
  /** Called if other commits go first, in which case `update` will be run again. */
  onOvertaken?(): void;
}

/** Edits that follow from a commit, and the resulting root. They are checked and stored with the commit. */
export interface Derived {
  readonly edits: readonly Edit[];
  readonly after: DataObject;
}

/** Edits that are inserted among a commit's own, and the root that results from all of them. */
export interface Completion {
  readonly added: readonly Edit[];
  readonly after: DataObject;
}

/**
 * Inserts edits among a commit's own `edits`. Unlike a deriver's, they can change what later edits of the commit find,
 * and derivers treat them as the client's. It must have no side effects, and refuses by throwing.
 */
export type EditCompleter = (
  before: DataObject,
  after: DataObject,
  edits: readonly Edit[],
) => Pausable<Completion | undefined>;

/**
 * Appends edits that follow from a commit. It refuses by throwing, and throws `DeferCommit` for work that must not
 * block other commits.
 */
export type Deriver = (commit: Commit, request: CommitRequest, edits: readonly Edit[]) => Promise<Derived> | undefined;

/**
 * Thrown to take a request out of the queue while `work` runs. The request is then prepared again, or fails if the work
 * does.
 */
export class DeferCommit {
  constructor(readonly work: (outcome: Promise<Commit>) => Promise<unknown>) {}
}
