import type { Pausable } from '../common/pausable.js';
import type { CompileContext } from '../forwarding/mapping/compile/context.js';
import { compileMatch } from '../forwarding/mapping/compile/match.js';
import { checkMatchMembers } from '../forwarding/mapping/compile/members.js';
import { parsePort } from '../forwarding/mapping/compile/port.js';
import { flowRule } from '../forwarding/rules/rule.js';
import type { SwitchWriter } from '../forwarding/sync/writer.js';
import { connectorId } from '../inventory/nodes/ports.js';
import {
  flowCounters,
  groupCounters,
  meterCounters,
  portCounters,
  queueCounters,
  type ReplyEntry,
} from '../inventory/statistics/counters.js';
import type { Observer } from '../inventory/statistics/observer.js';
import { ALL_QUEUES, type ReadingUse, readEntries, type SwitchStatistics } from '../inventory/statistics/statistics.js';
import {
  bigintIn,
  booleanIn,
  listOf,
  type ModelData,
  numberIn,
  objectIn,
  sequenceOf,
  stringIn,
} from '../model/data.js';
import { longSequenceOf } from '../model/long-sequence.js';
import type { ValueOf } from '../openflow/codec/layout.js';
import { ALL_TABLES, GroupId, MeterId, Port } from '../openflow/constants.js';
import type { flowStatsRequest } from '../openflow/messages/flow.js';
import type { Session } from '../switch/session.js';
import { KeyedList } from '../yang/data/keyed-list.js';
import { runBounded } from '../yang/heap.js';
import { filtersOf } from './mods.js';
import type { RpcRegistrar } from './registrar.js';

interface StatisticsCall {
  readonly input: ModelData;
  readonly session: Session;
  readonly statistics: SwitchStatistics;
  readonly use: ReadingUse;
  readonly context: CompileContext;
}

const portOf = (input: ModelData, context: CompileContext): number =>
  parsePort(stringIn(input, 'node-connector-id') ?? String(Port.ANY), context);

function flowFilter(input: ModelData, context: CompileContext): ValueOf<typeof flowStatsRequest> {
  checkMatchMembers(input);
  return {
    tableId: numberIn(input, 'table_id') ?? ALL_TABLES,
    cookie: bigintIn(input, 'cookie') ?? 0n,
    match: compileMatch(objectIn(input, 'match'), context),
    ...filtersOf(input),
  };
}

async function aggregate(input: ModelData, { session }: SwitchWriter, context: CompileContext): Promise<ModelData> {
  const sums: ModelData[] = [];
  await session.channel.multipart({ type: 'aggregate', ...flowFilter(input, context) }, (part) =>
    sums.push({ 'packet-count': part.packetCount, 'byte-count': part.byteCount, 'flow-count': part.flowCount }),
  );
  return { 'aggregated-flow-statistics': sequenceOf(sums) };
}

function* flowList(
  flows: readonly ReplyEntry<'flow'>[],
  { session, statistics, use }: StatisticsCall,
): Pausable<ModelData[]> {
  const items: ModelData[] = [];
  for (const flow of flows) {
    if (use !== 'discard') statistics.storeFlow(flow);
    const rule = flowRule(flow, session.channel.version);
    items.push({
      'flow-id': statistics.observed.idOf(rule.key),
      ...statistics.observed.dataOf(rule),
      ...flowCounters(flow),
    });
    yield;
  }
  return items;
}

const READERS: Readonly<Record<string, (call: StatisticsCall) => Promise<ModelData>>> = {
  async flow(call: StatisticsCall): Promise<ModelData> {
    const { input, session } = call;
    const flows = await readEntries(session.channel, { type: 'flow', ...flowFilter(input, call.context) });
    const chosen = flows.filter(({ priority }) => (input.priority ?? priority) === priority);
    return { 'flow-and-statistics-map-list': longSequenceOf(await runBounded(flowList(chosen, call))) };
  },

  async group({ input, statistics, use }: StatisticsCall): Promise<ModelData> {
    const groups = await statistics.readGroups(numberIn(input, 'group-id') ?? GroupId.ALL, use);
    return { 'group-stats': listOf('group-id', groups.map(groupCounters)) };
  },

  async meter({ input, statistics, use }: StatisticsCall): Promise<ModelData> {
    const meters = await statistics.readMeters(numberIn(input, 'meter-id') ?? MeterId.ALL, use);
    return { 'meter-stats': listOf('meter-id', meters.map(meterCounters)) };
  },

  async 'node-connector'({ input, session, statistics, use, context }: StatisticsCall): Promise<ModelData> {
    const ports = await statistics.readPorts(portOf(input, context), use);
    const items = ports.map((stats) => ({
      'node-connector-id': connectorId(session.nodeId, stats.port),
      ...portCounters(stats),
    }));
    return { 'node-connector-statistics-and-port-number-map': listOf('node-connector-id', items) };
  },

  async queue({ input, session, statistics, use, context }: StatisticsCall): Promise<ModelData> {
    const queues = await statistics.readQueues(portOf(input, context), numberIn(input, 'queue-id') ?? ALL_QUEUES, use);
    const items = queues.map((stats) => ({
      'queue-id': stats.queueId,
      'node-connector-id': connectorId(session.nodeId, stats.port),
      ...queueCounters(stats),
    }));
    return {
      'queue-id-and-statistics-map':
        items.length > 0 ? KeyedList.of(['queue-id', 'node-connector-id'], items) : undefined,
    };
  },
};

/** These RPCs read the switch's live tables, even while a window is open. */
export function serveStatisticsRpcs(rpcs: RpcRegistrar, observer: Observer): void {
  rpcs.routed('opendaylight-flow-statistics:get-aggregate-flow-statistics-from-flow-table-for-given-match', aggregate);
  for (const [kind, read] of Object.entries(READERS)) {
    rpcs.routed(`opendaylight-direct-statistics:get-${kind}-statistics`, (input, { session }, context) => {
      const statistics = observer.switches.get(session.nodeId) as SwitchStatistics;
      return read({ input, context, session, statistics, use: booleanIn(input, 'store-stats') ? 'merge' : 'discard' });
    });
  }
}
