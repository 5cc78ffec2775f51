import { fieldsOf, flattened, unlessSame } from './action-walk.js';
import { ACTIONS, type Action, decodeActions, encodeActions, isOpaque } from './actions.js';
import { PacketType, VLAN_PRESENT } from './constants.js';
import type { FieldName } from './fields.js';
import { findField, type Match } from './match.js';
import type { Flow } from './messages/flow.js';
import { NEEDS_PORTS, NEEDS_VLAN, type Prerequisite, satisfiesOvs } from './prerequisites.js';
import { headerOf } from './subfield.js';
import { writtenBy } from './versions.js';

// Tracks what Open vSwitch knows about a packet at each action of a flow: the match, as changed by the earlier actions.
// That knowledge is kept as a match with one `vlan_vid` for each tag, outermost first.

const UNKNOWN_TYPE = 0xffffffff;

const without = (packet: Match, ...names: FieldName[]): Match =>
  packet.filter(({ field }) => !names.includes(field as FieldName));
const withField = (packet: Match, field: FieldName, value: bigint | number): Match => [
  { field, value: BigInt(value) },
  ...without(packet, field),
];
const tagged = (packet: Match): Match => [{ field: 'vlan_vid', value: VLAN_PRESENT }, ...packet];

function untagged(packet: Match): Match {
  const outer = findField(packet, 'vlan_vid');
  return packet.filter((field) => field !== outer);
}

function ethertypeOf(packetType: number): number | undefined {
  return packetType >>> 16 === PacketType.BY_ETHERTYPE >>> 16 ? packetType & 0xffff : undefined;
}

function encapsulated(packet: Match, packetType: number): Match {
  const inner = ethertypeOf(Number(findField(packet, 'packet_type')?.value ?? 0));
  const outer = ethertypeOf(packetType);
  const ethertype = outer ?? inner;
  const typed = withField(outer === undefined ? packet : without(packet, 'ip_proto'), 'packet_type', packetType);
  return ethertype === undefined ? typed : withField(typed, 'eth_type', ethertype);
}

function decapsulated(packet: Match): Match {
  const isEthernet = (findField(packet, 'packet_type')?.value ?? 0n) === 0n;
  const ethertype = isEthernet ? findField(packet, 'eth_type')?.value : undefined;
  const packetType = ethertype === undefined ? UNKNOWN_TYPE : PacketType.BY_ETHERTYPE + Number(ethertype);
  return withField(without(packet, 'eth_type'), 'packet_type', packetType);
}

export function packetAfter(packet: Match, action: Action): Match {
  switch (action.type) {
    case 'push_vlan':
      return tagged(packet);
    case 'pop_vlan':
      return untagged(packet);
    case 'push_mpls':
      return withField(without(packet, 'ip_proto'), 'eth_type', action.ethertype);
    case 'pop_mpls':
    case 'push_pbb':
      return withField(packet, 'eth_type', action.ethertype);
    case 'nx_encap':
      return encapsulated(packet, action.packetType);
    case 'nx_decap':
      return decapsulated(packet);
    default: {
      const written = writtenBy(action);
      if (written?.field !== 'vlan_tci') return packet;
      return written.value & VLAN_PRESENT ? tagged(untagged(packet)) : untagged(packet);
    }
  }
}

/** Returns what the match must guarantee for an action in every version. */
export function requirementsOf(action: Action): Prerequisite[] {
  if (isOpaque(action)) return [];
  const setsVlanId = writtenBy(action)?.field === 'vlan_vid';
  const all = [
    setsVlanId && NEEDS_VLAN,
    ...(ACTIONS[action.type].requires?.(action) ?? []),
    ...fieldsOf(action).map(({ needs }) => needs),
  ];
  return all.filter((needs) => needs !== false && needs !== undefined);
}

/** A write to `vlan_tci` needs no tag in the match, and adds or removes a tag as needed. */
export function loadTci(offset: number, bits: number, value: bigint): Action {
  return { type: 'nx_reg_load', destination: { header: headerOf('vlan_tci'), offset, bits }, value };
}

/** Acts like `pop_vlan`, but does nothing to a packet without a tag. */
export const STRIP_ANY_VLAN: Action = loadTci(0, 16, 0n);

/**
 * Only OpenFlow 1.0 can pop a tag that the match does not guarantee, so such pops are replaced by an equivalent action.
 */
export function withoutBlindPops(actions: readonly Action[], match: Match): readonly Action[] {
  if (!flattened(actions).some(({ type }) => type === 'pop_vlan')) return actions;
  let packet = match;
  const replaced = actions.map((action) => {
    const before = packet;
    packet = packetAfter(packet, action);
    if (action.type === 'nx_clone')
      return { ...action, nested: encodeActions(withoutBlindPops(decodeActions(action.nested), before)) };
    return action.type === 'pop_vlan' && !satisfiesOvs(before, NEEDS_VLAN) ? STRIP_ANY_VLAN : action;
  });
  return unlessSame(actions, replaced);
}

export interface Unmet {
  readonly action: Action;
  readonly needs: Prerequisite;
}

function unmetIn(actions: readonly Action[], match: Match, isSet: boolean): Unmet | undefined {
  let packet = match;
  for (const action of actions) {
    const own =
      isOpaque(action) || isSet
        ? undefined
        : action.type.startsWith('set_tp_')
          ? NEEDS_PORTS
          : ACTIONS[action.type].needs;
    const needs = [...requirementsOf(action), own].find((each) => each && !satisfiesOvs(packet, each));
    const unmet = needs
      ? { action, needs }
      : 'nested' in action && unmetIn(decodeActions(action.nested), packet, false);
    if (unmet) return unmet;
    packet = packetAfter(packet, action);
  }
  return undefined;
}

/** Finds the first action for which Open vSwitch would refuse a flow as inconsistent. */
export function findUnmet({ match, instructions }: Flow): Unmet | undefined {
  const actionsIn = (type: 'apply_actions' | 'write_actions'): readonly Action[] =>
    instructions.flatMap((instruction) => (instruction.type === type ? instruction.actions : []));
  const applied = actionsIn('apply_actions');
  return (
    unmetIn(applied, match, false) ?? unmetIn(actionsIn('write_actions'), applied.reduce(packetAfter, match), true)
  );
}
