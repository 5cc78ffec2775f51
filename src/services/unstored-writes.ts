import type { Pausable } from '../common/pausable.js';
import type { NodeWrites } from '../forwarding/manager/commit-checker.js';
import type { ForwardingManager } from '../forwarding/manager/manager.js';
import type { NodeChange } from '../forwarding/state/changes.js';
import { nodeConfigIn } from '../forwarding/state/entry-id.js';

/**
 * Compiles a commit's writes to a switch, with those of the earlier commits that share its flush. The desired rules
 * follow stored config, so a search for clashes would otherwise miss those commits.
 */
export function unstoredWritesOf({ broker, commitChecker }: ForwardingManager, node: NodeChange): Pausable<NodeWrites> {
  const stored = nodeConfigIn(broker.schema, broker.config.root, node.nodeId);
  return commitChecker.writesOf({ ...node, before: stored });
}
