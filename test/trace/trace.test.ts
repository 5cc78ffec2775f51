import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { putInstance, routePlugin } from '../services/support.js';
import { commandLine } from '../support/cli.js';
import { WAIT } from '../support/client.js';
import { flow, text } from '../support/entries.js';
import { eventually, eventuallyPasses } from '../support/eventually.js';
import { temporaryFolder, useOpenVswitch } from '../support/lab.js';
import { Server } from '../support/server.js';
import { alone, linesFile, operating } from './support.js';

const { rig } = useOpenVswitch();

test('a trace names each entry and its creator, through config or through the switch, and the RPC says the same', async () => {
  const setup = await rig({}, { plugins: [routePlugin()] });
  const { client, bridge } = setup;
  const { flowkeeper, trace } = operating(setup);
  (await putInstance(client, 'a', { host: [1] }, WAIT)).ok();
  const packet = `in_port=${bridge.name}p1,tcp,nw_dst=10.0.0.1`;
  const { json } = await flowkeeper('trace', '1', packet, '--json');
  expect(json).toMatchObject({
    step: [{ kind: 'flow', table: 0, id: 'h1', creator: ["route[name='a']"] }],
    outputs: [{ port: 2, name: `${bridge.name}p2` }],
    fate: 'output:2',
  });
  expect(await trace(packet)).toEqual(json);

  await client.setUpgrade(true);
  await client.settled('staging');
  await client.install({ id: 'block', ...text('priority=99,tcp actions=drop') });
  expect(await trace(packet)).toMatchObject({ outputs: [], dropped: { table: 0, reason: 'flow "block" drops it' } });
  expect((await flowkeeper('trace', '1', packet, '--live')).out).toMatch(/h1 +route\[name='a'\] .*Fate: +output:2/s);
  await bridge.addFlows('priority=50,tcp actions=controller');
  const live = await trace(packet, { live: true });
  expect([live.step[0].id, live.fate, live.controller]).toEqual([undefined, 'controller', [{ reason: 'action' }]]);
  expect(await bridge.packetCount('tcp')).toBe(0);
});

test('it says where and why a packet is dropped, also in a loop, and follows the states that it is given', async () => {
  const setup = await rig();
  const { apply, trace } = operating(setup);
  await apply([
    'group_id=1,type=ff,bucket=watch_port:9,output:2',
    'tcp,tp_dst=1 actions=goto_table:4',
    'tcp,tp_dst=2 actions=resubmit(,6),output:1',
    'tcp,tp_dst=3 actions=output:9',
    'tcp,tp_dst=4 actions=dec_ttl,output:2',
    'tcp,tp_dst=5 actions=group:1',
    'tcp,tp_dst=6 actions=resubmit(,0)',
    'tcp,tp_dst=7 actions=ct(table=0)',
    'tcp,tp_dst=8 actions=ct(table=0),ct(table=0,zone=2)',
    `tcp,tp_dst=9 actions=${Array.from({ length: 30 }, (_, zone) => `ct(table=6,zone=${zone})`)}`,
    'udp actions=ct(table=5)',
    'table=5,udp,ct_state=+est actions=ct(table=6,zone=1)',
    'table=6,ip,ct_state=+new actions=output:3',
    'table=6,ip,ct_state=+rpl actions=output:2',
  ]);
  const why = async (packet: string) => Object.values((await trace(`in_port=1,${packet}`)).dropped ?? {}).join(': ');
  expect(await why('tcp,tp_dst=1')).toBe('4: no flow matches');
  expect(await why('tcp,tp_dst=2')).toMatch(/^0: output:1 is the port that it came in on/);
  expect(await why('tcp,tp_dst=3')).toBe('0: output:9 is not a port of the switch');
  expect(await why('tcp,tp_dst=4,nw_ttl=1')).toBe('0: its time to live runs out');
  expect(await why('tcp,tp_dst=5')).toBe('0: group 1: no bucket is live');
  expect(await why('tcp,tp_dst=6')).toMatch(/too deep/i);
  expect(await why('tcp,tp_dst=7')).toBe('0: it is recirculated endlessly');
  expect(await why('tcp,tp_dst=8')).toBe('0: it is recirculated endlessly');
  expect((await trace('in_port=1,tcp,tp_dst=9')).outputs).toHaveLength(30);

  const fates = [[], ['est'], ['trk,est', 'new'], ['+est+rpl']].map(
    async (ct) => (await trace('in_port=1,udp', { ct })).fate,
  );
  expect(await Promise.all(fates)).toEqual(['drop', 'drop', 'output:3', 'output:2']);
  expect((await trace('in_port=1,udp,ct_state=est|rpl')).fate).toBe('output:2');
});

