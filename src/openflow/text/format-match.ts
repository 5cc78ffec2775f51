import { groupBy } from '../../common/collections.js';
import { formatHex } from '../addresses.js';
import { VLAN_PRESENT } from '../constants.js';
import { FIELDS } from '../fields.js';
import { findField, impliesEthernet, type KnownField, type Match, type MatchField, normalMatch } from '../match.js';
import { SHORTHANDS } from './shorthands.js';
import { formatUnknownField } from './unknown-field.js';

// Formats a match as `ovs-ofctl` does, except that it never omits a part.

const SHORTHAND_RANK = 19;
const UNKNOWN_RANK = 100;
const PCP_SHIFT = 13n;

function formatVlan(id: KnownField, priority: KnownField | undefined): string {
  const { value, mask = FIELDS.vlan_vid.allOnes } = id;
  const pcp = priority ? [`dl_vlan_pcp=${priority.value}`] : [];
  if (value & VLAN_PRESENT && mask === FIELDS.vlan_vid.allOnes)
    return [`dl_vlan=${value ^ VLAN_PRESENT}`, ...pcp].join(',');
  if (priority && mask === VLAN_PRESENT) return pcp.join();
  const tci = [
    value | ((priority?.value ?? 0n) << PCP_SHIFT),
    mask | (priority ? FIELDS.vlan_pcp.allOnes << PCP_SHIFT : 0n),
  ];
  return `vlan_tci=${tci.map((each) => formatHex(each, 4)).join('/')}`;
}

function formatField(field: MatchField, match: Match): string {
  if (field.field === 'unknown') return formatUnknownField(field).join('=');
  if (field.field === 'vlan_vid') return formatVlan(field, findField(match, 'vlan_pcp'));
  if (field.field === 'vlan_pcp' && findField(match, 'vlan_vid')) return '';
  if (field.field === 'ip_dscp') return `nw_tos=${field.value << 2n}`;
  if (field.field === 'packet_type' && field.value === 0n && findField(match, 'recirc_id')) return 'eth';
  const info = FIELDS[field.field];
  const name = info.inMatch ?? info.names[0];
  // A tunnel option with an empty mask only has to be present.
  return field.mask === 0n ? name : `${name}=${(info.syntax.inMatch ?? info.syntax.print)(field, info)}`;
}

const rankOf = ({ field }: MatchField): number =>
  field === 'unknown' ? UNKNOWN_RANK : FIELDS[field].printRank + FIELDS[field].position / 1000;

interface Shorthand {
  readonly word: string;
  readonly protocol: bigint | undefined;
}

/** The shorthands by Ethertype, in order of preference. */
const SHORTHANDS_BY_TYPE: ReadonlyMap<bigint | undefined, readonly Shorthand[]> = groupBy(
  Array.from(SHORTHANDS, ([word, [type, protocol]]) => ({ word, type: type?.value, protocol: protocol?.value })),
  ({ type }) => type,
);

function shorthandOf(match: Match): Shorthand | undefined {
  const matched = findField(match, 'ip_proto')?.value;
  const candidates = SHORTHANDS_BY_TYPE.get(findField(match, 'eth_type')?.value);
  return candidates?.find(({ protocol }) => protocol === undefined || protocol === matched);
}

export function formatMatch(given: Match): string {
  const normal = normalMatch(given);
  const showsEthernet = findField(normal, 'recirc_id') && !findField(normal, 'packet_type') && impliesEthernet(normal);
  const match: Match = showsEthernet ? [...normal, { field: 'packet_type', value: 0n }] : normal;
  const shorthand = shorthandOf(match);
  const parts: { rank: number; text: string }[] = [];
  for (const field of match) {
    const isCovered = field.field === 'eth_type' || (field.field === 'ip_proto' && shorthand?.protocol !== undefined);
    const text = shorthand && isCovered ? '' : formatField(field, match);
    if (text) parts.push({ rank: rankOf(field), text });
  }
  if (shorthand) parts.push({ rank: SHORTHAND_RANK, text: shorthand.word });
  let line = '';
  for (const { text } of parts.sort((a, b) => a.rank - b.rank)) line = line ? `${line},${text}` : text;
  return line;
}
