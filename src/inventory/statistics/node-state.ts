import { timeText } from '../../common/clock.js';
import type { Pausable } from '../../common/pausable.js';
import { ruleData } from '../../forwarding/mapping/decompile/rule.js';
import { numberedKey, type RuleKey, tableInKey } from '../../forwarding/rules/key.js';
import type { Rule } from '../../forwarding/rules/rule.js';
import { flowEntryId } from '../../forwarding/state/entry-id.js';
import { listOf, type ModelData } from '../../model/data.js';
import type { KeyedList } from '../../yang/data/keyed-list.js';
import type { DataPath } from '../../yang/data/path.js';
import { connectorId } from '../nodes/ports.js';
import { flowCounters, groupCounters, meterCounters, portCounters, queueCounters, tableCounters } from './counters.js';
import type { Reading, SwitchStatistics } from './statistics.js';

const MAX_AGE_MS = 0xffffffff;

/** Builds a node's rules and counters for one read, limited to the requested path. */
export class NodeState {
  private readonly now: number;

  /** `below` is the part of the requested path below the node. */
  constructor(
    private readonly statistics: SwitchStatistics,
    private readonly below: DataPath,
  ) {
    this.now = statistics.clock.now();
  }

  *build(): Pausable<ModelData> {
    const { polls, features, groups, meters } = this.statistics;
    const wants = (member: string): boolean => (this.below[0]?.node.name ?? member) === member;
    return {
      ...features,
      'snapshot-gathering-status-start': polls.began === undefined ? undefined : { begin: timeText(polls.began) },
      'snapshot-gathering-status-end':
        polls.ended === undefined ? undefined : { end: timeText(polls.ended), succeeded: polls.failing.size === 0 },
      'node-connector': wants('node-connector') ? this.connectors() : undefined,
      table: wants('table') ? yield* this.tables() : undefined,
      group: wants('group')
        ? yield* this.numbered('group', (key) => this.aged(groups.get(key), groupCounters))
        : undefined,
      meter: wants('meter')
        ? yield* this.numbered('meter', (key) => this.aged(meters.get(key), meterCounters))
        : undefined,
      'tunnel-option': wants('tunnel-option')
        ? listOf('index', this.statistics.observed.all('tunnel-option').map(ruleData))
        : undefined,
    };
  }

  private aged<T>(reading: Reading<T> | undefined, shape: (counters: T) => ModelData): ModelData | undefined {
    return (
      reading && { ...shape(reading), age: Math.min(Math.max(0, Math.round(this.now - reading.readAt)), MAX_AGE_MS) }
    );
  }

  private connectors(): KeyedList | undefined {
    const { ports, queues, writer } = this.statistics;
    const { session } = writer;
    const queuesOf = (port: number): ModelData[] =>
      [...queues.values()]
        .filter((queue) => queue.port === port)
        .map((queue) => ({
          'queue-id': queue.queueId,
          port,
          'flow-capable-node-connector-queue-statistics': this.aged(queue, queueCounters),
        }));
    return listOf(
      'id',
      [...session.ports.keys()].map((port) => ({
        id: connectorId(session.nodeId, port),
        'flow-capable-node-connector-statistics': this.aged(ports.get(port), portCounters),
        queue: listOf('queue-id', queuesOf(port)),
      })),
    );
  }

  private *numbered(
    kind: 'group' | 'meter',
    countersOf: (key: RuleKey) => ModelData | undefined,
  ): Pausable<KeyedList | undefined> {
    const { observed } = this.statistics;
    const id = this.below[0]?.keys?.[0];
    const entries: ModelData[] = [];
    for (const rule of id === undefined ? observed.all(kind) : [observed.get(numberedKey(kind, Number(id)))]) {
      if (rule) entries.push({ ...observed.dataOf(rule), [`${kind}-statistics`]: countersOf(rule.key) });
      yield;
    }
    return listOf(`${kind}-id`, entries);
  }

  private *tables(): Pausable<KeyedList | undefined> {
    const { tables, writer } = this.statistics;
    const only = this.below[0]?.keys?.[0];
    const wantsFlows = (this.below[1]?.node.name ?? 'flow') === 'flow';
    const flows = wantsFlows ? yield* this.flowsByTable(only as number | undefined) : new Map<number, never>();
    const ids = new Set([...Array(writer.session.features.tableCount).keys(), ...flows.keys()]);
    return listOf(
      'id',
      [...ids]
        .filter((id) => (only ?? id) === id)
        .map((id) => ({
          id,
          flow: listOf('id', [...(flows.get(id)?.values() ?? [])]),
          'flow-table-statistics': this.aged(tables, ({ used }) =>
            tableCounters(used.find(({ tableId }) => tableId === id)),
          ),
        })),
    );
  }

  /** A single flow from config is looked up by its key, without scanning the others. */
  private candidates(tableId: number | undefined): Rule[] {
    const { observed, writer } = this.statistics;
    const flowId = this.below[1]?.keys?.[0];
    const own =
      flowId === undefined
        ? undefined
        : writer.desired.entries.get(flowEntryId(Number(tableId), String(flowId)))?.rules[0];
    const held = own && observed.get(own.key);
    return held ? [held] : observed.all('flow').filter(({ key }) => (tableId ?? tableInKey(key)) === tableInKey(key));
  }

  private *flowsByTable(tableId: number | undefined): Pausable<Map<number, Map<string, ModelData>>> {
    const { observed, flows } = this.statistics;
    const only = this.below[1]?.keys?.[0];
    const byTable = new Map<number, Map<string, ModelData>>();
    for (const rule of this.candidates(tableId)) {
      const table = byTable.get(tableInKey(rule.key)) ?? new Map<string, ModelData>();
      byTable.set(tableInKey(rule.key), table);
      const given = observed.idOf(rule.key);
      // RPCs and previous versions can give two flows the same id, and both must be listed.
      const id = table.has(given) ? observed.alienId(rule.key) : given;
      if ((only ?? id) === id)
        table.set(id, {
          id,
          ...observed.dataOf(rule),
          'flow-statistics': this.aged(flows.get(rule.key), flowCounters),
        });
      yield;
    }
    return byTable;
  }
}
