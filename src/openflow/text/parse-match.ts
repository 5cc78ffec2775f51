import { ones } from '../addresses.js';
import { VLAN_PRESENT } from '../constants.js';
import { ALL_FIELDS, FIELDS, FIELDS_BY_NAME, type FieldInfo, type FieldName, isMaskable } from '../fields.js';
import { findField, type KnownField, type Match, narrowRegisters, type UnknownField } from '../match.js';
import { NEEDS_IPV4, NEEDS_IPV6, satisfiesOvs } from '../prerequisites.js';
import { fieldOfHeader, parseSubfield } from '../subfield.js';
import { SHORTHANDS } from './shorthands.js';
import { flag, type Pair, type Span } from './span.js';
import { parseUnknownField } from './unknown-field.js';
import { integer, portIfAny, portNameIn } from './values.js';

/** What a match says about a field so far, and the word that last set it. */
export interface WrittenField {
  readonly info: FieldInfo;
  readonly value: bigint;
  readonly mask: bigint;
  readonly key: Span;
}

const NO_VLAN = /^(?:0xffff|65535)$/i;
const VID_BITS = 0x1fffn;
const PCP_BITS = 0xe000n;
const PCP_SHIFT = 13n;

/** Open vSwitch has these fields internally, but they have no wire form. */
const WITHOUT_WIRE_FORM: readonly string[] = ['skb_priority', 'tun_ttl', 'tun_tos'];

const FIELDS_BY_SLOT: ReadonlyMap<string, readonly FieldInfo[]> = new Map(
  ALL_FIELDS.flatMap(({ slot }) => (slot ? [[slot, ALL_FIELDS.filter((other) => other.slot === slot)]] : [])),
);

export const MATCH_KEYWORDS: readonly string[] = [
  ...SHORTHANDS.keys(),
  'eth',
  ...ALL_FIELDS.flatMap(({ names }) => names),
];

/** Collects the parts of a match, in any order and under any of their names, into the fields for the wire. */
export class MatchBuilder {
  /** Keyed by slot, or else by field name. */
  private readonly written: Map<string, WrittenField> = new Map();
  private readonly unknown: UnknownField[] = [];

  add({ key, value }: Pair): 'added' | 'not-a-field' {
    const name = key.text;
    const shorthand = SHORTHANDS.get(name);
    // An absent port's placeholder uses all 32 bits, which keeps the match distinct from that of another port.
    const isPortName = name === 'in_port' && portIfAny(value) === undefined && portNameIn(value) !== undefined;
    const info = isPortName ? FIELDS.in_port : FIELDS_BY_NAME.get(name);
    if (shorthand || name === 'eth') {
      flag(value);
      for (const { field, value: number } of shorthand ?? [{ field: 'packet_type', value: 0n }])
        this.put(key, field, number);
    } else if (name === 'dl_vlan' && NO_VLAN.test(value.text)) this.put(key, 'vlan_tci', 0n);
    else if (info) this.addField(key, info, value);
    else if (name.includes('[')) this.addSubfield(key, value);
    else if (WITHOUT_WIRE_FORM.includes(name)) key.fail(`OpenFlow cannot match "${name}"; remove it`);
    else if (Object.hasOwn(FIELDS, name))
      key.fail(`ovs-ofctl calls "${name}" ${FIELDS[name as FieldName].names[0]}; write that`);
    else return 'not-a-field';
    return 'added';
  }

  addUnknown(name: Span, value: Span): void {
    this.unknown.push(parseUnknownField(name, value));
  }

  /** The fields so far, before the protocol has chosen among fields that share a slot. */
  get fields(): WrittenField[] {
    return [...this.written.values()].flatMap(splitTci);
  }

  /** Refuses a field without its prerequisite. `ovs-ofctl` would drop the field, and so match more packets. */
  build(): Match {
    const match: KnownField[] = [];
    const all = this.fields.sort((a, b) => decidingRank(a.info) - decidingRank(b.info));
    for (const written of all)
      if (written.mask !== 0n || written.info.option !== undefined) match.push(this.resolve(written, match));
    for (const { info, key } of all) this.checkBeside(info, key, match);
    return [...match.sort((a, b) => FIELDS[a.field].keyRank - FIELDS[b.field].keyRank), ...this.unknown];
  }

  private addField(key: Span, info: FieldInfo, span: Span): void {
    const isWild = span.isEmpty || span.text === '*';
    const size = key.text === 'dl_vlan' ? { bits: 12, bytes: 2 } : info;
    const { value, mask: given = info.allOnes } = isWild ? { value: 0n, mask: 0n } : info.syntax.parse(span, size);
    const mask = given & info.allOnes;
    if (mask !== 0n && mask !== info.allOnes && (!isMaskable(info) || key.text === 'dl_vlan'))
      span.expected('a value without a mask');
    this.put(key, info.name, key.text === 'dl_vlan' ? value | VLAN_PRESENT : value, mask);
  }

  private addSubfield(key: Span, span: Span): void {
    const { header, offset, bits } = parseSubfield(key);
    const info = fieldOfHeader(header) ?? key.expected('a known field');
    const mask = ones(bits) << BigInt(offset);
    if (mask !== info.allOnes && !isMaskable(info)) key.expected('the whole field, since it takes no mask');
    this.put(key, info.name, integer(span, bits) << BigInt(offset), mask, mask);
  }

