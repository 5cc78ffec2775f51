import type { Rule } from '../forwarding/rules/rule.js';
import { actionsOfRule } from '../forwarding/rules/rule.js';
import { formatHex } from '../openflow/addresses.js';
import { EtherType } from '../openflow/constants.js';
import type { FieldName } from '../openflow/fields.js';
import { FIELDS } from '../openflow/fields.js';
import { Span } from '../openflow/text/span.js';
import type { PacketHeaders } from './headers.js';
import { DEFAULT_TPID, packetOf } from './headers.js';
import type { Packet } from './packet.js';
import { completed } from './packet.js';
import type { TracePass } from './trace-text.js';
import { rulesOn } from './trace-text.js';

// A datapath parses a packet on arrival and again at every recirculation. `ofproto/trace` has only the fields that it
// is given, and after a ct action only those from before. This file makes up the difference.

/** A lookup sees at most this many MPLS labels. */
const MAX_LABELS = 3;

const hasUnusualTag = ({ tags: [tag] }: PacketHeaders): boolean => tag !== undefined && tag.vlan_tpid !== DEFAULT_TPID;

/** The fields of a trace can express only one MPLS label, and one VLAN tag of the usual type. */
export const exceedsFields = (headers: PacketHeaders): boolean => headers.labels.length > 1 || hasUnusualTag(headers);

/** Whether the passes change a layer that their fields could not express. */
export function changesUnnamedLayers(headers: PacketHeaders, passes: readonly TracePass[]): boolean {
  if (!exceedsFields(headers)) return false;
  const pops = rulesOn(passes)
    .flatMap(actionsOfRule)
    .some(({ type }) => type === 'pop_mpls');
  const retags = passes.some(({ actions }) => /pop_vlan.*push_vlan/.test(actions));
  return (pops && headers.labels.length > 1) || (retags && hasUnusualTag(headers));
}

/**
 * Returns the packet without the layers that fields cannot express, and the actions that push those layers and look it
 * up.
 */
export function peeled(headers: PacketHeaders): { inner: PacketHeaders; packet: Packet; actions: string } {
  const { tags, labels, fields } = headers;
  const [tag] = tags;
  // No label is parsed after a second tag.
  const outer = tags.length > 1 ? [] : labels.slice(0, MAX_LABELS).slice(0, -1);
  const type = formatHex(fields.get('eth_type') ?? BigInt(EtherType.MPLS));
  const pushes = outer
    .toReversed()
    .flatMap((label) => [
      `push_mpls:${type}`,
      `set_mpls_label:${label.mpls_label},set_mpls_tc:${label.mpls_tc},set_mpls_ttl:${label.mpls_ttl}`,
    ]);
  const isUnusual = tag !== undefined && hasUnusualTag(headers);
  if (isUnusual) pushes.push(`push_vlan:${tag.vlan_tpid},mod_vlan_vid:${tag.dl_vlan},mod_vlan_pcp:${tag.dl_vlan_pcp}`);
  const inner = { ...headers, labels: labels.slice(outer.length) };
  return {
    inner: isUnusual ? { ...inner, tags: tags.slice(1) } : inner,
    packet: isUnusual ? completed(new Map(packetOf(inner)).set('vlan_vid', 0n)) : packetOf(inner),
    actions: [...pushes, 'resubmit(,0)'].join(),
  };
}

/** `flow` is the text after "Flow:" in a trace, which omits some fields that are 0. */
function valueIn(flow: string, name: string, field: FieldName): bigint {
  const text = new RegExp(`(?:^|,)${name}=([^,]*)`).exec(flow)?.[1];
  return text ? FIELDS[field].syntax.parse(Span.of(text), FIELDS[field]).value : 0n;
}

/** Matches the bytes of a rule that uses all of `ct_state`, or a part with the `snat` or `dnat` bit. */
const TRANSLATION_BITS = new RegExp(`${String.fromCharCode(0, 1)}(?:\\xd2\\x04|\\xd3\\x08.{7}[\\x40-\\xff])`, 's');

export const readsTranslation = ({ wire }: Rule): boolean => TRANSLATION_BITS.test(wire);

/** The fields that NAT can change, by the names that a trace prints. */
const TRANSLATED: readonly (readonly [name: string, field: FieldName])[] = [
  ['nw_src', 'ipv4_src'],
  ['nw_dst', 'ipv4_dst'],
  ['ipv6_src', 'ipv6_src'],
  ['ipv6_dst', 'ipv6_dst'],
  ['icmp_type', 'icmpv4_type'],
  ['icmp_code', 'icmpv4_code'],
];

/**
 * Whether a trace continued with the translated addresses and ports. `ofproto/trace` misses a NAT by an earlier ct
 * action, and mistakes a port for an ICMP code. Before 3.1.5, 3.2.3 and 3.3.1 it also loses a NAT in a bucket or an
 * action set.
 */
export function showsTranslation(flow: string, { fields }: PacketHeaders): boolean {
  const first = (...names: FieldName[]): bigint => names.map((name) => fields.get(name)).find(Boolean) ?? 0n;
  const own = (field: FieldName): bigint => first(field, field.replace('icmpv4', 'icmpv6') as FieldName);
  return (
    TRANSLATED.every(([name, field]) => valueIn(flow, name, field) === own(field)) &&
    (['src', 'dst'] as const).every(
      (side) => valueIn(flow, `tp_${side}`, 'tcp_src') === first(`tcp_${side}`, `udp_${side}`, `sctp_${side}`),
    )
  );
}

/** Returns the connection's fields, which a recirculated packet keeps. */
export function connectionIn(flow: string): Packet {
  const names = flow.includes('ct_state') ? (['ct_state', 'ct_zone', 'ct_mark', 'ct_label'] as const) : [];
  return new Map(names.map((name) => [name, valueIn(flow, name, name)]));
}

/** Returns the zone and direction of each NAT in some datapath actions. */
export function translatedZones(actions: string): string[] {
  if (!actions.includes('nat(')) return [];
  const found = actions.matchAll(/ct\((?:force_)?commit(,zone=\d+)?[^()]*nat\((src|dst)=/g);
  return Array.from(found, ([, zone = '', side]) => zone + side);
}
