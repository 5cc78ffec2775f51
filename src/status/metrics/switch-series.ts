// The series of switch counters. They come from the last polls, and are omitted when those are stale.

import type { Pausable } from '../../common/pausable.js';
import { tableInKey } from '../../forwarding/rules/key.js';
import { parseId, TABLE_MISS_ID } from '../../forwarding/state/entry-id.js';
import { asYangString, isUp } from '../../inventory/nodes/ports.js';
import type { SwitchStatistics } from '../../inventory/statistics/statistics.js';
import { NOT_COUNTED, portName } from '../../openflow/constants.js';
import type { Settings } from '../../settings/settings.js';
import { type Exposition, labelText } from './exposition.js';

export const SWITCH_SERIES = {
  flowkeeper_statistics_current: 'Whether the counters of this kind are up to date. Otherwise they have no series.',
  flowkeeper_port_info: "Always 1. It gives the port's name.",
  flowkeeper_port_up: 'Whether the port is enabled and has a link.',
  flowkeeper_port_speed_bytes: "The port's speed in bytes per second, if the switch tells it.",
  flowkeeper_port_receive_packets_total: 'Packets that the port has received.',
  flowkeeper_port_receive_bytes_total: 'Bytes that the port has received.',
  flowkeeper_port_receive_drops_total: 'Packets that the port has dropped on their way in.',
  flowkeeper_port_receive_errors_total: 'Errors of the port in receiving.',
  flowkeeper_port_transmit_packets_total: 'Packets that the port has sent.',
  flowkeeper_port_transmit_bytes_total: 'Bytes that the port has sent.',
  flowkeeper_port_transmit_drops_total: 'Packets that the port has dropped on their way out.',
  flowkeeper_port_transmit_errors_total: 'Errors of the port in sending.',
  flowkeeper_table_flows: 'Flows in the table.',
  flowkeeper_table_lookups_total: 'Packets that were looked up in the table.',
  flowkeeper_table_matches_total: 'Packets that matched a flow in the table.',
  flowkeeper_group_packets_total: 'Packets that the group has processed.',
  flowkeeper_group_bytes_total: 'Bytes that the group has processed.',
  flowkeeper_meter_packets_total: 'Packets that have entered the meter.',
  flowkeeper_meter_bytes_total: 'Bytes that have entered the meter.',
  flowkeeper_meter_exceeded_packets_total: "Packets that the meter's bands have dropped or marked.",
  flowkeeper_meter_exceeded_bytes_total: "Bytes that the meter's bands have dropped or marked.",
  flowkeeper_owner_flows: "The owner's flows on the switch.",
  flowkeeper_owner_packets_total: "Packets that have hit the owner's flows since the switch connected.",
  flowkeeper_owner_bytes_total: "Bytes that have hit the owner's flows since the switch connected.",
  flowkeeper_flow_packets_total: 'Packets that have hit the flow.',
  flowkeeper_flow_bytes_total: 'Bytes that have hit the flow.',
  flowkeeper_omitted_flows: 'Flows that have no series of their own, since they are beyond the setting metrics.flows.',
} as const;

type SwitchExposition = Pick<Exposition<keyof typeof SWITCH_SERIES>, 'add'>;
type SeriesWriter = (out: SwitchExposition, statistics: SwitchStatistics, ofSwitch: string) => Pausable<void>;

const sumOf = (counts: readonly bigint[]): bigint =>
  counts.includes(NOT_COUNTED) ? NOT_COUNTED : counts.reduce((sum, count) => sum + count, 0n);

