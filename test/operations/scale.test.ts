import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { commandLine, fileWith } from '../support/cli.js';
import { NODES, nodeUrl, tableUrl, WAIT } from '../support/client.js';
import { flow, line, manyFlows, text } from '../support/entries.js';
import { eventually, eventuallyPasses } from '../support/eventually.js';
import { Lab, useOpenVswitch } from '../support/lab.js';
import { Server } from '../support/server.js';
import { openFolder } from '../support/store.js';

const { rig, addBridge } = useOpenVswitch();

async function serving(variables: Record<string, string> = {}): Promise<Server> {
  const server = new Server();
  onTestFinished(() => server.dispose());
  server.variables = variables;
  await server.start();
  return server;
}

const tinyFlows = (count: number, first = 0): string =>
  `{"flow":[${Array.from({ length: count }, (_, index) => `{"id":"${first + index}"}`)}]}`;

test('a request with too many entries is refused whole, however it holds them', async () => {
  const { client } = await Lab.start({ 'limit.entries': '5' });
  const edit = (index: number) => ({ 'edit-id': `${index}`, operation: 'remove', target: `/flow=${index}` });
  const patch = { 'ietf-yang-patch:yang-patch': { 'patch-id': 'p', edit: [1, 2, 3, 4, 5, 6].map(edit) } };
  const refused = [
    await client.send('POST', tableUrl(), { flow: manyFlows(6) }),
    await client.send(
      'PUT',
      tableUrl(),
      [1, 2, 3, 4, 5, 6]
        .map((id) => `<flow><id>${id}</id></flow>`)
        .join('')
        .replace(/.*/, '<table><id>0</id>$&</table>'),
      { 'content-type': 'application/xml' },
    ),
    await client.send('PATCH', tableUrl(), patch, { 'content-type': 'application/yang-patch+json' }),
  ];
  expect(refused.map(({ status, text }) => [status, text.includes('limit.entries')])).toEqual(
    Array(3).fill([413, true]),
  );
  expect((await client.get(`${NODES}?content=config`)).status).toBe(404);
  expect((await client.send('POST', tableUrl(), { flow: manyFlows(5) })).status).toBe(201);
});

test('writes that would not fit in memory are refused, large or small, and a deletion makes room again', async () => {
  const server = await serving({ NODE_OPTIONS: '--max-old-space-size=200' });
  const { client } = server;
  const large = await client.send('POST', tableUrl(), tinyFlows(1_000_000));
  expect([large.status, large.text]).toEqual([
    413,
    expect.stringMatching(/would not fit in memory.*--max-old-space-size/),
  ]);

  const lines = fileWith('f', 'actions=drop\n'.repeat(1_000_000));
  expect(await commandLine(client.base)('apply', lines, '--node', '1')).toMatchObject({
    code: 1,
    err: expect.stringContaining('would not fit in memory'),
  });

  let stored = 0;
  for (; stored < 100; stored++) {
    const { status } = await client.send('POST', tableUrl(0, stored + 1), tinyFlows(10_000));
    if (status === 413) break;
    expect(status).toBe(201);
  }
  expect([stored > 3, stored < 100]).toEqual([true, true]);
  for (const node of [1, 2, 3]) await client.delete(nodeUrl(node));
  await eventually(async () => (await client.send('POST', tableUrl(0, 1), tinyFlows(10_000))).status === 201);
  expect((await client.get(`${tableUrl(0, stored)}/flow?content=config`)).output).toHaveLength(10_000);
});

test('of flows that share one match the lowest id is sent, as they come and go', async () => {
  const { client, bridge } = await rig();
  const flows = Array.from({ length: 20_000 }, (_, index) => ({
    id: `f${100_000 + index}`,
    ...text(`cookie=${index + 1},ip actions=drop`),
  }));
  (await client.putNode(flows)).ok();
  await eventuallyPasses(async () => expect(await bridge.flows()).toEqual(['cookie=0x1, ip actions=drop']));
  await client.delete(`${tableUrl()}/flow=f100000${WAIT}`);
  expect([
    await bridge.flows(),
    (await client.get('/rests/data/flowkeeper:status/node=openflow:1/counts')).output.shadowed,
  ]).toEqual([['cookie=0x2, ip actions=drop'], 19_998]);
});

