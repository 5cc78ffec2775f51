import { describe, expect, test } from 'vitest';
import { runNow } from '../../src/common/pausable.js';
import { parseFlow } from '../../src/openflow/text/flow.js';
import { simulatedPort } from '../../src/testing/simulated-agent.js';
import { readJson } from '../../src/yang/encoding/json-reader.js';
import { commandLine, fileWith } from '../support/cli.js';
import { text } from '../support/entries.js';
import { eventuallyPasses } from '../support/eventually.js';
import { Lab, polling, useOpenVswitch } from '../support/lab.js';
import { ALL_PROTOCOLS } from '../support/ovs.js';
import { privateLoopback } from '../support/server.js';

const { rig, addBridge } = useOpenVswitch();

/** Checks that every command that reads a switch works, and that all of its state is valid in the model. */
async function expectCommandsToWork({ client, controller }: Lab): Promise<void> {
  const run = commandLine(client.base);
  const file = fileWith('flows', 'priority=7,arp actions=output:1');
  for (const [code, ...args] of [
    [0, 'ports'],
    [0, 'ports', '1', '--json'],
    [0, 'flows', '1'],
    [4, 'diff', file, '--node', '1'],
    [0, 'apply', file, '--node', '1', '--wait'],
    [0, 'status', '1'],
    [0, 'trace', '1', 'in_port=2,arp'],
    [0, 'adopt', '1', '--dry-run', '--partial'],
    [0, 'config', '1'],
    [0, 'upgrade', 'begin', '1'],
    [0, 'upgrade', 'commit', '1'],
    [0, 'upgrade', 'rollback', '1', '--yes'],
    [0, 'delete', '1', '--match', 'arp'],
  ] as [number, ...string[]][]) {
    const result = await run(...args);
    expect(result.code, `${args}: ${result.out}${result.err}`).toBe(code);
    expect(result.out + result.err).not.toMatch(/[^\P{Cc}\n]/u);
    const { schema } = controller.broker;
    const state = await client.get('/rests/data/opendaylight-inventory:nodes?content=nonconfig');
    runNow(readJson(schema, schema.root, [], state.text));
  }
}

test('ports with any characters in their names break no command, and can be given by name', async () => {
  const { lab, client, bridge } = await rig(polling('100ms'));
  // The last two names are cut inside a character.
  const names = ['a\x01b', '\x1b[2J\x07-fifteen-b', 'c\uffffd', 'fourteen-bytesé', 'thirteen-byte€'];
  for (const [index, name] of names.entries()) {
    const settings = ['type=dummy', `ofport_request=${10 + index}`];
    await bridge.ovs.vsctl('add-port', bridge.name, name, '--', 'set', 'interface', name, ...settings);
  }
  const run = commandLine(client.base);
  await eventuallyPasses(async () => expect((await run('ports', '1')).out).toContain('9 ports'));
  const shown = (await run('ports', '1', '--json')).json.node[0].port.slice(3, -1).map(({ name }) => name);
  expect(shown.slice(0, 3)).toEqual(['a\ufffdb', '\ufffd[2J\ufffd-fifteen-b', 'c\ufffdd']);
  const outputs = (given: string[]) =>
    given.map((name) => `output:${JSON.stringify(name).replace('\uffff', '\\uffff')}`);
  const file = fileWith('flows', `ip actions=${outputs(names)}\nipv6 actions=${outputs(shown)}`);
  expect(await run('apply', file, '--node', '1', '--wait')).toMatchObject({ code: 0, err: '' });
  const numbered = 'actions=output:10,output:11,output:12,output:13,output:14';
  expect(await bridge.flows()).toEqual([`ip ${numbered}`, `ipv6 ${numbered}`]);
  expect(await run('diff', file, '--node', '1')).toMatchObject({ code: 0 });
  await expectCommandsToWork(lab);
});

test('nor do numbers that OpenFlow reserves or does not define', async () => {
  const lab = await Lab.start({ ...polling('100ms'), foreign: 'keep' });
  const sim = lab.simulate();
  const ones = { config: 0xffffffff, state: 0xffffffff, current: 0xffffffff, currentSpeed: 0xffffffff };
  for (const port of [0, 0xff00, 0xffffff00, 0xffffff01, 0xfffffffd, 0xffffffff])
    sim.ports.push({ ...simulatedPort(port), ...ones, name: port % 2 ? '' : '\x02' });
  const odd = '\x01\uffff';
  sim.reported = [
    { type: 'description', manufacturer: odd, hardware: odd, software: odd, serialNumber: odd, datapath: odd },
  ];
  const bucket = { weight: 0xffff, watchPort: 0, watchGroup: 0xfffffffc, actions: [] };
  sim.tables.groups.set(0xfffffffe, { groupId: 0xfffffffe, groupType: 0xff, buckets: [bucket] });
  sim.tables.meters.set(0, {
    meterId: 0,
    flags: 0xffff,
    bands: [{ type: 'unknown', code: 9, data: Buffer.alloc(12) }],
  });
  const flow = { ...parseFlow('ip actions=drop'), tableId: 0xff, flags: 0xffff, added: 0 };
  const output = { type: 'output', port: 0xffffff01, maxLength: 0xfff0 } as const;
  sim.tables.flows.set('odd', { ...flow, instructions: [{ type: 'apply_actions', actions: [output] }] });
  await lab.attach('live', sim);
  await expectCommandsToWork(lab);
});

describe.each(['1.3', '1.5'])('in OpenFlow %s', (version) => {
  test.each([
    ['between two buckets', 'output:1'],
    ['inside a bucket', 'output:1,dec_ttl,output:2,output:3'],
  ])('a group whose dump wraps round %s is named, and nothing is sent until it goes', async (_, actions) => {
    const lab = await Lab.start({ 'openflow-version': version });
    const { client } = lab;
    await client.store({ id: 'f', ...text('ip actions=drop') });
    // This bridge has no tap, because a tap could not parse the stream either.
    const bridge = await addBridge(`${privateLoopback()}:6653`, 1n, ALL_PROTOCOLS);
    bridge.protocol = 'OpenFlow15';
    // Open vSwitch aborts if another group follows this one in the dump.
    await bridge.ofctl('add-group', 'group_id=7,type=select');
    for (let round = 0; round < 5; round++) {
      const buckets = Array.from(
        { length: 500 },
        (_, index) => `bucket=bucket_id:${round * 500 + index},weight:100,${actions}`,
      );
      await bridge.ofctl('insert-buckets', `group_id=7,command_bucket_id=last,${buckets}`);
    }
    await bridge.addFlows('arp actions=group:7');
    await bridge.redial(lab.openflow);
    await eventuallyPasses(async () =>
      expect((await commandLine(client.base)('status')).out).toMatch(/group 7 on the switch is larger than the 64 KiB/),
    );
    expect(await bridge.flows()).toEqual(['arp actions=group:7']);
    await bridge.ofctl('del-groups', 'group_id=7');
    await bridge.redial(lab.openflow);
    await eventuallyPasses(async () => expect(await bridge.flows()).toEqual(['ip actions=drop']));
  });
});
