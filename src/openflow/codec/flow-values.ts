import { ones } from '../addresses.js';
import { NICIRA_EXPERIMENTER } from '../constants.js';
import type { FieldInfo } from '../fields.js';
import { fieldWithCode } from '../fields.js';
import { fieldOfHeader } from '../subfield.js';
import { paddingTo8 } from './bytes.js';

// Where an encoded flow has values that nothing looks at on their way there, such as addresses, registers and its cookie.

export interface ValuePlace {
  readonly at: number;
  readonly size: number;
  /** The bits that may be set in it. */
  readonly allowed: bigint;
}

export const COOKIE_AT = 8;
const PRIORITY_AT = 30;
const MATCH_AT = 48;
const InstructionCode = { WRITE_METADATA: 2, WRITE_ACTIONS: 3, APPLY_ACTIONS: 4 };
const ActionCode = { SET_FIELD: 25, EXPERIMENTER: 0xffff };
const Subtype = { LOAD: 7, CONJUNCTION: 34 };
/** The others steer prerequisites, warnings or the choice of a form. */
const PLAIN_NUMBERS =
  /^(?:x*reg\d+|metadata|tunnel_id|pkt_mark|ct_(?:mark|label|zone)|conj_id|mpls_label|(?:tcp|udp|sctp)_(?:src|dst))$/;

const isPlain = ({ name, syntax: { kind } }: FieldInfo): boolean =>
  kind === 'mac' || kind === 'ipv4' || kind === 'ipv6' || PLAIN_NUMBERS.test(name);

export const numberAt = (bytes: Buffer, at: number, size: number): bigint =>
  BigInt(`0x${bytes.toString('hex', at, at + size)}`);

export function placesInFields(bytes: Buffer, start: number, end: number): ValuePlace[] {
  const places: ValuePlace[] = [];
  for (let at = start; at < end; at += 4 + bytes.readUInt8(at + 3)) {
    const info = fieldWithCode(bytes.readUInt16BE(at), bytes.readUInt8(at + 2) >> 1);
    const hasMask = bytes.readUInt8(at + 2) & 1;
    if (!info || !isPlain(info) || bytes.readUInt8(at + 3) !== info.bytes << hasMask) continue;
    const size = info.bytes;
    places.push({ at: at + 4, size, allowed: info.allOnes & (hasMask ? numberAt(bytes, at + 4 + size, size) : -1n) });
  }
  return places;
}

function placesInAction(bytes: Buffer, at: number): ValuePlace[] {
  const code = bytes.readUInt16BE(at);
  if (code === ActionCode.SET_FIELD) return placesInFields(bytes, at + 4, at + 5);
  const isNicira = code === ActionCode.EXPERIMENTER && bytes.readUInt32BE(at + 4) === NICIRA_EXPERIMENTER;
  const subtype = isNicira ? bytes.readUInt16BE(at + 8) : undefined;
  if (subtype === Subtype.CONJUNCTION) return [{ at: at + 12, size: 4, allowed: ones(32) }];
  const info = subtype === Subtype.LOAD ? fieldOfHeader(bytes.readUInt32BE(at + 12)) : undefined;
  return info && isPlain(info) ? [{ at: at + 16, size: 8, allowed: ones((bytes.readUInt16BE(at + 10) & 63) + 1) }] : [];
}

/** For a flow-mod that we have encoded. */
export function placesInFlowMod(bytes: Buffer): ValuePlace[] {
  const matchLength = bytes.readUInt16BE(MATCH_AT + 2);
  const places = [
    { at: COOKIE_AT, size: 8, allowed: ones(64) },
    { at: PRIORITY_AT, size: 2, allowed: ones(16) },
    ...placesInFields(bytes, MATCH_AT + 4, MATCH_AT + matchLength),
  ];
  for (let at = MATCH_AT + matchLength + paddingTo8(matchLength); at < bytes.length; at += bytes.readUInt16BE(at + 2)) {
    const [code, end] = [bytes.readUInt16BE(at), at + bytes.readUInt16BE(at + 2)];
    if (code === InstructionCode.WRITE_METADATA)
      places.push({ at: at + 8, size: 8, allowed: numberAt(bytes, at + 16, 8) });
    if (code !== InstructionCode.WRITE_ACTIONS && code !== InstructionCode.APPLY_ACTIONS) continue;
    for (let action = at + 8; action < end; action += bytes.readUInt16BE(action + 2))
      places.push(...placesInAction(bytes, action));
  }
  return places;
}

export function writeValue(bytes: Buffer, { at, size }: ValuePlace, value: number | bigint): void {
  if (value > Number.MAX_SAFE_INTEGER) {
    bytes.write(value.toString(16).padStart(2 * size, '0'), at, 'hex');
    return;
  }
  for (let [byte, rest] = [at + size - 1, Number(value)]; byte >= at; byte--, rest = Math.floor(rest / 256))
    bytes[byte] = rest % 256;
}
