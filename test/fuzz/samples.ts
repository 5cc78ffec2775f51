import { ACTIONS } from '../../src/openflow/actions.js';
import { ALL_FIELDS } from '../../src/openflow/fields.js';
import { encodeMessage } from '../../src/openflow/messages/message.js';
import { ALIASES } from '../../src/openflow/text/aliases.js';
import { SAMPLES } from '../openflow/samples.js';
import { apply, flow, group, instructions, meter, metered, output, toGroup } from '../support/entries.js';
import { BASE, CONTROLLER, flowXml, inTable, operation } from '../support/netconf.js';

/** No mutation turns this id into that of a test's real switch. */
export const NODE = 987654321;

const conntrack = {
  'nx-conntrack': {
    flags: 1,
    'conntrack-zone': 2,
    'recirc-table': 3,
    'ct-actions': [{ 'nx-action-nat': { flags: 1 } }],
  },
};
const ipv6 = {
  'ethernet-match': { 'ethernet-type': { type: 0x86dd } },
  'ipv6-source': 'fe80::/64',
  metadata: { metadata: '18446744073709551615' },
};
const node = (content: object) =>
  JSON.stringify({ 'opendaylight-inventory:nodes': { node: [{ id: `openflow:${NODE}`, ...content }] } });
const table = (...flows: object[]) => node({ table: [{ id: 0, flow: flows }] });

export const JSON_DOCUMENTS = [
  table(flow('a', 1, toGroup(1), { cookie: 7, flags: 'SEND_FLOW_REM' })),
  table({ id: 'b', match: ipv6, ...metered(1) }),
  table(flow('c', 2, conntrack)),
  table({
    id: 'd',
    ...instructions(
      apply({ 'set-field': { 'ethernet-match': { 'ethernet-source': { address: '00:00:00:00:00:01' } } } }),
      { 'go-to-table': { table_id: 3 } },
    ),
  }),
  node({ group: [group(1, output('CONTROLLER'))], meter: [meter(1)] }),
];

export const XML_DOCUMENTS = [
  inTable(flowXml('a', 1), NODE),
  `<?xml version="1.0"?>${inTable('<flow><id>&lt;<![CDATA[b]]></id></flow>', NODE)}`,
];

export const PATHS = [
  `/opendaylight-inventory:nodes/node=openflow%3A${NODE}/flow-node-inventory:table=0/flow=a%2Fb/match`,
  `/opendaylight-inventory:nodes/node/openflow:${NODE}/table/0/flow/a`,
  `/opendaylight-inventory:nodes/node[id='openflow:${NODE}']/flow-node-inventory:table[id="0"]`,
  '/ietf-yang-library:modules-state/module=flowkeeper,2026-12-20',
  'node(id;table/flow(id;priority))',
];

export const OPENFLOW_MESSAGES = SAMPLES.map(([message]) => encodeMessage(message));

export const NETCONF_REQUESTS = [
  `<edit-config><target><candidate/></target><default-operation>none</default-operation><config>${inTable(flowXml('a', 1, 2, operation('replace')), NODE)}</config></edit-config>`,
  `<get><filter type="subtree">${inTable('<flow><id>a</id><priority/></flow>', NODE)}</filter></get>`,
  '<validate><source><candidate/></source></validate>',
  '<get-schema xmlns="urn:ietf:params:xml:ns:yang:ietf-netconf-monitoring"><identifier>flowkeeper-ledger</identifier></get-schema>',
  `<find-rules xmlns="urn:flowkeeper"><node-id>${NODE}</node-id><search>a</search><state>failed</state></find-rules>`,
  `<transaction-error ${CONTROLLER}><tid>7</tid><reason>no</reason></transaction-error>`,
].map((request) => `<rpc xmlns="${BASE}" message-id="1">${request}</rpc>`);

export const YANG_MODULES = [
  `module a { yang-version 1.1; namespace "urn:a"; prefix a; import ietf-inet-types { prefix inet; } revision 2020-01-01;
  feature f; identity i; identity j { base i; }
  typedef t { type union { type int8 { range "1..5|9"; } type enumeration { enum x { value 3; } } } default x; }
  grouping g { leaf l { type t; } leaf-list m { type string { length "1..max"; pattern '[a-z]+\\d'; } max-elements 3; } }
  container c { presence "p" + 'q'; uses g { refine l { default 1; } }
    list e { key k; unique "v"; must "count(../e[k = current()/k]) < 2 or not(v)"; leaf k { type inet:ip-address; }
      leaf v { when "derived-from(../w, 'a:i')"; type leafref { path "../../l"; } } leaf w { type identityref { base i; } } }
    choice h { default y; case y { if-feature "f or not f"; leaf y { type decimal64 { fraction-digits 2; } } } leaf z { type bits { bit b; } } } }
  augment "/a:c" { leaf n { type instance-identifier; } } /* note */
  rpc r { input { uses g; } } notification o { leaf s { type binary; } } }`,
];

export const FLOW_TEXTS = [
  ...[...Object.values(ACTIONS), ...Object.values(ALIASES)].map(({ example }) => example),
  ...ALL_FIELDS.filter(({ name }) => !/\d$/.test(name)).map(({ example }) => `${example} actions=goto_table:1`),
  'cookie=-1 hard_timeout=5 oxm(9:1)=0x01/0xff,reg0[3]=1 actions=experimenter(0x1:),write_actions(output:1),write_metadata:1/1',
];

export const GROUP_TEXTS = [
  'group_id=1,type=select,selection_method=hash,fields(ip_src=255.0.0.0,tcp_dst),bucket=bucket_id:4,weight:2,actions=output:1',
  'type=ff,bucket=watch_port:1,ct(commit,nat(dst=192.0.2.1:80)),bucket=watch_group:2,mod_tp_dst:80,meter:1',
];

export const METER_TEXTS = [
  'meter=1 kbps burst bands=type=drop rate=5 burst_size=2 type=dscp_remark rate=3 burst_size=1 prec_level=1',
];
