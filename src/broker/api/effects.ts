import type { DataObject } from '../../yang/data/data.js';
import type { DataPath } from '../../yang/data/path.js';
import type { RequestBudget } from '../../yang/encoding/budget.js';
import type { Commit } from '../commit/commit.js';
import type { Edit } from '../commit/edit.js';
import type { OwnerTerms } from '../commit/owner-terms.js';
import type { CommitNote } from '../commit/request.js';

/** Lines of `ovs-ofctl` for the switch at a path, or at `nodes` for those that they select, as one edit of a transaction. */
export interface LinesEdit {
  readonly path: DataPath;
  readonly text: string;
  /** All else leaves their switches' config. */
  readonly prunes: boolean;
  /** The switches that earlier edits have replaced whole. Lines at `nodes` do not prune those again. */
  readonly replaced: ReadonlySet<string>;
  /** Config before the transaction, and after its earlier edits. */
  readonly before: DataObject;
  readonly current: DataObject;
  readonly budget: RequestBudget;
  /** An urgent or a transient write is about all of its lines, also those that config has already. */
  readonly note: Pick<CommitNote, 'isUrgent' | 'isTransient'>;
  /** With these, a prune removes only the entries of some owners. */
  readonly terms: OwnerTerms | undefined;
}

/** What lines do to one switch. */
export interface LinesOutcome {
  readonly nodeId: string;
  /** They would mean something else under another network. */
  readonly usesNetwork: boolean;
  readonly edits: readonly Edit[];
  /** What must follow them, given config as it is when the transaction's turn has come. */
  editsSince(root: DataObject): readonly Edit[];
  /** The switch's part of a report or a plan, with what the lines have become, and the warnings of those that change nothing. */
  describe(part: DataObject, kind: 'report' | 'plan'): DataObject;
}

/** What the switches make of a write. */
export interface WriteEffects {
  /** Resolves when they have confirmed the commit, and rejects with the cause when they do not. `only` is the one to wait for. */
  confirm(commit: Commit, timeoutMs: number | undefined, only?: string): Promise<void>;
  /** Throws at once if the text is not valid. The result flushes those connections on switches that have confirmed the commit. */
  connectionFlush(text: string): (commit: Commit, alsoOn: Iterable<string>) => Promise<void>;
  /** The switches on which a commit takes effect only with the commit of a window, or when they are released. */
  stagedOn(commit: Commit): string[];
  /** What a rehearsed commit would send, as top-level data. */
  plan(commit: Commit): Promise<DataObject>;
  /** What a commit has done to their entries, as top-level data. `hasWaited` means that `confirm` has resolved. */
  report(commit: Commit, hasWaited: boolean): Promise<DataObject>;
  /** Rejects for the first line that is not valid. */
  resolveLines(edit: LinesEdit): Promise<readonly LinesOutcome[]>;
}
