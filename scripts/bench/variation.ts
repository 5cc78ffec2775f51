// Varies a real flow, as if it belonged to another tenant of the same network.

import {
  formatHex,
  formatIpv4,
  formatIpv6,
  formatMac,
  ones,
  parseIpv4,
  parseIpv6,
  parseMac,
  prefixMask,
} from '../../src/openflow/addresses.js';

/** Gives the same 64 bits for the same word, so that the flows of one copy still agree on their addresses and ids. */
type Scramble = (word: string) => bigint;

/** Under a mask with fewer bits than this, a register holds flags, which every tenant uses alike. */
const LEAST_ID_BITS = 8;
const ID_BITS = 20;
const PORTS = 4000n;
const VLANS = 4094n;
const LAST_WELL_KNOWN_PORT = 1023;
/** No flow may expire while a case runs. */
const LEAST_TIMEOUT = 3600;

const NUMBER = String.raw`(0x[\da-f]+|\d+)(?:/(0x[\da-f]+))?`;
const ID_FIELD = String.raw`(?:x*reg\d+|metadata|tun_id|conj_id|pkt_mark|ct_mark|ct_label)`;
const IDS = new RegExp(
  String.raw`(?<=\b(?:${ID_FIELD}=|write_metadata:|conjunction\())${NUMBER}|(?<=set_field:)${NUMBER}(?=->${ID_FIELD})`,
  'g',
);
const LOADS = /(?<=load:)(0x[\da-f]+|\d+)(?=->\w*(?:REG\d+|METADATA|TUN_ID)\[(?:(\d+)\.\.(\d+))?\])/g;
const MAC = /(?<==|(?:field|src|dst):)(?:[\da-f]{2}:){5}[\da-f]{2}(?![\w:/])/g;
const IPV4 = /(?<=[=:-])(\d+\.\d+\.\d+\.\d+)(?:\/(\d+))?(?![\w./])/g;
const IPV6 = /(?<=(?:ipv6_src|ipv6_dst|nd_target)=)([\da-f:]+)(?:\/(\d+))?(?=[, ])/g;

/** Changes the lowest bits that the mask has. */
function variedId(value: bigint, mask: bigint, random: bigint): bigint {
  const places = [...mask.toString(2)].reverse().flatMap((bit, place) => (bit === '1' ? BigInt(place) : []));
  if (places.length < LEAST_ID_BITS) return value;
  return value ^ (random & places.slice(0, ID_BITS).reduce((bits, place) => bits | (1n << place), 0n));
}

function withIds(flow: string, scramble: Scramble): string {
  return flow
    .replace(/(?<=cookie=)0x[\da-f]+/g, (cookie) => formatHex(scramble(cookie) & ones(32)))
    .replace(IDS, (_, matched, matchedMask, written, writtenMask) => {
      const [value, mask] = [matched ?? written, matchedMask ?? writtenMask];
      const id = variedId(BigInt(value), mask ? BigInt(mask) : ones(ID_BITS), scramble(String(BigInt(value))));
      return `${value.startsWith('0') ? formatHex(id) : id}${mask ? `/${mask}` : ''}`;
    })
    .replace(LOADS, (value, _, first, last) =>
      formatHex(variedId(BigInt(value), ones(first ? last - first + 1 : ID_BITS), scramble(String(BigInt(value))))),
    );
}

/**
 * Varies addresses. Zero addresses, multicast addresses and the first bits of a prefix have a meaning, and are kept.
 */
function withAddresses(flow: string, scramble: Scramble): string {
  const varied = (text: string, value: bigint, free: bigint, bits: number, length?: string): bigint =>
    value ^ (scramble(text) & free & prefixMask(Number(length ?? bits), bits));
  const suffix = (length?: string): string => (length ? `/${length}` : '');
  return flow
    .replace(MAC, (text) => {
      const mac = parseMac(text);
      return mac === 0n || (mac >> 40n) & 1n ? text : formatMac(varied(text, mac, ones(32), 48));
    })
    .replace(IPV4, (whole, text, length) => {
      const address = parseIpv4(text);
      if (address === 0n || address >> 29n === 7n) return whole;
      return formatIpv4(varied(text, address, ones(24), 32, length)) + suffix(length);
    })
    .replace(IPV6, (whole, text, length) => {
      const address = parseIpv6(text);
      if (address === 0n || address >> 120n === 0xffn) return whole;
      return formatIpv6(varied(text, address, ones(32), 128, length)) + suffix(length);
    });
}

function withSmallNumbers(flow: string, scramble: Scramble): string {
  const among = (count: bigint, kind: string, number: string | number): number =>
    1 + Number(scramble(`${kind} ${number}`) % count);
  return flow
    .replace(/(?<=in_port=|output:)\d+/g, (port) => String(among(PORTS, 'port', port)))
    .replace(/(?<=dl_vlan=|mod_vlan_vid:)\d+/g, (vlan) => String(among(VLANS, 'vlan', vlan)))
    .replace(/(?<=set_field:)\d+(?=->vlan_vid)/g, (tag) => String(0x1000 + among(VLANS, 'vlan', Number(tag) & 0xfff)))
    .replace(/(?<=zone=)\d+/g, (zone) => String(among(0xffffn, 'zone', zone)))
    .replace(/(?<=tp_(?:src|dst)=)\d+\b/g, (port) =>
      Number(port) > LAST_WELL_KNOWN_PORT ? String(LAST_WELL_KNOWN_PORT + among(60_000n, 'service', port)) : port,
    )
    .replace(/(?<=(?:idle|hard)_timeout=)\d+/g, (seconds) => String(Math.max(LEAST_TIMEOUT, Number(seconds))));
}

/** FNV-1a, with the high bits folded into the low ones, which it mixes poorly. */
export function scrambled(text: string): bigint {
  let hash = 0xcbf29ce484222325n;
  for (const byte of Buffer.from(text)) hash = BigInt.asUintN(64, (hash ^ BigInt(byte)) * 0x100000001b3n);
  return BigInt.asUintN(64, (hash ^ (hash >> 29n)) * 0xbf58476d1ce4e5b9n) ^ (hash >> 32n);
}

/** The same flows with other addresses, ports, VLANs, ids and cookies. `copy` decides which. */
export function copyOf(flows: readonly string[], copy: string): string[] {
  const known = new Map<string, bigint>();
  const scramble: Scramble = (word) => {
    if (!known.has(word)) known.set(word, scrambled(`${copy} ${word}`) >> 8n);
    return known.get(word) as bigint;
  };
  return flows.map((flow) => withSmallNumbers(withAddresses(withIds(flow, scramble), scramble), scramble));
}
