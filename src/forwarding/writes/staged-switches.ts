import type { Commit } from '../../broker/commit/commit.js';
import type { ForwardingManager } from '../manager/manager.js';
import { syncModeOf } from '../upgrade-state/stored.js';
import { isUrgentOn } from '../upgrade-state/urgent.js';

/** Returns the switches on which a commit's entries are only staged or held back, and so do not forward yet. */
export function stagedSwitches(manager: ForwardingManager, commit: Commit): string[] {
  return manager
    .writesIn(commit)
    .flatMap(({ nodeId, writes }) =>
      writes.length > 0 && syncModeOf(commit.after, nodeId) !== 'live' && !isUrgentOn(commit, nodeId) ? nodeId : [],
    );
}
