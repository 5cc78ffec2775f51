import { expect, test } from 'vitest';
import { leaf, putNetwork, repoint } from '../fleet/support.js';
import { commandLine, fileWith } from '../support/cli.js';
import { type Client, nodeUrl, tableUrl, WAIT } from '../support/client.js';
import { flow, group, groupLine, line, output } from '../support/entries.js';
import { eventuallyPasses } from '../support/eventually.js';
import { Lab, temporaryFolder, useOpenVswitch } from '../support/lab.js';
import { generateRoute, putInstance, routePlugin } from './support.js';

const { rig, ovs } = useOpenVswitch();

const as = (owner: string, more = '') => `${WAIT}&owner=${owner}${more}`;
const linesFile = (...lines: string[]) => fileWith('team.flows', `${lines.join('\n')}\n`);

/** Returns each tagged entry's switch, id and tags. */
async function tags(client: Client): Promise<string[]> {
  const reply = await client.get('/rests/data/flowkeeper:creators');
  const entries = reply.status === 200 ? (reply.output.entry ?? []) : [];
  return entries
    .map(
      ({ path, creator }) => `${/:(\d+)\//.exec(decodeURIComponent(path))?.[1]} ${path.split('=').at(-1)} ${creator}`,
    )
    .sort();
}

test("two teams' files share a switch, and neither can prune or overwrite the other's", async () => {
  const { client, bridge } = await rig();
  const flowkeeper = commandLine(client.base);
  const apply = (file: string, ...flags: string[]) =>
    flowkeeper('apply', file, '--node', '1', '--prune', '--wait', ...flags);
  await client.install(flow('plain', 9));
  await apply(linesFile(line(1), line(2), groupLine(1, 'output:3')), '--owner', 'red');
  await apply(linesFile(line(3)), '--owner', 'blue');
  expect((await apply(linesFile(line(1, 'output:3')), '--owner', 'red')).out).not.toContain('warning');
  expect(await bridge.tables()).toEqual([line(1, 'output:3'), line(3), line(9)]);

  for (const taken of [line(3, 'drop'), line(3)])
    expect(await apply(linesFile(taken), '--owner', 'red')).toMatchObject({
      code: 1,
      err: expect.stringMatching(/nw_dst=10\.0\.0\.3.* belongs to blue; use --take-over/),
    });
  expect((await flowkeeper('flows', '1', '--owner', 'blue')).out).toMatch(/1 found\n.*OWNER.*\n.* blue .*10\.0\.0\.3/);
  expect((await flowkeeper('config', '1')).out).toContain(`${line(3)}  # owner=blue\n${line(9)}\n`);
  expect((await flowkeeper('config', '--owner', 'blue')).out).toBe(`# flowkeeper: node=openflow:1\n${line(3)}\n`);
  expect((await flowkeeper('revisions', '--owner', 'blue', '--json')).json.revision).toMatchObject([
    { owners: ['blue'] },
  ]);
  const traced = async (owner: string) =>
    (await flowkeeper('trace', '1', 'in_port=1,ip,nw_dst=10.0.0.3', '--owner', owner, '--json')).json.step;
  expect([await traced('blue'), await traced('red')]).toMatchObject([[{ creator: ['owner=blue'] }], []]);

  expect((await apply(linesFile(line(3), line(9)), '--owner', 'red', '--take-over')).out).toContain(
    'changes 1 entry of owner blue',
  );
  await flowkeeper('delete', '1', '--match', 'ip', '--owner', 'blue', '--wait');
  expect(await bridge.flows()).toEqual([line(3), line(9)]);
  expect(await apply(linesFile(line(4)), '--strict')).toMatchObject({ code: 1 });
  expect((await apply(linesFile(line(4)))).out).toContain('on openflow:1, this removes 2 entries of owner red');
  expect([await bridge.flows(), await tags(client)]).toEqual([[line(4)], []]);
});

test('over RESTCONF an owner replaces and deletes only its own, and a twin under another id is a clash', async () => {
  const { client, bridge } = await rig({}, { plugins: [routePlugin(generateRoute)] });
  (await putInstance(client, 'r', { host: [7] })).ok();
  (await client.putNode([flow('b', 2), group(2, output(2))], as('blue'))).ok();
  await client.install(flow('plain', 9));
  (await client.putNode([flow('r', 1), flow('gone', 4)], as('red'))).ok();
  (await client.putNode([flow('r', 1)], as('red'))).ok();
  const all = [line(1), line(2), line(7), line(9)];
  expect(await bridge.flows()).toEqual(all);

  const refusals = [
    await client.write(flow('b', 2, output(3)), as('red')),
    await client.write(flow('twin', 2, output(3)), as('red')),
    await client.write(group(2, output(3)), as('red')),
    await client.send('DELETE', `${tableUrl()}/flow=b${as('red')}`),
    await client.send('DELETE', `${tableUrl()}/flow=b/priority${as('red')}`),
    await client.send('DELETE', `${tableUrl()}/flow=plain${as('red')}`),
    await client.write(flow('h7', 7, output(3)), as('red', '&take-over=true')),
    await client.write(flow('twin', 7, output(3)), as('red', '&take-over=true')),
  ];
  expect(refusals.map(({ status, error }) => `${status} ${error['error-app-tag']}`)).toEqual([
    ...Array(6).fill('409 owner-clash'),
    ...Array(2).fill('409 service-clash'),
  ]);
  expect((await client.write(flow('x', 5), '?owner=a%20b')).status).toBe(400);
  expect((await client.write(flow('x', 5), '?take-over=true')).status).toBe(400);
  expect(await bridge.flows()).toEqual(all);

  (await client.write(flow('twin', 2, output(3)), as('red', '&take-over=true'))).ok();
  await client.install(flow('r', 1, output(3)));
  expect(await tags(client)).toEqual(['1 2 owner=blue', "1 h7 route[name='r']", '1 r owner=red', '1 twin owner=red']);
  await client.delete(nodeUrl() + as('red'));
  expect([await bridge.flows(), (await bridge.groups()).length]).toEqual([[line(7), line(9)], 1]);
});