test("after a start on a large store each switch's config is whole for whoever needs it first", async () => {
  const server = await serving();
  const { client } = server;
  const bridge = await addBridge(server.openflow);
  for (const node of [2, 3, 4]) (await client.putNode(manyFlows(7000), '', node)).ok();
  (await client.putNode([...manyFlows(1500), { ...flow('timed', 9999), table_id: 3, 'hard-timeout': 1 }], WAIT)).ok();
  await eventually(async () => (await client.status()).counts.expired === 1);
  const held = await bridge.flows();
  await server.kill('SIGTERM');
  await bridge.redial('127.0.0.1:1');
  await bridge.ofctl('del-flows', 'ip,nw_dst=10.0.0.7');
  await server.start();

  const [overview, rewritten, read, deleted] = await Promise.all([
    client.rpc('flowkeeper:get-overview', {}),
    client.write(flow('f1', 20_000), '', 2),
    client.get(`${tableUrl(0, 3)}/flow=f7000?content=config`),
    client.delete(nodeUrl(4)),
    bridge.redial(server.openflow),
  ]);
  expect([overview.output.node.length >= 3, rewritten.status, read.status, deleted.status]).toEqual([
    true,
    204,
    200,
    204,
  ]);
  expect([(await client.settled()).counts, await bridge.flows()]).toEqual([
    expect.objectContaining({ installed: 1500, expired: 1 }),
    held,
  ]);
  (await client.rpc('flowkeeper:undo', {})).ok();
  (await client.rpc('flowkeeper:get-revisions', {})).ok();
  await eventuallyPasses(async () => {
    const { node } = (await client.rpc('flowkeeper:get-overview', {})).output;
    expect(node.filter(({ id }) => /:[23]$/.test(id)).map(({ counts }) => counts?.pending)).toEqual([7000, 7000]);
  });
});

test('a record in a large store that fits no module ends the controller, and its switch is left as it is', async () => {
  const server = await serving();
  const bridge = await addBridge(server.openflow);
  (await server.client.putNode(manyFlows(3), WAIT)).ok();
  (await server.client.putNode(manyFlows(21_000), '', 2)).ok();
  await server.kill('SIGTERM');
  const storage = await openFolder(server.dir);
  await storage.commit([
    { key: `${tableUrl().replace('/rests/data', '')}/flow=f2`, value: '{"id":"f2","gone:note":1}' },
  ]);
  await storage.close();
  await server.start();
  await bridge.redial(server.openflow);
  await eventually(() => server.process.exitCode === 1);
  expect([server.log, await bridge.flows()]).toEqual([
    expect.stringContaining('flow=f2 does not fit'),
    [1, 2, 3].map((host) => line(host)),
  ]);
});

test('applying a file again stores and sends only what has changed', async () => {
  const server = await serving();
  const bridge = await addBridge(server.openflow);
  await server.client.settled();
  const lines = Array.from({ length: 300 }, (_, index) => line(index + 1));
  const apply = async (some: string[]) =>
    (
      await commandLine(server.client.base)(
        'apply',
        fileWith('f', some.join('\n')),
        '--node',
        '1',
        '--prune',
        '--wait',
        '--json',
      )
    ).json.node[0];
  const tagOf = async (id: string) => (await server.client.get(`${tableUrl()}/flow=${id}?content=config`)).headers.etag;
  await apply(lines);
  const ids = (await server.client.get(`${tableUrl()}/flow?content=config`)).output.map(({ id }) => id);
  const tags = await Promise.all(ids.map(tagOf));
  const bytes = readFileSync(join(server.dir, 'config.mdb'));
  expect(await apply(lines)).toMatchObject({ added: 0, changed: 0, removed: 0 });
  (await server.client.put(nodeUrl(), (await server.client.get(`${nodeUrl()}?content=config`)).json)).ok();
  expect(readFileSync(join(server.dir, 'config.mdb')).equals(bytes)).toBe(true);

  const rewritten = await Promise.all(ids.map(tagOf));
  const edited = [line(1, 'output:3'), ...lines.slice(2), line(999)];
  expect(await apply(edited)).toMatchObject({ added: 1, changed: 1, removed: 1 });
  const after = await Promise.all(ids.map(tagOf));
  expect([tags[0] === rewritten[0], after.filter((tag, index) => tag !== rewritten[index]).length]).toEqual([false, 2]);
  expect(await bridge.flows()).toEqual(edited.toSorted());

  const withWarning = edited.with(0, line(1, 'output:9'));
  await apply(withWarning);
  const warned = await Promise.all(ids.map(tagOf));
  expect(await apply(withWarning)).toMatchObject({ changed: 0, warnings: 1 });
  expect(await Promise.all(ids.map(tagOf))).toEqual(warned);
});
