import type { LinesEdit, LinesOutcome, WriteEffects } from '../../broker/api/effects.js';
import type { Cluster } from '../../cluster/cluster.js';
import { FeatureLevel, ownerFeatureLevel } from '../../cluster/feature-level.js';
import { type Network, networkOf, nodeIdOf, unknownSwitchReason } from '../../fleet/network.js';
import { itemsIn, listOf, type ModelData } from '../../model/data.js';
import { nodeIdIn } from '../../model/node-id.js';
import type { PortDescription } from '../../openflow/messages/port.js';
import { type DataPath, parsePath } from '../../yang/data/path.js';
import { valueAt } from '../../yang/data/tree.js';
import { DataError } from '../../yang/errors.js';
import { boundedPacer, runBounded } from '../../yang/heap.js';
import type { Schema } from '../../yang/schema.js';
import type { OnBadLine } from '../lines/read.js';
import { type ResolvedLines, resolveLines } from '../lines/resolve.js';
import { sharesOf } from '../lines/shared-text.js';
import { mayHaveVariables } from '../lines/variables.js';
import { type ForwardingManager, statusInputOf } from '../manager/manager.js';
import { SwitchPorts } from '../mapping/compile/switch-ports.js';
import { entryStatusReader } from '../plan/entry-status.js';
import { type EntryId, entryIdAt, nodePath, TABLE_MISS_ID } from '../state/entry-id.js';
import { prepare } from '../state/prepared.js';
import { hasOldTables } from '../upgrade-state/urgent.js';
import { MAX_LISTED } from './report.js';
import { WarningList } from './warning-list.js';

/** The facts about a switch that only its owner knows. */
interface OwnerView {
  readonly version: number;
  readonly ports?: readonly Pick<PortDescription, 'port' | 'name'>[];
  /**
   * The entries that are neither installed nor staged. Undefined without a writer, which stands for all entries. They
   * are written again even if unchanged, so that the wait and the report cover them.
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

interface LinesForSwitch {
  readonly nodeId: string;
  readonly text: string;
  readonly prunes: boolean;
  readonly usesNetwork: boolean;
  /** Maps a line number in `text` to the number in the edit's whole text. */
  lineInWhole(line: number): number;
}

const badLine = (path: DataPath, line: number, position: number, problem: string): DataError =>
  new DataError('invalid-value', `line ${line}, at character ${position + 1}: ${problem}`, path);

function switchesOf({ path, text, prunes, replaced }: LinesEdit, network: Network): LinesForSwitch[] {
  if (path.length > 1) {
    const word = String(path[1]?.keys?.[0]);
    // Config accepts any key for a node. But once switches have names, a word that is neither a name nor an id is a
    // mistake.
    const nodeId = nodeIdIn(word) || network.switches.length === 0 ? word : nodeIdOf(network, word);
    if (nodeId === undefined) throw new DataError('invalid-value', unknownSwitchReason(network, word), path);
    return [
      { nodeId, text, prunes, usesNetwork: nodeId !== word || mayHaveVariables(text), lineInWhole: (line) => line },
    ];
  }
  const shares = sharesOf(text, network, (line, position, problem) => {
    throw badLine(path, line, position, problem);
  });
  return [...shares].flatMap(([nodeId, { text: own, hasRules, lineInWhole }]) =>
    prunes || hasRules
      ? { nodeId, text: own, prunes: prunes && !replaced.has(nodeId), usesNetwork: true, lineInWhole }
      : [],
  );
}

/** Returns container `lines` of a report or a plan. `answer` is the switch's part of that report or plan. */
function outcomeData(
  schema: Schema,
  { entries, superseded, counts }: ResolvedLines,
  answer: ModelData,
  lineInWhole: LinesForSwitch['lineInWhole'],
): ModelData {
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
      found.map(({ entry, line }) => ({ path: named.get(entry.id), line: lineInWhole(line) })),
    ),
    superseded: listOf(
      'line',
      superseded.map(({ line, by }) => ({ line: lineInWhole(line), by: lineInWhole(by) })),
    ),
  };
}