test('a bad packet is refused with its cause, and its text never reaches a shell', async () => {
  const setup = await rig();
  const { flowkeeper } = operating(setup);
  const trap = join(temporaryFolder(), 'made');
  const refusals = {
    'tcp,nw_dts=1.1.1.1': /did you mean "nw_dst"/,
    'tp_dst=80': /needs "tcp", "udp" or "sctp"/,
    'ip,nw_dst=10.0.0.0/8': /a packet has no mask/,
    'in_port=nowhere': /the switch has no port "nowhere"/,
    'ip,ct_state=+new+est': /a new connection is neither/,
    '': /expected a packet/,
    [`in_port=1;touch ${trap}`]: /expected a port/,
    [`in_port="$(touch ${trap})"`]: /the switch has no port/,
  };
  for (const [packet, cause] of Object.entries(refusals)) {
    const reply = await setup.client.rpc('flowkeeper:trace', { 'node-id': 1, packet });
    expect([reply.status, JSON.stringify(reply.json).replaceAll('\\"', '"')]).toEqual([
      400,
      expect.stringMatching(cause),
    ]);
  }
  expect(existsSync(trap)).toBe(false);
  expect(await flowkeeper('trace', '7', 'ip')).toMatchObject({
    code: 1,
    err: expect.stringContaining('has no config'),
  });
  expect(await flowkeeper('trace', 'ip')).toMatchObject({ code: 2 });
});

test('files are traced without a controller, with ports by name and from registers', async () => {
  const file = linesFile('br0.flows', [
    '# routes',
    'in_port=uplink,ip actions=set_field:37->reg1,goto_table:1',
    'table=1 actions=output:reg1,output:"vm-1"',
  ]);
  const { json } = await alone('trace', '--file', file, 'in_port=uplink,icmp', '--json');
  expect(json).toMatchObject({
    packet: 'icmp,in_port=uplink,nw_ttl=64',
    step: [{ creator: [`${file}:2`] }, { creator: [`${file}:3`], rule: expect.stringContaining('output:vm-1') }],
    outputs: [{ port: 37 }, { port: 'vm-1' }],
  });
});

/** Returns the program of each Open vSwitch process that runs below `folder`, by process id. */
function processesIn(folder: string): Record<string, string> {
  const found = readdirSync('/proc').flatMap((pid) => {
    try {
      const isOurs = readFileSync(`/proc/${pid}/environ`, 'utf8').includes(`OVS_RUNDIR=${folder}`);
      return isOurs ? [[pid, readFileSync(`/proc/${pid}/comm`, 'utf8').trim()]] : [];
    } catch {
      return [];
    }
  });
  return Object.fromEntries(found);
}

test('the private switches are reused, stay two, come back after a crash, and end with a controller that is killed', async () => {
  const [server, folder] = [new Server(), temporaryFolder()];
  onTestFinished(() => server.dispose());
  server.variables = { TMPDIR: folder };
  await server.start();
  const switches = () => Object.keys(processesIn(folder)).filter((pid) => processesIn(folder)[pid] === 'ovs-vswitchd');
  const fate = async (host: number) =>
    (await server.client.rpc('flowkeeper:trace', { 'node-id': 1, packet: `in_port=1,ip,nw_dst=10.0.0.${host}` })).ok()
      .output.fate;
  await server.client.store(flow('a', 1));
  expect([switches(), await fate(1)]).toEqual([[], 'output:2']);
  const [first] = switches();
  expect([await Promise.all([1, 2, 1].map(fate)), switches()]).toEqual([['output:2', 'drop', 'output:2'], [first]]);
  for (const host of [2, 3, 4]) {
    await server.client.store(flow(`h${host}`, host));
    expect(await fate(host)).toBe('output:2');
  }
  expect(switches()).toEqual([first, expect.any(String)]);

  process.kill(Number(first), 'SIGKILL');
  await eventually(() => switches().length === 1);
  expect(await fate(1)).toBe('output:2');

  await server.kill('SIGKILL');
  await eventuallyPasses(() => expect([processesIn(folder), readdirSync(folder)]).toEqual([{}, []]));
});

test('without Open vSwitch it says what to install, and the rest works', async () => {
  const without = commandLine('http://127.0.0.1:1', { PATH: temporaryFolder() });
  const file = linesFile('br0.flows', ['actions=output:2']);
  expect(await without('trace', '--file', file, 'in_port=1')).toMatchObject({
    code: 1,
    err: expect.stringContaining('install the package openvswitch-switch'),
  });
  expect((await without('check', file, '--node', '1')).code).toBe(0);
});
