import { DataError } from '../../yang/errors.js';
import type { PlanInput } from '../plan/resolver.js';
import type { Rule } from '../rules/rule.js';
import type { InstalledRules } from '../state/installed.js';

/** The commit did not happen: the old tables forward, and the window is still open. */
export class CommitRefused extends DataError {
  constructor(nodeId: string, cause: string) {
    const message = `${nodeId} was not committed, and keeps its old tables: ${cause}`;
    super('operation-failed', message, undefined, 'commit-refused');
  }
}

/**
 * An upgrade window, in which config is staged while the old tables go on forwarding.
 *
 * It is part of a writer's state, and ends with a commit, a discard or the connection. It stores nothing: a new
 * connection opens a new window and stages all config again. A commit either leaves exactly what was staged, or fails
 * and leaves the switch as it was.
 */
export interface UpgradeWindow {
  readonly bundleId: number;
  readonly isAtomic: boolean;
  /** What the switch will hold after the commit. */
  readonly installed: InstalledRules;
  /**
   * Set while a commit is under way to what it would leave, so that the outcome can be found if the connection drops.
   */
  readonly inDoubt: InstalledRules | undefined;
  readonly planInput: PlanInput;
  /** The meters that the commit has sent, which the caller reads back. */
  readonly meters: readonly Rule[];
  /** Stages the dirty keys. */
  catchUp(): Promise<unknown>;
  /**
   * Swaps the tables, or throws. On success `installed` describes the switch, and writes that arrived meanwhile stay
   * dirty. `refusalReason` is called in the turn in which the committed config is read, and refuses the commit by
   * returning a reason.
   */
  commit(refusalReason: () => string | undefined): Promise<void>;
  discard(): Promise<void>;
  /** Stops the window's timers. */
  stop(): void;
}
