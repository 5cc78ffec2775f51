// RPC `flowkeeper:get-traffic`: the busiest ports and flows, from the last two polls.

import { FeatureLevel, ownerFeatureLevel } from '../cluster/feature-level.js';
import type { Pausable } from '../common/pausable.js';
import { Ranking } from '../common/ranking.js';
import { nameOf, networkOf } from '../fleet/network.js';
import { tableInKey } from '../forwarding/rules/key.js';
import { formatRule, type Rule } from '../forwarding/rules/rule.js';
import { rateData, type TrafficRate } from '../forwarding/state/flow-rates.js';
import { asYangString } from '../inventory/nodes/ports.js';
import type { Observer } from '../inventory/statistics/observer.js';
import type { SwitchStatistics } from '../inventory/statistics/statistics.js';
import { leafListIn, type ModelData, numberIn, sequenceOf } from '../model/data.js';
import { longSequenceOf } from '../model/long-sequence.js';
import { compareNodeIds } from '../model/node-id.js';
import { portName } from '../openflow/constants.js';
import { withNamesResolved } from '../rpc/node-ref.js';
import type { RpcRegistrar } from '../rpc/registrar.js';
import { runBounded } from '../yang/heap.js';

const DEFAULT_LIMIT = 10;

interface TrafficQuery {
  readonly limit: number;
  readonly measure: keyof TrafficRate;
}

interface RankedRow {
  readonly score: number;
  readonly data: ModelData;
}

/** One member's result for the switches that it owns. */
interface TrafficShare {
  readonly ports: RankedRow[];
  readonly flows: RankedRow[];
  readonly activePorts: number;
  readonly activeFlows: number;
  readonly unmeasured: ModelData[];
}

/** Rows are built only if they stay in the ranking. */
type LazyRanking = Ranking<{ readonly score: number; readonly build: () => ModelData }>;

/** Ranks a switch's ports. Returns the reason if some have no rate. */
function rankPorts(statistics: SwitchStatistics, { measure }: TrafficQuery, into: LazyRanking): string | undefined {
  const { nodeId, ports } = statistics.writer.session;
  const reason = statistics.staleReason('port');
  if (reason) return reason;
  if (!statistics.hasPortRates) return 'port statistics have been polled only once';
  for (const { port, name } of ports.values()) {
    const [received, transmitted] = [statistics.portRate(port, 'rx'), statistics.portRate(port, 'tx')];
    if (!received?.packetsPerSecond && !transmitted?.packetsPerSecond) continue;
    into.add({
      score: (received?.[measure] ?? 0) + (transmitted?.[measure] ?? 0),
      build: () => ({
        node: nodeId,
        port: portName(port),
        'port-name': asYangString(name),
        received: received && rateData(received),
        transmitted: transmitted && rateData(transmitted),
      }),
    });
  }
  return undefined;
}

/** Ranks a switch's flows. Returns the reason if some have no rate. */
function* rankFlows(
  statistics: SwitchStatistics,
  { measure }: TrafficQuery,
  into: LazyRanking,
): Pausable<string | undefined> {
  const { observed, traffic, writer } = statistics;
  const reason = statistics.staleReason('flow');
  if (reason) return reason;
  const flowData = (rule: Rule, owner: string, rate: TrafficRate): ModelData => ({
    node: writer.session.nodeId,
    table: tableInKey(rule.key),
    id: writer.desired.activeEntry(rule.key) && observed.idOf(rule.key),
    owner: owner || undefined,
    rule: formatRule(rule),
    ...rateData(rate),
  });
  let [seen, unmeasured] = [0, 0];
  for (const [key, { rate, owner }] of traffic.readings) {
    const rule = rate?.packetsPerSecond ? observed.get(key) : undefined;
    if (!rate) unmeasured++;
    else if (rule) into.add({ score: rate[measure], build: () => flowData(rule, owner, rate) });
    if (++seen % 256 === 0) yield;
  }
  return unmeasured > 0 ? `the rate of ${unmeasured} of its flows is not known yet` : undefined;
}

function* shareOf(observer: Observer, nodeIds: readonly string[], query: TrafficQuery): Pausable<TrafficShare> {
  const ranking = (): LazyRanking => new Ranking(query.limit, ({ score }) => score);
  const [ports, flows] = [ranking(), ranking()];
  const unmeasured: ModelData[] = [];
  for (const node of nodeIds) {
    const statistics = observer.switches.get(node);
    const reasons = statistics
      ? [rankPorts(statistics, query, ports), yield* rankFlows(statistics, query, flows)]
      : ['the switch is not connected, or is being reconciled'];
    const reason = [...new Set(reasons)].filter(Boolean).join('; ');
    if (reason) unmeasured.push({ node, reason });
    yield;
  }
  const rows = (some: LazyRanking): RankedRow[] => some.top().map(({ score, build }) => ({ score, data: build() }));
  return { ports: rows(ports), flows: rows(flows), activePorts: ports.count, activeFlows: flows.count, unmeasured };
}

export function serveTraffic(rpcs: RpcRegistrar, observer: Observer): void {
  const { cluster, manager } = rpcs;
  const { config } = manager.broker;
  const read = cluster.atOwners({
    name: 'traffic',
    isRepeatable: true,
    run: (nodeIds, query: TrafficQuery) => runBounded(shareOf(observer, nodeIds, query)),
  });
  rpcs.global('flowkeeper:get-traffic', async (input) => {
    await config.sync();
    const limit = numberIn(input, 'limit') ?? DEFAULT_LIMIT;
    const query: TrafficQuery = { limit, measure: input.sort === 'packets' ? 'packetsPerSecond' : 'bitsPerSecond' };
    const chosen = withNamesResolved(config.root, leafListIn(input, 'nodes'));
    const nodeIds = (chosen.length > 0 ? chosen : cluster.withConnected(observer.switches.keys())).sort(compareNodeIds);
    const isOlder = (id: string): boolean => ownerFeatureLevel(cluster.ownership, id) < FeatureLevel.NETWORK;
    const shares = await read(
      nodeIds.filter((id) => !isOlder(id)),
      () => query,
    );
    const network = networkOf(config.root);
    const named = (data: ModelData): ModelData => ({ ...data, 'node-name': nameOf(network, String(data.node)) });
    const busiest = (rows: RankedRow[]): ModelData[] =>
      rows
        .sort((a, b) => b.score - a.score)
        .slice(0, limit)
        .map(({ data }) => named(data));
    const unmeasured = [
      ...shares.flatMap((share) => share.unmeasured),
      ...nodeIds.filter(isOlder).map((node) => ({ node, reason: 'its owner runs a release without rates' })),
    ];
    return {
      switches: nodeIds.length,
      'active-ports': shares.reduce((sum, { activePorts }) => sum + activePorts, 0),
      'active-flows': shares.reduce((sum, { activeFlows }) => sum + activeFlows, 0),
      port: longSequenceOf(busiest(shares.flatMap(({ ports }) => ports))),
      flow: longSequenceOf(busiest(shares.flatMap(({ flows }) => flows))),
      unmeasured: sequenceOf(unmeasured.map(named)),
    };
  });
}
