import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { describe, expect, onTestFinished, test } from 'vitest';
import { nodeRef, nodeUrl } from '../support/client.js';
import { ethernet, flow, line, output, text } from '../support/entries.js';
import { eventuallyPasses } from '../support/eventually.js';
import { useOpenVswitch } from '../support/lab.js';

const { rig } = useOpenVswitch();

const VERSIONS = ['1.3', '1.5'];
const messageOf = (reply) => `${reply.status} ${reply.error['error-message']}`;
const PACKET = 'dl_src=02:00:00:00:00:01,dl_dst=02:00:00:00:00:02,dl_type=0x88b5';

describe.each(VERSIONS)('in OpenFlow %s', (version) => {
  test('set-async changes the masks that it names, and the switch obeys them', async () => {
    const { client, bridge, reconnect } = await rig({ 'openflow-version': version, 'topology.interval': '0' });
    const masks = async () => (await client.call('sal-async-config:get-async')).ok().output;
    const set = async (mask: string) =>
      (await client.call('sal-async-config:set-async', { 'packet-in-mask': { 'master-mask': mask } })).ok();
    await client.install({ id: 'up', ...text('actions=CONTROLLER') });
    const packets = await client.subscribe('json/NETCONF?filter=/packet-processing:packet-received');
    const before = await masks();
    expect(before['port-status-mask']['master-mask']).toBe('ADD DELETE UPDATE');

    await set('INVALID_TTL');
    expect(await masks()).toEqual({
      ...before,
      'packet-in-mask': { ...before['packet-in-mask'], 'master-mask': 'INVALID_TTL' },
    });
    await bridge.ofctl('packet-out', `in_port=1 packet=${await bridge.frameOf(PACKET)} actions=table`);
    (await client.call('flow-capable-transaction:send-barrier')).ok();
    await set('NO_MATCH ACTION');
    await bridge.ofctl('packet-out', `in_port=2 packet=${await bridge.frameOf(PACKET)} actions=table`);
    await eventuallyPasses(() => expect(packets).toEqual([expect.stringContaining('openflow:1:2')]));

    await set('');
    await reconnect();
    expect(await masks()).toEqual(before);
  });

  test('update-table changes one table and keeps the others, and a refusal names its cause', async () => {
    const { client, bridge } = await rig({ 'openflow-version': version });
    await client.install(flow('a', 1));
    const update = (features: object) =>
      client.call('sal-table:update-table', { 'updated-table': { 'table-features': [features] } });
    const property = (content: object) => ({
      'table-properties': { 'table-feature-properties': [{ order: 0, ...content }] },
    });
    const fields = (hasMask: boolean) => ({
      'set-field-match': [{ 'match-type': 'opendaylight-table-types:eth_dst', 'has-mask': hasMask }],
    });
    const features = [
      { 'match-setfield': fields(true) },
      { 'wildcard-setfield': fields(false) },
      { tables: { 'table-ids': [4, 5] } },
      { instructions: { instruction: [{ order: 0, 'go-to-table': { table_id: 4 } }] } },
      { 'apply-actions': { action: [{ order: 0, ...output(1) }] } },
    ].map((content, order) => ({ order, ...content }));
    const reply = await update({
      'table-id': 3,
      name: 'acl',
      'table-properties': { 'table-feature-properties': features },
    });
    expect(reply.ok().output).toEqual({ 'transaction-id': expect.any(String) });
    (await update({ 'table-id': 7, name: 'routing' })).ok();
    expect((await bridge.ofctl('dump-table-features')).match(/table \d+ \(".*"\)/g)).toEqual([
      'table 3 ("acl")',
      'table 7 ("routing")',
    ]);
    expect(await bridge.flows()).toEqual([line(1)]);

    const pbb = property({ 'apply-actions': { action: [{ order: 0, 'pop-pbb-action': {} }] } });
    expect(messageOf(await update({ 'table-id': 3, 'max-entries': 4_000_000_000, ...pbb }))).toMatch(/^500 .*OFPTFFC_/);
    expect(messageOf(await update({ 'table-id': 254 }))).toBe('400 the switch has no table 254');
    const synonym = property({ 'apply-actions': { action: [{ order: 0, 'flood-action': {} }] } });
    expect(messageOf(await update({ 'table-id': 3, ...synonym }))).toMatch(/^400 table 3: property 0: "flood-action"/);
    expect(await client.status()).toMatchObject({ phase: 'live', counts: { installed: 1 } });
  });

  test('the aggregate sums the flows that a match chooses', async () => {
    const { client, bridge } = await rig({ 'openflow-version': version });
    await client.install(flow('a', 1), flow('b', 2, output(3)), {
      id: 'c',
      table_id: 1,
      ...text('reg0=5 actions=drop'),
    });
    await client.install({ id: 'd', ...text('dl_type=0x88b5 actions=drop') });
    await bridge.receive(1, await bridge.frameOf(PACKET));
    const sums = async (input: object) =>
      (
        await client.call(
          'opendaylight-flow-statistics:get-aggregate-flow-statistics-from-flow-table-for-given-match',
          input,
        )
      ).ok().output['aggregated-flow-statistics'];
    const register = {
      'extension-key': 'openflowplugin-extension-nicira-match:nxm-nx-reg0-key',
      extension: { 'nxm-nx-reg': { reg: 'nicira-match:nxm-nx-reg0', value: 5 } },
    };
    const inputs = [
      {},
      { table_id: 0 },
      { match: ethernet(0x800) },
      { out_port: 3 },
      { match: { 'extension-list': [register] } },
    ];
    const counts = await Promise.all(inputs.map(async (input) => (await sums(input))[0]['flow-count']));
    expect(counts).toEqual([4, 3, 2, 1, 1]);
    await eventuallyPasses(async () => {
      const [, bytes] = /packet_count=1 byte_count=(\d+)/.exec(await bridge.ofctl('dump-aggregate')) ?? [];
      expect(await sums({})).toEqual([{ 'packet-count': '1', 'byte-count': bytes, 'flow-count': 4 }]);
    });
  });
});

