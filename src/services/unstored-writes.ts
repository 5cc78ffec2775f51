import type { Pausable } from '../common/pausable.js';
import type { NodeWrites } from '../forwarding/manager/commit-checker.js';
import type { ForwardingManager } from '../forwarding/manager/manager.js';
import type { NodeChange } from '../forwarding/state/changes.js';
import { nodePath } from '../forwarding/state/entry-id.js';
import type { ModelData } from '../model/data.js';
import { valueAt } from '../yang/data/tree.js';

/**
 * Compiles a commit's writes to a switch, with those of the earlier commits that share its flush. The desired rules
 * follow stored config, so a search for clashes would otherwise miss those commits.
 */
export function unstoredWritesOf({ broker, commitChecker }: ForwardingManager, node: NodeChange): Pausable<NodeWrites> {
  const stored = valueAt(broker.config.root, nodePath(broker.schema, node.nodeId)) as ModelData | undefined;
  return commitChecker.writesOf({ ...node, before: stored });
}