/**
 * Returns the function that turns lines into edits. The controller does this rather than the client, because it already
 * has config compiled.
 */
export function linesResolver(
  manager: ForwardingManager,
  cluster: Cluster,
  ownerReader: (root: ModelData, nodeId: string) => (id: EntryId) => string | undefined,
): WriteEffects['resolveLines'] {
  const { schema, config } = manager.broker;
  const viewHere = async (nodeId: string): Promise<OwnerView> => {
    await manager.nodes.loaded(nodeId);
    return viewOf(manager, nodeId);
  };
  const viewAtOwner = cluster.atOwner<null, OwnerView>('unsettled', viewHere, true);
  const outcomeOf = async (
    { before, current, budget, terms, note }: LinesEdit,
    { nodeId, text, prunes, usesNetwork, lineInWhole }: LinesForSwitch,
  ): Promise<LinesOutcome> => {
    const path = nodePath(schema, nodeId);
    const nodeIn = (root: ModelData): ModelData | undefined => valueAt(root, path) as ModelData | undefined;
    // A member of release 0.1.0 does not support this request.
    const ask = ownerFeatureLevel(cluster.ownership, nodeId) < FeatureLevel.REVISIONS ? viewHere : viewAtOwner;
    // Config must stay writable when the switch's owner does not answer, so fall back on this member's view.
    const { version, ports, unsettled } = await ask(nodeId, null).catch((error) =>
      error instanceof DataError ? viewHere(nodeId) : Promise.reject(error),
    );
    await manager.nodes.loaded(nodeId);
    const desired = manager.nodes.get(nodeId)?.desired;
    const tableMiss = desired?.entries.get(TABLE_MISS_ID);
    const entries = [...(desired?.entries.values() ?? [])].filter((entry) => entry !== tableMiss);
    const known = { node: nodeIn(config.root), entries, sharedKeys: [...(desired?.sharedKeys ?? [])] };
    const rewritesAll = note.isTransient || (note.isUrgent && hasOldTables(before, nodeId));
    const rewritten = rewritesAll ? undefined : unsettled && new Set(unsettled);
    const refuse: OnBadLine = (line, position, problem) => {
      throw badLine(path, lineInWhole(line), position, problem);
    };
    const ownerOf = ownerReader(before, nodeId);
    const isOwn = terms && ((id: EntryId): boolean => terms.own.includes(ownerOf(id) ?? ''));
    const input = {
      ...{ nodeId, text, prunes, budget, known, version, ports: ports && new SwitchPorts(ports) },
      network: networkOf(current),
      before: nodeIn(before),
      node: nodeIn(current),
      isPrunable: isOwn,
      // An entry that does not belong to the writing owner is rewritten, so that the commit claims it or is refused.
      isRewritten: (id: EntryId): boolean =>
        !rewritten || (rewritten.size > 0 && rewritten.has(id)) || isOwn?.(id) === false,
    };
    const resolved = await runBounded(resolveLines(schema, input, refuse));
    resolved.written.forEach(prepare);
    return {
      nodeId,
      usesNetwork,
      edits: resolved.edits,
      editsSince: (root) => resolved.editsSince(nodeIn(root)),
      describe: (answer, kind) => {
        const warnings = new WarningList(kind === 'report' ? MAX_LISTED : undefined);
        warnings.addOf(resolved.kept, unsettled && input.ports);
        const warned = { ...answer, ...warnings.data(path, answer) };
        return { ...warned, lines: outcomeData(schema, resolved, warned, lineInWhole) };
      },
    };
  };
  return async (edit) => {
    const outcomes: LinesOutcome[] = [];
    const pause = boundedPacer();
    for (const lines of switchesOf(edit, networkOf(edit.current))) {
      outcomes.push(await outcomeOf(edit, lines));
      await pause();
    }
    return outcomes;
  };
}
