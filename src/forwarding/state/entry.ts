import { quote } from '../../common/text.js';
import type { ModelData } from '../../model/data.js';
import { datapathIdOf } from '../../model/node-id.js';
import { CodecError } from '../../openflow/codec/bytes.js';
import { OPENFLOW_1_3, OPENFLOW_1_5 } from '../../openflow/constants.js';
import { MAX_BUNDLED_LENGTH } from '../../openflow/messages/bundle.js';
import { TextError } from '../../openflow/text/span.js';
import { shortPlaceholder } from '../../openflow/text/values.js';
import { flowBeyond13, flowIn, groupBeyond13, groupIn } from '../../openflow/versions.js';
import { sameData } from '../../yang/data/data.js';
import { PackedEntry } from '../../yang/data/packed.js';
import { CompileContext, type EntryNotes, placeholderFor } from '../mapping/compile/context.js';
import { compileFlow } from '../mapping/compile/flow.js';
import { compileGroup } from '../mapping/compile/group.js';
import { InvalidRule, OptionTooShort } from '../mapping/compile/invalid.js';
import { compileMeter } from '../mapping/compile/meter.js';
import { missingPortsOf, reducedRules, reductionWarning } from '../mapping/compile/missing-ports.js';
import type { SwitchPorts } from '../mapping/compile/switch-ports.js';
import { DEFAULT_TARGET, flowFor, groupFor, type Target } from '../mapping/compile/target.js';
import { FLOW_DEFINING_LEAVES, flowFromText, groupFromText, HAS_HEX, meterFromText } from '../mapping/compile/text.js';
import { compileTunnelOption } from '../mapping/compile/tunnel-option.js';
import { checkVlanMatch } from '../mapping/compile/warnings.js';
import { portNameText } from '../mapping/decompile/port-names.js';
import { directFlow } from '../mapping/direct/flow.js';
import { directLeafFlow } from '../mapping/direct/leaf-flow.js';
import { flowRule, groupRule, meterRule, type Rule, ruleOfWire, sameRule, tunnelOptionRule } from '../rules/rule.js';
import type { EntrySource } from './changes.js';
import { dataOf, textOf } from './changes.js';
import { type EntryId, parseId, TABLE_MISS_ID, tableInId } from './entry-id.js';

/** When one of an entry's timed rules was installed, and whether it has timed out since. */
export interface Lifetime {
  readonly since: number;
  readonly expired: boolean;
}

interface EntryProblem {
  /**
   * An `invalid` entry is stored only under lenient validation. An `unsupported` one needs another version of OpenFlow.
   */
  readonly kind: 'invalid' | 'too-large' | 'unsupported' | 'absent-port';
  readonly reason: string;
  /** Where the problem is in the entry's text. */
  readonly inText?: Pick<TextError, 'position' | 'problem'>;
}

/**
 * One flow, group, meter or tunnel option in config, compiled to the rules that it asks for.
 *
 * An entry belongs to one switch's `DesiredRules`, and is valid for one target and one set of ports. Every write or
 * recompilation makes a new object, so identity distinguishes versions. Only `lifetimes` changes afterwards. An entry
 * that cannot be compiled still exists, with a `problem`.
 */
export interface Entry {
  readonly id: EntryId;
  readonly source: EntrySource;
  readonly target: Target;
  /**
   * Empty if there is a problem. The exceptions are `unsupported` and `absent-port`, where the rules still claim their
   * keys.
   */
  readonly rules: readonly Rule[];
  /** Sent instead of `rules`, under the same keys, while the switch lacks a port that the rules can do without. */
  readonly reduced?: readonly Rule[];
  readonly problem: EntryProblem | undefined;
  readonly notes: EntryNotes;
  /** The lifetimes of timed rules, indexed like `rules`. */
  lifetimes: (Lifetime | undefined)[] | undefined;
}

/** The properties of a switch that compiled rules depend on. */
export interface SwitchFacts {
  /** The wire version of OpenFlow. */
  readonly version: number;
  /** The ports as of the switch's latest connection to this member. */
  readonly ports?: SwitchPorts;
}

export const rulesToSend = ({ rules, reduced }: Entry): readonly Rule[] => reduced ?? rules;

/** Whether two entries have the same data and the same rules. Equal data can compile to different port numbers. */
export function sameEntry(a: Entry, b: Entry | undefined): boolean {
  return sameData(a.source, b?.source) && a.rules.every((rule, part) => sameRule(rule, b?.rules[part]));
}

