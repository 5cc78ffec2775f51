import type { DataObject } from '../../yang/data/data.js';
import type { Commit } from '../commit/commit.js';

/** What the switches make of a write. */
export interface WriteEffects {
  /** Resolves when they have confirmed the commit, and rejects with the cause when they do not. */
  confirm(commit: Commit, timeoutMs: number | undefined): Promise<void>;
  /** What a rehearsed commit would send, as top-level data. */
  plan(commit: Commit): Promise<DataObject>;
  /** What a commit has done to their entries, as top-level data. */
  report(commit: Commit): DataObject;
}
