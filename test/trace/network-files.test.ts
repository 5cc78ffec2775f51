import { expect, test } from 'vitest';
import { commandLine } from '../support/cli.js';
import {
  chain,
  type FlowsByName,
  leafAndSpine,
  networkYaml,
  type Topology,
  vlanFlows,
  writeNetwork,
} from '../support/fabric.js';
import { temporaryFolder } from '../support/lab.js';
import { alone, linesFile } from './support.js';

// Traces and expectations across a network of files, with no controller.

const folderOf = (network: Topology | string, flows: FlowsByName) => writeNetwork(temporaryFolder(), network, flows);
const traced = async (folder: string, name: string, packet: string) => {
  const { code, err, json } = await alone('trace', name, packet, '--network', '--file', folder, '--json');
  expect([code, err]).toEqual([0, '']);
  return json;
};
const checked = (folder: string, lines: string[], ...more: string[]) =>
  alone('check', folder, '--expect', linesFile('net.expect', lines), ...more);

test('a packet is followed hop by hop, and the switch that drops it is named', async () => {
  const flows = { ...vlanFlows(2, 3, 100), spine2: [] };
  const folder = folderOf(leafAndSpine(2, 3), flows);
  expect(await traced(folder, 'leaf1', 'in_port=1,ip,nw_dst=10.0.3.1')).toMatchObject({
    fate: 'deliver:leaf3:1',
    outputs: [{ node: 'openflow:3', 'node-name': 'leaf3', port: 1, route: ['openflow:1', 'openflow:4', 'openflow:3'] }],
    hop: [
      {
        'node-name': 'leaf1',
        step: [{ creator: [expect.stringMatching(/leaf1\.flows:\d+$/)] }],
        onward: [{ port: 101, hop: 2 }],
      },
      { 'node-name': 'spine1', from: 1, packet: expect.stringMatching(/in_port=1,dl_vlan=103/) },
      { 'node-name': 'leaf3', from: 2, fate: 'output:1(dl_vlan=none)' },
    ],
  });
  const { out } = await alone('trace', '--file', folder, 'leaf1', 'in_port=1,ip,nw_dst=10.0.3.2', '--network');
  expect(out).toMatch(/Hop 2, spine2 \(openflow:5\).*Fate: +dropped at spine2 in table 0: no flow matches/s);
});

test('every copy and every bucket is followed, with stacked headers, and a time to live is no part of the fate', async () => {
  const folder = folderOf(leafAndSpine(2, 3), {
    leaf1: [
      'group_id=1,type=select,bucket=output:101,bucket=output:102',
      'tcp actions=dec_ttl,push_mpls:0x8847,set_field:7->mpls_label,push_vlan:0x8100,set_field:4101->vlan_vid,group:1',
      'udp actions=group:1',
      'arp actions=output:2,output:101',
    ],
    spine1: ['dl_vlan=5 actions=pop_vlan,output:2', 'priority=1,udp actions=output:2', 'priority=1,arp actions=ALL'],
    spine2: ['dl_vlan=5 actions=pop_vlan,output:2', 'priority=1,udp actions=dec_ttl,output:3'],
    leaf2: [
      'mpls,mpls_label=7 actions=pop_mpls:0x0800,goto_table:1',
      'priority=1 actions=output:1',
      'table=1,tcp,tp_dst=80 actions=output:2',
    ],
    leaf3: ['actions=output:1,controller'],
  });
  const web = await traced(folder, 'leaf1', 'in_port=1,tcp,tp_dst=80');
  expect(web).toMatchObject({ fate: 'deliver:leaf2:2', outputs: [{ headers: ['nw_ttl=63'] }] });
  expect([web.hop.length, web.alternative]).toEqual([5, undefined]);
  const { fate, alternative } = await traced(folder, 'leaf1', 'in_port=1,udp');
  expect([fate, alternative[0].fate].sort()).toEqual(['deliver:leaf2:1', 'deliver:leaf3:1,deliver:leaf3:controller']);
  const flooded = await traced(folder, 'leaf1', 'in_port=1,arp');
  expect(flooded.outputs.map((each) => `${each['node-name']}:${each.port}`).sort()).toEqual([
    ...['leaf1:2', 'leaf2:1', 'leaf3:1', 'spine1:LOCAL'],
  ]);
});

test.each([
  ['as it is', 'output:3'],
  ['with a falling time to live', 'dec_ttl,output:3'],
  ['with a growing stack of tags', 'push_vlan:0x8100,output:3'],
])('a packet that goes round %s is named a loop, by a trace and by check', async (_, actions) => {
  const folder = folderOf(chain(3, true), {
    s1: [`ip actions=${actions}`, `priority=1 actions=${actions.replace('dec_ttl,', '')}`],
    s2: ['actions=output:3'],
    s3: ['actions=output:3'],
  });
  expect(await traced(folder, 's1', 'in_port=1,ip')).toMatchObject({
    fate: 'loop',
    loop: { text: 's1 > s2 > s3 > s1' },
  });
  const { code, out } = await checked(folder, ['# flowkeeper: node=s1', 'in_port=1,ip => deliver:none']);
  expect([code, out]).toEqual([1, expect.stringMatching(/expected deliver:none, but its fate is loop/)]);
  expect(out).toMatch(/s\d\.flows:\d:1: warning: packets go round s1 > s2 > s3 > s1/);
});