test('set-async refuses to turn off what status depends on', async () => {
  const { client, bridge } = await rig();
  const set = (input: object) => client.call('sal-async-config:set-async', input);
  expect(messageOf(await set({ 'port-status-mask': { 'master-mask': 'ADD' } }))).toMatch(/^400 .*DELETE and UPDATE/);
  expect(messageOf(await set({ 'flow-removed-mask': { 'master-mask': 'IDLE_TIMEOUT' } }))).toMatch(
    /^400 .*HARD_TIMEOUT/,
  );
  (await set({ 'port-status-mask': { 'slave-mask': '' } })).ok();
  await bridge.ofctl('mod-port', '2', 'down');
  await eventuallyPasses(async () =>
    expect(await client.state(`${nodeUrl()}/node-connector=openflow:1:2/configuration`)).toBe('PORT-DOWN'),
  );
});

describe('experimenter messages', () => {
  const SEND = 'sal-experimenter-message:send-experimenter';
  const REQUEST = 'sal-experimenter-mp-message:send-experimenter-mp-request';
  const nicira = (type: number, hex = '') => ({
    'flowkeeper:raw-message': {
      experimenter: 0x2320,
      'exp-type': type,
      data: Buffer.from(hex, 'hex').toString('base64'),
    },
  });
  /** Class 0xffff, type 1, 4 bytes, as tun_metadata0. */
  const OPTION = 'ffff010400000000';

  test('a bundle is opened, filled and committed', async () => {
    const { client, bridge } = await rig();
    const control = async (type: string) =>
      (
        await client.call(SEND, { 'sal-bundle:sal-control-data': { 'bundle-id': 7, type: `ONF_BCT_${type}_REQUEST` } })
      ).ok();
    await control('OPEN');
    const addition = { 'bundle-id': 7, node: nodeRef(), 'add-flow-case-data': { ...flow('', 1), id: undefined } };
    (await client.call(SEND, { 'sal-bundle:sal-add-message-data': addition })).ok();
    expect(await bridge.flows()).toEqual([]);
    await control('COMMIT');
    expect(await bridge.flows()).toEqual([line(1)]);
  });

  test('a raw one reaches the switch, and its reply or its refusal comes back', async () => {
    const { client, bridge } = await rig();
    const replies = await client.subscribe(
      'json/NETCONF?filter=/sal-experimenter-message:experimenter-message-from-dev',
    );
    (await client.call(SEND, nicira(24, `${'00'.repeat(8)}${OPTION}`))).ok();
    expect(await bridge.ofctl('dump-tlv-map')).toMatch(/0xffff\s+0x1\s+4\s+tun_metadata0/);
    (await client.call(SEND, nicira(25))).ok();
    await eventuallyPasses(() => expect(replies).toEqual([expect.stringContaining('"exp-type":26')]));

    expect(messageOf(await client.call(SEND, nicira(9999)))).toMatch(/^500 .*message 9999 .*OFPBRC_BAD_EXP_TYPE/);
    for (const type of [10, 16, 19, 20, 27])
      expect(messageOf(await client.call(SEND, nicira(type)))).toMatch(/^400 .* is not sent/);
    expect(messageOf(await client.call(SEND))).toBe('400 "flowkeeper:raw-message" is missing');
  });

  test('config that a raw one removes is put back before the answer', async () => {
    const { client, bridge } = await rig();
    await client.install(flow('a', 1));
    const deleteAll = `${'00'.repeat(8)}0003000000000000ffffffffffff0000${'00'.repeat(8)}`;
    (await client.call(SEND, nicira(13, deleteAll))).ok();
    expect(await bridge.flows()).toEqual([line(1)]);
  });

  test('a multipart request gives the parts of the reply', async () => {
    const { client, bridge } = await rig();
    const collector = createSocket('udp4').bind(0, '127.0.0.1');
    onTestFinished(() => void collector.close());
    await once(collector, 'listening');
    const ipfix = ['--id=@i', 'create', 'IPFIX', `targets="127.0.0.1:${collector.address().port}"`];
    await bridge.ovs.vsctl('set', 'bridge', bridge.name, 'ipfix=@i', '--', ...ipfix);
    // This requests the bridge's IPFIX counters.
    const parts = (await client.call(REQUEST, nicira(3))).ok().output['experimenter-core-message-item'];
    expect(parts).toMatchObject([{ 'flowkeeper:raw-message': { experimenter: 0x2320, 'exp-type': 3 } }]);
    expect(Buffer.from(parts[0]['flowkeeper:raw-message'].data, 'base64')).toHaveLength(88);
    expect(messageOf(await client.call(REQUEST, nicira(9999)))).toMatch(/^500 .*OFPBRC_BAD_/);
  });

  test('in a window, a raw one and update-table are refused', async () => {
    const { client } = await rig({ upgrade: true });
    const tables = { 'updated-table': { 'table-features': [{ 'table-id': 1, name: 'a' }] } };
    expect((await client.call(SEND, nicira(25))).status).toBe(409);
    expect((await client.call('sal-table:update-table', tables)).status).toBe(409);
  });
});
