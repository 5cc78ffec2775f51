import type { Clock } from '../../common/clock.js';
import { numberedKey, type RuleKey } from '../../forwarding/rules/key.js';
import { flowRule, groupRule, meterRule, type Rule } from '../../forwarding/rules/rule.js';
import type { TrafficRate } from '../../forwarding/state/flow-rates.js';
import { readFlows } from '../../forwarding/sync/read-switch.js';
import type { SwitchWriter } from '../../forwarding/sync/writer.js';
import type { ModelData } from '../../model/data.js';
import { GroupId, MeterId, NOT_COUNTED, Port } from '../../openflow/constants.js';
import type { MultipartRequest } from '../../openflow/messages/multipart.js';
import type { FlowCounters } from '../../openflow/messages/statistics.js';
import type { Channel } from '../../switch/channel.js';
import { optional } from '../../switch/errors.js';
import { checkHeap, isOutOfMemory } from '../../yang/heap.js';
import { groupFeatures, meterFeatures, type ReplyEntry } from './counters.js';
import { rateOver } from './flow-activity.js';
import { FlowTraffic, type OwnersOn } from './flow-traffic.js';
import { PollRecord, type PollSchedule, type StatisticsKind } from './freshness.js';
import { ObservedRules } from './observed-rules.js';

export const ALL_QUEUES = 0xffffffff;

/** Counters with the time at which they were read. */
export type Reading<T> = T & { readonly readAt: number };

/** How a reading affects the stored counters. */
export type ReadingUse = 'replace' | 'merge' | 'discard';

type ListedType = 'table' | 'port_stats' | 'queue' | 'group' | 'group_description' | 'meter' | 'meter_config' | 'flow';

export async function readEntries<T extends ListedType>(
  channel: Channel,
  request: MultipartRequest & { type: T },
): Promise<ReplyEntry<T>[]> {
  const all: unknown[] = [];
  await channel.multipart<ListedType>(request, ({ entries }) => {
    checkHeap();
    all.push(...entries);
  });
  return all as ReplyEntry<T>[];
}

/** The statistics of one connected switch. They are stored as read, and converted only when someone asks. */
export class SwitchStatistics {
  readonly observed: ObservedRules;
  /** Flows, groups and meters are keyed by their rule's key. */
  flows: Map<RuleKey, Reading<FlowCounters>> = new Map();
  readonly groups: Map<RuleKey, Reading<ReplyEntry<'group'>>> = new Map();
  readonly meters: Map<RuleKey, Reading<ReplyEntry<'meter'>>> = new Map();
  readonly ports: Map<number, Reading<ReplyEntry<'port_stats'>>> = new Map();
  /** The port counters before the latest poll. */
  private earlierPorts: ReadonlyMap<number, Reading<ReplyEntry<'port_stats'>>> = new Map();
  readonly queues: Map<string, Reading<ReplyEntry<'queue'>>> = new Map();
  /** Only tables with a non-zero counter are kept, which excludes most of a switch's 254. */
  tables: Reading<{ readonly used: readonly ReplyEntry<'table'>[] }> | undefined;
  features: ModelData = {};
  readonly polls: PollRecord;
  readonly traffic: FlowTraffic;
  private readonly channel: Channel;

