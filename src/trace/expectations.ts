import { hasPerfectMatching } from '../common/matching.js';
import { Port } from '../openflow/constants.js';
import { FIELDS_BY_NAME } from '../openflow/fields.js';
import type { Pair, Span } from '../openflow/text/span.js';
import { port, portIfAny } from '../openflow/text/values.js';
import type { Delivery } from './fate.js';
import { DROP, EITHER } from './fate.js';
import { hasHeader, shownField } from './headers.js';
import type { Packet } from './packet.js';
import { parsePacket } from './packet.js';
import { isRegister } from './search/contents.js';
import type { PacketTrace } from './tracer.js';

// Parses and checks a line `PACKET => FATE` about one switch.

export interface ExpectedDelivery {
  readonly port: number;
  /** The headers that the packet must have. Other headers may change too. */
  readonly headers: readonly string[];
}

export interface Expectation {
  /** Counted from 1. */
  readonly line: number;
  readonly packet: Packet;
  /** Each fate that the packet can have must be one of these. */
  readonly fates: readonly (readonly ExpectedDelivery[])[];
  readonly fateText: string;
}

const FATE_WORDS = ['output', 'drop', 'controller', 'deliver'];
/** The headers that a fate shows besides match fields. */
const OTHER_HEADERS =
  /^(?:queue|max_len|(?:dl_vlan|dl_vlan_pcp|vlan_tpid|mpls_(?:label|tc|ttl))\d*|(?:push|pop)_(?:eth|nsh))$/;

export function parseHeader({ key, value }: Pair): string {
  if (OTHER_HEADERS.test(key.text)) return `${key.text}=${value.text}`;
  const info = FIELDS_BY_NAME.get(key.text) ?? key.expected('a header', [...FIELDS_BY_NAME.keys()]);
  if (isRegister(info.name) || /^(?:ct_|vlan_|in_port|nxm_in_port)/.test(info.name))
    key.fail(`a trace does not show "${key.text}" at an output${key.text.startsWith('vlan') ? '; use dl_vlan' : ''}`);
  const { value: number, mask } = info.syntax.parse(value, info);
  return mask === undefined ? shownField(info.name, number).join('=') : value.expected('one value, without a mask');
}

function parseDelivery({ key, value }: Pair, packet: Packet): ExpectedDelivery {
  const word = key.text.toLowerCase();
  const withHeaders = (number: number, inner: Span | undefined): ExpectedDelivery => ({
    port: number === Port.IN_PORT ? Number(packet.get('in_port') ?? 0) : number,
    headers: inner?.pairs().map(parseHeader) ?? [],
  });
  if (word === 'controller') return withHeaders(Port.CONTROLLER, /^\d*$/.test(value.text) ? undefined : value);
  const [target, inner] = word === 'output' ? value.cut('(') : [key, value];
  if (word !== 'output' && portIfAny(key) === undefined) key.expected('output:PORT, controller or drop', FATE_WORDS);
  const number = port(target);
  if (number > Port.IN_PORT && number !== Port.CONTROLLER && number !== Port.LOCAL)
    target.expected('the ports that it leaves by');
  return withHeaders(number, word === 'output' ? inner?.slice(0, inner.text.length - 1) : inner);
}

function parseFate(span: Span, packet: Packet): ExpectedDelivery[] {
  if (span.isEmpty) span.expected('a fate: output:PORT, controller or drop');
  return span.text.toLowerCase() === DROP ? [] : span.pairs().map((pair) => parseDelivery(pair, packet));
}

/** Splits a line into its packet and the fates that it allows. */
export function partsOf(span: Span): { packet: Packet; fates: Span[]; fateText: string } {
  const [left, right] = span.cut('=>');
  if (!right) return span.trim().expected('PACKET => FATE');
  const packet = parsePacket(left.trim());
  const fates: Span[] = [];
  for (let rest: Span | undefined = right; rest; ) {
    const [first, others]: [Span, Span | undefined] = rest.cut(EITHER);
    fates.push(first.trim());
    rest = others;
  }
  return { packet, fates, fateText: right.text.trim() };
}

export function parseExpectation(span: Span, line: number): Expectation {
  const { packet, fates, fateText } = partsOf(span);
  return { line, packet, fates: fates.map((fate) => parseFate(fate, packet)), fateText };
}

export function isAsExpected(wanted: ExpectedDelivery, { port, headers }: Pick<Delivery, 'port' | 'headers'>): boolean {
  return port.port === wanted.port && wanted.headers.every((header) => hasHeader(headers, header));
}

export function isMet({ fates: expected }: Expectation, { fates }: PacketTrace): boolean {
  return fates.every(({ deliveries }) => expected.some((each) => hasPerfectMatching(each, deliveries, isAsExpected)));
}
