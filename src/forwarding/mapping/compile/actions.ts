import { itemsIn, type MemberName, type ModelData, numberIn, stringIn } from '../../../model/data.js';
import type { ActionLeaves } from '../../../openflow/actions/row.js';
import { ACTION_TYPES, ACTIONS, type Action, type ActionType, type IrregularType } from '../../../openflow/actions.js';
import { parseMac } from '../../../openflow/addresses.js';
import { GroupId, IpProtocol, Port, VLAN_PRESENT } from '../../../openflow/constants.js';
import type { FieldName } from '../../../openflow/fields.js';
import { findField, type KnownField, type Match, normalField, normalMatch } from '../../../openflow/match.js';
import type { CompileContext } from './context.js';
import { chosenCase, InvalidRule, required, requiredNumber, withErrorContext } from './invalid.js';
import { leafOf, readFields } from './match.js';
import { NICIRA_COMPILERS } from './nicira.js';
import { parsePort } from './port.js';
import { checkActionLeaves, checkControllerLength } from './warnings.js';

type Compile = (body: ModelData, match: Match, context: CompileContext) => readonly Action[];

const WHOLE_PACKET = 0xffff;
const CONTROLLER_WITH_LENGTH = /^(?:(?:openflow:)?\d+:)?controller:(\d+)$/i;

const setField = (field: FieldName, value: bigint | number): Action[] => [
  { type: 'set_field', field: { field, value: BigInt(value) } },
];

function output(port: number, body: ModelData): Action[] {
  if (port === Port.ANY) throw new InvalidRule('a packet cannot be sent to port ANY');
  return [{ type: 'output', port, maxLength: port === Port.CONTROLLER ? (numberIn(body, 'max-length') ?? 0) : 0 }];
}

/** Compiles an output. It also accepts `CONTROLLER:128`, which is how `ovs-ofctl` gives the length. */
function compileOutput(body: ModelData, _: Match, context: CompileContext): Action[] {
  const text = required(stringIn(body, 'output-node-connector'), 'output-node-connector');
  const length = text.includes(':') ? Number(CONTROLLER_WITH_LENGTH.exec(text.trim())?.[1]) : Number.NaN;
  if (length <= WHOLE_PACKET) return output(Port.CONTROLLER, { 'max-length': length });
  const port = parsePort(text, context);
  if (port !== Port.CONTROLLER && body['max-length'] && body['max-length'] !== WHOLE_PACKET)
    context.warn('"max-length" has an effect only on an output to CONTROLLER');
  if (port === Port.CONTROLLER) checkControllerLength(body, context);
  return output(port, body);
}

function setFields(body: ModelData, _: Match, context: CompileContext): Action[] {
  // A VLAN id is always written to a tag that is present.
  const fields = readFields(body, context).map(
    (field): KnownField =>
      field.field === 'vlan_vid' ? { field: 'vlan_vid', value: field.value | VLAN_PRESENT } : field,
  );
  if (fields.length === 0) throw new InvalidRule('it names no field to set');
  const masked = fields.find((field) => {
    const canonical = normalField(field);
    return !canonical || 'mask' in canonical;
  });
  if (masked)
    throw new InvalidRule(
      `OpenFlow 1.3 cannot set part of "${leafOf(masked.field)}"; give the full prefix length and no mask`,
    );
  return normalMatch(fields).map((field) => ({ type: 'set_field', field }));
}

function setAddress(end: 'source' | 'destination'): Compile {
  return (body, ...rest) =>
    setFields({ [`ipv4-${end}`]: body['ipv4-address'], [`ipv6-${end}`]: body['ipv6-address'] }, ...rest);
}

const TRANSPORT_FIELDS: ReadonlyMap<number, readonly [FieldName, FieldName]> = new Map([
  [IpProtocol.TCP, ['tcp_src', 'tcp_dst']],
  [IpProtocol.UDP, ['udp_src', 'udp_dst']],
  [IpProtocol.SCTP, ['sctp_src', 'sctp_dst']],
  [IpProtocol.ICMP, ['icmpv4_type', 'icmpv4_code']],
  [IpProtocol.ICMPV6, ['icmpv6_type', 'icmpv6_code']],
]);

