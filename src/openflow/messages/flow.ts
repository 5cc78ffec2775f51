import {
  byVersion,
  type Layout,
  lifted,
  mapped,
  named,
  pad,
  sized,
  struct,
  u8,
  u16,
  u32,
  u64,
  type ValueOf,
} from '../codec/layout.js';
import { type Instruction, instructions } from '../instructions.js';
import { type Match, match } from '../match.js';
import { aggregateCounters, duration, type FlowCounters, flowCounters, packetsAndBytes } from './statistics.js';

/** A flow, as a flow-mod adds it and a flow dump shows it. */
export interface Flow {
  readonly tableId: number;
  readonly priority: number;
  readonly match: Match;
  readonly cookie: bigint;
  readonly idleTimeout: number;
  readonly hardTimeout: number;
  readonly flags: number;
  /** A full table evicts flows of higher importance last. OpenFlow 1.3 lacks this member. */
  readonly importance?: number;
  readonly instructions: readonly Instruction[];
}

/** OpenFlow 1.3 has padding here. */
const importance: Layout<number | undefined> = byVersion<number | undefined>(
  mapped(
    pad(2),
    () => undefined,
    () => undefined,
  ),
  mapped(
    u16,
    (value) => value || undefined,
    (value) => value ?? 0,
  ),
);

const timeouts = { idleTimeout: u16, hardTimeout: u16 };

const flowModFields = struct({
  cookie: u64,
  cookieMask: u64,
  tableId: u8,
  command: named(u8, ['add', 'modify', 'modify_strict', 'delete', 'delete_strict']),
  ...timeouts,
  priority: u16,
  bufferId: u32,
  outPort: u32,
  outGroup: u32,
  flags: u16,
  importance,
  match,
  instructions,
});

export const flowMod = flowModFields as Layout<Omit<ValueOf<typeof flowModFields>, 'importance'> & Flow>;

const flowRemovedIn13 = struct({
  cookie: u64,
  priority: u16,
  reason: u8,
  tableId: u8,
  ...duration,
  ...timeouts,
  ...packetsAndBytes,
  match,
});

export const flowRemoved = byVersion(
  flowRemovedIn13,
  lifted(
    'counters',
    struct({ tableId: u8, reason: u8, priority: u16, ...timeouts, cookie: u64, match, counters: flowCounters }),
  ),
);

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

export type FlowStats = Flow & FlowCounters;

const flowStatsIn13 = sized(
  struct({
    tableId: u8,
    _pad: pad(1),
    ...duration,
    priority: u16,
    ...timeouts,
    flags: u16,
    _pad2: pad(4),
    cookie: u64,
    ...packetsAndBytes,
    match,
    instructions,
  }),
);

const flowStatsIn15 = sized(
  lifted(
    'counters',
    struct({
      _pad: pad(2),
      tableId: u8,
      _pad2: pad(1),
      priority: u16,
      ...timeouts,
      flags: u16,
      importance,
      cookie: u64,
      match,
      counters: flowCounters,
      instructions,
    }),
  ),
);

export const flowStats: Layout<FlowStats> = byVersion<FlowStats>(flowStatsIn13, flowStatsIn15);

export const aggregateStats = byVersion(
  struct({ ...packetsAndBytes, flowCount: u32, _pad: pad(4) }),
  aggregateCounters,
);
