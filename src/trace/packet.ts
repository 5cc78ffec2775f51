import { portName, VLAN_PRESENT } from '../openflow/constants.js';
import type { FieldInfo, FieldName } from '../openflow/fields.js';
import { ALL_FIELDS, FIELDS, FIELDS_BY_NAME } from '../openflow/fields.js';
import type { KnownField } from '../openflow/match.js';
import { NEEDS_CONNECTION, satisfiesOvs } from '../openflow/prerequisites.js';
import { formatMatch } from '../openflow/text/format-match.js';
import { MATCH_KEYWORDS, MatchBuilder } from '../openflow/text/parse-match.js';
import { Span, withQuotesHidden } from '../openflow/text/span.js';
import type { PipelinePort } from './pipeline.js';

/** A packet's non-zero fields, each with its prerequisite. `ct_state` is the state that it has after a `ct` action. */
export type Packet = ReadonlyMap<FieldName, bigint>;

export const CtBit = { NEW: 1n, EST: 2n, REL: 4n, RPL: 8n, INV: 0x10n, TRK: 0x20n, SNAT: 0x40n, DNAT: 0x80n } as const;

/** Defaults: a time to live of 0 would end at the first router, and Open vSwitch changes no header of IP protocol 0. */
export const USUAL_FIELDS: Packet = new Map([
  ['nw_ttl', 64n],
  ['ip_proto', 253n],
  ['mpls_ttl', 64n],
  ['mpls_bos', 1n],
]);

function inKeyOrder(packet: Packet): KnownField[] {
  const fields: (KnownField & { readonly rank: number })[] = [];
  packet.forEach((value, field) => void fields.push({ field, value, rank: FIELDS[field].keyRank }));
  return fields.sort((a, b) => a.rank - b.rank);
}

/** The fields that other fields depend on, each after its own prerequisite. */
const PROTOCOL_FIELDS = ['packet_type', 'eth_type', 'ip_frag', 'ip_proto', 'icmpv6_type', 'icmpv6_code'] as const;
const MAX_PROTOCOLS = 10_000;
const FIELDS_BY_PROTOCOL: Map<string, ReadonlySet<FieldName>> = new Map();

/** Returns the fields that a packet of this protocol can have. */
function fieldsFor(packet: Packet, defaults: Packet): ReadonlySet<FieldName> {
  const given = (field: FieldName): bigint | undefined => packet.get(field) ?? defaults.get(field);
  const isTagged = Boolean(given('vlan_vid'));
  let key = isTagged ? 'tagged' : '';
  for (const field of PROTOCOL_FIELDS) {
    const value = given(field);
    key += value === undefined ? ',' : `,${Number(value)}`;
  }
  if (!FIELDS_BY_PROTOCOL.has(key)) {
    if (FIELDS_BY_PROTOCOL.size === MAX_PROTOCOLS) FIELDS_BY_PROTOCOL.clear();
    const known: KnownField[] = isTagged ? [{ field: 'vlan_vid', value: VLAN_PRESENT }] : [];
    const isPossible = ({ needs }: FieldInfo): boolean => !needs || satisfiesOvs(known, needs);
    for (const field of PROTOCOL_FIELDS) {
      const value = given(field);
      if (value !== undefined && isPossible(FIELDS[field])) known.push({ field, value });
    }
    FIELDS_BY_PROTOCOL.set(key, new Set(ALL_FIELDS.filter(isPossible).map(({ name }) => name)));
  }
  return FIELDS_BY_PROTOCOL.get(key) as ReadonlySet<FieldName>;
}

/** Adds defaults, and drops the fields whose prerequisite is not met. */
export function completed(fields: Packet, defaults: Packet = USUAL_FIELDS): Packet {
  const possible = fieldsFor(fields, defaults);
  const all = new Map<FieldName, bigint>();
  fields.forEach((value, field) => void (possible.has(field) && all.set(field, value)));
  defaults.forEach((value, field) => void (possible.has(field) && !fields.has(field) && all.set(field, value)));
  return all;
}

/** Open vSwitch refuses the states that no connection can have. */
function connectionState(value: bigint, span: Span): bigint {
  const state = value | CtBit.TRK;
  if (state & CtBit.INV && state !== (CtBit.INV | CtBit.TRK)) span.fail('an invalid connection has no other state');
  if (state & CtBit.NEW && state & (CtBit.EST | CtBit.RPL)) span.fail('a new connection is neither est nor rpl');
  return state;
}

