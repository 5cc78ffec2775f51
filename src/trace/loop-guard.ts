import type { Rule } from '../forwarding/rules/rule.js';
import { actionsOfRule, flowRule, NO_FLOW_DATA } from '../forwarding/rules/rule.js';
import { NO_TABLE } from '../openflow/actions/control.js';
import type { Match } from '../openflow/match.js';
import { CtBit } from './packet.js';

// Open vSwitch 3.1 traces a loop of ct actions forever. After some passes the trace therefore gets this impossible
// connection state, which a guard flow drops in every table that a ct action leads to.

export const GUARD_STATE: bigint = CtBit.TRK | CtBit.EST | CtBit.REL | CtBit.RPL | CtBit.SNAT | CtBit.DNAT;

/** Every ct action contains these bytes, so most rules need not be decoded. */
const CT_ACTION = '\x00\x00\x23\x20\x00\x23';

export function loopGuards(rules: readonly Rule[], version: number): Rule[] {
  const tables = rules
    .filter(({ wire }) => wire.includes(CT_ACTION))
    .flatMap(actionsOfRule)
    .flatMap((action) => (action.type === 'nx_conntrack' && action.tableId !== NO_TABLE ? action.tableId : []));
  const match: Match = [{ field: 'ct_state', value: GUARD_STATE, mask: GUARD_STATE }];
  return [...new Set(tables)].map((tableId) =>
    flowRule({ ...NO_FLOW_DATA, tableId, priority: 0xffff, match }, version),
  );
}
