import { expect, onTestFinished, test } from 'vitest';
import { commandLine, fileWith } from '../support/cli.js';
import { line } from '../support/entries.js';
import { eventuallyPasses } from '../support/eventually.js';
import { Lab, useOpenVswitch } from '../support/lab.js';
import { leaf, leafText, NETWORK, networkFile, putNetwork, yangPatch } from './support.js';

const { addBridge, ovs } = useOpenVswitch();

async function twoLeaves(settings = {}) {
  const lab = await Lab.start(settings);
  const { client } = lab;
  const bridges = [await addBridge(lab.openflow, 1n), await addBridge(lab.openflow, 2n)];
  await Promise.all([1, 2].map((node) => client.settled('live', node)));
  (await putNetwork(client, { switch: [leaf(1), leaf(2)] })).ok();
  const flows = () => Promise.all(bridges.map((each) => each.flows()));
  return { client, bridges, flows, flowkeeper: commandLine(client.base) };
}

test('one file serves a label, its change is shown once, and names work through an upgrade', async () => {
  const { flows, flowkeeper } = await twoLeaves();
  expect((await flowkeeper('apply', fileWith('f', leafText()), '--wait')).code).toBe(0);
  expect(await flows()).toEqual([[line(1)], [line(2)]]);
  expect((await flowkeeper('revisions', '2')).out).toContain(`each: 1 change\n  + priority=10,ip,nw_dst=\${host} `);
  const next = fileWith('f', leafText('output:3'));
  const rule = `priority=10,ip,nw_dst=\${host} actions=output`;
  const diff = `leaf1 (openflow:1), leaf2 (openflow:2), each: 0 to add, 1 to change, 0 to remove\n  ~ ${rule}:3\n    was ${rule}:2\n`;
  expect(await flowkeeper('diff', next)).toMatchObject({ code: 4, out: diff });
  expect((await flowkeeper('upgrade', 'begin', 'leaf2')).out).toMatch(/openflow:2 +leaf2 +staging/);
  expect((await flowkeeper('apply', next, '--node', 'leaf2', '--wait', '--json')).json.node).toMatchObject([
    { id: 'openflow:2', name: 'leaf2', delivery: 'staged' },
  ]);
  expect((await flowkeeper('upgrade', 'commit', '--canary', 'leaf2')).code).toBe(0);
  expect(await flows()).toEqual([[line(1)], [line(2, 'output:3')]]);
  expect((await flowkeeper('status', 'leaf1')).out).toMatch(/openflow:1 +leaf1 +live/);
  expect(await flowkeeper('delete', 'laef1', '--all')).toMatchObject({
    code: 2,
    err: expect.stringContaining('did you mean "leaf1"?'),
  });
  expect((await flowkeeper('delete', 'leaf1', '--all', '--wait')).out).toContain(
    'Deleted the config of leaf1 (openflow:1)',
  );
  expect((await flows())[0]).toEqual([]);
});

test('--prune leaves a network that the files lack, and the config of a switch that a network lacks', async () => {
  const { client, flows, flowkeeper } = await twoLeaves();
  const names = async () => (await client.get(NETWORK)).output.switch.map(({ name }) => name);
  const file = fileWith('f', `${leafText()}# flowkeeper: node=leaf2\n\nin_port=77 actions=drop\n`);
  expect((await flowkeeper('apply', file, '--prune', '--wait')).out).toContain(
    `${file}:5:1: warning: on leaf2 (openflow:2): `,
  );
  expect(await names()).toEqual(['leaf1', 'leaf2']);
  const smaller = [networkFile({ switch: [leaf(1)] }), fileWith('f', leafText('output:3'))];
  expect((await flowkeeper('apply', ...smaller, '--prune', '--wait')).out).toContain('  - switch leaf2: openflow:2');
  expect([await names(), await flows()]).toEqual([
    ['leaf1'],
    [[line(1, 'output:3')], expect.arrayContaining([line(2)])],
  ]);
  expect((await flowkeeper('apply', networkFile({}), '--prune')).out).toContain(
    'network: 0 added, 0 changed, 1 removed',
  );
  expect((await flowkeeper('status', 'leaf1')).code).toBe(2);
});

test('RPCs and patches with lines take names and labels', async () => {
  const { client, flows } = await twoLeaves();
  const lines = (target: string, value: object) =>
    yangPatch(
      client,
      [{ operation: 'merge', target: `/opendaylight-inventory:nodes${target}`, value: { 'flowkeeper:lines': value } }],
      '?wait=installed',
    );
  (await lines('/node=leaf2', { text: `priority=10,ip,nw_dst=\${host} actions=output:1\n${line(9)}` })).ok();
  expect(await flows()).toEqual([[], [line(2, 'output:1'), line(9)]]);
  (await lines('', { text: leafText(), prune: true })).ok();
  expect(await flows()).toEqual([[line(1)], [line(2)]]);
  expect(
    (await lines('', { text: `${leafText()}# flowkeeper: node=leaf2\ndl_vlan=\${host} actions=drop` })).text,
  ).toContain('line 4, at character 9: on leaf2 (openflow:2)');
  expect((await lines('', { text: line(1) })).text).toContain('no directive above it');
  expect((await lines('/node=leaf3', { text: line(1) })).text).toContain('is not a switch');
  expect((await client.rpc('flowkeeper:find-rules', { switch: 'leaf2' })).output.rule[0].rule).toBe(line(2));
  expect((await client.rpc('flowkeeper:find-rules', { switch: 'leaf2', 'node-id': 1 })).status).toBe(400);
  expect((await client.rpc('flowkeeper:get-revisions', { node: 'leaf1' })).output.total).toBe(1);
});