export function setLifetime(entry: Entry, part: number, lifetime: Lifetime | undefined): void {
  entry.lifetimes ??= [];
  entry.lifetimes[part] = lifetime;
}

/** Compiles an entry's rules. `beyond` names the feature that needs OpenFlow 1.5, if the target is 1.3. */
function compileRules(
  id: EntryId,
  source: ModelData,
  target: Target,
  context: CompileContext,
): { rules: Rule[]; beyond?: string } {
  const { kind, number } = parseId(id);
  const isText = source.text !== undefined;
  const isOld = target.version === OPENFLOW_1_3;
  if (kind === 'tunnel-option') return { rules: [tunnelOptionRule(compileTunnelOption(source), target.version)] };
  if (kind === 'meter')
    return {
      rules: [meterRule(isText ? meterFromText(source, context) : compileMeter(source, context), target.version)],
    };
  if (kind === 'group') {
    const group = groupFor(
      isText ? groupFromText(source, context) : compileGroup(source, context, target.version),
      target,
    );
    const beyond = isOld ? groupBeyond13(group) : undefined;
    const version = beyond ? OPENFLOW_1_5 : target.version;
    return { rules: [groupRule(groupIn(group, version), version)], beyond };
  }
  const flows = isText ? [flowFromText(source, number, context)] : compileFlow(source, number, context);
  for (const { match } of flows) checkVlanMatch(match, isText, context);
  const beyond = isOld && isText ? flows.map(flowBeyond13)[0] : undefined;
  const version = beyond ? OPENFLOW_1_5 : target.version;
  return { rules: flows.map((flow) => flowRule(flowIn(flowFor(flow, target), version), version)), beyond };
}

const NEEDS_1_5 =
  "needs OpenFlow 1.5; serve with --openflow-version 1.5, and allow OpenFlow15 in the bridge's protocols";

/** The last node id that was found valid. Entries are compiled switch by switch, so this saves parsing it each time. */
let goodNodeId: string | undefined;

function isSwitchId(nodeId: string): boolean {
  if (nodeId !== goodNodeId && datapathIdOf(nodeId) !== undefined) goodNodeId = nodeId;
  return nodeId === goodNodeId;
}

function directRule(source: EntrySource, tableId: number, target: Target, context: CompileContext): Rule | undefined {
  const isPacked = source instanceof PackedEntry;
  const members = isPacked ? source.shape.sample : dataOf(source);
  if (members.text === undefined) return isPacked ? directLeafFlow(source, tableId, target, context) : undefined;
  // A leaf beside the text may contradict it, which only the general compiler reports.
  for (const member in members) if (FLOW_DEFINING_LEAVES.has(member)) return undefined;
  return directFlow(textOf(source) as string, tableId, target, context);
}

/**
 * Compiles a flow straight to bytes, which is much faster. Returns undefined for anything that needs `generalEntry`,
 * including every entry with a problem or a warning.
 */
export function directEntry(nodeId: string, id: EntryId, source: EntrySource, target: Target): Entry | undefined {
  if (!id.startsWith('flow/') || !isSwitchId(nodeId)) return undefined;
  const context = new CompileContext(nodeId);
  const rule = directRule(source, tableInId(id), target, context);
  return rule && { id, source, target, rules: [rule], problem: undefined, notes: context.notes, lifetimes: undefined };
}

/**
 * Compiles an entry. Invalid data gives an entry with a `problem`, not an error. Without `ports`, port names are not
 * checked, and the entry must be compiled again before it is sent.
 */
export function compileEntry(
  nodeId: string,
  id: EntryId,
  source: EntrySource,
  target: Target = DEFAULT_TARGET,
  ports?: SwitchPorts,
): Entry {
  return directEntry(nodeId, id, source, target) ?? generalEntry(nodeId, id, source, target, ports);
}

