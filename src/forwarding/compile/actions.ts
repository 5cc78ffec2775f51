import type { Action } from '../../openflow/actions.js';
import { parseMac } from '../../openflow/addresses.js';
import { GroupId, IpProtocol, Port, VLAN_PRESENT } from '../../openflow/constants.js';
import type { FieldName } from '../../openflow/fields.js';
import { findField, type KnownField, type Match } from '../../openflow/match.js';
import { type DataObject, listIn, numberIn, stringIn } from '../../yang/data.js';
import { canonicalField, canonicalMatch } from '../canonical.js';
import { chosenCase, InvalidRule, locating, need, needNumber } from './invalid.js';
import { leafOf, readFields } from './match.js';
import { NICIRA_COMPILERS } from './nicira.js';
import { parsePort } from './port.js';

type Compile = (body: DataObject, match: Match) => readonly Action[];

const setField = (field: FieldName, value: bigint | number): Action[] => [
  { type: 'set_field', field: { field, value: BigInt(value) } },
];
const always =
  (action: Action): Compile =>
  () => [action];

function output(port: number, body: DataObject): Action[] {
  if (port === Port.ANY) throw new InvalidRule('a packet cannot be sent to port ANY');
  return [{ type: 'output', port, maxLength: port === Port.CONTROLLER ? (numberIn(body, 'max-length') ?? 0) : 0 }];
}

function withEthertype(type: 'push_vlan' | 'push_mpls' | 'pop_mpls' | 'push_pbb'): Compile {
  return (body) => [{ type, ethertype: needNumber(body, 'ethernet-type') }];
}

function setFields(body: DataObject): Action[] {
  // Whatever is written to a VLAN id goes into a tag that is present.
  const fields = readFields(body).map(
    (field): KnownField =>
      field.field === 'vlan_vid' ? { field: 'vlan_vid', value: field.value | VLAN_PRESENT } : field,
  );
  if (fields.length === 0) throw new InvalidRule('it names no field to set');
  const masked = fields.find((field) => {
    const canonical = canonicalField(field);
    return !canonical || 'mask' in canonical;
  });
  if (masked)
    throw new InvalidRule(
      `OpenFlow 1.3 cannot set part of "${leafOf(masked.field)}"; give the full prefix length and no mask`,
    );
  return canonicalMatch(fields).map((field) => ({ type: 'set_field', field }));
}

function setAddress(end: 'source' | 'destination'): Compile {
  return (body) => setFields({ [`ipv4-${end}`]: body['ipv4-address'], [`ipv6-${end}`]: body['ipv6-address'] });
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
    return setField(fields[end], needNumber(body, 'port'));
  };
}

function setTos(body: DataObject): Action[] {
  const tos = needNumber(body, 'tos');
  if (tos < 0 || tos > 255) throw new InvalidRule(`"tos" is ${tos}, and must be from 0 to 255`);
  return setField('ip_dscp', tos >> 2);
}

export function checkGroupId(groupId: number): number {
  if (groupId > GroupId.MAX) throw new InvalidRule(`group id ${groupId} is reserved; use at most ${GroupId.MAX}`);
  return groupId;
}

const COMPILERS: ReadonlyMap<string, Compile> = new Map(
  Object.entries<Compile>({
    'output-action': (body) =>
      output(parsePort(need(stringIn(body, 'output-node-connector'), 'output-node-connector')), body),
    'controller-action': (body) => output(Port.CONTROLLER, body),
    'flood-action': (body) => output(Port.FLOOD, body),
    'flood-all-action': (body) => output(Port.ALL, body),
    'drop-action': () => [],
    'group-action': (body) => [{ type: 'group', groupId: checkGroupId(needNumber(body, 'group-id')) }],
    'set-queue-action': (body) => [{ type: 'set_queue', queueId: needNumber(body, 'queue-id') }],
    'set-field': setFields,
    'push-vlan-action': withEthertype('push_vlan'),
    'pop-vlan-action': always({ type: 'pop_vlan' }),
    'strip-vlan-action': always({ type: 'pop_vlan' }),
    'push-mpls-action': withEthertype('push_mpls'),
    'pop-mpls-action': withEthertype('pop_mpls'),
    'push-pbb-action': withEthertype('push_pbb'),
    'pop-pbb-action': always({ type: 'pop_pbb' }),
    'set-mpls-ttl-action': (body) => [{ type: 'set_mpls_ttl', ttl: needNumber(body, 'mpls-ttl') }],
    'set-nw-ttl-action': (body) => [{ type: 'set_nw_ttl', ttl: needNumber(body, 'nw-ttl') }],
    'dec-mpls-ttl': always({ type: 'dec_mpls_ttl' }),
    'dec-nw-ttl': always({ type: 'dec_nw_ttl' }),
    'copy-ttl-out': always({ type: 'copy_ttl_out' }),
    'copy-ttl-in': always({ type: 'copy_ttl_in' }),
    'set-dl-dst-action': (body) => setField('eth_dst', parseMac(need(stringIn(body, 'address'), 'address'))),
    'set-dl-src-action': (body) => setField('eth_src', parseMac(need(stringIn(body, 'address'), 'address'))),
    'set-vlan-id-action': (body) => setField('vlan_vid', VLAN_PRESENT | BigInt(needNumber(body, 'vlan-id'))),
    'set-vlan-pcp-action': (body) => setField('vlan_pcp', needNumber(body, 'vlan-pcp')),
    'set-nw-src-action': setAddress('source'),
    'set-nw-dst-action': setAddress('destination'),
    'set-nw-tos-action': setTos,
    'set-tp-src-action': setTransportPort(0),
    'set-tp-dst-action': setTransportPort(1),
    ...NICIRA_COMPILERS,
  }),
);

/** Compiles the `action` list of an instruction or a bucket. */
export function compileActions(owner: DataObject, match: Match): Action[] {
  const actions: Action[] = [];
  for (const item of listIn(owner, 'action') ?? []) {
    const [name, body] = locating('action', item.order, () => chosenCase(item));
    const compile = COMPILERS.get(name);
    if (!compile) throw new InvalidRule(`"${name}" has no meaning in OpenFlow 1.3; remove it`);
    actions.push(...locating(`"${name}" at order`, item.order, () => compile(body, match)));
  }
  return actions;
}
