import { hasPerfectMatching } from '../common/matching.js';
import { switchInDirective } from '../forwarding/lines/directives.js';
import { TrustingContext } from '../forwarding/mapping/compile/context.js';
import { Port } from '../openflow/constants.js';
import { FIELDS_BY_NAME } from '../openflow/fields.js';
import { withoutComment } from '../openflow/text/comments.js';
import type { Pair, TextContext } from '../openflow/text/span.js';
import { Span, TextError } from '../openflow/text/span.js';
import { port, portIfAny } from '../openflow/text/values.js';
import type { Delivery } from './fate.js';
import { DROP, EITHER } from './fate.js';
import { hasHeader, shownField } from './headers.js';
import type { Packet } from './packet.js';
import { parsePacket } from './packet.js';
import { isRegister } from './search/contents.js';
import type { PacketTrace } from './tracer.js';

// Lines of `PACKET => FATE`.

interface ExpectedDelivery {
  readonly port: number;
  /** It may have other changes beside these. */
  readonly headers: readonly string[];
}

export interface Expectation {
  /** From 1. */
  readonly line: number;
  readonly packet: Packet;
  /** Each fate that the packet can have must be one of these. */
  readonly fates: readonly (readonly ExpectedDelivery[])[];
  readonly fateText: string;
}

/** A line that is not an expectation, or one that is not met. */
export interface LineProblem {
  readonly line: number;
  /** From 0. */
  readonly position: number;
  readonly reason: string;
}

const FATE_WORDS = ['output', 'drop', 'controller'];
/** What a fate shows beside the fields of a match. */
const OTHER_HEADERS =
  /^(?:queue|max_len|(?:dl_vlan|dl_vlan_pcp|vlan_tpid|mpls_(?:label|tc|ttl))\d*|(?:push|pop)_(?:eth|nsh))$/;

function parseHeader({ key, value }: Pair): string {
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

function parseExpectation(span: Span, line: number): Expectation {
  const [left, right] = span.cut('=>');
  if (!right) return span.trim().expected('PACKET => FATE');
  const packet = parsePacket(left.trim());
  const fates: ExpectedDelivery[][] = [];
  for (let rest: Span | undefined = right; rest; ) {
    const [first, others]: [Span, Span | undefined] = rest.cut(EITHER);
    fates.push(parseFate(first.trim(), packet));
    rest = others;
  }
  return { line, packet, fates, fateText: right.text.trim() };
}

/** The lines for one switch: those above any heading, and those below its own. It reads on after a bad line. */
export function readExpectations(
  text: string,
  nodeId: string,
  context: TextContext,
): { expectations: Expectation[]; problems: LineProblem[] } {
  const expectations: Expectation[] = [];
  const problems: LineProblem[] = [];
  let section = nodeId;
  for (const [index, row] of text.split(/\r\n?|\n/).entries()) {
    try {
      section = switchInDirective(row) ?? section;
      const content = withoutComment(row);
      if (section === nodeId && content.trim())
        expectations.push(parseExpectation(Span.of(content, context), index + 1));
    } catch (error) {
      if (!(error instanceof TextError)) throw error;
      problems.push({ line: index + 1, position: error.position, reason: error.problem });
    }
  }
  return { expectations, problems };
}

/** Each delivery is used once. */
function isPairedOff(expected: readonly ExpectedDelivery[], found: readonly Delivery[]): boolean {
  return hasPerfectMatching(
    expected,
    found,
    (wanted, { port, headers }) =>
      port.port === wanted.port && wanted.headers.every((header) => hasHeader(headers, header)),
  );
}

export function isMet({ fates: expected }: Expectation, { fates }: PacketTrace): boolean {
  return fates.every(({ deliveries }) => expected.some((each) => isPairedOff(each, deliveries)));
}

export function hasLinesFor(text: string, nodeId: string): boolean {
  const { expectations, problems } = readExpectations(text, nodeId, new TrustingContext());
  return expectations.length + problems.length > 0;
}
