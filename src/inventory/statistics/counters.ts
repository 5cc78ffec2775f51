import { GROUP_TYPES } from '../../forwarding/mapping/compile/group.js';
import { numberedList } from '../../forwarding/mapping/decompile/omissions.js';
import type { ModelData } from '../../model/data.js';
import type { MultipartReply } from '../../openflow/messages/multipart.js';
import type { FlowCounters } from '../../openflow/messages/statistics.js';
import { type BitTable, namesOfBits } from '../nodes/ports.js';

// Converts statistics replies to the shapes of module `opendaylight-statistics-types`.

type ReplyOf<T extends MultipartReply['type']> = Extract<MultipartReply, { type: T }>;
export type ReplyEntry<T extends MultipartReply['type']> =
  ReplyOf<T> extends { entries: readonly (infer Entry)[] } ? Entry : never;

type Age = Pick<FlowCounters, 'durationSec' | 'durationNsec'>;

const duration = ({ durationSec, durationNsec }: Age): ModelData => ({
  second: durationSec,
  nanosecond: durationNsec,
});

export function flowCounters(stats: FlowCounters): ModelData {
  return { 'packet-count': stats.packetCount, 'byte-count': stats.byteCount, duration: duration(stats) };
}

export function tableCounters(stats: ReplyEntry<'table'> | undefined): ModelData {
  return {
    'active-flows': stats?.activeCount ?? 0,
    'packets-looked-up': stats?.lookupCount ?? 0n,
    'packets-matched': stats?.matchedCount ?? 0n,
  };
}

export function groupCounters(stats: ReplyEntry<'group'>): ModelData {
  const buckets = stats.buckets.map((bucket) => ({
    'packet-count': bucket.packetCount,
    'byte-count': bucket.byteCount,
  }));
  return {
    'group-id': stats.groupId,
    'ref-count': stats.refCount,
    ...flowCounters(stats),
    buckets: { 'bucket-counter': numberedList('bucket-id', buckets) },
  };
}

export function meterCounters({ meterId, counters }: ReplyEntry<'meter'>): ModelData {
  const bands = counters.bands.map((band) => ({
    'packet-band-count': band.packetCount,
    'byte-band-count': band.byteCount,
  }));
  return {
    'meter-id': meterId,
    'flow-count': counters.flowCount,
    'packet-in-count': counters.packetCount,
    'byte-in-count': counters.byteCount,
    duration: duration(counters),
    'meter-band-stats': { 'band-stat': numberedList('band-id', bands) },
  };
}

export function portCounters(stats: ReplyEntry<'port_stats'>): ModelData {
  return {
    packets: { received: stats.rxPackets, transmitted: stats.txPackets },
    bytes: { received: stats.rxBytes, transmitted: stats.txBytes },
    'receive-drops': stats.rxDropped,
    'transmit-drops': stats.txDropped,
    'receive-errors': stats.rxErrors,
    'transmit-errors': stats.txErrors,
    'receive-frame-error': stats.rxFrameErrors,
    'receive-over-run-error': stats.rxOverrunErrors,
    'receive-crc-error': stats.rxCrcErrors,
    'collision-count': stats.collisions,
    duration: duration(stats),
  };
}

export function queueCounters(stats: ReplyEntry<'queue'>): ModelData {
  return {
    'transmitted-bytes': stats.txBytes,
    'transmitted-packets': stats.txPackets,
    'transmission-errors': stats.txErrors,
    duration: duration(stats),
  };
}

function identities(module: string, names: string, bits: number): string[] {
  const table: BitTable = names.split(' ');
  return namesOfBits(table, bits).map((name) => `opendaylight-${module}-types:${name}`);
}

export function groupFeatures(features: ReplyOf<'group_features'>): ModelData {
  return {
    'group-types-supported': identities('group', GROUP_TYPES.join(' '), features.types),
    'group-capabilities-supported': identities(
      'group',
      'select-weight select-liveness chaining chaining-checks',
      features.capabilities,
    ),
    'max-groups': features.maxGroups,
    actions: features.actions,
  };
}

export function meterFeatures(features: ReplyOf<'meter_features'>): ModelData {
  return {
    max_meter: features.maxMeters,
    max_bands: features.maxBands,
    max_color: features.maxColor,
    'meter-band-supported': identities('meter', '. meter-band-drop meter-band-dscp-remark', features.bandTypes),
    'meter-capabilities-supported': identities(
      'meter',
      'meter-kbps meter-pktps meter-burst meter-stats',
      features.capabilities,
    ),
  };
}
