import { expect, test } from 'vitest';
import { runNow } from '../../src/common/pausable.js';
import { SwitchPorts } from '../../src/forwarding/mapping/compile/switch-ports.js';
import { DEFAULT_TARGET } from '../../src/forwarding/mapping/compile/target.js';
import { warningsOf } from '../../src/forwarding/plan/warnings.js';
import { formatRule } from '../../src/forwarding/rules/rule.js';
import { entryChanges, nodeChanges } from '../../src/forwarding/state/changes.js';
import { compileEntry } from '../../src/forwarding/state/entry.js';
import { readJson } from '../../src/yang/encoding/json-reader.js';
import { loadSchema } from '../../src/yang/load.js';
import { apply, ethernet, group, instructions, meter, output, text } from '../support/entries.js';

const ports = new SwitchPorts([
  { port: 1, name: 'eth0' },
  { port: 2, name: 'eth0:1' },
  { port: 3, name: 'tap0123456789ab' },
]);

function compiled(entry) {
  const schema = loadSchema();
  const kind = ['group', 'meter'].find((each) => `${each}-id` in entry);
  const content = kind ? { [kind]: [entry] } : { table: [{ id: 0, flow: [{ id: 'f', ...entry }] }] };
  const document = JSON.stringify({ 'opendaylight-inventory:nodes': { node: [{ id: 'openflow:1', ...content }] } });
  const [{ id, after }] = entryChanges(nodeChanges({}, runNow(readJson(schema, schema.root, [], document)))[0]);
  return compileEntry('openflow:1', id, after, DEFAULT_TARGET, ports);
}

const acting = (action) => instructions(apply(action));
const warnings = (entry) => warningsOf(compiled(entry), ports).map((warning) => warning.text);

test.each([
  ['CONTROLLER:128', 'CONTROLLER:128'],
  ['eth0:1', 'output:2'],
  ['openflow:1:eth0', 'output:1'],
  ['openflow:1:3', 'output:3'],
  ['tap0123456789abcdef', 'output:3'],
  ['Normal', 'NORMAL'],
  ['openflow:1:local', 'LOCAL'],
])('an output to %s is %s, with no warning', (port, sent) => {
  const entry = acting(output(port));
  expect([compiled(entry).rules.map(formatRule), warnings(entry)]).toEqual([[`actions=${sent}`], []]);
});

test.each([
  [acting({ 'loopback-action': {} }), /"loopback-action" has no meaning in OpenFlow 1.3/],
  [acting({ 'set-dl-type-action': { 'dl-type': 1 } }), /"set-dl-type-action" has no meaning in OpenFlow 1.3/],
  [acting(output('openflow:9:3')), /a port of another switch/],
  [acting(output(7)), /the switch has no port 7/],
  [text('in_port=7 actions=drop'), /the switch has no port 7/],
  [acting(output('01')), undefined],
  [text('tcp,tp_dst=0100 actions=drop'), /0100 is read as 64/],
  [{ match: { 'vlan-match': { 'vlan-id': { 'vlan-id': 5 } } } }, /never match.*vlan-id-present/],
  [{ match: { 'vlan-match': { 'vlan-id': { 'vlan-id': 5, 'vlan-id-present': true } } } }, undefined],
  [text('vlan_vid=5 actions=drop'), /never match.*dl_vlan=5/],
  [acting({ 'push-vlan-action': { 'ethernet-type': 0x8100, 'vlan-id': 5 } }), /"vlan-id" under "push-vlan-action"/],
  [acting({ 'output-action': { 'output-node-connector': '1', 'max-length': 60 } }), /"max-length"/],
  [acting({ 'set-field': { tunnel: { 'tunnel-id': 1 }, 'ip-match': { 'ip-proto': 'ipv4' } } }), /"ip-proto"/],
  [
    {
      match: { ...ethernet(0x800), 'ip-match': { 'ip-protocol': 17 } },
      ...acting({ 'set-tp-dst-action': { port: 5, 'ip-protocol': 6 } }),
    },
    /"ip-protocol" under "set-tp-dst-action"/,
  ],
  [{ out_port: '2' }, /"out_port" has no effect/],
  [{ installHw: false }, /"installHw"/],
  [{ ...group(1), buckets: { bucket: [{ 'bucket-id': 0, weight: 5 }] } }, /"weight"/],
  [
    { ...meter(1), 'meter-band-headers': { 'meter-band-header': [{ 'band-id': 0, 'drop-rate': 5, 'band-rate': 9 }] } },
    /"band-rate"/,
  ],
])('%j warns of %s', (entry, warning) => {
  expect(warnings(entry)).toEqual(warning ? [expect.stringMatching(warning)] : []);
});
