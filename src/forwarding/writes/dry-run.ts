import type { Commit } from '../../broker/commit/commit.js';
import type { Cluster } from '../../cluster/cluster.js';
import { listOf, type ModelData } from '../../model/data.js';
import { checkHeap } from '../../yang/heap.js';
import type { EntryWrite } from '../manager/commit-checker.js';
import { type ForwardingManager, portsOf } from '../manager/manager.js';
import { entryStatusReader } from '../plan/entry-status.js';
import { demandOf } from '../plan/limits.js';
import { countFlows, massRemoval } from '../plan/mass-removal.js';
import { changesOf, plan } from '../plan/plan.js';
import { assumedStatusInput, PLAN_BYTES_PER_RULE, type Preview } from '../plan/preview.js';
import { movedFlows, type Warning, warningsOf } from '../plan/warnings.js';
import { nodeChanges } from '../state/changes.js';
import { DesiredRules } from '../state/desired.js';
import { type Entry, entryFor, sameEntry } from '../state/entry.js';
import { nodePath, TABLE_MISS_ID } from '../state/entry-id.js';
import { LedgerRules, ledgerOf } from '../state/ledger.js';
import { dependentsOf } from './dependents.js';
import { withLimitWarnings } from './limit-check.js';
import { previewData } from './preview-data.js';

/** What a rehearsed commit has for one switch. */
interface Proposal {
  readonly written: readonly Pick<EntryWrite, 'id' | 'entry'>[];
  readonly ledger: ModelData;
  readonly moved?: readonly Warning[];
}

/** Tries the writes on the node's own desired rules and takes them back, all in one turn, so only the writes are planned. */
function previewWrites(
  manager: ForwardingManager,
  nodeId: string,
  { written: compiled, ledger, moved = [] }: Proposal,
): Preview {
  const node = manager.nodes.get(nodeId);
  const facts = manager.factsOf(nodeId);
  checkHeap((2 * compiled.length + (node?.desired.entries.size ?? 0)) * PLAN_BYTES_PER_RULE);
  const written = compiled.map(({ id, entry }) => ({ id, entry: entry && entryFor(nodeId, entry, facts) }));
  const desired = node?.desired ?? new DesiredRules();
  const known = node?.writer?.statusInput() ?? assumedStatusInput(desired);
  const statusInput = { ...known, refusals: new Map(known.refusals) };
  const { retired } = desired;
  const replaced = written.map(({ id, entry }) => ({ id, entry: desired.set(id, entry) }));
  try {
    desired.retired = new LedgerRules('retired', ledger, nodeId);
    for (const { id, entry } of replaced)
      if (!entry || !sameEntry(entry, desired.entries.get(id))) statusInput.refusals.delete(id);
    const keys = new Set([...written, ...replaced].flatMap(({ entry }) => entry?.rules.map(({ key }) => key) ?? []));
    const next = plan(statusInput, keys);
    const removed = next.oldFlows.length;
    const { installed } = known;
    const flowsBefore = (): number => countFlows([...installed.rules.keys()].filter((key) => !installed.isSpared(key)));
    const affected = new Set<Entry | undefined>([
      ...written.map(({ entry }) => entry),
      ...[...keys].map((key) => desired.activeEntry(key)),
      ...dependentsOf(
        desired,
        written.flatMap(({ id, entry }) => (entry ? [] : id)),
      ),
    ]);
    const statuses = [...affected].filter((entry) => entry !== undefined).map(entryStatusReader(statusInput));
    return {
      changes: changesOf(next),
      demand: demandOf(statusInput, next, keys),
      massRemoval:
        removed > 0
          ? massRemoval(removed, flowsBefore(), manager.settings, desired.entries.has(TABLE_MISS_ID))
          : undefined,
      warnings: [...moved, ...written.flatMap(({ entry }) => (entry ? warningsOf(entry, portsOf(node)) : []))],
      blocked: statuses.filter(({ state }) => state === 'failed' || state === 'waiting' || state === 'shadowed'),
    };
  } finally {
    desired.retired = retired;
    for (const { id, entry } of replaced) desired.set(id, entry);
  }
}

/** What a rehearsed commit would send to each switch, as a document with the container `flowkeeper:plan`. */
export function dryRunner(manager: ForwardingManager, cluster: Cluster): (commit: Commit) => Promise<ModelData> {
  const planAtOwner = cluster.atOwner(
    'plan',
    async (id, proposal: Proposal) => ({
      id,
      ...previewData(
        nodePath(manager.broker.schema, id),
        await withLimitWarnings(manager, id, previewWrites(manager, id, proposal)),
      ),
    }),
    true,
  );
  return async ({ before, after }) => {
    const plans = nodeChanges(before, after).map((node) => {
      const { writes } = manager.commitChecker.take(node);
      const [written, moved] = [writes.map(({ id, entry }) => ({ id, entry })), movedFlows(node, writes)];
      return planAtOwner(node.nodeId, { written, ledger: ledgerOf(after, node.nodeId), moved });
    });
    return { 'flowkeeper:plan': { node: listOf('id', await Promise.all(plans)) } };
  };
}
