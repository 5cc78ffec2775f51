import type { CompileContext } from '../forwarding/mapping/compile/context.js';
import { InvalidRule, required } from '../forwarding/mapping/compile/invalid.js';
import { parsePort } from '../forwarding/mapping/compile/port.js';
import { flowKey } from '../forwarding/rules/key.js';
import {
  type FlowModOptions,
  flowMod,
  flowRule,
  groupRule,
  meterRule,
  modifyWire,
  removeWire,
} from '../forwarding/rules/rule.js';
import type { ManualMod } from '../forwarding/sync/manual.js';
import { type BitTable, PORT_CONFIG, PORT_FEATURES } from '../inventory/nodes/ports.js';
import { bigintIn, booleanIn, itemsIn, type ModelData, numberIn, objectIn, stringIn } from '../model/data.js';
import { parseMac } from '../openflow/addresses.js';
import { toWire } from '../openflow/codec/batch.js';
import { ALL_TABLES, GroupId, OPENFLOW_1_3, Port } from '../openflow/constants.js';
import type { Flow } from '../openflow/messages/flow.js';
import { formatFlow } from '../openflow/text/flow.js';
import type { Session } from '../switch/session.js';
import { bitNames } from '../yang/types.js';
import { flowsOfInput, flowsToRemove, numberOfInput, ruleOfInput } from './rule-input.js';

// Converts RPC inputs to OpenFlow 1.3 messages. A connection with another version translates them.

export const RPC_KINDS = ['flow', 'group', 'meter'] as const;
export type RpcKind = (typeof RPC_KINDS)[number];
export type Verb = 'add' | 'update' | 'remove';

export function filtersOf(source: ModelData): Required<Omit<FlowModOptions, 'bufferId'>> {
  const outPort = Number(bigintIn(source, 'out_port') ?? Port.ANY);
  return {
    cookieMask: bigintIn(source, 'cookie_mask') ?? 0n,
    outPort,
    outGroup: numberIn(source, 'out_group') ?? GroupId.ANY,
  };
}

const flowName = (flow: Flow): string => `flow ${formatFlow(flow)}`;

function addFlows(source: ModelData, context: CompileContext, flowId: string | undefined): ManualMod[] {
  return flowsOfInput(source, context).map((flow) => {
    const rule = flowRule(flow);
    const bufferId = numberIn(source, 'buffer_id');
    const wire = bufferId === undefined ? rule.wire : flowMod('add', flow, OPENFLOW_1_3, { bufferId });
    return {
      wire,
      key: rule.key,
      rule,
      flowId,
      get name(): string {
        return flowName(flow);
      },
    };
  });
}

function removeFlows(source: ModelData, context: CompileContext, strict: boolean): ManualMod[] {
  const given = filtersOf(source);
  return flowsToRemove(source, context).map((flow) => {
    // A cookie in text has no mask, so it is matched exactly. Ignoring it would remove more than was asked for.
    const isByCookie = source.text !== undefined && source.cookie_mask === undefined && flow.cookie !== 0n;
    const filters = isByCookie ? { ...given, cookieMask: 2n ** 64n - 1n } : given;
    const isFiltered = filters.cookieMask !== 0n || filters.outPort !== Port.ANY || filters.outGroup !== GroupId.ANY;
    const key = strict && flow.tableId !== ALL_TABLES ? flowKey(flow) : undefined;
    return {
      wire: flowMod(strict ? 'delete_strict' : 'delete', flow, OPENFLOW_1_3, filters),
      key,
      needsReread: key === undefined || isFiltered,
      name: `the removal of ${flowName(flow)}`,
    };
  });
}

/** A removal uses only the id. The switch also removes the flows that use the group or meter. */
function removeById(kind: 'group' | 'meter', source: ModelData): ManualMod {
  const id = numberOfInput(kind, source);
  const rule =
    kind === 'group'
      ? groupRule({ groupId: id, groupType: 0, buckets: [] })
      : meterRule({ meterId: id, flags: 0, bands: [] });
  return { wire: removeWire(rule), key: rule.key, needsReread: true, name: `the removal of ${rule.key}` };
}

/** Builds the messages that add, modify or remove one flow, group or meter. */
export function modsFor(
  verb: Verb,
  kind: RpcKind,
  source: ModelData,
  context: CompileContext,
  flowId?: string,
): ManualMod[] {
  if (kind === 'flow')
    return verb === 'remove'
      ? removeFlows(source, context, booleanIn(source, 'strict') ?? false)
      : addFlows(source, context, flowId);
  if (verb === 'remove') return [removeById(kind, source)];
  const rule = ruleOfInput(kind, source, context);
  return [{ wire: verb === 'add' ? rule.wire : modifyWire(rule), key: rule.key, rule, name: rule.key }];
}

/** Returns the mods for the new version, and then the removal of the original flow if its match or priority differs. */
export function updateMods(
  kind: RpcKind,
  input: ModelData,
  suffix: RpcKind | `batched-${RpcKind}`,
  context: CompileContext,
  flowId?: string,
): [ManualMod[], ManualMod[]] {
  const updated = modsFor(
    'update',
    kind,
    required(objectIn(input, `updated-${suffix}`), `updated-${suffix}`),
    context,
    flowId,
  );
  const original = kind === 'flow' ? objectIn(input, `original-${suffix}`) : undefined;
  const removals = original
    ? removeFlows({ ...original, cookie_mask: 0n, out_port: undefined, out_group: undefined }, context, true)
    : [];
  return [updated, removals.filter(({ key }) => !updated.some((mod) => mod.key === key))];
}

function bitsOfNames(table: BitTable, names: string): number {
  return bitNames(names).reduce((bits, name) => bits | (1 << table.indexOf(name)), 0);
}

export function portMods(session: Session, source: ModelData | undefined, context: CompileContext): ManualMod[] {
  const items = itemsIn(objectIn(source, 'port'), 'port');
  if (items.length === 0) throw new InvalidRule('it names no port');
  return items.map((item) => {
    const port = parsePort(String(required(item['port-number'], 'port-number')), context);
    const [address, configuration] = [stringIn(item, 'hardware-address'), stringIn(item, 'configuration')];
    const mask =
      stringIn(item, 'mask') ?? (configuration === undefined ? '' : PORT_CONFIG.join(' ').replaceAll('.', ''));
    const wire = toWire({
      type: 'port_mod',
      port,
      hardwareAddress: address === undefined ? (session.ports.get(port)?.hardwareAddress ?? 0n) : parseMac(address),
      config: bitsOfNames(PORT_CONFIG, configuration ?? ''),
      mask: bitsOfNames(PORT_CONFIG, mask),
      advertise: bitsOfNames(PORT_FEATURES, stringIn(item, 'advertised-features') ?? ''),
    });
    return { wire, name: `port ${item['port-number']}` };
  });
}
