import { expect, test } from 'vitest';
import { networkFrom, nodeIdOf, switchLabel } from '../../src/fleet/network.js';
import { networkProblems } from '../../src/fleet/problems.js';
import { decodeBody } from '../../src/storage/body.js';
import { commandLine, fileWith } from '../support/cli.js';
import { flow } from '../support/entries.js';
import { Lab, temporaryFolder } from '../support/lab.js';
import { leaf, NETWORK, putNetwork } from './support.js';

const withLeaf = (more: object) => ({ switch: [{ ...leaf(1), ...more }] });
const withTunnel = (more: object) => withLeaf({ tunnel: [{ port: 'vx0', local: '192.0.2.1', ...more }] });
const withLinks = (...pairs: string[][]) => ({
  switch: [{ ...leaf(1), tunnel: [{ port: 'vx0', local: '::1' }] }, leaf(2)],
  link: pairs.map(([from, to]) => ({ from, to })),
});

test('a link names its switches by name or by id, and is plain data', () => {
  const config = withLinks(['leaf1:eth0:1', 'openflow:2:7'], ['0x3:1', 'leaf2:1']);
  const network = structuredClone(networkFrom(config));
  expect(networkProblems(config)).toEqual([]);
  expect(network.links).toEqual([
    { from: { nodeId: 'openflow:1', port: 'eth0:1' }, to: { nodeId: 'openflow:2', port: '7' } },
    { from: { nodeId: 'openflow:3', port: '1' }, to: { nodeId: 'openflow:2', port: '1' } },
  ]);
  expect(['leaf2', '9', 'leaf9'].map((word) => nodeIdOf(network, word))).toEqual([
    'openflow:2',
    'openflow:9',
    undefined,
  ]);
  expect(['openflow:1', 'openflow:9'].map((id) => switchLabel(network, id))).toEqual([
    'leaf1 (openflow:1)',
    'openflow:9',
  ]);
});

test.each([
  ...['7', '0x7', '007', 'deadbeefdeadbeef', 'openflow'].map((name) => [withLeaf({ name }), 'could be read as an id']),
  [withLeaf({ node: 'br0' }), '"node" is "br0"'],
  [{ switch: [leaf(1), { ...leaf(2), node: '0x1' }] }, 'openflow:1 has two names, "leaf1" and "leaf2"'],
  [withLeaf({ variable: [{ name: 'a', value: '1 # one' }] }), 'cannot hold "#"'],
  [withLeaf({ variable: [{ name: 'a', value: '1\nactions=drop' }] }), 'or a line end'],
  [withLeaf({ variable: [{ name: 'a', value: `\${b}` }] }), 'cannot refer to another'],
  [withTunnel({ local: '192.0.2.1/24' }), 'not an IPv4 or IPv6 address'],
  [withTunnel({ remote: 'flow' }), 'leave it out where flows set tun_dst'],
  [withTunnel({ remote: '2001:db8::1' }), 'is IPv4, and the other IPv6'],
  [withTunnel({ key: '18446744073709551616' }), 'not a 64-bit number'],
  [withTunnel({ port: '010' }), 'without a leading zero'],
  [withLinks(['leaf1:1', 'laef2:1']), '"laef2" is not a switch; did you mean "leaf2"?'],
  [withLinks(['leaf1:1', 'openflow:2']), 'is not SWITCH:PORT'],
  [withLinks(['leaf1:1', 'leaf2:FLOOD']), 'reserved port'],
  [withLinks(['leaf1:1', 'openflow:1:1']), 'joins a port to itself'],
  [withLinks(['leaf1:1', 'leaf2:1'], ['leaf1:2', '2:1']), '2:1 is already in the link from "leaf1:1"'],
  [withLinks(['leaf1:vx0', 'leaf2:1']), 'is already a tunnel port'],
])('%j is refused', (config, message) => {
  expect(networkProblems(config).map((each) => each.message)).toEqual([expect.stringContaining(message)]);
});

test('every write is checked against the whole network, also that of a plugin', async () => {
  const { client, controller } = await Lab.start();
  (await putNetwork(client, withLinks(['leaf1:1', 'leaf2:1']))).ok();
  const refused = await client.send('DELETE', `${NETWORK}/switch=leaf2`);
  expect([refused.status, refused.error['error-message']]).toEqual([
    400,
    expect.stringContaining('"leaf2" is not a switch'),
  ]);
  const writing = controller
    ?.registerConsumer('app')
    .config.update((draft) => draft.put('flowkeeper:network/switch=x', { name: 'x', node: '1' }));
  await expect(writing).rejects.toThrow('has two names');
});

test('an export for release 0.2.0 has no network, not even in a revision', async () => {
  const data = temporaryFolder();
  const lab = await Lab.start({ data });
  (await putNetwork(lab.client, withLinks(['leaf1:1', 'leaf2:1']))).ok();
  await lab.client.store(flow('f', 1));
  await lab.stop();
  const flowkeeper = commandLine('');
  async function keysIn(text: string): Promise<string> {
    let keys = text;
    for (const [, body] of text.matchAll(/previous\\":\\"([^\\]*)/g))
      for await (const page of decodeBody(Buffer.from(body, 'base64'))) keys += page.map(({ key }) => `\npast ${key}`);
    return keys;
  }
  expect(await keysIn((await flowkeeper('export', '--data', data)).out)).toContain('past /flowkeeper:network/switch');
  const { out, err } = await flowkeeper('export', '--data', data, '--for-release', '0.2.0');
  expect(await keysIn(out)).toMatch(/past .*flow=f/);
  expect(await keysIn(out)).not.toContain('flowkeeper:network');
  expect(err).toContain('left out the network');
  expect((await flowkeeper('verify', fileWith('backup', out))).code).toBe(0);
});

test("a plugin's own container `network` keeps its bare name", async () => {
  const yang = fileWith(
    'acme.yang',
    'module acme { namespace "urn:acme"; prefix a; container network { leaf mtu { type uint32; } } }',
  );
  const { client } = await Lab.start({}, { plugins: [{ name: 'acme', yang: [yang], start: () => undefined }] });
  (await client.send('PUT', NETWORK, { 'flowkeeper:network': { switch: [leaf(1)] } })).ok();
  await client.put('/rests/data/network', { network: { mtu: 9000 } });
  expect((await client.get('/rests/data/acme:network')).output).toEqual({ mtu: 9000 });
  await client.delete('/rests/data/network');
  expect((await client.get(NETWORK)).output.switch).toHaveLength(1);
});
