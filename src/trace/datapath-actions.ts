import { parseNat } from '../openflow/actions/conntrack.js';
import { IpProtocol } from '../openflow/constants.js';
import type { Masked } from '../openflow/fields/syntax.js';
import { hexadecimal } from '../openflow/fields/syntax.js';
import type { FieldName } from '../openflow/fields.js';
import { FIELDS } from '../openflow/fields.js';
import type { Pair, Span } from '../openflow/text/span.js';
import type { PacketHeaders } from './headers.js';
import { DEFAULT_TPID } from './headers.js';
import type { Packet } from './packet.js';
import { CtBit } from './packet.js';

// Applies the "Datapath actions" of a trace to the packet.

/** A copy of the packet that leaves the list of actions. */
export interface Departure {
  readonly to: 'port' | 'controller' | 'recirculation';
  /** The datapath port, the packet-in reason, or the recirculation id. */
  readonly number: number;
  readonly headers: PacketHeaders;
  /** The departure applies to packets longer than the first length and at most as long as the second. */
  readonly lengths: readonly [number, number];
  /** How many bytes the controller gets. */
  readonly maxLength?: number;
  readonly controllerId?: number;
  /** For a recirculation: the `ct_state` bits of a NAT in the preceding action. */
  readonly translation?: bigint;
  /** For a recirculation: what the preceding action hashed. Equal texts mean equal hashes. */
  readonly hashed?: string;
}

export const ANY_LENGTH: Departure['lengths'] = [0, Number.POSITIVE_INFINITY];

/** The fields of a `set`, by key and member. Members not listed here are named `key_member`. */
const SET_FIELDS: Readonly<Record<string, FieldName>> = {
  ipv4_ttl: 'nw_ttl',
  ipv4_proto: 'ip_proto',
  ipv6_proto: 'ip_proto',
  ipv6_hlimit: 'nw_ttl',
  ipv6_label: 'ipv6_flabel',
  icmp_type: 'icmpv4_type',
  icmp_code: 'icmpv4_code',
  arp_sip: 'arp_spa',
  arp_tip: 'arp_tpa',
  nd_target: 'ipv6_nd_target',
  nd_sll: 'ipv6_nd_sll',
  nd_tll: 'ipv6_nd_tll',
  nd_ext_nd_reserved: 'nd_reserved',
  nd_ext_nd_options_type: 'nd_options_type',
};
const TRANSPORTS: ReadonlyMap<bigint | undefined, string> = new Map(
  (['TCP', 'UDP', 'SCTP'] as const).map((name) => [BigInt(IpProtocol[name]), name.toLowerCase()]),
);
/** These actions do not change what leaves the switch. */
const WITHOUT_EFFECT = ['drop', 'meter', 'ct_clear'];

/** The fields that a datapath hashes. */
const HASHED_FIELDS: readonly FieldName[] = [
  'eth_type',
  'ip_proto',
  ...(['ipv4', 'ipv6', 'tcp', 'udp', 'sctp'] as const).flatMap((layer) => [`${layer}_src`, `${layer}_dst`] as const),
];

const membersOf = (span: Span): Record<string, Span> =>
  Object.fromEntries(span.pairs().map(({ key, value }) => [key.text, value]));

function withField(headers: PacketHeaders, field: FieldName, { value, mask = -1n }: Masked): PacketHeaders {
  const kept = (headers.fields.get(field) ?? 0n) & ~mask;
  return { ...headers, fields: new Map(headers.fields).set(field, kept | (value & mask)) };
}

const withText = (headers: PacketHeaders, field: FieldName, text: Span | undefined): PacketHeaders =>
  text ? withField(headers, field, FIELDS[field].syntax.parse(text, FIELDS[field])) : headers;

/** An undefined value removes the header. */
function withOther(headers: PacketHeaders, name: string, value?: string): PacketHeaders {
  const { [name]: _, ...others } = headers.others;
  return { ...headers, others: value === undefined ? others : { ...others, [name]: value } };
}

function labelOf(span: Span): Record<string, string> {
  const { label, tc, ttl } = membersOf(span);
  return { mpls_label: label?.text ?? '0', mpls_tc: tc?.text ?? '0', mpls_ttl: ttl?.text ?? '0' };
}

function withMember(headers: PacketHeaders, name: string, text: Span): PacketHeaders {
  if (name === 'ipv4_tos' || name === 'ipv6_tclass') {
    const { value, mask = 0xffn } = hexadecimal.parse(text, FIELDS.nw_tos);
    const withDscp = withField(headers, 'ip_dscp', { value: value >> 2n, mask: mask >> 2n });
    return withField(withDscp, 'ip_ecn', { value, mask: mask & 3n });
  }
  const field = SET_FIELDS[name] ?? (name in FIELDS ? (name as FieldName) : undefined);
  return field ? withText(headers, field, text) : withOther(headers, name, text.text);
}

function afterSet(headers: PacketHeaders, { key: { text: key }, value }: Pair): PacketHeaders {
  if (key === 'skb_mark') return withText(headers, 'pkt_mark', value);
  if (key === 'skb_priority')
    return withOther(headers, 'queue', Number(value.text) ? `${Number(value.text)}` : undefined);
  if (key === 'mpls') return { ...headers, labels: [labelOf(value), ...headers.labels.slice(1)] };
  return value.pairs().reduce((sum, member) => withMember(sum, `${key}_${member.key.text}`, member.value), headers);
}

