import type { LinesEdit, LinesOutcome, WriteEffects } from '../../broker/api/effects.js';
import type { Cluster } from '../../cluster/cluster.js';
import { FeatureLevel, ownerFeatureLevel } from '../../cluster/feature-level.js';
import { itemsIn, listOf, type ModelData } from '../../model/data.js';
import type { PortDescription } from '../../openflow/messages/port.js';
import { parsePath } from '../../yang/data/path.js';
import { valueAt } from '../../yang/data/tree.js';
import { DataError } from '../../yang/errors.js';
import { runBounded } from '../../yang/heap.js';
import type { Schema } from '../../yang/schema.js';
import type { OnBadLine } from '../lines/read.js';
import { type ResolvedLines, resolveLines } from '../lines/resolve.js';
import { type ForwardingManager, statusInputOf } from '../manager/manager.js';
import { SwitchPorts } from '../mapping/compile/switch-ports.js';
import { entryStatusReader } from '../plan/entry-status.js';
import { type EntryId, entryIdAt, TABLE_MISS_ID } from '../state/entry-id.js';
import { prepare } from '../state/prepared.js';
import { MAX_LISTED } from './report.js';
import { WarningList } from './warning-list.js';

/** What only a switch's owner knows. */
interface OwnerView {
  readonly version: number;
  readonly ports?: readonly Pick<PortDescription, 'port' | 'name'>[];
  /**
   * The entries that are not installed or staged. Without a writer that is all of them. They are written again, so that
   * a wait and a report are about them too.
   */
  readonly unsettled?: readonly EntryId[];
}

function viewOf(manager: ForwardingManager, nodeId: string): OwnerView {
  const node = manager.nodes.get(nodeId);
  const { version, ports } = manager.factsOf(nodeId);
  if (!node?.writer) return { version, ports: ports?.all };
  const statusOf = entryStatusReader(statusInputOf(node));
  const unsettled: EntryId[] = [];
  for (const entry of node.desired.entries.values()) {
    const { state } = statusOf(entry);
    if (state !== 'installed' && state !== 'staged') unsettled.push(entry.id);
  }
  return { version, ports: ports?.all, unsettled };
}

/** In the shape of container `lines` of a report or a plan, of which `answer` is the switch's part. */
function outcomeData(schema: Schema, { entries, superseded, counts }: ResolvedLines, answer: ModelData): ModelData {
  const paths = [...itemsIn(answer, 'warning'), ...itemsIn(answer, 'blocked')].map(({ path }) => String(path));
  const named = new Map(paths.map((path) => [entryIdAt(parsePath(schema, path)), path]));
  const found = named.size > 0 ? entries.filter(({ entry }) => named.has(entry.id)) : [];
  return {
    flows: counts.flow,
    groups: counts.group,
    meters: counts.meter,
    'tunnel-options': counts['tunnel-option'],
    entry: listOf(
      'path',
      found.map(({ entry, line }) => ({ path: named.get(entry.id), line })),
    ),
    superseded: listOf('line', superseded),
  };
}

/** Lines are resolved here and not by the client, since config is here, and compiled already. */
export function linesResolver(manager: ForwardingManager, cluster: Cluster): WriteEffects['resolveLines'] {
  const { schema, config } = manager.broker;
  const viewHere = async (nodeId: string): Promise<OwnerView> => {
    await manager.nodes.loaded(nodeId);
    return viewOf(manager, nodeId);
  };
  const viewAtOwner = cluster.atOwner<null, OwnerView>('unsettled', viewHere, true);
  return async ({ path, text, prunes, before, current, budget }: LinesEdit): Promise<LinesOutcome> => {
    const nodeId = String(path.at(-1)?.keys?.[0]);
    const nodeIn = (root: ModelData): ModelData | undefined => valueAt(root, path) as ModelData | undefined;
    // A member of release 0.1.0 has no answer.
    const ask = ownerFeatureLevel(cluster.ownership, nodeId) < FeatureLevel.REVISIONS ? viewHere : viewAtOwner;
    // Config can be written while its switch has no owner that answers.
    const { version, ports, unsettled } = await ask(nodeId, null).catch((error) =>
      error instanceof DataError ? viewHere(nodeId) : Promise.reject(error),
    );
    await manager.nodes.loaded(nodeId);
    const desired = manager.nodes.get(nodeId)?.desired;
    const tableMiss = desired?.entries.get(TABLE_MISS_ID);
    const entries = [...(desired?.entries.values() ?? [])].filter((entry) => entry !== tableMiss);
    const known = { node: nodeIn(config.root), entries, sharedKeys: [...(desired?.sharedKeys ?? [])] };
    const rewritten = unsettled && new Set(unsettled);
    const refuse: OnBadLine = (line, position, problem) => {
      throw new DataError('invalid-value', `line ${line}, at character ${position + 1}: ${problem}`, path);
    };
    const input = {
      ...{ nodeId, text, prunes, budget, known, version, ports: ports && new SwitchPorts(ports) },
      before: nodeIn(before),
      node: nodeIn(current),
      isRewritten: (id: EntryId): boolean => !rewritten || (rewritten.size > 0 && rewritten.has(id)),
    };
    const resolved = await runBounded(resolveLines(schema, input, refuse));
    resolved.written.forEach(prepare);
    return {
      edits: resolved.edits,
      editsSince: (root) => resolved.editsSince(nodeIn(root)),
      describe: (answer, kind) => {
        const warnings = new WarningList(kind === 'report' ? MAX_LISTED : undefined);
        warnings.addOf(resolved.kept, unsettled && input.ports);
        const warned = { ...answer, ...warnings.data(path, answer) };
        return { ...warned, lines: outcomeData(schema, resolved, warned) };
      },
    };
  };
}