const TUNNELS = `network:
  switch:
    - {name: a, node: "openflow:1", tunnel: [{port: tun, local: 192.0.2.1}, {port: 8, local: "2001:db8::1", remote: "2001:db8::3", key: 0x33}]}
    - {name: b, node: "openflow:2", tunnel: [{port: tun, local: 192.0.2.2}, {port: 7, local: 192.0.2.2, remote: 192.0.2.1, key: 77}]}
    - {name: c, node: "openflow:3", tunnel: [{port: 9, local: "2001:db8::3", remote: "2001:db8::1", key: 51}]}
`;

test('tunnels are followed by their addresses and keys, with their options', async () => {
  const send = (port: number, more: string) => `tcp,tp_dst=${port} actions=${more},output:tun`;
  const folder = folderOf(TUNNELS, {
    a: [
      '{class=0x102,type=0x80,len=4}->tun_metadata0',
      send(1, 'set_field:192.0.2.2->tun_dst,set_field:5->tun_id,set_field:9->tun_metadata0'),
      send(2, 'set_field:192.0.2.2->tun_dst,set_field:77->tun_id'),
      send(3, 'set_field:198.51.100.1->tun_dst,set_field:5->tun_id'),
      send(4, 'set_field:5->tun_id'),
      'tcp,tp_dst=5 actions=set_field:6->tun_id,output:8',
    ],
    b: [
      '{class=0x102,type=0x80,len=4}->tun_metadata3',
      'in_port=tun,tun_id=5,tun_src=192.0.2.1,tun_metadata3=9 actions=output:1',
      'in_port=7 actions=output:2',
    ],
    c: ['in_port=9,tun_id=51,tun_ipv6_src=2001:db8::1 actions=output:1'],
  });
  const fates = await Promise.all([1, 2, 3, 4, 5].map((port) => traced(folder, 'a', `in_port=1,tcp,tp_dst=${port}`)));
  expect(fates.map(({ fate }) => fate)).toEqual([
    ...['deliver:b:1', 'deliver:b:2', 'deliver:a:tun(tun_dst=198.51.100.1,tun_id=0x5)', 'deliver:none', 'deliver:c:1'],
  ]);
  expect(fates[3].dropped.reason).toBe('it is sent to a tunnel without a tun_dst');
  expect(fates[0].caveat).toContain('the network below the tunnels is taken to deliver every packet');
});

test('expectations name deliveries, headers and the switches on the way, also by label and variable', async () => {
  const network = networkYaml(leafAndSpine(2, 3)).replaceAll(
    '[leaf]}',
    '[leaf], variable: [{name: server, value: 10.0.3.1}]}',
  );
  const folder = folderOf(network, vlanFlows(2, 3, 100));
  const met = [
    '# flowkeeper: label=leaf',
    `in_port=2,ip,nw_dst=\${server} => deliver:leaf3:1(dl_vlan=none)`,
    'in_port=2,ip,nw_dst=10.9.9.9 => deliver:none',
    '# flowkeeper: node=leaf1',
    'in_port=1,ip,nw_dst=10.0.3.2 => deliver:openflow:3:2 via spine2',
    'in_port=1,ip,nw_dst=10.0.3.2 => deliver:leaf2:1 or deliver:leaf3:2 via leaf1,spine2,leaf3',
    'in_port=1,ip,nw_dst=10.0.3.2 => output:102(dl_vlan=103)',
  ];
  expect(await checked(folder, met)).toMatchObject({ code: 0, out: expect.stringContaining('9 expectations passed') });
  const unmet = [
    'deliver:leaf3:1',
    'deliver:leaf3:2 via spine1',
    'deliver:leaf3:2 via spine2,leaf1',
    'deliver:leaf3:2(dl_vlan=103)',
    'deliver:none',
    'deliver:leaf3:2,deliver:leaf3:1',
  ];
  const { code, out } = await checked(folder, [
    '# flowkeeper: node=leaf1',
    ...unmet.map((fate) => `in_port=1,ip,nw_dst=10.0.3.2 => ${fate}`),
  ]);
  expect([code, out.match(/but its fate is deliver:leaf3:2 \(leaf1 > spine2 > leaf3\)/g)?.length]).toEqual([
    1,
    unmet.length,
  ]);
});

