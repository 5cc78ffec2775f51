import { expect, onTestFinished, test } from 'vitest';
import { commandLine } from '../support/cli.js';
import { eventuallyPasses } from '../support/eventually.js';
import {
  chain,
  Fabric,
  type FlowsByName,
  leafAndSpine,
  networkYaml,
  type Topology,
  vlanFlows,
  writeNetwork,
} from '../support/fabric.js';
import { Lab, type LabSettings, temporaryFolder, useOpenVswitch } from '../support/lab.js';
import { linesFile } from './support.js';

// Traces and rehearsals across connected switches.

const { ovs } = useOpenVswitch();

async function network(
  topology: Topology,
  flows: FlowsByName,
  settings: LabSettings = {},
  declared: Topology | string = topology,
) {
  const lab = await Lab.start(settings);
  const fabric = await Fabric.build(ovs(), topology, () => [lab.openflow]);
  onTestFinished(() => fabric.remove());
  for (const index of topology.switches.keys()) await lab.client.settled('live', BigInt(index + 1));
  const run = commandLine(lab.client.base);
  const folderOf = (some: FlowsByName) => writeNetwork(temporaryFolder(), declared, some);
  const apply = async (some: FlowsByName) =>
    expect(await run('apply', folderOf(some), '--prune', '--wait')).toMatchObject({ code: 0 });
  await apply(flows);
  const diff = (some: FlowsByName, ...more: string[]) =>
    run('diff', folderOf(some), '--prune', '--rehearse', '--network', ...more);
  return { lab, fabric, run, apply, diff };
}

const OLD = vlanFlows(2, 4, 100);
const RENUMBERED = vlanFlows(2, 4, 200);
const FORGETFUL = { ...RENUMBERED, spine2: OLD.spine2 };
const edited = (flows: FlowsByName, name: string, from: string | RegExp, to: string) => ({
  ...flows,
  [name]: flows[name].map((line) => line.replace(from, to)),
});

test('a renumbering is no difference, one that forgets a spine is, and its commit is refused by an expectation', async () => {
  const { fabric, run, apply, diff } = await network(leafAndSpine(2, 4), OLD);
  const held = await fabric.tables();
  expect(await diff(RENUMBERED)).toMatchObject({
    code: 0,
    out: expect.stringContaining('The network: no difference found'),
  });

  await run('upgrade', 'begin');
  await apply(FORGETFUL);
  const { code, json } = await run('upgrade', 'rehearse', '--network', '--json');
  expect([code, json.difference]).toMatchObject([
    4,
    [{ kind: 'newly-dropped', place: 'at spine2 in table 0: no flow matches', 'node-name': 'spine2', unchanged: true }],
  ]);
  expect(json.difference[0].example[0]).toMatchObject({
    before: expect.stringMatching(/^deliver:leaf\d:\d$/),
    after: 'deliver:none',
    'before-route': expect.stringMatching(/^leaf\d > spine2 > leaf\d$/),
  });
  const packet = 'in_port=1,ip,nw_dst=10.0.3.2';
  expect((await run('trace', 'leaf1', packet, '--network', '--json')).json.dropped).toMatchObject({
    node: 'openflow:6',
  });
  expect((await run('trace', 'leaf1', packet, '--network', '--live', '--json')).json.outputs).toMatchObject([
    { node: 'openflow:3', port: 2 },
  ]);
  const expected = [
    '--expect',
    linesFile('net.expect', ['# flowkeeper: node=leaf1', `${packet} => deliver:leaf3:2 via spine2`]),
  ];
  expect(await run('upgrade', 'rehearse', ...expected)).toMatchObject({
    code: 2,
    err: expect.stringContaining('need --network'),
  });
  expect(await run('upgrade', 'commit', ...expected)).toMatchObject({
    code: 1,
    out: expect.stringContaining('the network fails 1 expectation'),
  });

  await apply(RENUMBERED);
  expect(await run('upgrade', 'rehearse', '--network', ...expected)).toMatchObject({ code: 0 });
  expect(await run('upgrade', 'rehearse', 'leaf1', '--network')).toMatchObject({ code: 4 });
  expect(await run('upgrade', 'commit', 'leaf1', ...expected)).toMatchObject({ code: 1 });
  expect(await fabric.tables()).toEqual(held);
  expect(await run('upgrade', 'commit', ...expected)).toMatchObject({ code: 0 });
});

