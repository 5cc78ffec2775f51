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

// A datapath reads a packet's headers when it arrives, and again whenever it is recirculated. `ofproto/trace` has only
// the fields that it is given, and after a ct action only those that it had before.

/** A lookup has no more labels than this. */
const MAX_LABELS = 3;

const hasUnusualTag = ({ tags: [tag] }: PacketHeaders): boolean => tag !== undefined && tag.vlan_tpid !== DEFAULT_TPID;

/** The fields of a trace can name one label, and one tag of the usual type. */
export const exceedsFields = (headers: PacketHeaders): boolean => headers.labels.length > 1 || hasUnusualTag(headers);

/** Whether some passes change a layer that their fields could not name. */
export function changesUnnamedLayers(headers: PacketHeaders, passes: readonly TracePass[]): boolean {
  if (!exceedsFields(headers)) return false;
  const pops = rulesOn(passes)
    .flatMap(actionsOfRule)
    .some(({ type }) => type === 'pop_mpls');
  const retags = passes.some(({ actions }) => /pop_vlan.*push_vlan/.test(actions));
  return (pops && headers.labels.length > 1) || (retags && hasUnusualTag(headers));
}

/** The packet without the layers that fields cannot name, and actions that put those on and look it up. */
export function peeled(headers: PacketHeaders): { inner: PacketHeaders; packet: Packet; actions: string } {
  const { tags, labels, fields } = headers;
  const [tag] = tags;
  // Behind a second tag no label is seen.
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

/** `flow` is what a trace prints after "Flow:", which leaves out some fields that are 0. */
function valueIn(flow: string, name: string, field: FieldName): bigint {
  const text = new RegExp(`(?:^|,)${name}=([^,]*)`).exec(flow)?.[1];
  return text ? FIELDS[field].syntax.parse(Span.of(text), FIELDS[field]).value : 0n;
}

/** In a rule's bytes: the whole of `ct_state`, or a part with the `snat` or the `dnat` bit. */
const TRANSLATION_BITS = new RegExp(`${String.fromCharCode(0, 1)}(?:\\xd2\\x04|\\xd3\\x08.{7}[\\x40-\\xff])`, 's');

export const readsTranslation = ({ wire }: Rule): boolean => TRANSLATION_BITS.test(wire);

/** What a translation can change, by the names that a trace prints. */
const TRANSLATED: readonly (readonly [name: string, field: FieldName])[] = [
  ['nw_src', 'ipv4_src'],
  ['nw_dst', 'ipv4_dst'],
  ['ipv6_src', 'ipv6_src'],
  ['ipv6_dst', 'ipv6_dst'],
  ['icmp_type', 'icmpv4_type'],
  ['icmp_code', 'icmpv4_code'],
];

/**
 * Whether a trace has gone on with the translated addresses and ports. It misses a translation by an earlier ct action,
 * and takes a port for an ICMP code. Before 3.1.5, 3.2.3 and 3.3.1 it also loses one in a bucket or an action set.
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

/** The fields of its connection, which stay with a packet that is recirculated. */
export function connectionIn(flow: string): Packet {
  const names = flow.includes('ct_state') ? (['ct_state', 'ct_zone', 'ct_mark', 'ct_label'] as const) : [];
  return new Map(names.map((name) => [name, valueIn(flow, name, name)]));
}

/** The zone and the side of each translation among some datapath actions. */
export function translatedZones(actions: string): string[] {
  if (!actions.includes('nat(')) return [];
  const found = actions.matchAll(/ct\((?:force_)?commit(,zone=\d+)?[^()]*nat\((src|dst)=/g);
  return Array.from(found, ([, zone = '', side]) => zone + side);
}
