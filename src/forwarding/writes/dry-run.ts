import type { Commit } from '../../broker/commit/commit.js';
import type { Cluster } from '../../cluster/cluster.js';
import { mapPausing, type Pausable, runNow } from '../../common/pausable.js';
import { listOf, type ModelData } from '../../model/data.js';
import { latestRevision } from '../../revisions/log.js';
import { checkHeap, runBounded } from '../../yang/heap.js';
import type { EntryWrite } from '../manager/commit-checker.js';
import { type ForwardingManager, portsOf } from '../manager/manager.js';
import { entryStatusReader } from '../plan/entry-status.js';
import { demandOf } from '../plan/limits.js';
import { countFlows, massRemoval } from '../plan/mass-removal.js';
import { changesOf, plan } from '../plan/plan.js';
import { assumedStatusInput, PLAN_BYTES_PER_RULE, type Preview } from '../plan/preview.js';
import { movedFlows, type Warning, warningsOf } from '../plan/warnings.js';
import type { RuleKey } from '../rules/key.js';
import { nodeChanges } from '../state/changes.js';
import { DesiredRules } from '../state/desired.js';
import { type Entry, entryFor, sameEntry } from '../state/entry.js';
import { nodePath, TABLE_MISS_ID } from '../state/entry-id.js';
import { LedgerRules, ledgerOf } from '../state/ledger.js';
import { dependentsOf } from './dependents.js';
import { withLimitWarnings } from './limit-check.js';
import { previewData } from './preview-data.js';

/** One switch's part of a dry run, which is sent to the switch's owner. */
interface Proposal {
  readonly written: readonly Pick<EntryWrite, 'id' | 'entry'>[];
  readonly ledger: ModelData;
  readonly moved?: readonly Warning[];
}

/** From this many writes on, a preview would block the event loop for too long, so it runs on a copy and pauses. */
const MANY_WRITES = 10_000;

function* copyOf(own: DesiredRules): Pausable<DesiredRules> {
  const copy = new DesiredRules();
  copy.leftOut = own.leftOut;
  for (const entry of [...own.entries.values()]) yield void copy.set(entry.id, entry);
  return copy;
}

/**
 * Previews writes by applying them to the switch's desired rules, planning only their keys, and undoing them. That must
 * run in one turn, or other code would see the writes. With `onCopy` it works on a copy of the rules, and may pause.
 */
function* previewWrites(
  manager: ForwardingManager,
  nodeId: string,
  { written: compiled, ledger, moved = [] }: Proposal,
  onCopy: boolean,
): Pausable<Preview> {
  const node = manager.nodes.get(nodeId);
  const facts = manager.factsOf(nodeId);
  checkHeap((2 * compiled.length + (node?.desired.entries.size ?? 0)) * PLAN_BYTES_PER_RULE);
  const own = node?.desired ?? new DesiredRules();
  const desired = onCopy ? yield* copyOf(own) : own;
  const written = yield* mapPausing(compiled, ({ id, entry }) => ({
    id,
    entry: entry && entryFor(nodeId, entry, facts),
  }));
  const known = node?.writer?.statusInput() ?? assumedStatusInput(desired);
  const statusInput = { ...known, desired, refusals: new Map(known.refusals) };
  const { retired } = desired;
  const replaced = yield* mapPausing(written, ({ id, entry }) => ({ id, entry: desired.set(id, entry) }));
  try {
    desired.retired = new LedgerRules('retired', ledger, nodeId);
    for (const { id, entry } of replaced)
      if (!entry || !sameEntry(entry, desired.entries.get(id))) statusInput.refusals.delete(id);
    const keys = new Set<RuleKey>();
    for (const { entry } of [...written, ...replaced])
      for (const { key } of entry?.rules ?? []) yield void keys.add(key);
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
    for (const { id, entry } of onCopy ? [] : replaced) desired.set(id, entry);
  }
}

/** Returns a function that reports what a dry run would send to each switch, as the container `flowkeeper:plan`. */
export function dryRunner(manager: ForwardingManager, cluster: Cluster): (commit: Commit) => Promise<ModelData> {
  const planAtOwner = cluster.atOwner(
    'plan',
    async (id, proposal: Proposal) => {
      const isLarge = proposal.written.length >= MANY_WRITES;
      const work = previewWrites(manager, id, proposal, isLarge);
      const preview = await withLimitWarnings(manager, id, isLarge ? await runBounded(work) : runNow(work));
      const rates = manager.nodes.peek(id)?.writer?.flowRates;
      return { id, ...(await runBounded(previewData(nodePath(manager.broker.schema, id), preview, rates))) };
    },
    true,
  );
  return async ({ before, after }) => {
    const plans = nodeChanges(before, after).map((node) => {
      const { writes } = manager.commitChecker.take(node);
      const [written, moved] = [writes.map(({ id, entry }) => ({ id, entry })), movedFlows(node, writes)];
      return planAtOwner(node.nodeId, { written, ledger: ledgerOf(after, node.nodeId), moved });
    });
    const node = listOf('id', await Promise.all(plans));
    return { 'flowkeeper:plan': { 'base-revision': BigInt(latestRevision(before)), node } };
  };
}