test('a mistake on an inner switch, a stale sender behind a subnet route and a new loop are found, and dead rules are listed', async () => {
  const subnets = (flows: FlowsByName) => ({
    ...flows,
    leaf1: flows.leaf1.flatMap((line) => (line.includes('10.0.3.2 ') ? [] : line.replace('10.0.3.1 ', '10.0.3.0/24 '))),
  });
  const { diff } = await network(leafAndSpine(2, 4), subnets(OLD));
  const found = async (flows: FlowsByName) => (await diff(flows, '--json')).json;
  const narrowed = await found(edited(subnets(OLD), 'spine1', 'dl_vlan=102', 'dl_vlan=102,in_port=1'));
  expect(narrowed.difference).toMatchObject([{ kind: 'newly-dropped', 'node-name': 'spine1' }]);
  expect(narrowed.difference[0].cause).toContainEqual(
    expect.objectContaining({ 'node-name': 'spine1', action: 'remove' }),
  );
  const stale = await found(edited(subnets(RENUMBERED), 'leaf1', `${4096 + 203}`, `${4096 + 103}`));
  expect(stale.difference).toMatchObject([
    { kind: 'newly-dropped', example: expect.arrayContaining([expect.objectContaining({ 'node-name': 'leaf1' })]) },
  ]);
  const looping = await found({
    ...edited(subnets(OLD), 'leaf2', 'pop_vlan,output:1', 'IN_PORT'),
    spine2: [...OLD.spine2, 'priority=30,in_port=2,dl_vlan=102 actions=IN_PORT', 'dl_vlan=999 actions=output:1'],
  });
  expect(looping.difference[0]).toMatchObject({ kind: 'loop', place: 'round leaf2 > spine2 > leaf2' });
  expect(looping.unreached).toMatchObject([{ 'node-name': 'spine2', rule: expect.stringContaining('dl_vlan=999') }]);
});

test('links that LLDP finds are followed, one that is down loses its packets, and a switch that is away is noted', async () => {
  const lldp = 'priority=99,dl_type=0x88cc actions=CONTROLLER:65535';
  const flows = { s1: [lldp, 'in_port=1,ip actions=output:3'], s2: [lldp, 'in_port=2,ip actions=output:1'] };
  const unlinked = networkYaml({ ...chain(2), links: [] });
  const { lab, fabric, run, diff } = await network(chain(2), flows, { 'lldp.interval': '200ms' }, unlinked);
  const trace = async (...more: string[]) =>
    (await run('trace', 's1', 'in_port=1,ip', '--network', '--json', ...more)).json;
  await eventuallyPasses(async () => expect((await trace()).fate).toBe('deliver:s2:1'));

  expect((await run('apply', writeNetwork(temporaryFolder(), chain(2), {}))).code).toBe(0);
  await fabric.bridge('s2').ofctl('mod-port', '2', 'down');
  await eventuallyPasses(async () => expect((await trace()).dropped?.reason).toBe('the link s1:3 - s2:2 is down'));
  await fabric.bridge('s2').redial('127.0.0.1:1');
  await lab.client.settled('disconnected', 2n);
  expect(await trace('--live')).toMatchObject({
    fate: 'deliver:s2:1',
    caveat: [expect.stringMatching(/not connected.*: s2$/)],
  });
  expect(await diff(flows)).toMatchObject({ code: 4, out: expect.stringContaining('s2 (openflow:2) is away') });
});

test('a port that BFD has failed is down for a fast-failover group, and a remapped tunnel option is noted', async () => {
  const option = (type: number) => `{class=0x102,type=${type},len=4}->tun_metadata0`;
  const failover = [
    'group_id=1,type=ff,bucket=watch_port:3,output:3,bucket=watch_port:1,IN_PORT',
    'ip actions=group:1',
  ];
  const flows = { s1: [option(1), ...failover], s2: ['in_port=2,ip actions=output:1'] };
  const { fabric, run, diff } = await network(chain(2), flows);
  const fate = async () => (await run('trace', 's1', 'in_port=1,ip', '--network', '--json')).json.fate;
  expect(await fate()).toBe('deliver:s2:1');
  // The far end does not answer.
  await ovs().vsctl('set', 'interface', `${fabric.bridge('s1').name}p3`, 'bfd:enable=true');
  await eventuallyPasses(async () => expect(await fate()).toBe('deliver:s1:1'));
  expect((await diff({ ...flows, s1: [option(2), ...failover] }, '--json')).json.caveat).toContainEqual(
    expect.stringContaining('another class, type or length of a tunnel option'),
  );
});
