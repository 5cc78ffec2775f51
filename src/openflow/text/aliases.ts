import { outputPort } from '../actions/output.js';
import type { Action } from '../actions.js';
import { EtherType, IpProtocol, VLAN_PRESENT } from '../constants.js';
import { FIELDS, type FieldName } from '../fields.js';
import { loadTci } from '../known-packet.js';
import { findField, type Match } from '../match.js';
import {
  NEEDS_IP,
  NEEDS_IPV4,
  NEEDS_MPLS,
  NEEDS_PORTS,
  NEEDS_VLAN,
  type Prerequisite,
  satisfies,
} from '../prerequisites.js';
import type { Span } from './span.js';
import { integer, ipv4Address, macAddress, uint16, uint32 } from './values.js';

/** An action of OpenFlow 1.0 or 1.1 that later versions express with other actions. */
interface Alias {
  /**
   * `packet` is what is known about the packet, which in a bucket is nothing. Returning undefined leaves the text to
   * the table of actions.
   */
  expand(value: Span, packet: Match | undefined): Action[] | undefined;
  /** The field that the alias sets, if its only effect is to write an unmasked value to that field. */
  readonly sets?: FieldName;
  /** The prerequisite, as in a row of the table. */
  readonly needs?: Prerequisite;
  readonly example: string;
}

const setField = (field: FieldName, value: bigint): Action => ({ type: 'set_field', field: { field, value } });

function setting(field: FieldName, parse = (span: Span): bigint => integer(span, FIELDS[field].bits)): Alias['expand'] {
  return (value) => [setField(field, parse(value))];
}

function plainly(field: FieldName, parse?: (span: Span) => bigint): Pick<Alias, 'expand' | 'sets'> {
  return { expand: setting(field, parse), sets: field };
}

function settingVlan(field: 'vlan_vid' | 'vlan_pcp', pushes: boolean): Alias['expand'] {
  return (span, packet) => {
    const value = field === 'vlan_vid' ? integer(span, 12) | VLAN_PRESENT : integer(span, 3);
    if (satisfies(packet ?? [], NEEDS_VLAN) || (!packet && !pushes)) return [setField(field, value)];
    if (pushes) return [{ type: 'push_vlan', ethertype: EtherType.VLAN }, setField(field, value)];
    return [field === 'vlan_vid' ? loadTci(0, 13, value) : loadTci(12, 4, (value << 1n) | 1n)];
  };
}

function settingPort(end: 'src' | 'dst'): Alias['expand'] {
  return (value, packet) => {
    const protocol = Number(findField(packet ?? [], 'ip_proto')?.value);
    const name = (['tcp', 'udp', 'sctp'] as const).find(
      (each) => IpProtocol[each.toUpperCase() as Uppercase<typeof each>] === protocol,
    );
    return name && [setField(`${name}_${end}`, BigInt(uint16(value)))];
  };
}

function parseTos(span: Span): bigint {
  const tos = integer(span, 8);
  return tos & 3n ? span.expected('a multiple of 4') : tos >> 2n;
}

function enqueue(span: Span): Action[] {
  // Old dumps write `1q5`. In a port's name, q is an ordinary letter.
  const [port, queue, extra] = span.words(/^(?:\d+|local|in_port)q/i.test(span.text) ? /[^\s,:q]+/g : /[^\s,:]+/g);
  if (!port || !queue || extra) return span.expected('PORT:QUEUE');
  return [
    { type: 'set_queue', queueId: uint32(queue) },
    { type: 'output', port: outputPort(port), maxLength: 0xffff },
    { type: 'nx_pop_queue' },
  ];
}

export const ALIASES: Readonly<Record<string, Alias>> = {
  enqueue: { expand: enqueue, example: 'actions=enqueue:2:5' },
  mod_dl_src: { ...plainly('eth_src', macAddress), example: 'actions=mod_dl_src:2:0:0:0:0:a' },
  mod_dl_dst: { ...plainly('eth_dst', macAddress), example: 'actions=mod_dl_dst:02:00:00:00:00:0B' },
  mod_vlan_vid: { expand: settingVlan('vlan_vid', true), example: 'actions=mod_vlan_vid:10,mod_vlan_vid:11' },
  mod_vlan_pcp: { expand: settingVlan('vlan_pcp', true), example: 'actions=mod_vlan_pcp:5' },
  set_vlan_vid: { expand: settingVlan('vlan_vid', false), example: 'dl_vlan=1 actions=set_vlan_vid:10' },
  set_vlan_pcp: { expand: settingVlan('vlan_pcp', false), example: 'dl_vlan=1 actions=set_vlan_pcp:5' },
  mod_nw_src: {
    ...plainly('ipv4_src', ipv4Address),
    needs: NEEDS_IPV4,
    example: 'ip actions=mod_nw_src:192.0.2.1',
  },
  mod_nw_dst: {
    ...plainly('ipv4_dst', ipv4Address),
    needs: NEEDS_IPV4,
    example: 'ip actions=mod_nw_dst:192.0.2.2',
  },
  mod_nw_tos: { expand: setting('ip_dscp', parseTos), needs: NEEDS_IP, example: 'ip actions=mod_nw_tos:184' },
  mod_nw_ecn: { expand: setting('ip_ecn'), needs: NEEDS_IP, example: 'ipv6 actions=mod_nw_ecn:2' },
  mod_tp_src: { expand: settingPort('src'), needs: NEEDS_PORTS, example: 'sctp actions=mod_tp_src:9' },
  mod_tp_dst: { expand: settingPort('dst'), needs: NEEDS_PORTS, example: 'udp6 actions=mod_tp_dst:53' },
  set_mpls_label: { expand: setting('mpls_label'), needs: NEEDS_MPLS, example: 'mpls actions=set_mpls_label(100)' },
  set_mpls_tc: { expand: setting('mpls_tc'), needs: NEEDS_MPLS, example: 'mpls actions=set_mpls_tc(3)' },
  set_tunnel: { ...plainly('tunnel_id'), example: 'actions=set_tunnel:0x64' },
  set_tunnel64: { ...plainly('tunnel_id'), example: 'actions=set_tunnel64:0x100000000' },
};
