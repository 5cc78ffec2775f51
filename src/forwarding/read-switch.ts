import type { Clock } from '../common/clock.js';
import { ALL_TABLES, GroupId, MeterId, Port } from '../openflow/constants.js';
import type { Channel } from '../switch/channel.js';
import { optional } from '../switch/errors.js';
import type { Dump } from './holdings.js';
import { flowRule, groupRule, meterRule, type Rule, type RuleTable } from './rule.js';

export const ALL_FLOWS = {
  type: 'flow',
  tableId: ALL_TABLES,
  outPort: Port.ANY,
  outGroup: GroupId.ANY,
  cookie: 0n,
  cookieMask: 0n,
  match: [],
} as const;

function addAll(table: RuleTable, rules: readonly Rule[]): void {
  for (const rule of rules) table.set(rule.key, rule);
}

export async function readMeters(channel: Channel, into: RuleTable = new Map()): Promise<RuleTable> {
  await optional(
    channel.multipart({ type: 'meter_config', meterId: MeterId.ALL }, ({ entries }) =>
      addAll(into, entries.map(meterRule)),
    ),
  );
  return into;
}

/** Reads every flow, group and meter. Fails unless all of it arrives: a partial dump must never be acted on. */
export async function readSwitch(channel: Channel, clock: Clock): Promise<Dump> {
  const dump: Dump = { rules: new Map(), born: new Map() };
  const flows = channel.multipart(ALL_FLOWS, ({ entries }) => {
    for (const flow of entries) {
      const rule = flowRule(flow);
      dump.rules.set(rule.key, rule);
      if (rule.timeouts) dump.born.set(rule.key, clock.now() - flow.durationSec * 1000 - flow.durationNsec / 1e6);
    }
  });
  const groups = channel.multipart({ type: 'group_description' }, ({ entries }) =>
    addAll(dump.rules, entries.map(groupRule)),
  );
  await Promise.all([flows, optional(groups), readMeters(channel, dump.rules)]);
  return dump;
}