/** Compiles any entry, by first building objects for its match and actions. */
export function generalEntry(
  nodeId: string,
  id: EntryId,
  source: EntrySource,
  target: Target,
  ports?: SwitchPorts,
): Entry {
  const context = new CompileContext(nodeId, ports);
  const data = dataOf(source);
  const entryWith = (rules: readonly Rule[], problem?: EntryProblem): Entry => ({
    id,
    source,
    target,
    rules,
    problem,
    notes: context.notes,
    lifetimes: undefined,
  });
  try {
    if (!isSwitchId(nodeId))
      throw new InvalidRule(
        `no switch can be node ${quote(nodeId)}; a node's id is "openflow:" and the datapath id in decimal`,
      );
    const { rules, beyond } = compileRules(id, data, target, context);
    const missing = context.isQuiet ? [] : missingPortsOf(context.notes);
    const reduced = missing.length > 0 ? reducedRules(rules, context.notes) : undefined;
    if (missing.length > 0 && !reduced)
      return entryWith(rules, { kind: 'absent-port', reason: `waits for ${missing.join(', and for ')}` });
    if (beyond) return entryWith(rules, { kind: 'unsupported', reason: `${beyond} ${NEEDS_1_5}` });
    const size = rules.reduce((most, { wire }) => Math.max(most, wire.length), 0);
    // Such a message is valid, but it could not be sent in a bundle, so no upgrade could carry it.
    if (size > MAX_BUNDLED_LENGTH)
      return entryWith([], {
        kind: 'too-large',
        reason: `it takes ${size} bytes, and a message in a bundle is limited to ${MAX_BUNDLED_LENGTH}`,
      });
    const hasHex = typeof data.text === 'string' && HAS_HEX.test(data.text);
    if (reduced) context.warn(reductionWarning(reduced, missing));
    const entry = entryWith(hasHex ? rules.map(({ wire }) => ruleOfWire(wire)) : rules);
    return reduced ? { ...entry, reduced } : entry;
  } catch (error) {
    if (error instanceof OptionTooShort) return entryWith([], { kind: 'too-large', reason: error.message });
    if (!(error instanceof InvalidRule || error instanceof CodecError)) throw error;
    const inText =
      error.cause instanceof TextError ? { position: error.cause.position, problem: error.cause.problem } : undefined;
    return entryWith([], { kind: 'invalid', reason: error.message, inText });
  }
}

/** Whether the ports that an entry names are as they were when it was compiled. */
export function hasPortsOf({ notes: { namedPorts } }: Entry, ports: SwitchPorts | undefined): boolean {
  return namedPorts.length === 0 || namedPorts.every(({ name, found }) => ports?.lookUp(name) === found);
}

export const portNamesOf = ({ notes }: Entry): string => String(notes.namedPorts.map(({ name }) => name).sort());

/** Recompiles an entry for a switch's present version and ports. Returns the same object if neither has changed. */
export function entryFor(nodeId: string, entry: Entry, { version, ports }: SwitchFacts): Entry {
  const { id, source, target, lifetimes } = entry;
  if (target.version === version && hasPortsOf(entry, ports)) return entry;
  const next = compileEntry(nodeId, id, source, { ...target, version }, ports);
  // A bare port name stops parsing as an action once the port has gone. The entry then waits, and is not invalid.
  const absent = next.problem?.kind === 'invalid' ? missingPortsOf(next.notes).at(-1) : undefined;
  return { ...next, lifetimes, ...(absent && { problem: { kind: 'absent-port', reason: `waits for ${absent}` } }) };
}

/**
 * Matches placeholder port numbers. A 16-bit one looks like any other number, so it is matched only where a port can
 * stand.
 */
const PLACEHOLDER = /\b\d{10}\b|(?<=resubmit[(:]|members:[\d,]*|port=)\d{5}\b|\b\d{5}(?=->in_port)/g;

/** Replaces the placeholder numbers in the text of an entry's rule with the names of the missing ports. */
export function withPortNames({ notes }: Entry, text: string): string {
  const absent = notes.namedPorts.filter(({ found }) => typeof found !== 'number');
  const names = new Map<string, string>();
  for (const { name } of absent)
    for (const number of [placeholderFor(name), shortPlaceholder(placeholderFor(name))])
      names.set(String(number), portNameText(name));
  return names.size > 0 ? text.replace(PLACEHOLDER, (number) => names.get(number) ?? number) : text;
}

/**
 * Returns the implicit flow that sends unmatched packets in table 0 to the controller. It is in no datastore, but is
 * otherwise an ordinary entry.
 */
export function tableMissEntry(nodeId: string, version: number): Entry {
  const source = { text: 'cookie=10 send_flow_rem priority=0 actions=CONTROLLER:65535' };
  return compileEntry(nodeId, TABLE_MISS_ID, source, { ...DEFAULT_TARGET, version });
}
