import { quote, suggestion } from '../../common/text.js';
import { outputPort } from '../actions/output.js';
import {
  ACTION_TYPES,
  ACTIONS,
  type Action,
  type ActionOf,
  type ActionType,
  encodeActions,
  isOpaque,
  type KnownAction,
  MAX_NESTING,
  type OpaqueAction,
} from '../actions.js';
import { CodecError } from '../codec/bytes.js';
import { packetAfter, requirementsOf, STRIP_ANY_VLAN } from '../known-packet.js';
import type { Match } from '../match.js';
import { type Prerequisite, rulesOut, satisfiesOvs } from '../prerequisites.js';
import { fieldOfHeader } from '../subfield.js';
import { writtenBy } from '../versions.js';
import { ALIASES } from './aliases.js';
import type { Pair, Span } from './span.js';
import { hexBytes, portIfAny, portNameIn, uint16, uint32 } from './values.js';

/** The place of a list of actions in a rule. */
interface ActionContext {
  readonly place: 'flow' | 'bucket' | 'write_actions' | 'clone' | 'ct';
  /** What is known about the packet. If undefined, as in a bucket, no prerequisite is checked. */
  readonly packet: Match | undefined;
  readonly depth: number;
}

const TYPES_BY_KEYWORD: Map<string, ActionType[]> = new Map();
for (const type of ACTION_TYPES)
  for (const keyword of ACTIONS[type].keywords)
    TYPES_BY_KEYWORD.set(keyword, [...(TYPES_BY_KEYWORD.get(keyword) ?? []), type]);

const ACTION_KEYWORDS: readonly string[] = [...new Set([...TYPES_BY_KEYWORD.keys(), ...Object.keys(ALIASES), 'drop'])];

/** Parses `NUMBER:BYTES`, the notation for unknown actions. `headerBytes` precede the bytes on the wire. */
export function parseOpaque(span: Span, number: (span: Span) => number, headerBytes: number): [number, Buffer] {
  const [code, digits] = span.cut(':');
  const data = digits ? hexBytes(digits) : span.expected('NUMBER:BYTES');
  if ((headerBytes + data.length) % 8 !== 0)
    digits?.expected(`bytes that make a multiple of 8 with a header of ${headerBytes}`);
  return [number(code), data];
}

function opaqueAction(keyword: string, value: Span): OpaqueAction {
  const [code, data] = keyword === 'unknown' ? parseOpaque(value, uint16, 4) : parseOpaque(value, uint32, 8);
  return keyword === 'unknown' ? { type: 'unknown', code, data } : { type: 'experimenter', experimenter: code, data };
}

/**
 * A bare port name means an output to it. A plain word is more likely a misspelt action, unless the switch has that
 * port.
 */