// Each function iterates over a copy, because a poll may refill a map during a pause and no series may appear twice.
const WRITERS: Readonly<Record<'port' | 'table' | 'group' | 'meter' | 'flow', SeriesWriter>> = {
  *port(out, { ports, writer }, ofSwitch) {
    for (const stats of [...ports.values()].filter(({ port }) => writer.session.ports.has(port))) {
      const labels = `${ofSwitch},port="${portName(stats.port)}"`;
      out.add('flowkeeper_port_receive_packets_total', labels, stats.rxPackets);
      out.add('flowkeeper_port_receive_bytes_total', labels, stats.rxBytes);
      out.add('flowkeeper_port_receive_drops_total', labels, stats.rxDropped);
      out.add('flowkeeper_port_receive_errors_total', labels, stats.rxErrors);
      out.add('flowkeeper_port_transmit_packets_total', labels, stats.txPackets);
      out.add('flowkeeper_port_transmit_bytes_total', labels, stats.txBytes);
      out.add('flowkeeper_port_transmit_drops_total', labels, stats.txDropped);
      yield out.add('flowkeeper_port_transmit_errors_total', labels, stats.txErrors);
    }
  },
  *table(out, { tables }, ofSwitch) {
    for (const { tableId, activeCount, lookupCount, matchedCount } of tables?.used ?? []) {
      if (activeCount === 0 && lookupCount === NOT_COUNTED) continue;
      const labels = `${ofSwitch},table="${tableId}"`;
      out.add('flowkeeper_table_flows', labels, activeCount);
      out.add('flowkeeper_table_lookups_total', labels, lookupCount);
      yield out.add('flowkeeper_table_matches_total', labels, matchedCount);
    }
  },
  *group(out, { groups }, ofSwitch) {
    for (const { groupId, packetCount, byteCount } of [...groups.values()]) {
      const labels = `${ofSwitch},group="${groupId}"`;
      out.add('flowkeeper_group_packets_total', labels, packetCount);
      yield out.add('flowkeeper_group_bytes_total', labels, byteCount);
    }
  },
  *meter(out, { meters }, ofSwitch) {
    for (const { meterId, counters } of [...meters.values()]) {
      const labels = `${ofSwitch},meter="${meterId}"`;
      const { packetCount, byteCount, bands } = counters;
      out.add('flowkeeper_meter_packets_total', labels, packetCount);
      out.add('flowkeeper_meter_bytes_total', labels, byteCount);
      out.add('flowkeeper_meter_exceeded_packets_total', labels, sumOf(bands.map((band) => band.packetCount)));
      yield out.add('flowkeeper_meter_exceeded_bytes_total', labels, sumOf(bands.map((band) => band.byteCount)));
    }
  },
  *flow(out, { traffic }, ofSwitch) {
    for (const [owner, { flows, packets, bytes }] of [...traffic.byOwner]) {
      const labels = owner ? `${ofSwitch},${labelText({ owner })}` : ofSwitch;
      out.add('flowkeeper_owner_flows', labels, flows);
      out.add('flowkeeper_owner_packets_total', labels, packets);
      yield out.add('flowkeeper_owner_bytes_total', labels, bytes);
    }
  },
};

/** A switch reports port changes by itself, so these series need no poll. */
function addPortStates(out: SwitchExposition, { writer }: SwitchStatistics, ofSwitch: string): void {
  for (const description of writer.session.ports.values()) {
    const labels = `${ofSwitch},port="${portName(description.port)}"`;
    const name = labelText({ port_name: asYangString(description.name) });
    out.add('flowkeeper_port_info', name ? `${labels},${name}` : labels, 1);
    out.add('flowkeeper_port_up', labels, isUp(description));
    if (description.currentSpeed > 0) out.add('flowkeeper_port_speed_bytes', labels, description.currentSpeed * 125);
  }
}

/** Adds a series for each config flow on the switch, up to the limit. The two flows of a split entry count as one. */
function* addSingleFlows(
  out: SwitchExposition,
  { writer: { desired }, traffic: { readings } }: SwitchStatistics,
  ofSwitch: string,
  { 'metrics.flows': limit, 'metrics.flow-tables': tables }: Settings,
): Pausable<void> {
  let found = 0;
  for (const [position, entry] of [...desired.entries.values()].entries()) {
    if (position % 256 === 0) yield;
    const [first] = entry.rules;
    if (first?.kind !== 'flow' || entry.id === TABLE_MISS_ID) continue;
    const table = tableInKey(first.key);
    if (tables.length > 0 && !tables.includes(table)) continue;
    const held = entry.rules.flatMap(({ key }) => (desired.activeEntry(key) === entry && readings.get(key)) || []);
    if (held.length === 0 || ++found > limit) continue;
    const labels = `${ofSwitch},${labelText({ table, flow: parseId(entry.id).flowId, owner: held[0]?.owner })}`;
    out.add('flowkeeper_flow_packets_total', labels, sumOf(held.map(({ packetCount }) => packetCount)));
    out.add('flowkeeper_flow_bytes_total', labels, sumOf(held.map(({ byteCount }) => byteCount)));
  }
  out.add('flowkeeper_omitted_flows', ofSwitch, Math.max(0, found - limit));
}

/** `ofSwitch` is the label text that identifies the switch. */
export function* addSwitchSeries(
  out: SwitchExposition,
  statistics: SwitchStatistics,
  ofSwitch: string,
  settings: Settings,
): Pausable<void> {
  yield addPortStates(out, statistics, ofSwitch);
  for (const kind of Object.keys(WRITERS) as (keyof typeof WRITERS)[]) {
    if (!statistics.polls.isExpected(kind)) continue;
    const isCurrent = statistics.staleReason(kind) === undefined;
    out.add('flowkeeper_statistics_current', `${ofSwitch},kind="${kind}"`, isCurrent);
    if (!isCurrent) continue;
    yield* WRITERS[kind](out, statistics, ofSwitch);
    if (kind === 'flow' && settings['metrics.flows'] > 0) yield* addSingleFlows(out, statistics, ofSwitch, settings);
  }
}
