// Warns about what a dump cannot show, which an adopted rule would therefore lack when it is sent again.

import { listSome } from '../../common/text.js';
import { actionsOf } from '../../openflow/action-walk.js';
import { versionOfWire } from '../../openflow/codec/batch.js';
import { FlowFlag, GroupType, OPENFLOW_1_3, OPENFLOW_1_5 } from '../../openflow/constants.js';
import { findField } from '../../openflow/match.js';
import { decodeRule, flowOf, formatRule, type Rule } from '../rules/rule.js';

function hidesSelection(rule: Rule): boolean {
  const group = rule.kind === 'group' && versionOfWire(rule.wire) === OPENFLOW_1_3 ? decodeRule(rule) : undefined;
  return group?.type === 'group_mod' && group.groupType === GroupType.SELECT;
}

/** Open vSwitch marks each OpenFlow 1.0 flow with `reset_counts`, and dumps its "set or add a tag" action as a push. */
function mayHideRetagging(rule: Rule): boolean {
  const flow = flowOf(rule);
  if (!flow || !(flow.flags & FlowFlag.RESET_COUNTS) || findField(flow.match, 'vlan_vid')) return false;
  return actionsOf(flow.instructions).some(({ type }) => type === 'push_vlan');
}

/** Returns the warning for an adoption, if there is one. `offered` are the wire versions that the switch supports. */
export function adoptionWarning(taken: readonly Rule[], offered: readonly number[]): string | undefined {
  const groups = offered.includes(OPENFLOW_1_5) ? taken.filter(hidesSelection).map(({ key }) => key) : [];
  const flows = taken.filter(mayHideRetagging).map(formatRule);
  const warnings = [
    groups.length > 0 &&
      `OpenFlow 1.3 cannot see the selection method of select groups (${listSome(groups.sort())}), so they lose it when they are sent again or served in 1.5; to keep it, adopt into an empty store with --openflow-version 1.5.`,
    flows.length > 0 &&
      `OpenFlow 1.0's mod_vlan_vid and mod_vlan_pcp are shown as a push, so once sent again they give a tagged packet a second tag (${listSome(flows)}); if tagged packets come there, write set_vlan_vid or set_vlan_pcp.`,
  ];
  return warnings.filter(Boolean).join(' ') || undefined;
}