test('network marks the declared links that LLDP or the ports contradict', async () => {
  const { client, bridges, flowkeeper } = await twoLeaves({ 'topology.interval': '100ms' });
  await flowkeeper('apply', fileWith('f', '# flowkeeper: label=leaf\ndl_type=0x88cc actions=controller'), '--wait');
  await bridges[0].wire(1, bridges[1], 1);
  await bridges[0].wire(2, bridges[1], 2);
  const link = [
    { from: `leaf1:${bridges[0].name}p1`, to: 'leaf2:1' },
    { from: 'leaf1:2', to: 'leaf2:3' },
    { from: 'leaf1:3', to: 'openflow:7:1' },
    { from: 'leaf1:gone', to: 'openflow:7:2' },
  ];
  (await putNetwork(client, { switch: [leaf(1), leaf(2)], link })).ok();
  await eventuallyPasses(async () => {
    const { code, json } = await flowkeeper('network', '--json');
    expect([code, json.link.map(({ state, reason }) => [state, reason])]).toEqual([
      4,
      [
        ['contradicted', 'LLDP finds leaf1:2 linked to leaf2:2'],
        ['declared', undefined],
        ['confirmed', undefined],
        ['contradicted', 'there is no port leaf1:gone'],
        ['found', undefined],
      ],
    ]);
  });
  expect((await flowkeeper('network')).out).toMatch(
    /openflow:1 +leaf1 +live +leaf +host=10.0.0.1\n.*leaf1:2 +leaf2:3 +contradicted/s,
  );
  expect(await flowkeeper('diff', fileWith('n', (await flowkeeper('network', '--yaml')).out), '--prune')).toMatchObject(
    { code: 0 },
  );
});

test("--from-ovsdb prints a host's bridges, patch ports and tunnels as apply takes them", async () => {
  const { client } = await Lab.start();
  const bridge = (name: string, id: string) =>
    `add-br ${name} -- set bridge ${name} datapath_type=dummy other-config:datapath-id=${id}`;
  const port = (on: string, name: string, rest: string) => `add-port ${on} ${name} -- set interface ${name} ${rest}`;
  const commands = [
    'set Open_vSwitch . external_ids:hostname=h1.example.org',
    bridge('br-int', '0000000000000010'),
    bridge('br-ex', '1000000000000011'),
    port('br-int', 'patch-br-int-to-provnet', 'type=patch options:peer=to-int ofport_request=5'),
    port('br-ex', 'to-int', 'type=patch options:peer=patch-br-int-to-provnet'),
    port('br-ex', 'loose', 'type=patch options:peer=nowhere'),
    port('br-int', 'vx0', 'type=vxlan options:local_ip=192.0.2.1 options:remote_ip=flow options:key=flow'),
    port('br-int', 'gre1', 'type=gre options:remote_ip=192.0.2.2'),
  ];
  await ovs().vsctl(...commands.join(' -- ').split(' '));
  onTestFinished(async () => void (await ovs().vsctl('del-br', 'br-int', '--', 'del-br', 'br-ex')));
  const fromOvsdb = (...more: string[]) =>
    commandLine('')('network', '--from-ovsdb', `unix:${ovs().dir}/db.sock`, ...more);
  expect((await fromOvsdb()).err).toMatch(
    /left out tunnel gre1 of br-int: it has no local_ip.*left out patch port loose/s,
  );
  const { out } = await fromOvsdb('--local-ip', '192.0.2.9');
  expect((await commandLine(client.base)('apply', fileWith('host.yaml', out))).code).toBe(0);
  expect((await client.get(NETWORK)).output).toEqual({
    switch: [
      { name: 'h1-br-ex', node: `openflow:${0x1000000000000011n}` },
      {
        name: 'h1-br-int',
        node: 'openflow:16',
        tunnel: [
          { port: 'gre1', local: '192.0.2.9', remote: '192.0.2.2', key: '0' },
          { port: 'vx0', local: '192.0.2.1' },
        ],
      },
    ],
    link: [{ from: 'h1-br-ex:to-int', to: 'h1-br-int:5' }],
  });
  expect(await commandLine('')('network', '--from-ovsdb', `unix:${ovs().dir}/conf.db`)).toMatchObject({
    code: 1,
    err: expect.stringContaining('it is a file'),
  });
});
