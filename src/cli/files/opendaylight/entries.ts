// Converts one entry to the leaves from which OpenDaylight builds the same rules.

import { describeMissingPort } from '../../../forwarding/mapping/compile/context.js';
import { ruleData, withModelLoads } from '../../../forwarding/mapping/decompile/rule.js';
import { decodeRule, flowOf, flowRule, groupRule, type Rule, sameRule } from '../../../forwarding/rules/rule.js';
import { dataOf } from '../../../forwarding/state/changes.js';
import { compileEntry, type Entry } from '../../../forwarding/state/entry.js';
import { entryPath, nodePath, parseId } from '../../../forwarding/state/entry-id.js';
import { itemsIn, listOf, type ModelData, objectIn } from '../../../model/data.js';
import { withActions } from '../../../openflow/action-walk.js';
import type { Action } from '../../../openflow/actions.js';
import { FlowFlag } from '../../../openflow/constants.js';
import { findField } from '../../../openflow/match.js';
import { loadsOf, writtenBy } from '../../../openflow/versions.js';
import { bindValue } from '../../../yang/encoding/bind.js';
import { DataError } from '../../../yang/errors.js';
import type { Schema } from '../../../yang/schema.js';
import { misreadMember, NEEDED_MASKS } from './misreadings.js';

/** The message says why OpenDaylight cannot express the entry. */
export class Inexpressible extends Error {}

const NO_LEAVES = "OpenDaylight's leaves cannot say all of it";

/** OpenDaylight's leaves for tunnel addresses set the inner addresses, so the outer ones need a load action. */
function asOpenDaylightWrites(action: Action): Action | Action[] {
  const written = action.type === 'set_field' ? writtenBy(action) : undefined;
  return written?.field === 'tun_src' || written?.field === 'tun_dst' ? loadsOf(written) : withModelLoads(action);
}

function withLoads(rule: Rule): Rule {
  const message = decodeRule(rule);
  if (message.type === 'flow_mod')
    return flowRule({
      ...message,
      instructions: message.instructions.map((each) => withActions(each, asOpenDaylightWrites)),
    });
  if (message.type !== 'group_mod') return rule;
  return groupRule({ ...message, buckets: message.buckets.map((each) => withActions(each, asOpenDaylightWrites)) });
}

function withNeededMasks(match: ModelData | undefined): ModelData | undefined {
  const items = itemsIn(match, 'extension-list').map((item) => {
    const fields = Object.entries(objectIn(item, 'extension') ?? {}).map(([member, body]) => [
      member,
      { mask: NEEDED_MASKS.get(member), ...(body as ModelData) },
    ]);
    return { ...item, extension: Object.fromEntries(fields) };
  });
  return match && { ...match, 'extension-list': listOf('extension-key', items) };
}

/** flowkeeper adds `SEND_FLOW_REM` to a flow in leaves that has a timeout, and OpenDaylight does not. */
function sameButForReports(a: Rule, b: Rule): boolean {
  const reporting = (rule: Rule): Rule => {
    const flow = flowOf(rule);
    return flow ? flowRule({ ...flow, flags: flow.flags | FlowFlag.SEND_FLOW_REM }) : rule;
  };
  return sameRule(reporting(a), reporting(b));
}

/**
 * Converts a rule to leaves, keeping the entry's descriptive leaves. Throws unless the result compiles to the same
 * rule.
 */
function leavesOf(schema: Schema, nodeId: string, { id, source }: Entry, given: Rule): ModelData {
  const rule = withLoads(given);
  const { text, ...written } = dataOf(source);
  const { unmodelled, cookie_mask: _, ...leaves } = ruleData(rule);
  // Unlike ours, OpenDaylight's leaves for a connection's ports do not imply the connection's protocol.
  const losesField = text !== undefined && findField(flowOf(rule)?.match ?? [], 'ct_nw_proto');
  if (unmodelled !== undefined || losesField) throw new Inexpressible(NO_LEAVES);
  const data = { ...written, ...leaves, match: withNeededMasks(objectIn(leaves, 'match')) };
  let value: ModelData;
  try {
    value = bindValue(schema, entryPath(nodePath(schema, nodeId), id), data) as ModelData;
  } catch (error) {
    throw error instanceof DataError ? new Inexpressible(`${NO_LEAVES}: ${error.message}`) : error;
  }
  const { rules } = compileEntry(nodeId, id, value);
  if (rules.length !== 1 || !sameButForReports(rules[0] as Rule, rule)) throw new Inexpressible(NO_LEAVES);
  const misread = misreadMember(value);
  if (misread) throw new Inexpressible(`OpenDaylight would not send its ${misread} as it is meant`);
  return value;
}

/**
 * Keeps the entry as written where OpenDaylight reads it correctly. A flow that is split by its VLAN tag may become
 * two.
 */
export function entryForOpenDaylight(schema: Schema, nodeId: string, entry: Entry): ModelData[] {
  const { id, source, rules, problem, notes } = entry;
  const { kind, number, flowId } = parseId(id);
  const data = dataOf(source);
  if (kind === 'tunnel-option') throw new Inexpressible('OpenDaylight has no tunnel options');
  // Only lenient validation stores such leaves, and OpenDaylight accepts them too.
  if (problem?.kind === 'invalid' && data.text === undefined) return [data];
  const port = notes.namedPorts.find(({ found }) => typeof found !== 'number');
  if (port)
    throw new Inexpressible(
      `it names ${describeMissingPort(port) ?? `port "${port.name}", and the switch is not connected`}`,
    );
  if (problem) throw new Inexpressible(problem.kind === 'unsupported' ? 'it needs OpenFlow 1.5' : problem.reason);
  // OpenDaylight never sends a flow without `table_id`.
  if (data.text === undefined && !misreadMember(data)) return [kind === 'flow' ? { ...data, table_id: number } : data];
  return rules.map((rule, part) => ({
    ...leavesOf(schema, nodeId, entry, rule),
    ...(part > 0 && { id: `${flowId}#tagged` }),
  }));
}
