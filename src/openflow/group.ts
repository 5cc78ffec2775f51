import { actions, formatActions } from './actions.js';
import { GroupId, Port, portName } from './constants.js';
import { list, pad, sized, struct, u8, u16, u32, u64, type ValueOf } from './layout.js';

const bucket = sized(struct({ weight: u16, watchPort: u32, watchGroup: u32, _pad: pad(4), actions }));
const groupFields = { groupType: u8, _pad: pad(1), groupId: u32, buckets: list(bucket) };

export const groupMod = struct({ command: u16, ...groupFields });
export const groupDescription = sized(struct(groupFields));

export type Bucket = ValueOf<typeof bucket>;
export type Group = ValueOf<typeof groupDescription>;

export const groupStatsRequest = struct({ groupId: u32, _pad: pad(4) });

export const groupStats = sized(
  struct({
    _pad: pad(2),
    groupId: u32,
    refCount: u32,
    _pad2: pad(4),
    packetCount: u64,
    byteCount: u64,
    durationSec: u32,
    durationNsec: u32,
    buckets: list(struct({ packetCount: u64, byteCount: u64 })),
  }),
);

export const groupFeatures = struct({ types: u32, capabilities: u32, maxGroups: list(u32, 4), actions: list(u32, 4) });

const TYPE_NAMES: readonly string[] = ['all', 'select', 'indirect', 'ff'];

function formatBucket({ weight, watchPort, watchGroup, actions: all }: Bucket): string {
  const parts = [
    weight > 0 && `weight:${weight}`,
    watchPort !== Port.ANY && `watch_port:${portName(watchPort)}`,
    watchGroup !== GroupId.ANY && `watch_group:${watchGroup}`,
    `actions=${formatActions(all) || 'drop'}`,
  ];
  return `bucket=${parts.filter(Boolean).join(',')}`;
}

export function formatGroup({ groupId, groupType, buckets }: Group): string {
  return [`group_id=${groupId}`, `type=${TYPE_NAMES[groupType] ?? groupType}`, ...buckets.map(formatBucket)].join(',');
}
