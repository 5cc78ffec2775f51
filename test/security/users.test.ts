import { readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { loadSchema } from '../../src/yang/load.js';
import { commandLine, onTerminal } from '../support/cli.js';
import { Client, NODES, tableUrl, UPGRADE } from '../support/client.js';
import { flow } from '../support/entries.js';
import { eventually, eventuallyPasses } from '../support/eventually.js';
import { Lab, temporaryFolder } from '../support/lab.js';
import { flowXml, inTable, Netconf, OK } from '../support/netconf.js';
import { Authority } from '../support/pki.js';
import { Server } from '../support/server.js';
import { ADMIN, basic, READER, TOKEN, tokenOf, usersFile } from '../support/users.js';

const READS = [
  ...['/', '/console/', '/console/main.js', '/console/user', '/metrics', '/openapi.json', '/.well-known/host-meta'],
  ...['/rests', '/rests/data', NODES, '/rests/operations', '/rests/modules/flowkeeper', '/restconf/operations'],
  ...['/restconf/config/opendaylight-inventory:nodes', '/restconf/operational/opendaylight-inventory:nodes'],
];
const STREAMS = ['json/NETCONF', 'xml/config', 'json/operational'];

const RIGHTS = {
  'read-only': { role: 'read-only' },
  reviewer: { role: 'reviewer' },
  bound: { role: 'admin', owners: ['red'] },
} as const;

async function guarded() {
  const lab = await Lab.start({ users: await usersFile(RIGHTS), netconf: true }, { token: TOKEN });
  await lab.client.store(flow('a', 1));
  const clientOf = (headers: Record<string, string>) => {
    const client = new Client(lab.client.base);
    onTestFinished(() => client.close());
    Object.assign(client.headers, headers);
    return client;
  };
  return { lab, clientOf };
}

test('without the right secret, every route and stream but the two probes answers 401', async () => {
  const { clientOf } = await guarded();
  const wrong = [
    {},
    basic({ ...ADMIN, password: READER.password }),
    basic({ ...READER, password: TOKEN }),
    { authorization: `Bearer ${TOKEN}x` },
  ];
  for (const [index, client] of wrong.map(clientOf).entries()) {
    // A wrong password is slow to check on purpose.
    const paths =
      index % 3
        ? [NODES]
        : [...READS, ...STREAMS.map((each) => `/rests/streams/${each}`), '/nothing', '/healthz/../metrics'];
    for (const path of paths) expect([path, (await client.get(path)).status]).toEqual([path, 401]);
    expect((await client.write(flow('b', 2))).headers['www-authenticate']).toMatch(/^Basic/);
    expect([(await client.get('/healthz')).status, (await client.get('/readyz')).status]).toEqual([200, 200]);
  }
});

test.each(Object.keys(RIGHTS))(
  'a %s user reads everything, and has only its own rights by any method or RPC',
  async (name) => {
    const { lab, clientOf } = await guarded();
    const user = clientOf({ authorization: `Bearer ${tokenOf(name)}` });
    const before = (await lab.client.get('/rests/data?content=config')).text;
    for (const path of READS) expect([path, (await user.get(path)).status < 400]).toEqual([path, true]);
    for (const stream of STREAMS) await user.subscribe(stream);
    const changed = { flow: [flow('a', 2)] };
    for (const root of [
      `${tableUrl()}/flow=a`,
      '/restconf/config/opendaylight-inventory:nodes/node/openflow:1/table/0/flow/a',
    ])
      for (const query of ['', '?dry-run=false', '?dry-run=true', '?owner=red&take-over=true'])
        for (const method of ['PUT', 'PATCH', 'DELETE']) {
          const { status } = await user.send(method, root + query, method === 'DELETE' ? undefined : changed);
          const isAllowed = name === 'reviewer' && query === '?dry-run=true';
          expect([method, query, status]).toEqual([method, query, isAllowed ? 200 : 403]);
        }
    expect((await user.send('PUT', UPGRADE, { 'upgrade-config': { upgradeInProgress: true } })).status).toBe(403);
    expect(
      (await user.send('PUT', `${tableUrl()}/flow=a?dry-run=true&dry-run=false`, changed)).status,
    ).toBeGreaterThanOrEqual(400);
    const posted = async (query: string) =>
      (await user.send('POST', tableUrl() + query, { flow: [flow('c', 3)] })).status;
    expect([await posted('?dry-run=true'), await posted('?owner=blue')]).toEqual([
      name === 'read-only' ? 403 : 200,
      403,
    ]);

    const allowed = new Set<string>();
    for (const rpc of loadSchema().rpcs.keys())
      for (const root of ['rests', 'restconf'])
        if ((await user.send('POST', `/${root}/operations/${rpc}`, { input: {} })).status !== 403) allowed.add(rpc);
    expect([...allowed].filter((rpc) => !/:get-[a-z-]+$/.test(rpc)).sort()).toEqual([
      'flowkeeper:find-address',
      'flowkeeper:find-rules',
      'flowkeeper:plan-rollout',
      'flowkeeper:preview',
      'flowkeeper:rehearse',
      'flowkeeper:rehearse-network',
      'flowkeeper:trace',
      'flowkeeper:trace-network',
      ...(name === 'bound' ? ['flowkeeper:undo'] : []),
      'sal-echo:send-echo',
    ]);
    expect((await user.rpc('flowkeeper:undo', { revision: '1' })).status).toBe(403);

    const session = await Netconf.open(lab.netconf, { username: name, password: tokenOf(name) });
    const answers = [
      await session.edit('running', inTable(flowXml('a', 2))),
      await session.edit('candidate', inTable(flowXml('b', 2))),
      await session.lock('running'),
      await session.handle(),
      ...(await Promise.all(
        ['commit', 'discard-changes', 'cancel-commit', 'copy-config', 'kill-session'].map((each) =>
          session.rpc(`<${each}/>`),
        ),
      )),
    ];
    expect(answers.filter((answer) => !answer.includes('access-denied'))).toEqual([]);
    expect((await lab.client.get('/rests/data?content=config')).text).toBe(before);
    expect((await clientOf(basic(ADMIN)).write(flow('b', 2))).status).toBe(201);
  },
);

test('a user who is bound to owners writes, prunes and undoes their entries, and no others', async () => {
  const { lab, clientOf } = await guarded();
  const red = clientOf({ authorization: `Bearer ${tokenOf('bound')}` });
  const owners = async () =>
    (await red.rpc('flowkeeper:find-rules')).output.rule.map(({ id, owner }) => `${id} ${owner}`);
  (await lab.client.write(flow('b', 2), '?owner=blue')).ok();
  (await red.putNode([flow('r', 3)])).ok();
  const session = await Netconf.open(lab.netconf, { username: 'bound', password: tokenOf('bound') });
  expect(await session.edit('running', inTable(flowXml('s', 4)))).toContain(OK);
  expect(await session.edit('running', inTable(flowXml('b', 9)))).toContain('belongs to blue');
  expect(await session.edit('running', inTable(flowXml('twin', 1)))).toContain('has no owner');
  for (const query of ['?confirm-within=1h', '?wait=installed&flush-connections=all'])
    expect((await red.write(flow('t', 5), query)).status).toBe(403);
  expect(await owners()).toEqual(['a undefined', 'b blue', 'r red', 's red']);
  (await red.delete(NODES)).ok();
  expect(await owners()).toEqual(['a undefined', 'b blue']);
  await lab.client.store(flow('c', 6));
  (await red.rpc('flowkeeper:undo', {})).ok();
  expect(await owners()).toEqual(['a undefined', 'b blue', 'c undefined', 'r red', 's red']);
});

test('a flood of passwords is refused early, and does not hold up those who are in', async () => {
  const { lab, clientOf } = await guarded();
  const guesses = Array.from({ length: 30 }, (_, index) =>
    clientOf(basic({ ...ADMIN, password: `guess ${index}` })).get(NODES),
  );
  await lab.client.store(flow('b', 2));
  expect(new Set((await Promise.all(guesses)).map(({ status }) => status))).toEqual(new Set([401, 429]));
});

test('users are made and withdrawn on the command line, over HTTPS, and no secret is stored or logged', async () => {
  const dir = temporaryFolder();
  const users = join(dir, 'users.yaml');
  const server = new Server();
  onTestFinished(() => server.dispose());
  const authority = new Authority(dir);
  const { cert, key } = authority.issue('controller', server.host);
  const url = `https://${server.host}:8181`;
  const as = (variables: Record<string, string>, input?: string) =>
    commandLine(url, { FLOWKEEPER_USERS: users, FLOWKEEPER_CA: authority.cert, ...variables }, input);

  const terminal = onTerminal('user', 'add', 'ada', '--role', 'admin', '--users', users);
  for (const prompt of ['New password', 'Once more']) {
    await eventually(() => terminal.shown.includes(prompt));
    terminal.type(`${ADMIN.password}\r`);
  }
  expect(await terminal.exit).toEqual([0, null]);
  expect((await as({}, 'short\n')('user', 'add', 'rex')).err).toMatch(/at least 8 characters/);
  await as({}, `${READER.password}\r\n`)('user', 'add', 'rex');
  const token = (await as({})('user', 'token', 'ada', 'deploy')).out.trim();
  expect((await as({})('user', 'list')).out).toMatch(/ada +admin +yes +deploy\nrex +read-only +yes\n/);
  expect(statSync(users).mode & 0o777).toBe(0o600);

  const flags = [
    '--users',
    users,
    '--http-cert',
    cert,
    '--http-key',
    key,
    '--netconf',
    `${server.host}:8830`,
    '--log-level',
    'debug',
  ];
  expect(await server.start(...flags)).toContain(`${url}/console/`);
  const apply = ['apply', 'docs/examples/network.yaml'];
  const refusal = (err: RegExp) => ({ code: 3, err: expect.stringMatching(err) });
  expect(await as({ FLOWKEEPER_TOKEN: token })(...apply)).toMatchObject({ code: 0 });
  expect(await as({ FLOWKEEPER_PASSWORD: READER.password })(...apply, '--user', 'rex')).toMatchObject(
    refusal(/needs admin/),
  );
  expect(await as({ FLOWKEEPER_PASSWORD: 'x' })('status', '--user', READER.password)).toMatchObject(
    refusal(/is wrong/),
  );
  expect(await as({ FLOWKEEPER_TOKEN: token, FLOWKEEPER_CA: '' })('status')).toMatchObject(
    refusal(/--ca takes the authority/),
  );

  const session = await Netconf.open(`${server.host}:8830`, ADMIN);
  await as({})('user', 'revoke', 'ada', 'deploy');
  await eventually(async () => (await as({ FLOWKEEPER_TOKEN: token })('status')).code === 3);
  expect(await session.read('running')).toContain('one-to-two');
  await as({})('user', 'remove', 'ada');
  await eventually(() => session.isClosed);

  expect(server.log).toContain('no such user');
  for (const secret of [
    token,
    ADMIN.password,
    READER.password,
    basic(READER).authorization.slice(6),
    'scrypt:',
    'PRIVATE KEY',
  ])
    expect(server.log + terminal.shown).not.toContain(secret);
  for (const secret of [token, READER.password]) expect(readFileSync(users, 'utf8')).not.toContain(secret);
});

test("a user's streams end when the user is withdrawn", async () => {
  const users = await usersFile();
  const lab = await Lab.start({ users }, { token: TOKEN });
  await lab.client.subscribe('json/config');
  await commandLine(lab.client.base)('user', 'remove', 'ada', '--users', users);
  await eventuallyPasses(() =>
    expect(lab.logged).toContain('an event stream of ada was closed: the user was removed or changed'),
  );
  expect((await lab.client.get(NODES)).status).toBe(401);
});

test('with users any Host will do, but still no other origin', async () => {
  const { lab } = await guarded();
  const status = async (headers: Record<string, string>) =>
    (await lab.client.get(NODES, { host: 'sdn.example', ...headers })).status;
  expect(await status({ origin: 'https://sdn.example' })).toBe(200);
  expect(await status({ origin: 'https://other.example' })).toBe(403);
  expect(await status({ 'sec-fetch-site': 'cross-site', 'sec-fetch-dest': 'script' })).toBe(403);
});
