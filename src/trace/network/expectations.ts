import { hasPerfectMatching } from '../../common/matching.js';
import type { Network } from '../../fleet/network.js';
import { nodeIdOf, splitLinkEnd, unknownSwitchReason } from '../../fleet/network.js';
import { Port } from '../../openflow/constants.js';
import type { TextContext } from '../../openflow/text/span.js';
import { Span, TextError } from '../../openflow/text/span.js';
import { port } from '../../openflow/text/values.js';
import type { ExpectedDelivery } from '../expectations.js';
import { isAsExpected, parseHeader, partsOf } from '../expectations.js';
import type { Packet } from '../packet.js';
import type { EndToEndFate } from './fates.js';
import { DELIVER, NOT_DELIVERED } from './fates.js';

// Parses and checks a line `PACKET => deliver:SWITCH:PORT(HEADERS) via SWITCH` about the end-to-end fate.

interface ExpectedArrival extends ExpectedDelivery {
  readonly nodeId: string;
}

interface ExpectedEndToEnd {
  readonly deliveries: readonly ExpectedArrival[];
  /** Each copy must pass these switches, in this order. */
  readonly via: readonly string[];
}

export interface NetworkExpectation {
  /** Counted from 1. */
  readonly line: number;
  /** The switch where the packet enters. */
  readonly nodeId: string;
  readonly packet: Packet;
  /** Each fate that the packet can have must be one of these. */
  readonly fates: readonly ExpectedEndToEnd[];
  readonly fateText: string;
}

/** Resolves the switches and ports that an expectation names. */
export interface ExpectationNames {
  readonly network: Network;
  /** Returns undefined for an unknown switch. */
  contextOf(nodeId: string): TextContext | undefined;
}

const FORM = `${DELIVER}:SWITCH:PORT`;
/** A port's name may be quoted, and its headers are in parentheses. */
const TARGETS = /(?:[^\s,(]|\([^)]*\)?)+/g;

function switchIn(span: Span, names: ExpectationNames): string {
  const nodeId = nodeIdOf(names.network, span.text) ?? span.fail(unknownSwitchReason(names.network, span.text));
  return names.contextOf(nodeId) ? nodeId : span.fail(`${span.text} has no rules, and is not in the network`);
}

/** Parses a port of a switch other than the one that the line belongs to. */
function portIn(span: Span, context: TextContext | undefined): number {
  try {
    return port(Span.of(span.text, context));
  } catch (error) {
    throw error instanceof TextError ? new TextError(span.start + error.position, error.problem) : error;
  }
}

function parseArrival(word: Span, names: ExpectationNames): ExpectedArrival {
  const target = word.text.toLowerCase().startsWith(`${DELIVER}:`) ? word.slice(DELIVER.length + 1) : word;
  const [place, inner] = target.cut('(');
  const { word: name } = splitLinkEnd(place.text) ?? word.expected(`${FORM} or ${NOT_DELIVERED}`);
  if (inner && !inner.text.endsWith(')')) inner.expected('headers and a closing parenthesis');
  const nodeId = switchIn(place.slice(0, name.length), names);
  const portSpan = place.slice(name.length + 1);
  const number = portIn(portSpan, names.contextOf(nodeId));
  if (number >= Port.MAX && number !== Port.CONTROLLER && number !== Port.LOCAL)
    portSpan.expected('the port that it leaves by');
  return {
    nodeId,
    port: number,
    headers:
      inner
        ?.slice(0, inner.text.length - 1)
        .pairs()
        .map(parseHeader) ?? [],
  };
}

function parseFate(span: Span, names: ExpectationNames): ExpectedEndToEnd {
  const words = span.words(TARGETS);
  const isVia = ({ text }: Span): boolean => text.toLowerCase() === 'via';
  const keyword = words.find(isVia);
  const targets = keyword ? words.slice(0, words.indexOf(keyword)) : words;
  const via = words.slice(targets.length).filter((word) => !isVia(word));
  if (!targets[0]?.text.toLowerCase().startsWith(`${DELIVER}:`)) span.expected(`${FORM} or ${NOT_DELIVERED}`);
  if (keyword && via.length === 0) keyword.fail('"via" needs the switches that the packet must pass');
  if (targets.length === 1 && targets[0]?.text.toLowerCase() === NOT_DELIVERED)
    return keyword ? keyword.fail('"via" is for a packet that is delivered') : { deliveries: [], via: [] };
  return {
    deliveries: targets.map((word) => parseArrival(word, names)),
    via: via.map((word) => switchIn(word, names)),
  };
}

export function parseNetworkExpectation(
  span: Span,
  line: number,
  nodeId: string,
  names: ExpectationNames,
): NetworkExpectation {
  const { packet, fates, fateText } = partsOf(span);
  return { line, nodeId, packet, fates: fates.map((fate) => parseFate(fate, names)), fateText };
}

export const waypointsOf = ({ fates }: NetworkExpectation): string[] => fates.flatMap(({ via }) => via);

function passesInOrder(route: readonly string[], via: readonly string[]): boolean {
  let next = 0;
  for (const nodeId of route) if (nodeId === via[next]) next++;
  return next === via.length;
}

/** A packet that loops meets no expectation, not even `deliver:none`. */
export function allows({ fates }: NetworkExpectation, { deliveries, loop }: EndToEndFate): boolean {
  const fits = ({ deliveries: expected, via }: ExpectedEndToEnd): boolean =>
    deliveries.every(({ route }) => passesInOrder(route, via)) &&
    hasPerfectMatching(
      expected,
      deliveries,
      (wanted, found) => wanted.nodeId === found.nodeId && isAsExpected(wanted, found),
    );
  return !loop && fates.some(fits);
}
