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
 * An upgrade window: config is staged while the old tables forward. It belongs to a writer's state, and ends with the
 * commit, a discard or the connection. A commit leaves exactly what was staged, or fails and leaves the switch as it was.
 */
export interface UpgradeWindow {
  readonly bundleId: number;
  readonly isAtomic: boolean;
  /** What the switch will hold after the commit. */
  readonly installed: InstalledRules;
  /** The same, while a commit is under way, so that its outcome can be learnt if the connection drops. */
  readonly inDoubt: InstalledRules | undefined;
  readonly planInput: PlanInput;
  /** The meters that its commit has sent. */
  readonly meters: readonly Rule[];
  /** Stages the dirty keys. */
  catchUp(): Promise<unknown>;
  /**
   * On success `installed` is the switch's own. Writes that came meanwhile stay dirty. `objection` is asked at the instant
   * whose config is committed, and refuses the commit by giving a reason.
   */
  commit(objection: () => string | undefined): Promise<void>;
  discard(): Promise<void>;
  /** Ends its timers. */
  stop(): void;
}
