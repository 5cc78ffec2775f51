import { formatHex } from './addresses.js';
import { DEFAULT_PRIORITY } from './constants.js';
import { formatInstructions, type Instruction, instructions } from './instructions.js';
import { named, pad, sized, struct, u8, u16, u32, u64, type ValueOf } from './layout.js';
import { type Match, match } from './match.js';
import { formatMatch } from './notation.js';

/** What a flow-mod adds and a flow dump shows. */
export interface Flow {
  readonly tableId: number;
  readonly priority: number;
  readonly match: Match;
  readonly cookie: bigint;
  readonly idleTimeout: number;
  readonly hardTimeout: number;
  readonly flags: number;
  readonly instructions: readonly Instruction[];
}

export const flowMod = struct({
  cookie: u64,
  cookieMask: u64,
  tableId: u8,
  command: named(u8, ['add', 'modify', 'modify_strict', 'delete', 'delete_strict']),
  idleTimeout: u16,
  hardTimeout: u16,
  priority: u16,
  bufferId: u32,
  outPort: u32,
  outGroup: u32,
  flags: u16,
  _pad: pad(2),
  match,
  instructions,
});

export const flowRemoved = struct({
  cookie: u64,
  priority: u16,
  reason: u8,
  tableId: u8,
  durationSec: u32,
  durationNsec: u32,
  idleTimeout: u16,
  hardTimeout: u16,
  packetCount: u64,
  byteCount: u64,
  match,
});

export const flowStatsRequest = struct({
  tableId: u8,
  _pad: pad(3),
  outPort: u32,
  outGroup: u32,
  _pad2: pad(4),
  cookie: u64,
  cookieMask: u64,
  match,
});

export const flowStats = sized(
  struct({
    tableId: u8,
    _pad: pad(1),
    durationSec: u32,
    durationNsec: u32,
    priority: u16,
    idleTimeout: u16,
    hardTimeout: u16,
    flags: u16,
    _pad2: pad(4),
    cookie: u64,
    packetCount: u64,
    byteCount: u64,
    match,
    instructions,
  }),
);

export type FlowStats = ValueOf<typeof flowStats>;

export const aggregateStats = struct({ packetCount: u64, byteCount: u64, flowCount: u32, _pad: pad(4) });

const FLAG_NAMES = ['send_flow_rem', 'check_overlap', 'reset_counts', 'no_packet_counts', 'no_byte_counts'];

/** As `ovs-ofctl dump-flows --no-stats` prints it. */
export function formatFlow(flow: Flow): string {
  const identity = [flow.priority !== DEFAULT_PRIORITY && `priority=${flow.priority}`, formatMatch(flow.match)];
  const parts = [
    flow.cookie !== 0n && `cookie=${formatHex(flow.cookie)},`,
    flow.tableId !== 0 && `table=${flow.tableId},`,
    flow.idleTimeout > 0 && `idle_timeout=${flow.idleTimeout},`,
    flow.hardTimeout > 0 && `hard_timeout=${flow.hardTimeout},`,
    ...FLAG_NAMES.filter((_, bit) => (flow.flags >> bit) & 1),
    identity.filter(Boolean).join(','),
    `actions=${formatInstructions(flow.instructions)}`,
  ];
  return parts.filter(Boolean).join(' ');
}
