import { NODES } from '../../model/node-id.js';
import type { BridgeRun } from '../support/bridge.js';
import { CommandError, Exit } from '../support/exit.js';
import type { Diagnostic } from './diagnostics.js';
import type { Document } from './document.js';

/**
 * Throws if the files hold config for anything but the bridge. Resolves to a warning for each rule that a prune must
 * leave.
 */
export async function checkForBridge(
  { nodeIds, trees }: Document,
  bridge: BridgeRun,
  prunes: boolean,
): Promise<Diagnostic[]> {
  const other = nodeIds.find((id) => id !== bridge.nodeId) ?? Object.keys(trees).find((member) => member !== NODES);
  if (other)
    throw new CommandError(`the files hold config for ${other}, and ${bridge.name} is ${bridge.nodeId}`, Exit.USAGE);
  return (prunes ? await bridge.leftOut() : []).map((rule) => ({
    severity: 'warning',
    message: `no undo could restore this rule, so --prune leaves it for ovs-ofctl to delete: ${rule}`,
  }));
}
