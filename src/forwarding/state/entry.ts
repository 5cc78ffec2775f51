import { quote } from '../../common/text.js';
import type { ModelData } from '../../model/data.js';
import { datapathIdOf } from '../../model/node-id.js';
import { CodecError } from '../../openflow/codec/bytes.js';
import { OPENFLOW_1_3, OPENFLOW_1_5 } from '../../openflow/constants.js';
import { MAX_BUNDLED_LENGTH } from '../../openflow/messages/bundle.js';
import { flowBeyond13, flowIn, groupBeyond13, groupIn } from '../../openflow/versions.js';
import { compileFlow } from '../mapping/compile/flow.js';
import { compileGroup } from '../mapping/compile/group.js';
import { InvalidRule, OptionTooShort } from '../mapping/compile/invalid.js';
import { compileMeter } from '../mapping/compile/meter.js';
import { DEFAULT_TARGET, flowFor, groupFor, type Target } from '../mapping/compile/target.js';
import { flowFromText, groupFromText, meterFromText } from '../mapping/compile/text.js';
import { compileTunnelOption } from '../mapping/compile/tunnel-option.js';
import { asDecoded, flowRule, groupRule, meterRule, type Rule, tunnelOptionRule } from '../rules/rule.js';
import { type EntryId, parseId, TABLE_MISS_ID } from './entry-id.js';

/** When one of an entry's timed rules was installed, and whether it has timed out since. */
export interface Lifetime {
  readonly since: number;
  readonly expired: boolean;
}

/**
 * One flow, group, meter or tunnel option in config, compiled to the rules that it asks for. Every write makes a new
 * one, so its identity tells one version from the next. Only `lifetimes` changes afterwards.
 */
export interface Entry {
  readonly id: EntryId;
  readonly source: ModelData;
  readonly target: Target;
  /** Empty when there is a problem, unless that is the version: then they still say which keys it claims. */
  readonly rules: readonly Rule[];
  /** Why it cannot be sent. An invalid entry is stored only under lenient validation. */
  readonly problem: { readonly reason: string; readonly invalid: boolean } | undefined;
  /** By position in `rules`. */
  lifetimes: (Lifetime | undefined)[] | undefined;
}

export function setLifetime(entry: Entry, part: number, lifetime: Lifetime | undefined): void {
  entry.lifetimes ??= [];
  entry.lifetimes[part] = lifetime;
}

/** `beyond` names the part of it that takes OpenFlow 1.5, if the target lacks that. */
function compileRules(id: EntryId, source: ModelData, target: Target): { rules: Rule[]; beyond?: string } {
  const { kind, number } = parseId(id);
  const isText = source.text !== undefined;
  const isOld = target.version === OPENFLOW_1_3;
  if (kind === 'tunnel-option') return { rules: [tunnelOptionRule(compileTunnelOption(source), target.version)] };
  if (kind === 'meter')
    return { rules: [meterRule(isText ? meterFromText(source) : compileMeter(source), target.version)] };
  if (kind === 'group') {
    const group = groupFor(isText ? groupFromText(source) : compileGroup(source, target.version), target);
    const beyond = isOld ? groupBeyond13(group) : undefined;
    const version = beyond ? OPENFLOW_1_5 : target.version;
    return { rules: [groupRule(groupIn(group, version), version)], beyond };
  }
  const flows = isText ? [flowFromText(source, number)] : compileFlow(source, number);
  const beyond = isOld && isText ? flows.map(flowBeyond13)[0] : undefined;
  const version = beyond ? OPENFLOW_1_5 : target.version;
  return { rules: flows.map((flow) => flowRule(flowIn(flowFor(flow, target), version), version)), beyond };
}

/** Text may give in hex what the tables know. Read back from the wire, it shows its key and what it needs. */
const HAS_HEX = /(?:oxm|unknown|experimenter)(?:_instruction)?[(:=]/i;

const NEEDS_1_5 =
  "needs OpenFlow 1.5; serve with --openflow-version 1.5, and allow OpenFlow15 in the bridge's protocols";

export function compileEntry(nodeId: string, id: EntryId, source: ModelData, target: Target = DEFAULT_TARGET): Entry {
  const entryWith = (rules: readonly Rule[], reason?: string, invalid: boolean = false): Entry => ({
    id,
    source,
    target,
    rules,
    problem: reason === undefined ? undefined : { reason, invalid },
    lifetimes: undefined,
  });
  const badNode = `a node's id is "openflow:" and the datapath id in decimal`;
  if (datapathIdOf(nodeId) === undefined)
    return entryWith([], `no switch can be node ${quote(nodeId)}; ${badNode}`, true);
  try {
    const { rules, beyond } = compileRules(id, source, target);
    if (beyond) return entryWith(rules, `${beyond} ${NEEDS_1_5}`);
    const size = Math.max(...rules.map(({ wire }) => wire.length));
    // It would be a valid message, but one that no upgrade could carry.
    if (size > MAX_BUNDLED_LENGTH)
      return entryWith([], `it takes ${size} bytes, and a message in a bundle is limited to ${MAX_BUNDLED_LENGTH}`);
    const hasHex = typeof source.text === 'string' && HAS_HEX.test(source.text);
    return entryWith(hasHex ? rules.map(asDecoded) : rules);
  } catch (error) {
    if (error instanceof OptionTooShort) return entryWith([], error.message);
    if (error instanceof InvalidRule || error instanceof CodecError) return entryWith([], error.message, true);
    throw error;
  }
}

/** The same entry for a switch that speaks another version. */
export function entryIn(nodeId: string, entry: Entry, version: number): Entry {
  if (entry.target.version === version) return entry;
  return { ...compileEntry(nodeId, entry.id, entry.source, { ...entry.target, version }), lifetimes: entry.lifetimes };
}

/** Sends what matches nothing in table 0 to the controller. It is in no datastore, and is otherwise an entry like any other. */
export function tableMissEntry(nodeId: string, version: number): Entry {
  const source = { text: 'cookie=10 send_flow_rem priority=0 actions=CONTROLLER:65535' };
  return compileEntry(nodeId, TABLE_MISS_ID, source, { ...DEFAULT_TARGET, version });
}
