import { actionsOf } from '../../openflow/action-walk.js';
import type { ActionOf } from '../../openflow/actions.js';
import { ones } from '../../openflow/addresses.js';
import type { FieldName } from '../../openflow/fields.js';
import { type Match, normalMatch } from '../../openflow/match.js';
import type { Flow } from '../../openflow/messages/flow.js';
import { fieldOfHeader } from '../../openflow/subfield.js';
import { actionsOfRule, flowOf, learnMark, type Rule } from './rule.js';

/** The names under which a dump shows these. */
const DUMPED_AS: Partial<Record<string, FieldName>> = {
  nxm_in_port: 'in_port',
  nw_tos: 'ip_dscp',
  vlan_tci: 'vlan_vid',
  vlan_pcp: 'vlan_vid',
};
const LEARNED_ACTIONS: readonly string[] = ['output', 'set_field', 'nx_reg_load', 'nx_reg_load2', 'nx_fin_timeout'];

type Learnable = Pick<Flow, 'tableId' | 'priority' | 'cookie' | 'idleTimeout' | 'hardTimeout'>;

/** The end of a connection can shorten a flow's timeouts. */
function shapeOf(flow: Learnable, match: Match, hasFinTimeout: boolean): string {
  const names = normalMatch(match)
    .map(({ field }) => DUMPED_AS[field] ?? field)
    .filter((name) => name !== 'packet_type');
  return [learnMark(flow), ...[...new Set(names)].sort(), hasFinTimeout || [flow.idleTimeout, flow.hardTimeout]].join();
}

function shapeLearnedBy(action: ActionOf<'nx_learn'>): string {
  const match = action.specs.flatMap(({ use, bits, destination }) => {
    const field = use === 'match' && destination && fieldOfHeader(destination.header)?.name;
    return field ? { field, value: 0n, mask: ones(bits) << BigInt(destination.offset) } : [];
  });
  return shapeOf(action, match, action.finIdleTimeout + action.finHardTimeout > 0);
}

/**
 * Tells the flows that a switch's `learn` actions have made from those that only share their table, priority and cookie:
 * they also have its timeouts, match the very fields, and do nothing that a learned flow cannot.
 */
export function learnedAmong(rules: Iterable<Rule>): (rule: Rule) => boolean {
  const learners = [...rules].filter(({ learns }) => learns.length > 0);
  const shapes = new Set(
    learners.flatMap(actionsOfRule).flatMap((action) => (action.type === 'nx_learn' ? shapeLearnedBy(action) : [])),
  );
  return (rule) => {
    const flow = shapes.size > 0 ? flowOf(rule) : undefined;
    if (!flow) return false;
    const types = actionsOf(flow.instructions).map(({ type }) => type);
    return (
      shapes.has(shapeOf(flow, flow.match, types.includes('nx_fin_timeout'))) &&
      flow.instructions.every(({ type }) => type === 'apply_actions') &&
      types.every((type) => LEARNED_ACTIONS.includes(type))
    );
  };
}
