import { formatHex } from '../openflow/addresses.js';
import { EtherType, VLAN_PRESENT } from '../openflow/constants.js';
import type { FieldName } from '../openflow/fields.js';
import { FIELDS, FIELDS_BY_NAME } from '../openflow/fields.js';
import { NEEDS_MPLS, satisfies } from '../openflow/prerequisites.js';
import type { Packet } from './packet.js';
import { completed, formatField } from './packet.js';
import { isTunnelField } from './tunnel-fields.js';

// A packet's headers as a datapath changes them, and their differences from the incoming headers.

type Layer = Readonly<Record<string, string>>;

export interface PacketHeaders {
  readonly fields: Packet;
  /** Outermost first. Each layer maps the displayed names of its parts to their values. */
  readonly tags: readonly Layer[];
  readonly labels: readonly Layer[];
  /** Properties that are not match fields, such as the queue. */
  readonly others: Layer;
}

const ABSENT = 'none';
export const DEFAULT_TPID = formatHex(EtherType.VLAN);

export function headersOf(packet: Packet): PacketHeaders {
  const text = (field: FieldName): string => String(packet.get(field) ?? 0n);
  const vid = packet.get('vlan_vid') ?? 0n;
  const isMpls = satisfies([{ field: 'eth_type', value: packet.get('eth_type') }], NEEDS_MPLS);
  return {
    fields: packet,
    tags: vid ? [{ dl_vlan: String(vid & ~VLAN_PRESENT), dl_vlan_pcp: text('vlan_pcp'), vlan_tpid: DEFAULT_TPID }] : [],
    labels: isMpls ? [{ mpls_label: text('mpls_label'), mpls_tc: text('mpls_tc'), mpls_ttl: text('mpls_ttl') }] : [],
    others: {},
  };
}

/** Whether a field is part of the frame, and so travels with it to the next switch. */
export const isInFrame = (field: FieldName): boolean =>
  FIELDS[field].position >= FIELDS.eth_src.position || field === 'packet_type';

/** Combines the frame that another switch sent with the port, tunnel fields and other metadata of `packet`. */
export function arrivingAs(packet: Packet, sent: PacketHeaders): PacketHeaders {
  const fields = new Map<FieldName, bigint>();
  sent.fields.forEach((value, field) => void (isInFrame(field) && fields.set(field, value)));
  packet.forEach((value, field) => void (isInFrame(field) || fields.set(field, value)));
  return { ...sent, fields };
}

/** Returns the same object if there are no tunnel fields. */
export function withoutTunnelFields(headers: PacketHeaders): PacketHeaders {
  for (const field of headers.fields.keys())
    if (isTunnelField(field))
      return { ...headers, fields: new Map([...headers.fields].filter(([each]) => !isTunnelField(each))) };
  return headers;
}

/**
 * Returns the packet as a new lookup sees it. With the default `vlan-limit`, Open vSwitch parses nothing after a second
 * tag.
 */
export function packetOf({ fields, tags: [tag, inner], labels }: PacketHeaders): Packet {
  const packet = new Map(fields).set('vlan_vid', tag ? BigInt(tag.dl_vlan ?? 0) | VLAN_PRESENT : 0n);
  packet.set('vlan_pcp', BigInt(tag?.dl_vlan_pcp ?? 0)).set('mpls_bos', BigInt(labels.length === 1));
  if (inner) packet.set('eth_type', BigInt(inner.vlan_tpid ?? DEFAULT_TPID));
  for (const [name, value] of Object.entries(labels[0] ?? {})) packet.set(name as FieldName, BigInt(value));
  return completed(packet);
}

/** Returns the name and value that a field is displayed with. */
export function shownField(field: FieldName, value: bigint): [string, string] {
  if (field === 'ip_dscp') return ['nw_tos', String(value << 2n)];
  const { inMatch, names } = FIELDS[field];
  return [inMatch ?? names[0], formatField(field, value)];
}

/** As in `ovs-ofctl`, the names of an inner layer end with its depth. */
function layered({ tags, labels, others }: PacketHeaders): Map<string, string> {
  const all = new Map<string, string>();
  for (const layers of [tags, labels, [others]])
    for (const [depth, layer] of layers.entries())
      for (const name of Object.keys(layer)) all.set(depth ? name + depth : name, layer[name] as string);
  return all;
}

/** Whether a value is the default of a pushed or popped layer, and need not be shown. */
function isImplied(name: string, value: string | undefined): boolean {
  if (name.startsWith('vlan_tpid')) return value === undefined || value === DEFAULT_TPID;
  return /^(?:dl_vlan_pcp|mpls_tc|mpls_ttl)/.test(name) && (value === undefined || value === '0');
}

/** Lists the changed headers in a fixed order, such as `nw_ttl=63` and `dl_vlan=none`. */
export function changedHeaders(before: PacketHeaders, after: PacketHeaders): string[] {
  if (before === after) return [];
  const changed: string[] = [];
  after.fields.forEach((value, field) => {
    if (value !== (before.fields.get(field) ?? 0n)) changed.push(shownField(field, value).join('='));
  });
  if (before.tags === after.tags && before.labels === after.labels && before.others === after.others)
    return changed.sort();
  const [was, is] = [layered(before), layered(after)];
  const differs = (name: string): boolean =>
    was.get(name) !== is.get(name) && !(was.has(name) !== is.has(name) && isImplied(name, is.get(name)));
  for (const [name, value] of is) if (differs(name)) changed.push(`${name}=${value}`);
  for (const name of was.keys()) if (!is.has(name) && differs(name)) changed.push(`${name}=${ABSENT}`);
  return changed.sort();
}

/** Whether a packet leaves with a header, changed or not. `wanted` has the form that `changedHeaders` returns. */
export function hasHeader(headers: PacketHeaders, wanted: string): boolean {
  const [name = '', value] = wanted.split(/=(.*)/);
  const shown = new Map(layered(headers));
  for (const [field, own] of headers.fields) if (!/^(?:vlan|mpls)_/.test(field)) shown.set(...shownField(field, own));
  const info = FIELDS_BY_NAME.get(name);
  const unset = info && !/^(?:dl_vlan$|mpls_label)/.test(name) ? shownField(info.name, 0n)[1] : ABSENT;
  return (shown.get(name) ?? unset) === value;
}
