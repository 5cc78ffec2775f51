import { type Action, actionPrerequisite, formatAction } from '../../openflow/actions.js';
import { VLAN_PRESENT } from '../../openflow/constants.js';
import { FIELDS, type FieldName, NEEDS_VLAN, type Prerequisite } from '../../openflow/fields.js';
import type { Flow } from '../../openflow/flow.js';
import { type Match, satisfies } from '../../openflow/match.js';
import { describePrerequisite } from './match.js';

function withField(packet: Match, field: FieldName, value: bigint): Match {
  return [{ field, value }, ...packet];
}

/** What is known of a packet after an action. A popped VLAN tag may have had another behind it. */
function after(packet: Match, action: Action): Match {
  if (action.type === 'push_vlan') return withField(packet, 'vlan_vid', VLAN_PRESENT);
  return 'ethertype' in action ? withField(packet, 'eth_type', BigInt(action.ethertype)) : packet;
}

/** The specification demands these of every switch. */
export function setFieldPrerequisite(action: Action): Prerequisite | undefined {
  return action.type === 'set_field' && action.field.field !== 'unknown' ? FIELDS[action.field.field].needs : undefined;
}

/** A switch may demand these, and Open vSwitch does. */
export function anyPrerequisite(action: Action): Prerequisite | undefined {
  if (action.type === 'set_field' && action.field.field === 'vlan_vid') return NEEDS_VLAN;
  return setFieldPrerequisite(action) ?? actionPrerequisite(action);
}

/** Describes the first applied action that needs something of the packet which the match does not guarantee. */
export function findInconsistency(
  flow: Flow,
  prerequisiteOf: (action: Action) => Prerequisite | undefined,
): string | undefined {
  let packet = flow.match;
  for (const action of flow.instructions.find((instruction) => instruction.type === 'apply_actions')?.actions ?? []) {
    const needs = prerequisiteOf(action);
    if (needs && !satisfies(packet, needs))
      return `action ${formatAction(action)} needs ${describePrerequisite(needs)} in the match`;
    packet = after(packet, action);
  }
  return undefined;
}