function checkBarePort({ key, value }: Pair): void {
  const name = value.isEmpty && key.context ? portNameIn(key) : undefined;
  // Detects misspellings such as `Pop-Vlan`, or `output2` without its colon.
  const stem = key.text
    .toLowerCase()
    .replaceAll('-', '_')
    .replace(/_?\d+$/, '');
  const isPlainWord =
    !/[\d"-]/.test(key.text) ||
    ACTION_KEYWORDS.includes(stem) ||
    ACTION_KEYWORDS.includes(key.text.replaceAll('-', '_'));
  if (name && (!isPlainWord || key.context?.hasPort(name))) return;
  if (!name || suggestion(name, ACTION_KEYWORDS)) key.expected('an action', ACTION_KEYWORDS);
  key.fail(
    `expected an action, but found ${quote(key.text)}, which is no known port either; for a port write output:${name}`,
  );
}

function fromTable({ key, value }: Pair, scope: ActionContext): Action {
  const keyword = key.text.toLowerCase();
  if (keyword === 'unknown' || keyword === 'experimenter') return opaqueAction(keyword, value);
  const nested = (pairs: readonly Pair[], place: ActionContext['place']): Buffer => {
    if (scope.depth >= MAX_NESTING) key.fail(`actions are nested more than ${MAX_NESTING} deep`);
    try {
      return encodeActions(parseActions(pairs, { place, packet: scope.packet, depth: scope.depth + 1 }));
    } catch (error) {
      if (error instanceof CodecError) key.fail(error.message);
      throw error;
    }
  };
  for (const type of TYPES_BY_KEYWORD.get(keyword) ?? []) {
    const members = ACTIONS[type].parse(value.trim(), { key, nested });
    if (members) return Object.assign({ type }, members) as KnownAction;
  }
  if (portIfAny(key) === undefined) checkBarePort({ key, value });
  return value.isEmpty ? { type: 'output', port: outputPort(key), maxLength: 0 } : value.expected('no argument');
}

function lacks(key: Span, { fix }: Prerequisite): never {
  return key.fail(`"${key.text}" needs ${fix} in the match`);
}

/**
 * Returns the actions for one word. OpenFlow 1.0 allows an action on packets that it cannot affect, and later versions
 * do not.
 */
function expand(pair: Pair, scope: ActionContext): readonly Action[] {
  const { packet, place } = scope;
  const keyword = pair.key.text.toLowerCase();
  const alias = Object.hasOwn(ALIASES, keyword) ? ALIASES[keyword] : undefined;
  const actions = alias?.expand(pair.value.trim(), packet) ?? [fromTable(pair, scope)];
  const [first] = actions;
  const needs = alias
    ? alias.needs
    : first && !isOpaque(first) && place !== 'write_actions' && ACTIONS[first.type].needs;
  if (!packet || !needs || satisfiesOvs(packet, needs)) return actions;
  if (first?.type === 'pop_vlan') return [STRIP_ANY_VLAN];
  // A TCP packet's flags count even after a header has been pushed.
  if (!rulesOut(packet, needs) || first?.type === 'nx_fin_timeout') lacks(pair.key, needs);
  pair.key.context?.warn(
    `the switch skips "${pair.key.text}", since it needs ${needs.fix} and the match rules that out`,
  );
  return [];
}

function checkPlace(key: Span, action: KnownAction, place: ActionContext['place']): void {
  const written =
    action.type === 'nx_reg_move' ? fieldOfHeader(action.destinationHeader)?.name : writtenBy(action)?.field;
  const isForCt = action.type === 'nx_nat' || written === 'ct_mark' || written === 'ct_label';
  if (isForCt && place !== 'ct')
    key.fail(`${written ? `a write to ${written}` : 'nat'} belongs in ct(commit,exec(...))`);
  if (!isForCt && place === 'ct') key.expected('nat, or a write to ct_mark or ct_label');
  const isAllowed =
    place === 'write_actions' ? ACTIONS[action.type].inSet : action.type !== 'meter' || place !== 'clone';
  if (!isAllowed) key.fail(`this "${key.text}" cannot stand in ${place}`);
}

/** A learned flow has prerequisites too, which only the constants in its own match can satisfy. */
function checkLearned(key: Span, { specs }: ActionOf<'nx_learn'>): void {
  let learned: Match = [];
  for (const { use, source, destination } of specs) {
    const info = destination && fieldOfHeader(destination.header);
    if (!info || !destination) continue;
    if (info.needs && !satisfiesOvs(learned, info.needs))
      key.fail(
        `the learned flow needs what ${info.needs.fix} matches before its ${info.names[0]}, given as eth_type=, nw_proto= and so on`,
      );
    if (use !== 'match' || typeof source !== 'bigint') continue;
    const field = info.name === 'vlan_tci' ? 'vlan_vid' : info.name;
    learned = [{ field, value: source << BigInt(destination.offset) }, ...learned];
  }
}

export function parseActions(pairs: readonly Pair[], scope: ActionContext): Action[] {
  const all: Action[] = [];
  let { packet } = scope;
  const drop = pairs.find(({ key }) => key.text.toLowerCase() === 'drop');
  if (drop) return pairs.length === 1 && drop.value.isEmpty ? all : drop.key.fail('"drop" stands alone');
  for (const pair of pairs) {
    for (const action of expand(pair, packet === scope.packet ? scope : { ...scope, packet })) {
      all.push(action);
      if (isOpaque(action)) continue;
      checkPlace(pair.key, action, scope.place);
      if (!packet) continue;
      for (const needs of requirementsOf(action)) if (!satisfiesOvs(packet, needs)) lacks(pair.key, needs);
      if (action.type === 'nx_learn') checkLearned(pair.key, action);
      packet = packetAfter(packet, action);
    }
  }
  if (all.some(({ type }) => type === 'nx_conjunction')) checkConjunction(pairs);
  return all;
}

export function checkConjunction(pairs: readonly Pair[]): void {
  pairs
    .find(({ key }) => !/^(?:conjunction|note|experimenter)$/i.test(key.text))
    ?.key.expected('only conjunction and note beside a conjunction');
}
