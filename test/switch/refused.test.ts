import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { connect, type Socket } from 'node:net';
import { join } from 'node:path';
import { type ConnectionOptions, connect as connectTls } from 'node:tls';
import { describe, expect, onTestFinished, test } from 'vitest';
import { helloOffering } from '../../src/openflow/messages/connection.js';
import { errorByName } from '../../src/openflow/messages/errors.js';
import { encodeMessage } from '../../src/openflow/messages/message.js';
import { MAX_AGE_MS, MAX_ROWS, RefusedConnections } from '../../src/switch/refused-connections.js';
import { commandLine } from '../support/cli.js';
import { eventually, eventuallyPasses } from '../support/eventually.js';
import { Lab, temporaryFolder, useOpenVswitch } from '../support/lab.js';
import { ManualClock } from '../support/manual-clock.js';
import { Authority } from '../support/pki.js';

const { addBridge, ovs } = useOpenVswitch();

const rowsOf = async ({ client }: Lab) =>
  (await client.get('/rests/data/flowkeeper:status')).output?.['refused-connection'] ?? [];

const listed = (lab: Lab, cause: string, fix: RegExp, more: object = {}) =>
  eventuallyPasses(async () =>
    expect(await rowsOf(lab)).toContainEqual(
      expect.objectContaining({ address: '127.0.0.1', cause, fix: expect.stringMatching(fix), ...more }),
    ),
  );

function kept<T extends Socket>(socket: T): T {
  onTestFinished(() => void socket.destroy());
  return socket.on('error', () => undefined).resume();
}

const dial = (lab: Lab) => kept(connect(6653, lab.openflow.split(':')[0]));
const dialTls = (lab: Lab, options: ConnectionOptions = {}) =>
  kept(connectTls({ host: lab.openflow.split(':')[0], port: 6653, rejectUnauthorized: false, ...options }));

test('a bridge with only OpenFlow 1.0 is one row in every view, until the fix that it names is applied', async () => {
  const lab = await Lab.start();
  const flowkeeper = commandLine(lab.client.base);
  const bridge = await addBridge(lab.openflow, 1n, 'OpenFlow10');
  await eventually(async () => (await rowsOf(lab))[0]?.count >= 2);
  const row = { address: '127.0.0.1', cause: 'version', 'offered-versions': ['1.0'] };
  expect(await rowsOf(lab)).toMatchObject([row]);
  expect((await lab.client.get('/rests/data/flowkeeper:status/refused-connection')).text).toContain('"version"');

  const [text, json, named] = await Promise.all([[], ['--json'], ['1']].map((args) => flowkeeper('status', ...args)));
  expect([text.code, json.json['refused-connection']]).toMatchObject([0, [row]]);
  for (const shown of [text.out, named.err])
    expect(shown).toMatch(/127.0.0.1: .*it offers 1.0.*\n +\d+ attempts, from .*\n +fix: .*ovs-vsctl set bridge/);
  expect((await lab.client.get('/metrics')).text).toMatch(
    /flowkeeper_refused_connections_total{cause="version"} [1-9]/,
  );

  await ovs().vsctl('set', 'bridge', bridge.name, /protocols=\S+/.exec(text.out)?.[0] as string);
  await lab.client.settled();
  expect(await rowsOf(lab)).toEqual([]);
});

