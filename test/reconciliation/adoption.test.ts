import { expect, test } from 'vitest';
import { commandLine } from '../support/cli.js';
import { flow, line, text } from '../support/entries.js';
import { eventuallyPasses } from '../support/eventually.js';
import { polling, useOpenVswitch } from '../support/lab.js';

const { rig } = useOpenVswitch();

/** Adds flows that only OpenFlow 1.0 can express. */
async function addOldFlows(bridge, ...flows: string[]) {
  bridge.protocol = 'OpenFlow10';
  await bridge.addFlows(...flows);
  bridge.protocol = 'OpenFlow13';
}

test('flows with timeouts are taken as they are, and one that expires is not put back', async () => {
  const { lab, client, bridge, tap, reconnect } = await rig(polling('100ms'));
  const lasting = 'idle_timeout=900, hard_timeout=901, arp actions=output:2';
  await bridge.addFlows(lasting, 'hard_timeout=4,ip actions=output:2');
  expect((await client.rpc('flowkeeper:adopt')).output).toMatchObject({ result: true, flows: 2 });
  await eventuallyPasses(async () =>
    expect((await client.status()).counts).toMatchObject({ installed: 1, expired: 1 }),
  );
  await lab.restart();
  await client.settled();
  expect([await bridge.flows(), tap.writes()]).toEqual([[lasting], []]);
  await bridge.wipe();
  await reconnect();
  expect((await bridge.flows()).filter((each) => each !== lasting)).toEqual([]);
});

test('an adopted meter has a burst size only if it was given one, and no warning', async () => {
  const { client, bridge, tap, reconnect } = await rig();
  await bridge.ofctl('add-meter', 'meter=1,kbps,band=type=drop,rate=1000');
  await bridge.ofctl('add-meter', 'meter=2,pktps,burst,band=type=drop,rate=10,burst_size=7');
  const before = await bridge.meters();
  expect((await client.rpc('flowkeeper:adopt')).output).toMatchObject({ result: true, meters: 2 });
  await reconnect();
  const { warning, counts } = await client.status();
  expect([warning, counts.installed]).toEqual([undefined, 2]);
  expect([await bridge.meters(), tap.writes()]).toEqual([before, []]);
  await bridge.wipe();
  await reconnect();
  expect(await bridge.meters()).toEqual(before);
});

test('what --partial leaves out stays through restarts, audits and an upgrade, and is listed', async () => {
  const { lab, client, bridge } = await rig({ 'openflow-version': '1.3', 'audit.foreign': 'remove' });
  const flowkeeper = commandLine(client.base);
  await addOldFlows(bridge, 'priority=5 actions=dec_ttl,output:3');
  await bridge.addFlows(line(1));
  const before = await bridge.tables();
  const leftOut = 'reset_counts priority=5 actions=dec_ttl,output:3';
  expect(await flowkeeper('adopt', '1')).toMatchObject({ code: 1, out: expect.stringContaining(`! ${leftOut}`) });
  expect((await client.status()).counts.installed).toBe(0);
  expect(await flowkeeper('adopt', '1', '--partial')).toMatchObject({
    code: 0,
    out: expect.stringContaining('adopted 1 flow'),
  });

  await client.rpc('frm-reconciliation:reconcile-node', { nodeId: 1 });
  await lab.restart({ 'audit.interval': '50ms' });
  await client.settled();
  await bridge.addFlows(line(9));
  await eventuallyPasses(async () => expect(await bridge.tables()).toEqual(before));
  expect((await flowkeeper('status', '1')).out).toMatch(/1 rule left out by an adoption.*priority=5 actions=dec_ttl/s);
  expect((await flowkeeper('diff')).out).toContain(`= ${leftOut}`);

  await lab.restart({ upgrade: true });
  await client.settled('staging');
  await client.install(flow('new', 2));
  expect((await flowkeeper('upgrade', 'preview')).out).toContain(`= ${leftOut}`);
  (await client.commit()).ok();
  expect(await bridge.tables()).toEqual([line(1), line(2), leftOut]);

  // An entry with the same match replaces the foreign flow.
  await client.install({ id: 'mended', ...text('priority=5 actions=output:3') });
  expect([(await client.status())['left-out'], await bridge.flows()]).toEqual([
    undefined,
    [line(1), line(2), 'priority=5 actions=output:3'],
  ]);
});

test('a flow that OpenFlow 1.0 made is adopted, replaced and deleted without leaving a twin', async () => {
  const { client, bridge } = await rig({ 'openflow-version': '1.3' });
  await addOldFlows(bridge, 'priority=1,dl_vlan=0xffff actions=mod_vlan_vid:3,2', 'priority=2 actions=strip_vlan,1');
  expect((await client.rpc('flowkeeper:adopt')).output).toMatchObject({ result: true, flows: 2 });
  (await client.putNode([{ id: 'f', ...text('priority=1,dl_vlan=0xffff actions=3') }], '?wait=installed')).ok();
  expect(await bridge.flows()).toEqual(['priority=1,vlan_tci=0x0000/0x1fff actions=output:3']);
});

test('flows that learn made are not taken, and those that only share their table and priority are', async () => {
  const { client, bridge, reconnect } = await rig();
  const fixed = [
    'table=9,priority=5,arp actions=drop',
    'table=9,priority=5,hard_timeout=900,dl_dst=6:6:6:6:6:6 actions=2',
  ];
  await bridge.addFlows(
    'actions=learn(table=9,priority=5,NXM_OF_ETH_DST[]=NXM_OF_ETH_SRC[],output:NXM_OF_IN_PORT[])',
    ...fixed,
  );
  await bridge.receive(1, `${'02'.repeat(6)}${'04'.repeat(6)}88b5`);
  await eventuallyPasses(async () => expect(await bridge.flows()).toHaveLength(4));
  const before = await bridge.flows();
  expect((await client.rpc('flowkeeper:adopt')).output).toMatchObject({
    result: true,
    flows: 3,
    left: [{ rule: 'table=9, priority=5,dl_dst=04:04:04:04:04:04 actions=output:1', 'at-risk': false }],
  });
  await reconnect();
  expect(await bridge.flows()).toEqual(before);
});

test("warns of OpenFlow 1.0's mod_vlan_vid where the match leaves the tag open, since later versions show it as a push", async () => {
  const { client, bridge } = await rig({ 'openflow-version': '1.3' });
  const warning = async () => (await client.rpc('flowkeeper:adopt', { 'node-id': 1, 'dry-run': true })).output.warning;
  await bridge.addFlows('priority=1 actions=push_vlan:0x8100,mod_vlan_vid:3,2');
  await addOldFlows(
    bridge,
    'priority=2,dl_vlan=0xffff actions=mod_vlan_vid:3,2',
    'priority=3,dl_vlan=1 actions=mod_vlan_vid:3,2',
  );
  expect(await warning()).toBeUndefined();
  await addOldFlows(bridge, 'priority=4 actions=mod_vlan_pcp:3,2');
  expect(await warning()).toMatch(/second tag.*priority=4/);
});