/** Accepts the notation of `--ct-next` or of a match: `trk,est`, `est|rpl` or `+est+rpl`. */
export function parseConnectionState(text: string): bigint {
  const span = Span.of(text.trim().replace(/[, ]/g, '|'));
  const { syntax, ...size } = FIELDS.ct_state;
  return connectionState(span.isEmpty ? span.expected('a state, such as est') : syntax.parse(span, size).value, span);
}

export function formatField(field: FieldName, value: bigint): string {
  const info = FIELDS[field];
  return (info.syntax.inMatch ?? info.syntax.print)({ value }, info);
}

/** Parses a match without masks as a packet. Port names are resolved in the span's context. */
export function parsePacket(span: Span): Packet {
  const builder = new MatchBuilder();
  const pairs = span.pairs();
  if (pairs.length === 0) span.expected('a packet, such as in_port=1,tcp,tp_dst=80');
  for (const pair of pairs) {
    if (builder.add(pair) === 'not-a-field') pair.key.expected('a field', MATCH_KEYWORDS);
    const info = FIELDS_BY_NAME.get(pair.key.text);
    const isAddress = info !== undefined && (info.syntax.kind !== 'number' || info.slot !== undefined);
    if (isAddress && /\/(?!32$|128$)/.test(withQuotesHidden(pair.value.text)))
      pair.value.expected('one value, since a packet has no mask');
    if (info?.notInOvs || info?.name === 'recirc_id' || info?.name === 'conj_id' || info?.needs === NEEDS_CONNECTION)
      pair.key.fail(`a traced packet cannot have "${pair.key.text}"`);
  }
  const fields = new Map((builder.build() as KnownField[]).map(({ field, value }) => [field, value]));
  const state = fields.get('ct_state');
  if (state) fields.set('ct_state', connectionState(state, span));
  else fields.delete('ct_state');
  return completed(fields);
}

/** Formats a packet as a user would write it. `parsePacket` reads the result back. */
export function formatPacket(packet: Packet, ports: readonly PipelinePort[]): string {
  const port = ports.find((each) => each.isNumberMadeUp && BigInt(each.port) === packet.get('in_port'));
  const text = formatMatch(inKeyOrder(packet)) || 'eth';
  return port ? text.replace(/\bin_port=\d+/, () => `in_port=${portLabel(port)}`) : text;
}

/** Returns a port's number, or its name if the number is unknown. */
export function portLabel({ port, name = '', isNumberMadeUp }: PipelinePort): string {
  return isNumberMadeUp ? (/^[a-z][\w.-]*$/i.test(name) ? name : JSON.stringify(name)) : portName(port);
}

const ENGINE_TEXTS: WeakMap<Packet, string> = new WeakMap();

/** Formats a packet for `ofproto/trace`: prerequisites first, and each field under its own name. */
export function engineText(packet: Packet): string {
  if (!ENGINE_TEXTS.has(packet)) ENGINE_TEXTS.set(packet, fieldByField(packet));
  return ENGINE_TEXTS.get(packet) as string;
}

const MAX_VALUES_OF_A_FIELD = 4096;
const FIELD_TEXTS: ReadonlyMap<FieldName, Map<bigint, string>> = new Map(
  ALL_FIELDS.map(({ name }) => [name, new Map()]),
);

/** Cached, because the packets of a search share most values and addresses are slow to format. */
function fieldText(field: FieldName, value: bigint): string {
  const known = FIELD_TEXTS.get(field) as Map<bigint, string>;
  let text = known.get(value);
  if (text === undefined) {
    if (known.size === MAX_VALUES_OF_A_FIELD) known.clear();
    text = `${FIELDS[field].names[0]}=${formatField(field, value)}`;
    known.set(value, text);
  }
  return text;
}

function fieldByField(packet: Packet): string {
  const tag = packet.get('vlan_vid') ?? 0n;
  const parts: string[] = [];
  for (const { field, value } of inKeyOrder(packet)) {
    if (field === 'vlan_vid') parts.push(`vlan_tci=${tag | ((packet.get('vlan_pcp') ?? 0n) << 13n)}`);
    // `formatField` would add the mask that this field has in a match.
    else if (field === 'tun_flags') parts.push(`tun_flags=${value}`);
    else if (field !== 'vlan_pcp' && field !== 'ct_state') parts.push(fieldText(field, value));
  }
  return parts.join(',') || 'vlan_tci=0';
}
