import { type Action, formatAction } from '../../../openflow/actions.js';
import { VLAN_PRESENT } from '../../../openflow/constants.js';
import { FIELDS, type FieldName } from '../../../openflow/fields.js';
import { packetAfter, type Unmet } from '../../../openflow/known-packet.js';
import type { Match } from '../../../openflow/match.js';
import type { Flow } from '../../../openflow/messages/flow.js';
import { satisfies } from '../../../openflow/prerequisites.js';
import { describePrerequisite } from './match.js';

function withField(packet: Match, field: FieldName, value: bigint): Match {
  return [{ field, value }, ...packet];
}

/**
 * Returns what is known of a packet after an action. Popping a VLAN tag changes nothing, because another may follow it.
 */
function after(packet: Match, action: Action): Match {
  if (action.type === 'push_vlan') return withField(packet, 'vlan_vid', VLAN_PRESENT);
  if (action.type === 'nx_encap' || action.type === 'nx_decap') return packetAfter(packet, action);
  return 'ethertype' in action ? withField(packet, 'eth_type', BigInt(action.ethertype)) : packet;
}

export function describeUnmet({ action, needs }: Unmet): string {
  return `action ${formatAction(action)} needs ${describePrerequisite(needs)} in the match`;
}

/**
 * Finds the first applied `set_field` whose field the match does not guarantee. The specification requires switches to
 * refuse it.
 */
export function findUnmetSetField(flow: Flow): Unmet | undefined {
  let packet = flow.match;
  for (const action of flow.instructions.find((instruction) => instruction.type === 'apply_actions')?.actions ?? []) {
    const needs = action.type === 'set_field' && action.field.field !== 'unknown' && FIELDS[action.field.field].needs;
    if (needs && !satisfies(packet, needs)) return { action, needs };
    packet = after(packet, action);
  }
  return undefined;
}
