import { describe, expect, test } from 'vitest';
import { nodeUrl, tableUrl, WAIT } from '../support/client.js';
import { text } from '../support/entries.js';
import { eventuallyPasses } from '../support/eventually.js';
import { useOpenVswitch } from '../support/lab.js';

const { rig } = useOpenVswitch();

const optionUrl = (index: number) => `${nodeUrl()}/flowkeeper:tunnel-option=${index}`;
const mapping = (index: number, type: number, length = 4) =>
  `{class=0x102,type=0x${type},len=${length}}->tun_metadata${index}`;
const putOption = (client, index: number, type: number, length = 4, query = WAIT) =>
  client.send('PUT', optionUrl(index) + query, { 'tunnel-option': [{ index, class: 0x102, type, length }] });
const USER = 'tun_metadata0=0x5 actions=output:2';
const user = { id: 'user', ...text(USER) };

describe.each(['1.3', '1.5'])('tunnel options in OpenFlow %s', (version) => {
  const start = () => rig({ 'openflow-version': version });

  test('go before the flows that need them and after them, and come back after a wipe', async () => {
    const { client, bridge, tap, reconnect } = await start();
    await client.store(user);
    await client.settled();
    expect(await client.entryStatuses()).toEqual({ 'flow=user': expect.stringMatching(/^waiting: .*tunnel.option 0/) });
    (await putOption(client, 0, 1)).ok();
    await client.settled();
    expect([await bridge.tables(), tap.writes()]).toEqual([
      [USER, mapping(0, 1)],
      ['tlv_mod', 'flow_mod'],
    ]);

    await bridge.wipe();
    await reconnect();
    expect(await bridge.tables()).toEqual([USER, mapping(0, 1)]);
    await client.delete(nodeUrl() + WAIT);
    await eventuallyPasses(async () => expect(await bridge.tables()).toEqual([]));
  });

  test('change under their flows, and can swap their types', async () => {
    const { client, bridge } = await start();
    for (const index of [0, 1]) (await putOption(client, index, index + 1)).ok();
    await client.install(user);
    (await putOption(client, 0, 1, 8)).ok();
    await client.settled();
    expect(await bridge.tables()).toEqual([USER, mapping(0, 1, 8), mapping(1, 2)]);
    const swapped = [0, 1].map((index) => ({ index, class: 0x102, type: 2 - index, length: 4 }));
    (
      await client.send('PATCH', nodeUrl() + WAIT, {
        node: [{ id: 'openflow:1', 'flowkeeper:tunnel-option': swapped }],
      })
    ).ok();
    await client.settled();
    expect([await bridge.tables(), await client.entryStatuses()]).toEqual([[USER, mapping(1, 1), mapping(0, 2)], {}]);
  });

  test('move to another index together with their flows', async () => {
    const { client, bridge } = await start();
    (await putOption(client, 0, 1)).ok();
    await client.install(user);
    const moved = USER.replace('0', '1');
    const table = [{ id: 0, flow: [{ id: 'user', ...text(moved) }] }];
    const options = [{ index: 1, class: 0x102, type: 1, length: 4 }];
    await client.put(nodeUrl() + WAIT, { node: [{ id: 'openflow:1', table, 'tunnel-option': options }] });
    expect(await bridge.tables()).toEqual([moved, mapping(1, 1)]);
  });

  test('that no old flow uses change and move in a commit, and are put back if it fails', async () => {
    const { lab, client, bridge } = await start();
    for (const index of [0, 1]) (await putOption(client, index, index + 1)).ok();
    const before = await bridge.tables();
    await lab.replace();
    await client.settled('staging');
    (await putOption(client, 0, 1, 8)).ok();
    (await putOption(client, 2, 2)).ok();
    await client.install(user, { id: 'bad', ...text('tun_metadata2=1 actions=drop') });
    await bridge.limitFlows(1);
    expect((await client.commit()).error['error-message']).toMatch(/TABLE_FULL/);
    expect(await bridge.tables()).toEqual(before);
    await client.delete(`${tableUrl()}/flow=bad`);
    (await client.commit()).ok();
    await client.settled();
    expect(await bridge.tables()).toEqual([USER, mapping(0, 1, 8), mapping(2, 2)]);
  });

  test("stay as they are, with our flows, while another's flow uses them", async () => {
    const { client, bridge } = await start();
    (await putOption(client, 0, 1)).ok();
    await client.install(user);
    await bridge.addFlows('table=1,tun_metadata0=0x6 actions=drop');
    const before = await bridge.tables();
    expect((await putOption(client, 0, 2)).error['error-message']).toMatch(/INVALID_TLV_DEL/);
    await client.settled();
    expect(await bridge.tables()).toEqual(before);
  });

  test('are added by a commit and removed after it, and not before', async () => {
    const { lab, client, bridge } = await start();
    (await putOption(client, 0, 1)).ok();
    await client.install(user);
    await lab.replace();
    await client.settled('staging');
    (await putOption(client, 1, 2)).ok();
    await client.install({ id: 'next', ...text('tun_metadata1=0x7 actions=output:3') });
    expect(await bridge.tables()).toEqual([USER, mapping(0, 1)]);
    (await client.commit()).ok();
    await eventuallyPasses(async () =>
      expect(await bridge.tables()).toEqual(['tun_metadata1=0x7 actions=output:3', mapping(1, 2)]),
    );
  });

  test('that old flows use cannot change in a commit, which status and preview say, and nothing is lost', async () => {
    const { lab, client, bridge } = await start();
    (await putOption(client, 0, 1)).ok();
    await client.install(user);
    await lab.replace();
    await client.settled('staging');
    expect((await putOption(client, 0, 2)).error['error-message']).toMatch(/is failed: .*another index/);
    (await putOption(client, 1, 3)).ok();
    expect((await client.rpc('flowkeeper:preview')).output).toMatchObject({
      ready: false,
      blocked: [{ reason: expect.stringMatching(/another index/) }],
    });
    expect((await client.commit()).error['error-message']).toMatch(/keeps its old tables/);
    expect(await bridge.tables()).toEqual([USER, mapping(0, 1)]);
  });
});

test('a switch keeps its own tunnel options when config has none', async () => {
  const { client, bridge, reconnect } = await rig();
  await bridge.ofctl('add-tlv-map', mapping(0, 1));
  await client.install({ id: 'f', ...text('actions=output:2') });
  await reconnect();
  expect(await bridge.tunnelOptions()).toEqual([mapping(0, 1)]);
});

test.each([
  [{ index: 0, class: 1, type: 1, length: 6 }, /multiple of 4/],
  [{ index: 0, class: 1, length: 4 }, /"type" is missing/],
])('the tunnel option %j is refused', async (option, message) => {
  const { client } = await rig();
  const { status, error } = await client.send('PUT', optionUrl(0), { 'tunnel-option': [option] });
  expect([status, error['error-message']]).toEqual([400, expect.stringMatching(message)]);
});
