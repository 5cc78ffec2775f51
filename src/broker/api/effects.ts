import type { DataObject } from '../../yang/data/data.js';
import type { DataPath } from '../../yang/data/path.js';
import type { RequestBudget } from '../../yang/encoding/budget.js';
import type { Commit } from '../commit/commit.js';
import type { Edit } from '../commit/edit.js';
import type { OwnerTerms } from '../commit/owner-terms.js';
import type { CommitNote } from '../commit/request.js';

/**
 * One edit of a transaction, given as `ovs-ofctl` lines. `path` is a switch, or `nodes` if the lines select their
 * switches.
 */
export interface LinesEdit {
  readonly path: DataPath;
  readonly text: string;
  /** Removes everything that the lines do not have from their switches' config. */
  readonly prunes: boolean;
  /** The switches that earlier edits have replaced whole. Lines at `nodes` do not prune those again. */
  readonly replaced: ReadonlySet<string>;
  /** Config before the transaction. `current` is config after its earlier edits. */
  readonly before: DataObject;
  readonly current: DataObject;
  readonly budget: RequestBudget;
  /** An urgent or a transient write applies to all its lines, even those that config already has. */
  readonly note: Pick<CommitNote, 'isUrgent' | 'isTransient'>;
  /** If set, a prune removes only the entries of these terms' owners. */
  readonly terms: OwnerTerms | undefined;
}

/** The edits that lines make on one switch. */
export interface LinesOutcome {
  readonly nodeId: string;
  /** Whether the result depends on the network's names, labels or variables. */
  readonly usesNetwork: boolean;
  readonly edits: readonly Edit[];
  /** Returns the edits to append, given config as it is when the transaction's turn comes. */
  editsSince(root: DataObject): readonly Edit[];
  /** Adds to the switch's part of a report or a plan what the lines became, and the warnings of unchanged lines. */
  describe(part: DataObject, kind: 'report' | 'plan'): DataObject;
}

/**
 * The effects of a write on the switches. `forwarding/` implements this, so that the protocol adapters need not import
 * it.
 */
export interface WriteEffects {
  /**
   * Resolves when the switches have confirmed the commit, and rejects with the cause otherwise. `only` limits it to one
   * switch.
   */
  confirm(commit: Commit, timeoutMs: number | undefined, only?: string): Promise<void>;
  /**
   * Parses a selection of tracked connections, and throws if it is invalid. The returned function flushes them on the
   * switches that have confirmed the commit.
   */
  connectionFlush(text: string): (commit: Commit, alsoOn: Iterable<string>) => Promise<void>;
  /**
   * Returns the switches on which a commit takes effect only when their window is committed or their hold is released.
   */
  stagedOn(commit: Commit): string[];
  /** Returns what a dry run would send, as top-level data. */
  plan(commit: Commit): Promise<DataObject>;
  /**
   * Returns what a commit did to the switches' entries, as top-level data. `hasWaited` means that `confirm` has
   * resolved.
   */
  report(commit: Commit, hasWaited: boolean): Promise<DataObject>;
  /** Turns lines into edits for each switch. Rejects at the first invalid line. */
  resolveLines(edit: LinesEdit): Promise<readonly LinesOutcome[]>;
}