test('of two owners that write one priority and match at the same moment, one is refused', async () => {
  const { client } = await Lab.start();
  for (let host = 1; host <= 10; host++) {
    const replies = await Promise.all([
      client.write(flow(`filler${host}`, 100 + host)),
      ...['red', 'blue'].map((owner) => client.write(flow(owner + host, host), `?owner=${owner}`)),
    ]);
    expect(replies.map(({ status }) => status).sort()).toEqual([201, 201, 409]);
  }
});

test('owners come back with an undo, a missed confirmation and a rollback, and outlast a restart', async () => {
  const { lab, client, bridge } = await rig();
  (await client.putNode([flow('r', 1)], as('red'))).ok();
  (await client.putNode([flow('b', 2)], as('blue'))).ok();
  const isAsBefore = () =>
    eventuallyPasses(async () =>
      expect([await tags(client), await bridge.flows()]).toEqual([
        ['1 b owner=blue', '1 r owner=red'],
        [line(1), line(2)],
      ]),
    );
  const takeAll = async (more = '') =>
    (await client.putNode([flow('b', 2), flow('new', 3)], as('red', `&take-over=true${more}`))).ok();

  await takeAll();
  expect(await tags(client)).toEqual(['1 b owner=red', '1 new owner=red']);
  expect((await client.rpc('flowkeeper:undo', { owner: 'red' })).status).toBe(403);
  (await client.rpc('flowkeeper:undo', {})).ok();
  await isAsBefore();
  await takeAll('&confirm-within=1h');
  (await client.rpc('flowkeeper:cancel-commit', {})).ok();
  await isAsBefore();
  (await client.rpc('flowkeeper:begin-upgrade', {})).ok();
  await takeAll();
  (await client.commit()).ok();
  await lab.restart();
  await client.settled();
  (await client.rpc('flowkeeper:rollback', {})).ok();
  await isAsBefore();
});

test('an entry that was deleted before its revert comes back with its owner', async () => {
  const { client } = await Lab.start();
  (await client.putNode([flow('a', 1), flow('b', 2), flow('c', 3)], '?owner=red')).ok();
  (await client.write(flow('a', 1, output(3)), '?owner=red&confirm-within=1h')).ok();
  (await client.write(flow('b', 2, output(3)), '?confirm-within=1h')).ok();
  (await client.write(flow('new', 4), '?owner=red&confirm-within=1h')).ok();
  await client.delete(nodeUrl());
  (await client.rpc('flowkeeper:cancel-commit', {})).ok();
  expect(await tags(client)).toEqual(['1 a owner=red', '1 b owner=red']);
  (await client.putNode([], '?owner=red')).ok();
  expect((await client.get(`${tableUrl()}/flow=a?content=config`)).status).toBe(404);
});

test('a new entry does not inherit the owner of one that was deleted before its revert', async () => {
  const { client } = await Lab.start();
  (await client.write(flow('a', 1), '?owner=red')).ok();
  (await client.write(flow('a', 1), '?owner=blue&take-over=true&confirm-within=1h')).ok();
  await client.delete(`${tableUrl()}/flow=a`);
  (await client.rpc('flowkeeper:cancel-commit', {})).ok();
  await client.store(flow('a', 2));
  expect(await tags(client)).toEqual([]);
});

test('owners move with a replaced switch, are exported, and are left out for release 0.2.0', async () => {
  const data = temporaryFolder();
  const lab = await Lab.start({ data });
  const { client } = lab;
  (await putNetwork(client, { switch: [leaf(1)] })).ok();
  (await client.putNode([flow('r', 1)], '?owner=red')).ok();
  await client.store(flow('plain', 2));
  expect((await repoint(client, 'leaf1', 9, '?owner=red')).status).toBe(400);
  (await repoint(client, 'leaf1', 9)).ok();
  expect(await tags(client)).toEqual(['9 r owner=red']);
  await lab.stop();

  const flowkeeper = commandLine('');
  const older = await flowkeeper('export', '--data', data, '--for-release', '0.2.0');
  expect([older.out.includes('owner'), older.err]).toEqual([false, expect.stringContaining('left out the owners')]);
  const copy = temporaryFolder();
  await flowkeeper('import', '--data', copy, fileWith('backup', (await flowkeeper('export', '--data', data)).out));
  await lab.restart({ data: copy });
  expect(await tags(client)).toEqual(['9 r owner=red']);
});

test('owners share a bridge that has no server', async () => {
  const { lab, bridge } = await rig();
  await lab.stop();
  const flowkeeper = commandLine('', { OVS_RUNDIR: ovs().dir, XDG_STATE_HOME: temporaryFolder() });
  const apply = (owner: string, ...lines: string[]) =>
    flowkeeper('apply', linesFile(...lines), '--prune', '--owner', owner, '--bridge', bridge.name);
  await apply('red', line(1));
  await bridge.addFlows(line(9));
  expect(await apply('blue', line(2))).toMatchObject({ code: 0 });
  expect(await apply('red', line(3))).toMatchObject({ code: 0 });
  expect(await bridge.flows()).toEqual([line(2), line(3), line(9)]);
});