test('an expectation that cannot be read is an error at its place', async () => {
  const folder = folderOf(leafAndSpine(1, 2), vlanFlows(1, 2, 100));
  const wrong = {
    'deliver:leaf9:1': /:2:22: error: "leaf9" is not a switch; did you mean/,
    'deliver:leaf2': /:3:14: error: expected deliver:SWITCH:PORT/,
    'deliver:leaf2:1 via': /:4:30: error: "via" needs the switches/,
    'deliver:none via spine1': /:5:27: error: "via" is for a packet that is delivered/,
    'deliver:leaf2:FLOOD': /:6:28: error: expected the port that it leaves by/,
    'deliver:leaf2:1 or output:1': /:7:33: error: expected deliver:SWITCH:PORT/,
  };
  const { code, out, err } = await checked(folder, [
    '# flowkeeper: node=leaf1',
    ...Object.keys(wrong).map((fate) => `in_port=1 => ${fate}`),
  ]);
  expect(code).toBe(1);
  for (const message of Object.values(wrong)) expect(out + err).toMatch(message);
  expect((await checked(folder, ['# flowkeeper: node=leaf1', 'in_port=1 => deliver:leaf2:vm7'])).out).toMatch(
    /:2:28: error: no rule names a port "vm7"/,
  );
  expect(await checked(folder, ['in_port=1 => drop'], '--each-link-down')).toMatchObject({ code: 2 });
});

test('with each link down, a fast-failover group passes for its own link and fails for the link behind it', async () => {
  const flows = {
    leaf1: [
      'group_id=1,type=ff,bucket=watch_port:101,output:101,bucket=watch_port:102,output:102',
      'in_port=1 actions=group:1',
    ],
    spine1: ['in_port=1 actions=output:2'],
    spine2: ['in_port=1 actions=output:2'],
    leaf2: ['in_port=101 actions=output:1', 'in_port=102 actions=output:1'],
  };
  const lines = ['# flowkeeper: node=leaf1', 'in_port=1 => deliver:leaf2:1'];
  const { code, out } = await checked(folderOf(leafAndSpine(2, 2), flows), lines, '--each-link-down');
  expect([code, out.match(/error: .*/g)]).toEqual([
    1,
    [expect.stringMatching(/with the link leaf2:101 - spine1:2 down, from leaf1: .*is down/)],
  ]);
  const mended = {
    ...flows,
    spine1: [
      'group_id=1,type=ff,bucket=watch_port:2,output:2,bucket=watch_port:1,IN_PORT',
      'in_port=1 actions=group:1',
    ],
    leaf1: [...flows.leaf1, 'in_port=101 actions=output:102'],
  };
  expect(await checked(folderOf(leafAndSpine(2, 2), mended), lines, '--each-link-down')).toMatchObject({
    code: 0,
    out: expect.stringContaining('with each of 4 links down'),
  });
});

test('check warns of a flow whose packets the far end has no flow for, but not of a default route or of a filter', async () => {
  const flows = {
    s1: [
      'priority=1,in_port=1,ip actions=output:3',
      'in_port=1,arp actions=output:3',
      'in_port=1,ipv6 actions=output:3',
    ],
    s2: ['in_port=2,ip,nw_dst=10.0.0.7 actions=output:1', 'ipv6 actions=drop', 'priority=0 actions=drop'],
  };
  const folder = folderOf(chain(2), flows);
  const { code, out } = await alone('check', folder);
  expect([code, out.match(/\w+\.flows.*warning: packets.*/g)]).toEqual([
    0,
    [expect.stringMatching(/^s1\.flows:3:1: .*s1:3, and s2 at its far end has no flow for them; one is arp/)],
  ]);
  expect((await alone('check', folder, '--strict')).code).toBe(1);
  const without = await commandLine('http://127.0.0.1:1', { PATH: temporaryFolder() })('check', folder);
  expect(without).toMatchObject({ code: 0, out: expect.stringContaining('not searched for loops and black holes') });
});

test('check says so when a link gives a port by name and the flows by number, or the other way round', async () => {
  const checkedWith = async (inLink: string, inFlows: string, edge: string) => {
    const network = `network:
  switch: [{name: a, node: "openflow:1"}, {name: b, node: "openflow:2"}]
  link: [{from: "a:${inLink}", to: "b:1"}]
`;
    const flows = { a: [`in_port=${edge} actions=output:${inFlows}`], b: ['in_port=1 actions=output:2'] };
    return (await alone('check', folderOf(network, flows))).out;
  };
  expect(await checkedWith('uplink', '10', '1')).toContain('no flow uses a:uplink');
  expect(await checkedWith('10', 'uplink', 'vm1')).toContain('no flow uses a:10');
  expect(await checkedWith('uplink', 'uplink', '1')).not.toContain('no flow uses');
  expect(await checkedWith('10', '10', 'vm1')).not.toContain('no flow uses');
});
