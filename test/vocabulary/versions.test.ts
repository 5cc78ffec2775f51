import { expect, test } from 'vitest';
import { text } from '../support/entries.js';
import { Lab, useOpenVswitch } from '../support/lab.js';

const { rig, addBridge } = useOpenVswitch();

const HASHED = 'group_id=1,type=select,selection_method=hash,fields=ip_src,bucket=bucket_id:7,actions=output:2';

test.each([
  [undefined, 'OpenFlow13,OpenFlow15', '1.3'],
  [undefined, 'OpenFlow14,OpenFlow15', '1.5'],
  ['1.5', 'OpenFlow13,OpenFlow15', '1.5'],
  ['1.5', 'OpenFlow10,OpenFlow13,OpenFlow14', '1.3'],
])('with the setting %s, a switch that offers %s gets %s', async (preferred, protocols, version) => {
  const lab = await Lab.start(preferred && { 'openflow-version': preferred });
  const bridge = await addBridge(lab.openflow, 1n, protocols);
  await lab.client.install({ id: 'f', ...text('actions=output:2') });
  expect([(await lab.client.status())['openflow-version'], await bridge.flows()]).toEqual([
    version,
    ['actions=output:2'],
  ]);
});

test('an entry that needs 1.5 fails on 1.3 with the fix, and is installed once the switch speaks it', async () => {
  const { lab, client, bridge } = await rig({ 'openflow-version': '1.3' });
  await client.store(
    { 'group-id': 1, ...text(HASHED) },
    { id: 'user', ...text('ip actions=group:1') },
    { id: 'important', ...text('importance=3,arp actions=drop') },
  );
  await client.settled();
  expect(await client.entryStatuses()).toEqual({
    'group=1': expect.stringMatching(/^failed: .*1\.5.*--openflow-version 1\.5/),
    'flow=important': expect.stringMatching(/^failed: .*1\.5/),
    'flow=user': expect.stringMatching(/^waiting/),
  });
  expect(await bridge.tables()).toEqual([]);
  await lab.restart({ 'openflow-version': '1.5' });
  await client.settled();
  bridge.protocol = 'OpenFlow15';
  expect([await client.entryStatuses(), await bridge.tables()]).toEqual([
    {},
    ['importance=3, arp actions=drop', 'ip actions=group:1', HASHED],
  ]);
});

test('going back to 1.3 takes nothing off the switch, and a change of version sends nothing', async () => {
  const { lab, client, bridge, tap } = await rig({ 'openflow-version': '1.5' });
  await client.install(
    { 'meter-id': 1, ...text('kbps bands=type=drop rate=9') },
    { 'group-id': 1, ...text(HASHED) },
    { id: 'user', ...text('tcp,tcp_flags=+syn actions=meter:1,load:1->reg0[3],move:reg1->reg2,group:1') },
  );
  const before = await bridge.tables();
  tap.forget();
  for (const version of ['1.3', '1.5']) {
    await lab.restart({ 'openflow-version': version });
    expect((await client.settled())['openflow-version']).toBe(version);
    expect([await bridge.tables(), tap.writes()]).toEqual([before, []]);
  }
});

test('adopting a select group over 1.3 warns that its method cannot be seen, if the switch offers 1.5', async () => {
  const { lab, client, bridge } = await rig({ 'openflow-version': '1.3' });
  bridge.protocol = 'OpenFlow15';
  await bridge.ofctl('add-group', HASHED);
  const adopt = async () => (await client.rpc('flowkeeper:adopt', { 'node-id': 1, 'dry-run': true })).output;
  expect((await adopt()).warning).toMatch(/selection method of select groups \(group 1\).*--openflow-version 1\.5/);
  await lab.restart({ 'openflow-version': '1.5' });
  await client.settled();
  expect(await adopt()).toEqual({ result: true, flows: 0, groups: 1, meters: 0 });
});
