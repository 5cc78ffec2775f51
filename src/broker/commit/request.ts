import type { Pausable } from '../../common/pausable.js';
import type { DataObject } from '../../yang/data/data.js';
import type { Caller, Scope } from '../scope.js';
import type { Claimant } from '../shards/claims.js';
import type { Attachment } from '../shards/layout.js';
import type { Commit } from './commit.js';
import type { UpdateFn } from './draft.js';
import type { Edit } from './edit.js';

/** What a commit's revision says beside the change. */
export interface CommitNote {
  /** On whose behalf, when the controller commits for someone. */
  readonly author?: string;
  readonly message?: string;
  /** It puts back what services made together with their instances, so no handler is asked. */
  readonly isRestore?: boolean;
  /** It takes into config what a switch holds anyway, so it cannot be undone. */
  readonly isAdoption?: boolean;
  /** The keys of rules that stay on their switch although their entries go. */
  readonly spares?: { has(key: string): boolean };
  /** It is reverted unless a confirmation follows. */
  readonly isUnconfirmed?: boolean;
  /** Whose entries it writes. `owner-terms.ts` has what follows from that. */
  readonly owner?: string;
  readonly takesOver?: boolean;
  /** It is refused if what it touches has changed since this revision. */
  readonly baseRevision?: number;
  /** It goes to the old tables of a switch in an upgrade too. */
  readonly isUrgent?: boolean;
  /** It makes no revision, and may become visible before it is durable. It writes only flows that are transient. */
  readonly isTransient?: boolean;
  /** It only removes transient flows that have expired. That changes no rule, so no claim, lock or upgrade is in its way. */
  readonly isExpiry?: boolean;
}

/** How an application's write to config is carried out. */
export interface UpdateOptions {
  /** Makes the write urgent: during an upgrade it goes to the tables that are forwarding, and a commit and a rollback both keep it. */
  readonly now?: boolean;
  /** Makes the flows transient: the write has no revision, and each flow leaves config when it expires. Each needs a timeout. */
  readonly transient?: boolean;
}

/** @internal A misspelt option is refused, since an urgent write must not be staged unnoticed. */
export function noteOf({ now, transient, ...others }: UpdateOptions = {}): CommitNote {
  const [unknown] = Object.keys(others);
  if (unknown !== undefined)
    throw new TypeError(`a write takes the options "now" and "transient", but not "${unknown}"`);
  return { isUrgent: now, isTransient: transient };
}

/** What a store is asked to commit. */
export interface CommitRequest {
  readonly scope: Scope;
  /** On whose behalf, if not the scope's own. */
  readonly caller?: Caller;
  readonly update: UpdateFn;
  readonly note?: CommitNote;
  /** If it is transient, it may become one commit with others like it, and gets that one as its outcome. */
  readonly mayShareCommit?: boolean;
  readonly writer?: Claimant;
  /** Requests with the same object here keep their order, even when one of them is postponed. */
  readonly sequence?: object;
  /** A dry run is checked and not committed. A withdrawal takes out what is gone anyway, so nobody is asked. */
  readonly mode?: 'dry-run' | 'withdrawal';
  /** The shard that this attaches or detaches. No later request is prepared until it has ended. */
  readonly relayout?: Attachment;
  /** Called as soon as the outcome is known, which is before the next request that could depend on it is prepared. */
  onFailure?(error: unknown): void;
  onSuccess?(): void;
  /** Others come first, and the update will be run again. */
  onOvertaken?(): void;
}

/** Edits that follow from a commit, and the root that they leave. They are checked and stored with it. */
export interface Derived {
  readonly edits: readonly Edit[];
  readonly after: DataObject;
}

/** Edits that go among a commit's own, and the root that all of them leave. */
export interface Completion {
  readonly added: readonly Edit[];
  readonly after: DataObject;
}

/** Given the edits that lead from one root to another. It has no effects, and refuses by throwing. */
export type EditCompleter = (
  before: DataObject,
  after: DataObject,
  edits: readonly Edit[],
) => Pausable<Completion | undefined>;

/** It refuses by throwing, and throws a `DeferCommit` for work that must not hold up other commits. */
export type Deriver = (commit: Commit, request: CommitRequest, edits: readonly Edit[]) => Promise<Derived> | undefined;

/** The request leaves the queue. It is planned again when the work is done, and fails if the work does. */
export class DeferCommit {
  constructor(readonly work: (outcome: Promise<Commit>) => Promise<unknown>) {}
}