test('each fault of TLS has its own cause and fix', async () => {
  const dir = temporaryFolder();
  const [authority, other] = [new Authority(dir), new Authority(temporaryFolder())];
  const [own, edge] = ['controller', 'edge'].map((name) => authority.issue(name, '127.0.0.1'));
  const stranger = other.issue('stranger', '127.0.0.1');
  const identities = join(dir, 'identities.yaml');
  writeFileSync(identities, 'openflow:2: edge');
  const lab = await Lab.start({
    'openflow-cert': own.cert,
    'openflow-key': own.key,
    'openflow-ca': authority.cert,
    'openflow-identities': identities,
  });
  await once(dial(lab).end(), 'close');
  const bridge = await addBridge(lab.openflow);
  await listed(lab, 'tls-required', /set-controller BRIDGE ssl:/);
  expect(await rowsOf(lab)).toHaveLength(1);

  dialTls(lab);
  await listed(lab, 'no-certificate', /set-ssl/);
  dialTls(lab, { cert: readFileSync(stranger.cert), key: readFileSync(stranger.key) });
  await listed(lab, 'untrusted-certificate', /--openflow-ca/, { reason: expect.stringContaining('"stranger"') });
  dial(lab).write('GET / HTTP/1.1\r\n\r\n');
  await listed(lab, 'not-openflow', /--http/);

  await ovs().vsctl('set-ssl', edge.key, edge.cert, other.cert);
  await ovs().vsctl('set', 'controller', bridge.name, `target="ssl:${lab.openflow}"`);
  await listed(lab, 'tls-failed', /must trust this controller's certificate/);
  await ovs().vsctl('set-ssl', edge.key, edge.cert, authority.cert);
  await listed(lab, 'unbound-certificate', /--openflow-identities/, { node: 'openflow:1' });

  const plain = await Lab.start();
  const second = await addBridge(plain.openflow, 3n);
  await ovs().vsctl('set', 'controller', second.name, `target="ssl:${plain.openflow}"`);
  await listed(plain, 'tls-not-enabled', /set-controller BRIDGE tcp:/);

  writeFileSync(identities, 'openflow:1: edge');
  await lab.client.settled();
  expect(await rowsOf(lab)).toEqual([]);
});

describe('a peer', () => {
  test('that leaves without a byte is no row, and one that speaks another protocol is', async () => {
    const lab = await Lab.start();
    await once(dial(lab).end(), 'close');
    dial(lab).write('GET / HTTP/1.1\r\n\r\n');
    await listed(lab, 'not-openflow', /--http/, { count: 1 });
    expect(await rowsOf(lab)).toHaveLength(1);
  });

  test('that idles meets the half-open limit, or the timeout', async () => {
    const clock = new ManualClock();
    const lab = await Lab.start({ 'limit.half-open': '2' }, { clock });
    for (let count = 0; count < 3; count++) dial(lab);
    await listed(lab, 'half-open-limit', /--limit-half-open/);
    clock.advance(10_000);
    await listed(lab, 'handshake-timeout', /--switch-handshake-timeout/, { count: 2 });
  });

  test('whose hello has no bitmap, and that turns our version down, lacks the version', async () => {
    const lab = await Lab.start();
    const socket = dial(lab);
    socket.write(Buffer.from('0500000800000001', 'hex'));
    await once(socket, 'data');
    socket.end(encodeMessage({ type: 'error', ...errorByName('OFPHFC_INCOMPATIBLE', Buffer.alloc(0)) }, 0, 5));
    await listed(lab, 'version', /protocols=OpenFlow13,OpenFlow14$/, { 'offered-versions': ['1.4'] });
  });

  test('that hangs up after its hello, or refuses the features request, has failed its handshake', async () => {
    const lab = await Lab.start();
    dial(lab).end(encodeMessage({ type: 'hello', ...helloOffering(4) }));
    await listed(lab, 'handshake-failed', /own log/);
    const sim = lab.simulate();
    sim.intercept = ({ message, xid }) => message.type === 'features_request' && !void sim.fail('OFPBRC_EPERM', xid);
    await sim.connect(lab.openflow);
    await listed(lab, 'handshake-failed', /features/, { reason: expect.stringContaining('OFPBRC_EPERM') });
  });

  test('that opens an auxiliary connection stays listed beside its main one', async () => {
    const lab = await Lab.start();
    const sim = lab.simulate();
    const features = { datapathId: 1n, bufferCount: 0, tableCount: 1, auxiliaryId: 1, capabilities: 0, reserved: 0 };
    sim.intercept = ({ message, xid }) =>
      message.type === 'features_request' && !void sim.send({ type: 'features_reply', ...features }, xid);
    await sim.connect(lab.openflow);
    await listed(lab, 'auxiliary', /auxiliary connections off/, { node: 'openflow:1' });
    await lab.attach();
    expect(await rowsOf(lab)).toHaveLength(1);
  });
});

describe('the list', () => {
  const OLD = { cause: 'version', reason: 'old', offered: [1] } as const;

  test('is bounded in rows, text and age, and strangers push no switch out', () => {
    const clock = new ManualClock();
    const refused = new RefusedConnections(clock);
    refused.note('switch', OLD);
    for (let index = 0; index < 500; index++) {
      refused.note(`scanner ${index}`, { cause: 'not-openflow', reason: '\x1b'.repeat(5000) });
      refused.note('liar', { cause: 'auxiliary', reason: '', nodeId: `openflow:${index}` });
      expect(refused.recent().every(({ reason }) => reason.length <= 300 && !reason.includes('\x1b'))).toBe(true);
    }
    expect([refused.recent().length, refused.recent()[0].address]).toEqual([MAX_ROWS, 'switch']);
    clock.advance(MAX_AGE_MS);
    expect(refused.recent()).toEqual([]);
  });

  test("goes on counting when the switch that got in was another of the host's bridges", () => {
    const refused = new RefusedConnections(new ManualClock());
    refused.note('host', OLD);
    refused.note('host', { cause: 'unbound-certificate', reason: '', nodeId: 'openflow:2' });
    refused.admit('host', 'openflow:1');
    expect(refused.recent()).toMatchObject([{ nodeId: 'openflow:2' }]);
    refused.note('host', OLD);
    expect(refused.recent()).toMatchObject([{ count: 1 }, { count: 2 }]);
  });
});
