import type { AtOwners } from '../cluster/cluster.js';
import { FeatureLevel, ownerFeatureLevel } from '../cluster/feature-level.js';
import { listSome } from '../common/text.js';
import type { TopologyLink } from '../fleet/links.js';
import type { LinkEnd, Network } from '../fleet/network.js';
import { nameOf } from '../fleet/network.js';
import { itemsIn, type ModelData, objectIn, stringIn } from '../model/data.js';
import { compareNodeIds } from '../model/node-id.js';
import type { RpcRegistrar } from '../rpc/registrar.js';
import { DataError } from '../yang/errors.js';
import { runBounded } from '../yang/heap.js';
import { switchesOfNetwork } from './network/ports.js';
import type { PackedNetwork, PackedSwitch } from './process/jobs.js';
import { packPipeline } from './process/packed-pipeline.js';
import { pipelinesOf } from './switch-pipelines.js';

/**
 * Which of a switch's pipelines to read. `held` is what the switch holds, and `config` is what a commit would leave.
 * `staying` is `held` without the learned flows that a commit would remove. `commit` is both: `staying` before and
 * `config` after. `dry-run` is the base for a dry run's changes: `held` for a live switch, and otherwise `config`. A
 * disconnected switch has only `config`.
 */
export type PipelineView = 'held' | 'config' | 'staying' | 'commit' | 'dry-run';

const SWITCHES_AT_A_TIME = 16;

/** Runs on the switch's owner. */
export async function packedSwitch(rpcs: RpcRegistrar, nodeId: string, view: PipelineView): Promise<PackedSwitch> {
  await rpcs.manager.nodes.loaded(nodeId);
  const { held, lasting, config } = await pipelinesOf(rpcs, nodeId);
  const isLive = rpcs.manager.nodes.get(nodeId)?.writer?.phase === 'live';
  const views = { held, config, staying: lasting, commit: lasting, 'dry-run': isLive ? held : config };
  const before = await runBounded(packPipeline(views[view] ?? config));
  return { nodeId, before, after: view === 'commit' && lasting ? await runBounded(packPipeline(config)) : undefined };
}

function endOf(end: ModelData | undefined, side: 'source' | 'dest'): LinkEnd {
  const nodeId = stringIn(end, `${side}-node`) ?? '';
  return { nodeId, port: (stringIn(end, `${side}-tp`) ?? '').slice(nodeId.length + 1) };
}

/** Returns one link for each direction in which LLDP arrived. */
export function discoveredIn(operational: ModelData): TopologyLink[] {
  return itemsIn(objectIn(operational, 'network-topology:network-topology'), 'topology')
    .filter((topology) => topology['topology-id'] === 'flow:1')
    .flatMap((topology) => itemsIn(topology, 'link'))
    .map((link) => ({
      from: endOf(objectIn(link, 'source'), 'source'),
      to: endOf(objectIn(link, 'destination'), 'dest'),
      isRemembered: link.remembered === true,
    }));
}

/** Reads the pipelines of all switches, each on its owner. */
export class NetworkReader {
  private readonly atOwners: AtOwners<Readonly<Record<string, PipelineView>>, PackedSwitch[]>;

  constructor(private readonly rpcs: RpcRegistrar) {
    this.atOwners = rpcs.cluster.atOwners({
      name: 'pipelines',
      isRepeatable: true,
      async run(nodeIds, views, _, signal): Promise<PackedSwitch[]> {
        const switches: PackedSwitch[] = [];
        for (let start = 0; start < nodeIds.length; start += SWITCHES_AT_A_TIME) {
          if (signal?.aborted) throw new DataError('operation-failed', 'the caller cancelled the request');
          const some = nodeIds.slice(start, start + SWITCHES_AT_A_TIME);
          switches.push(...(await Promise.all(some.map((id) => packedSwitch(rpcs, id, views[id] as PipelineView)))));
        }
        return switches;
      },
    });
  }

  /** Reads every switch that has config, is connected, is in the network, or is listed in `others`. */
  async read(
    network: Network,
    viewOf: (nodeId: string) => PipelineView,
    others: readonly string[],
    signal: AbortSignal | undefined,
  ): Promise<PackedNetwork> {
    const { manager, cluster } = this.rpcs;
    const discovered = discoveredIn(manager.broker.operational.root);
    const configured = [...manager.nodes.keys()].filter((id) => manager.nodes.hasConfig(id));
    const nodeIds = cluster.withConnected([...configured, ...switchesOfNetwork({ network, discovered }), ...others]);
    const outdated = nodeIds.find((id) => ownerFeatureLevel(cluster.ownership, id) < FeatureLevel.NETWORK);
    if (outdated)
      throw new DataError(
        'operation-not-supported',
        `the owner of ${outdated} runs a release that cannot trace across a network; upgrade it first`,
      );
    const found = await this.atOwners(
      nodeIds,
      (some) => Object.fromEntries(some.map((id) => [id, viewOf(id)])),
      signal,
    );
    return { network, discovered, switches: found.flat().sort((a, b) => compareNodeIds(a.nodeId, b.nodeId)) };
  }
}

export function awayCaveats({ network, switches }: PackedNetwork): string[] {
  const away = switches
    .filter(({ before }) => before.arePortsAssumed)
    .map(({ nodeId }) => nameOf(network, nodeId) ?? nodeId);
  return away.length > 0 ? [`these are not connected, and are taken to hold their config: ${listSome(away)}`] : [];
}