  constructor(
    readonly writer: SwitchWriter,
    readonly clock: Clock,
    schedule: PollSchedule,
    ownersOn: OwnersOn,
  ) {
    this.observed = new ObservedRules(writer);
    this.channel = writer.session.channel;
    this.polls = new PollRecord(schedule, clock);
    this.traffic = new FlowTraffic(writer.desired, () => ownersOn(writer.session.nodeId));
    if (this.polls.isExpected('flow'))
      writer.flowRates = {
        staleReason: () => this.staleReason('flow'),
        rateOf: (key: RuleKey) => this.traffic.readings.get(key)?.rate,
      };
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

  /** Reads all counters of one kind. If that fails, the previous counters stay. */
  async poll(kind: StatisticsKind): Promise<void> {
    const { channel } = this;
    const report = this.writer.beginPoll();
    if (kind === 'flow') await this.pollFlows();
    else if (kind === 'table') {
      const all = await readEntries(channel, { type: 'table' });
      this.tables = this.stamped({
        used: all.filter(({ activeCount, lookupCount }) => activeCount > 0 || lookupCount > 0n),
      });
    } else if (kind === 'port') {
      const earlier = new Map(this.ports);
      await this.readPorts(Port.ANY, 'replace');
      this.earlierPorts = earlier;
    } else if (kind === 'queue') await this.readQueues(Port.ANY, ALL_QUEUES, 'replace');
    else if (kind === 'group') {
      const groups = await readEntries(channel, { type: 'group_description' });
      this.sawAll(kind, groups, groupRule);
      await this.readGroups(GroupId.ALL, 'replace');
    } else {
      const meters = await readEntries(channel, { type: 'meter_config', meterId: MeterId.ALL });
      this.sawAll(kind, meters, meterRule);
      await this.readMeters(MeterId.ALL, 'replace');
    }
    this.polls.noteRead(kind);
    if (kind === 'flow' || kind === 'group' || kind === 'meter') report(this.observed.differences(kind));
  }

  /** Returns why the counters of a kind are out of date, or undefined if they are current. */
  staleReason(kind: StatisticsKind): string | undefined {
    return this.channel.closeReason === undefined ? this.polls.staleReason(kind) : 'the switch is not connected';
  }

  get hasPortRates(): boolean {
    return this.earlierPorts.size > 0 || this.ports.size === 0;
  }

  /** Returns a port's rate between its last two readings, or undefined if its counters were reset or are stale. */
  portRate(port: number, direction: 'rx' | 'tx'): (TrafficRate & { readonly ageMs: number }) | undefined {
    const [earlier, latest] = [this.earlierPorts.get(port), this.ports.get(port)];
    if (!earlier || !latest || latest[`${direction}Bytes`] === NOT_COUNTED || this.staleReason('port'))
      return undefined;
    const packets = latest[`${direction}Packets`] - earlier[`${direction}Packets`];
    const bytes = latest[`${direction}Bytes`] - earlier[`${direction}Bytes`];
    const rate = packets < 0n || bytes < 0n ? undefined : rateOver(latest.readAt - earlier.readAt, { packets, bytes });
    return rate && { ...rate, ageMs: Math.max(0, this.clock.now() - latest.readAt) };
  }

  storeFlow(flow: ReplyEntry<'flow'>): void {
    const rule = flowRule(flow, this.channel.version);
    const { packetCount, byteCount, durationSec, durationNsec } = flow;
    this.observed.saw(rule);
    // Copy first: rates are computed between polls, so a reading in between must not change their base.
    if (this.flows === this.traffic.readings) this.flows = new Map(this.flows);
    this.flows.set(rule.key, this.stamped({ packetCount, byteCount, durationSec, durationNsec }));
  }

  readPorts(port: number, use: ReadingUse): Promise<ReplyEntry<'port_stats'>[]> {
    return this.read({ type: 'port_stats', port }, use, this.ports, (stats) => stats.port);
  }

  readQueues(port: number, queueId: number, use: ReadingUse): Promise<ReplyEntry<'queue'>[]> {
    return this.read({ type: 'queue', port, queueId }, use, this.queues, (stats) => `${stats.port}/${stats.queueId}`);
  }

  readGroups(groupId: number, use: ReadingUse): Promise<ReplyEntry<'group'>[]> {
    return this.read({ type: 'group', groupId }, use, this.groups, (stats) => numberedKey('group', stats.groupId));
  }

  readMeters(meterId: number, use: ReadingUse): Promise<ReplyEntry<'meter'>[]> {
    return this.read({ type: 'meter', meterId }, use, this.meters, (stats) => numberedKey('meter', stats.meterId));
  }

  private async read<Key, T extends ListedType>(
    request: MultipartRequest & { type: T },
    use: ReadingUse,
    into: Map<Key, Reading<ReplyEntry<T>>>,
    keyOf: (entry: ReplyEntry<T>) => Key,
  ): Promise<ReplyEntry<T>[]> {
    const entries = await readEntries<T>(this.channel, request);
    if (use === 'replace') into.clear();
    for (const entry of use === 'discard' ? [] : entries) into.set(keyOf(entry), this.stamped(entry));
    return entries;
  }

  private stamped<T>(value: T): Reading<T> {
    return { ...value, readAt: this.clock.now() };
  }

  private sawAll<T>(kind: 'group' | 'meter', dumped: readonly T[], ruleOf: (each: T, version: number) => Rule): void {
    const rules = dumped.map((each) => ruleOf(each, this.channel.version));
    for (const rule of rules) this.observed.saw(rule);
    this.observed.sawOnly(kind, new Set(rules.map(({ key }) => key)));
  }

  private async pollFlows(): Promise<void> {
    const tally = this.traffic.beginPoll(this.clock.now());
    await readFlows(
      this.channel,
      // A flow that was just sent can appear in the dump before its barrier is answered.
      [(key) => this.observed.get(key), (key) => this.writer.desired.desiredRule(key)],
      (rule, flow) => {
        this.observed.saw(rule);
        tally.add(rule, flow.counters(), this.clock.now());
      },
    ).catch((error) => {
      // The findings so far are what filled the heap.
      if (isOutOfMemory(error)) this.observed.forgetFindings();
      throw error;
    });
    tally.finish();
    this.flows = this.traffic.readings;
    this.observed.sawOnly('flow', this.flows);
    this.writer.noteDumped(this.flows);
  }
}