/** Like the trace itself, this uses the first address and port of a range. */
function afterNat(headers: PacketHeaders, nat: Span | undefined): PacketHeaders {
  const [side] = nat?.pairs() ?? [];
  if (!side || side.value.isEmpty) return headers;
  const { range } = parseNat(nat as Span);
  const { ipv4Min, ipv6Min, portMin } = range;
  const transport = TRANSPORTS.get(headers.fields.get('ip_proto'));
  const writes = { ipv4: ipv4Min, ipv6: ipv6Min, ...(transport && { [transport]: portMin }) };
  return Object.entries(writes).reduce(
    (sum, [layer, value]) => (value ? withField(sum, `${layer}_${side.key.text}` as FieldName, { value }) : sum),
    headers,
  );
}

function translationBetween(before: PacketHeaders, after: PacketHeaders): bigint {
  const changed = [...after.fields].find(([field, value]) => value !== (before.fields.get(field) ?? 0n));
  return changed ? (changed[0].endsWith('src') ? CtBit.SNAT : CtBit.DNAT) : 0n;
}

function afterAction(headers: PacketHeaders, { key: { text: name }, value }: Pair): PacketHeaders {
  const { tags, labels } = headers;
  switch (name) {
    case 'set':
      return value.pairs().reduce(afterSet, headers);
    case 'ct':
      return afterNat(headers, membersOf(value).nat);
    case 'push_vlan': {
      const { vid, pcp, tpid } = membersOf(value);
      const tag = { dl_vlan: vid?.text ?? '0', dl_vlan_pcp: pcp?.text ?? '0', vlan_tpid: tpid?.text ?? DEFAULT_TPID };
      return { ...headers, tags: [tag, ...tags] };
    }
    case 'pop_vlan':
      return { ...headers, tags: tags.slice(1) };
    case 'push_mpls':
    case 'add_mpls':
      return withText({ ...headers, labels: [labelOf(value), ...labels] }, 'eth_type', membersOf(value).eth_type);
    case 'pop_mpls':
      return withText({ ...headers, labels: labels.slice(1) }, 'eth_type', membersOf(value).eth_type);
    case 'trunc':
      return withOther(headers, 'max_len', value.text);
    default:
      return WITHOUT_EFFECT.includes(name)
        ? headers
        : withOther(headers, name, value.text.replaceAll(',', ';') || 'yes');
  }
}

/** A packet that the connection tracker finds invalid is not translated. */
export function departuresOf(
  actions: Span,
  start: PacketHeaders,
  lengths: Departure['lengths'],
  isInvalid: boolean,
): Departure[] {
  const departures: Departure[] = [];
  let headers = start;
  let translation = 0n;
  let hashed: string | undefined;
  const depart = (to: Departure['to'], number: string | undefined, more?: Partial<Departure>): void =>
    void departures.push({ to, number: Number(number), headers, lengths, ...more });
  const branch = (inner: Span | undefined, within: Departure['lengths'] = lengths): void =>
    void departures.push(...(inner ? departuresOf(inner, headers, within, isInvalid) : []));
  for (const action of actions.pairs()) {
    const [name, { value }] = [action.key.text, action];
    if (/^\d+$/.test(name)) {
      depart('port', name);
      // A truncation applies to one output only.
      if (headers.others.max_len) headers = withOther(headers, 'max_len');
    } else if (name === 'userspace') {
      const { controller } = membersOf(value);
      const { reason, max_len: maxLength, controller_id: id } = controller ? membersOf(controller) : {};
      if (reason)
        depart('controller', reason.text, { maxLength: Number(maxLength?.text), controllerId: Number(id?.text) });
    } else if (name === 'recirc') {
      depart('recirculation', value.text, { translation, hashed });
      [translation, hashed] = [0n, undefined];
    } else if (name === 'hash') hashed = `${value.text} ${HASHED_FIELDS.map((field) => headers.fields.get(field))}`;
    else if (name === 'clone') branch(value);
    else if (name === 'sample') branch(membersOf(value).actions);
    else if (name === 'check_pkt_len') {
      const { size, gt, le } = membersOf(value);
      branch(gt, [Math.max(lengths[0], Number(size?.text)), lengths[1]]);
      branch(le, [lengths[0], Math.min(lengths[1], Number(size?.text))]);
    } else if (name !== 'ct' || !isInvalid) {
      const before = headers;
      headers = afterAction(headers, action);
      translation = name === 'ct' ? translationBetween(before, headers) : 0n;
    }
  }
  return departures;
}

/** Removes the readout's marker outputs, and gives the outputs before each marker the tunnel fields that it read. */
export function withReadouts(
  departures: readonly Departure[],
  readouts: readonly Packet[],
  markLength: number,
): Departure[] {
  const all: Departure[] = [];
  let [marks, read] = [0, 0];
  for (const departure of departures) {
    if (departure.maxLength !== markLength) {
      all.push(departure);
      continue;
    }
    const readout = readouts[marks++] ?? [];
    for (; read < all.length; read++) {
      const { to, headers } = all[read] as Departure;
      const changed = [...readout].filter(([field, value]) => value !== (headers.fields.get(field) ?? 0n));
      if (to === 'port' && changed.length > 0)
        all[read] = {
          ...(all[read] as Departure),
          headers: { ...headers, fields: new Map([...headers.fields, ...changed]) },
        };
    }
  }
  return all;
}