function setTransportPort(end: 0 | 1): Compile {
  return (body, match) => {
    const fields = TRANSPORT_FIELDS.get(Number(findField(match, 'ip_proto')?.value ?? numberIn(body, 'ip-protocol')));
    if (!fields)
      throw new InvalidRule(
        `it needs "ip-match/ip-protocol" ${[...TRANSPORT_FIELDS.keys()].join(' or ')} in the match`,
      );
    return setField(fields[end], requiredNumber(body, 'port'));
  };
}

function setTos(body: ModelData): Action[] {
  const tos = requiredNumber(body, 'tos');
  if (tos < 0 || tos > 255) throw new InvalidRule(`"tos" is ${tos}, and must be from 0 to 255`);
  return setField('ip_dscp', tos >> 2);
}

export function checkGroupId(groupId: number): number {
  if (groupId > GroupId.MAX) throw new InvalidRule(`group id ${groupId} is reserved; use at most ${GroupId.MAX}`);
  return groupId;
}

/** The compilers for the rows of the action table whose mapping is not derived from their leaves. */
const IRREGULAR: Readonly<Record<IrregularType, Compile>> = {
  output: compileOutput,
  group: (body) => [{ type: 'group', groupId: checkGroupId(requiredNumber(body, 'group-id')) }],
  set_field: setFields,
  ...NICIRA_COMPILERS,
};

function regular(type: ActionType, { leaves, defaults }: ActionLeaves<Record<string, unknown>>): Compile {
  const members = Object.entries(leaves) as [string, MemberName][];
  return (body) => {
    const action: Record<string, unknown> = { type, ...defaults };
    for (const [member, leaf] of members) action[member] = required(numberIn(body, leaf) ?? action[member], leaf);
    return [action as unknown as Action];
  };
}

/** The model's alternative names for actions of the table. They are accepted, but never produced by a read. */
const SYNONYMS: Readonly<Record<string, Compile>> = {
  'controller-action': (body) => output(Port.CONTROLLER, body),
  'flood-action': (body) => output(Port.FLOOD, body),
  'flood-all-action': (body) => output(Port.ALL, body),
  'drop-action': () => [],
  'strip-vlan-action': () => [{ type: 'pop_vlan' }],
  'set-dl-dst-action': (body) => setField('eth_dst', parseMac(required(stringIn(body, 'address'), 'address'))),
  'set-dl-src-action': (body) => setField('eth_src', parseMac(required(stringIn(body, 'address'), 'address'))),
  'set-vlan-id-action': (body) => setField('vlan_vid', VLAN_PRESENT | BigInt(requiredNumber(body, 'vlan-id'))),
  'set-vlan-pcp-action': (body) => setField('vlan_pcp', requiredNumber(body, 'vlan-pcp')),
  'set-nw-src-action': setAddress('source'),
  'set-nw-dst-action': setAddress('destination'),
  'set-nw-tos-action': setTos,
  'set-tp-src-action': setTransportPort(0),
  'set-tp-dst-action': setTransportPort(1),
};

/**
 * OpenFlow 1.3 has no such actions. They are skipped rather than refused, because OpenDaylight installs the rule
 * without them and its exports can contain them.
 */
const SKIPPED: readonly string[] = [
  'hw-path-action',
  'sw-path-action',
  'loopback-action',
  'set-dl-type-action',
  'set-next-hop-action',
  'set-vlan-cfi-action',
];

/** The compilers, by the name of the action's container. */
export const COMPILERS: ReadonlyMap<string, Compile> = new Map([
  ...Object.entries(SYNONYMS),
  ...ACTION_TYPES.flatMap((type): [string, Compile][] => {
    const { yang } = ACTIONS[type];
    if (!yang) return [];
    return [
      typeof yang === 'string' ? [yang, IRREGULAR[type as IrregularType]] : [yang.container, regular(type, yang)],
    ];
  }),
]);

export function compileActions(owner: ModelData, match: Match, context: CompileContext): Action[] {
  const actions: Action[] = [];
  for (const item of itemsIn(owner, 'action')) {
    const [name, body] = withErrorContext('action', item.order, () => chosenCase(item));
    const compile = COMPILERS.get(name);
    if (!compile && SKIPPED.includes(name)) {
      context.warn(`"${name}" has no meaning in OpenFlow 1.3, and is left out`);
      continue;
    }
    if (!compile) throw new InvalidRule(`"${name}" has no meaning in OpenFlow 1.3; remove it`);
    checkActionLeaves(name, body, match, context);
    for (const action of withErrorContext(`"${name}" at order`, item.order, () => compile(body, match, context)))
      actions.push(action);
  }
  return actions;
}
