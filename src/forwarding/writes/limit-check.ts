import { readLimits } from '../../switch/limits.js';
import { runBounded } from '../../yang/heap.js';
import type { ForwardingManager } from '../manager/manager.js';
import { limitWarnings } from '../plan/limits.js';
import type { Preview } from '../plan/preview.js';
import { tableInKey } from '../rules/key.js';

/**
 * Puts the warnings from a switch's reported limits in front of a preview's others. A disconnected switch adds none.
 */
export async function withLimitWarnings(
  manager: ForwardingManager,
  nodeId: string,
  preview: Preview,
): Promise<Preview> {
  const session = manager.nodes.get(nodeId)?.writer?.session;
  const { demand } = preview;
  if (!session || demand.asked.length === 0) return preview;
  const wanted = { tableIds: new Set<number>(), groups: false, meters: false };
  for (const { rule } of demand.asked) {
    if (rule.kind === 'flow') wanted.tableIds.add(tableInKey(rule.key));
    wanted.groups ||= rule.kind === 'group';
    wanted.meters ||= rule.kind === 'meter';
  }
  const limits = await readLimits(session, wanted, manager.settings, manager.clock);
  return { ...preview, warnings: [...(await runBounded(limitWarnings(demand, limits))), ...preview.warnings] };
}
