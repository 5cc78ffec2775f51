import type { Clock } from '../../common/clock.js';
import { numberedKey, type RuleKey } from '../../forwarding/rules/key.js';
import { flowRule, groupRule, meterRule, type Rule } from '../../forwarding/rules/rule.js';
import { readFlows } from '../../forwarding/sync/read-switch.js';
import type { SwitchWriter } from '../../forwarding/sync/writer.js';
import type { ModelData } from '../../model/data.js';
import { GroupId, MeterId, Port } from '../../openflow/constants.js';
import type { MultipartRequest } from '../../openflow/messages/multipart.js';
import type { FlowCounters } from '../../openflow/messages/statistics.js';
import type { Channel } from '../../switch/channel.js';
import { optional } from '../../switch/errors.js';
import { groupFeatures, meterFeatures, type ReplyEntry } from './counters.js';
import { ObservedRules } from './observed-rules.js';

export const STATISTICS_KINDS = ['flow', 'table', 'port', 'queue', 'group', 'meter'] as const;
export type StatisticsKind = (typeof STATISTICS_KINDS)[number];
export const ALL_QUEUES = 0xffffffff;

/** Counters, and when they were read. */
export type Reading<T> = T & { readonly readAt: number };

type ListedType = 'table' | 'port_stats' | 'queue' | 'group' | 'group_description' | 'meter' | 'meter_config' | 'flow';

export async function readEntries<T extends ListedType>(
  channel: Channel,
  request: MultipartRequest & { type: T },
): Promise<ReplyEntry<T>[]> {
  const all: unknown[] = [];
  await channel.multipart<ListedType>(request, ({ entries }) => all.push(...entries));
  return all as ReplyEntry<T>[];
}

/** What is known of one connected switch beyond its description. It is kept as read, and shaped only for a reader. */
export class SwitchStatistics {
  readonly observed: ObservedRules;
  /** Flows, groups and meters are by their rule's key. */
  flows: Map<RuleKey, Reading<FlowCounters>> = new Map();
  readonly groups: Map<RuleKey, Reading<ReplyEntry<'group'>>> = new Map();
  readonly meters: Map<RuleKey, Reading<ReplyEntry<'meter'>>> = new Map();
  readonly ports: Map<number, Reading<ReplyEntry<'port_stats'>>> = new Map();
  readonly queues: Map<string, Reading<ReplyEntry<'queue'>>> = new Map();
  /** Only the tables that have counted something: most of a switch's 254 never do. */
  tables: Reading<{ readonly used: readonly ReplyEntry<'table'>[] }> | undefined;
  features: ModelData = {};
  polls: { began?: number; ended?: number; readonly failing: Set<StatisticsKind> } = { failing: new Set() };
  private readonly channel: Channel;

  constructor(
    readonly writer: SwitchWriter,
    readonly clock: Clock,
  ) {
    this.observed = new ObservedRules(writer);
    this.channel = writer.session.channel;
  }

  async readFeatures(): Promise<void> {
    const add = (features: ModelData): void => {
      this.features = { ...this.features, ...features };
    };
    await optional(
      this.channel.multipart({ type: 'group_features' }, (reply) => add({ 'group-features': groupFeatures(reply) })),
    );
    await optional(
      this.channel.multipart({ type: 'meter_features' }, (reply) => add({ 'meter-features': meterFeatures(reply) })),
    );
  }

  /** Reads one kind whole. What was known stays if that fails. */
  async poll(kind: StatisticsKind): Promise<void> {
    const { channel } = this;
    if (kind === 'flow') return this.pollFlows();
    if (kind === 'table') {
      const all = await readEntries(channel, { type: 'table' });
      this.tables = this.stamped({
        used: all.filter(({ activeCount, lookupCount }) => activeCount > 0 || lookupCount > 0n),
      });
    } else if (kind === 'port')
      this.storePorts(await readEntries(channel, { type: 'port_stats', port: Port.ANY }), true);
    else if (kind === 'queue')
      this.storeQueues(await readEntries(channel, { type: 'queue', port: Port.ANY, queueId: ALL_QUEUES }), true);
    else if (kind === 'group') {
      this.sawAll(
        'group',
        (await readEntries(channel, { type: 'group_description' })).map((group) => groupRule(group, channel.version)),
      );
      this.storeGroups(await readEntries(channel, { type: 'group', groupId: GroupId.ALL }), true);
    } else {
      this.sawAll(
        'meter',
        (await readEntries(channel, { type: 'meter_config', meterId: MeterId.ALL })).map((meter) =>
          meterRule(meter, channel.version),
        ),
      );
      this.storeMeters(await readEntries(channel, { type: 'meter', meterId: MeterId.ALL }), true);
    }
  }

  storeFlow(flow: ReplyEntry<'flow'>): void {
    this.noteFlow(flowRule(flow, this.channel.version), flow, this.clock.now(), this.flows);
  }

  storePorts(entries: readonly ReplyEntry<'port_stats'>[], isAll: boolean = false): void {
    this.store(this.ports, entries, ({ port }) => port, isAll);
  }

  storeQueues(entries: readonly ReplyEntry<'queue'>[], isAll: boolean = false): void {
    this.store(this.queues, entries, ({ port, queueId }) => `${port}/${queueId}`, isAll);
  }

  storeGroups(entries: readonly ReplyEntry<'group'>[], isAll: boolean = false): void {
    this.store(this.groups, entries, ({ groupId }) => numberedKey('group', groupId), isAll);
  }

  storeMeters(entries: readonly ReplyEntry<'meter'>[], isAll: boolean = false): void {
    this.store(this.meters, entries, ({ meterId }) => numberedKey('meter', meterId), isAll);
  }

  private noteFlow(
    rule: Rule,
    counters: FlowCounters,
    readAt: number,
    into: Map<RuleKey, Reading<FlowCounters>>,
  ): void {
    const { packetCount, byteCount, durationSec, durationNsec } = counters;
    this.observed.saw(rule);
    into.set(rule.key, { packetCount, byteCount, durationSec, durationNsec, readAt });
  }

  private store<Key, T extends object>(
    into: Map<Key, Reading<T>>,
    entries: readonly T[],
    keyOf: (entry: T) => Key,
    isAll: boolean,
  ): void {
    if (isAll) into.clear();
    for (const entry of entries) into.set(keyOf(entry), this.stamped(entry));
  }

  private stamped<T extends object>(value: T): Reading<T> {
    return { ...value, readAt: this.clock.now() };
  }

  private sawAll(kind: 'group' | 'meter', rules: readonly Rule[]): void {
    for (const rule of rules) this.observed.saw(rule);
    this.observed.sawOnly(kind, new Set(rules.map(({ key }) => key)));
  }

  private async pollFlows(): Promise<void> {
    const flows = new Map<RuleKey, Reading<FlowCounters>>();
    await readFlows(
      this.channel,
      (key) => this.observed.get(key),
      (rule, flow) => this.noteFlow(rule, flow.counters(), this.clock.now(), flows),
    );
    this.observed.sawOnly('flow', flows);
    this.flows = flows;
    this.writer.noteDumped(flows);
  }
}