  /** Replaces the bits in `scope`. Older field names and overlaid registers are resolved here. */
  private put(
    key: Span,
    name: FieldName,
    value: bigint,
    mask: bigint = FIELDS[name].allOnes,
    scope: bigint = FIELDS[name].allOnes,
  ): void {
    if (name === 'nxm_in_port')
      this.put(key, 'in_port', value >= 0xff00n ? value + 0xffff0000n : value, mask && FIELDS.in_port.allOnes);
    else if (name === 'nw_tos') this.put(key, 'ip_dscp', value >> 2n, mask >> 2n);
    else if (name === 'vlan_vid') this.put(key, 'vlan_tci', value, mask, scope & VID_BITS);
    else if (name === 'vlan_pcp') {
      const bits = mask && PCP_BITS | VLAN_PRESENT;
      this.put(key, 'vlan_tci', (value << PCP_SHIFT) | VLAN_PRESENT, bits, bits | PCP_BITS);
    } else if (name.startsWith('x')) {
      const scopes = narrowRegisters({ field: name, value: scope });
      for (const [index, part] of narrowRegisters({ field: name, value, mask }).entries())
        this.put(key, part.field, part.value, part.mask, scopes[index]?.value);
    } else {
      const info = FIELDS[name];
      const before = this.written.get(info.slot ?? name);
      const kept = scope === info.allOnes ? 0n : (before?.mask ?? 0n) & ~scope;
      this.written.set(info.slot ?? name, {
        info,
        key,
        value: (value & mask) | ((before?.value ?? 0n) & kept),
        mask: mask | kept,
      });
    }
  }

  private resolve({ info: named, value, mask, key }: WrittenField, earlier: Match): KnownField {
    // An unknown field may be the missing prerequisite.
    const info = fieldMeant(named, earlier) ?? (this.unknown.length > 0 ? named : lacking(key, named));
    if (value > info.allOnes)
      key.fail(`"${key.text}" stands for ${info.names[0]} here, which is at most ${info.allOnes}`);
    if (mask === named.allOnes) return { field: info.name, value };
    return isMaskable(info)
      ? { field: info.name, value, mask }
      : key.fail(`"${key.text}" stands for ${info.names[0]} here, which takes no mask`);
  }

  private checkBeside({ name, inEthernet }: FieldInfo, key: Span, match: Match): void {
    if (!findField(match, name)) return;
    if (inEthernet && findField(match, 'packet_type')?.value)
      key.fail(`"${key.text}" needs an Ethernet packet; beside this packet_type, name the protocol with nw_proto`);
    const network = name.startsWith('ct_ipv6_') ? NEEDS_IPV6 : /^ct_nw_(?:src|dst)/.test(name) && NEEDS_IPV4;
    if (network && !satisfiesOvs(match, network)) key.fail(`"${key.text}" needs ${network.fix} in the match`);
    if (
      (name === 'ct_tp_src' || name === 'ct_tp_dst' || name === 'ct_nw_proto') &&
      !findField(match, 'ct_nw_proto')?.value
    )
      key.fail(`"${key.text}" needs a "ct_nw_proto" other than 0 in the match`);
  }
}

/** Prerequisites come first. A later fragment has no ports, so `ip_frag` comes before the ports. */
export function decidingRank(info: FieldInfo): number {
  return info.name === 'ip_frag' ? FIELDS.ip_proto.keyRank : (FIELDS_BY_SLOT.get(info.slot ?? '')?.[0] ?? info).keyRank;
}

/** Chooses, among the fields that share a slot, the one whose prerequisite is met. */
export function fieldMeant(named: FieldInfo, earlier: Match): FieldInfo | undefined {
  const candidates = FIELDS_BY_SLOT.get(named.slot ?? '') ?? [named];
  return candidates.find(({ needs }) => !needs || satisfiesOvs(earlier, needs));
}

/** Whether a match on a field is sent as a match on other fields. `MatchBuilder.put` has a case for each of these. */
export const isRespelled = ({ name }: FieldInfo): boolean => /^(?:nxm_in_port|nw_tos|vlan_|x)/.test(name);

function lacking(key: Span, { needs }: FieldInfo): never {
  const fix = key.text.startsWith('tp_') ? '"tcp", "udp" or "sctp"' : needs?.fix;
  return key.fail(`"${key.text}" needs ${fix} in the match`);
}

/** OpenFlow matches a tag's id and priority separately, and the priority only without a mask and on a present tag. */
function splitTci(written: WrittenField): WrittenField[] {
  const { info, value, mask, key } = written;
  if (info.name !== 'vlan_tci') return [written];
  const id = { info: FIELDS.vlan_vid, value: value & VID_BITS, mask: mask & VID_BITS, key };
  const isUntagged = (mask & VLAN_PRESENT) !== 0n && value === 0n;
  if ((mask & PCP_BITS) === 0n || isUntagged) return [id];
  if ((value & VLAN_PRESENT) === 0n)
    key.fail(`a priority needs a tag that is present; set bit 0x1000 in the value and the mask of "${key.text}"`);
  return [id, { info: FIELDS.vlan_pcp, value: value >> PCP_SHIFT, mask: FIELDS.vlan_pcp.allOnes, key }];
}
