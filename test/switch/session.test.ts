import { once } from 'node:events';
import { connect } from 'node:net';
import { describe, expect, onTestFinished, test } from 'vitest';
import { deferred } from '../../src/common/deferred.js';
import { encodeMessage } from '../../src/openflow/messages/message.js';
import { nodeUrl } from '../support/client.js';
import { flow } from '../support/entries.js';
import { eventually, eventuallyPasses } from '../support/eventually.js';
import { Lab, polling, useOpenVswitch } from '../support/lab.js';
import { ManualClock } from '../support/manual-clock.js';

const { rig, addBridge, ovs } = useOpenVswitch();
const OPERATIONAL = `${nodeUrl()}?content=nonconfig`;

/** Connects a silent peer, and resolves once the controller has stopped waiting for it and has sent its hello. */
async function rawConnection(lab: Lab, clock?: ManualClock) {
  const socket = connect(6653, lab.openflow.split(':')[0]).on('error', () => undefined);
  onTestFinished(() => void socket.destroy());
  socket.resume();
  await eventually(() => {
    clock?.advance(100);
    return socket.bytesRead > 0;
  });
  return socket;
}

const logs = (lab: Lab, pattern: RegExp) =>
  eventuallyPasses(() => expect(lab.logged).toContainEqual(expect.stringMatching(pattern)));

describe('with Open vSwitch', () => {
  test('settles on 1.3 among several versions, and becomes master', async () => {
    const lab = await Lab.start();
    const bridge = await addBridge(lab.openflow, 1n, 'OpenFlow10,OpenFlow13,OpenFlow15');
    await lab.client.settled();
    await eventuallyPasses(async () =>
      expect(await ovs().vsctl('get', 'controller', bridge.name, 'role')).toBe('master\n'),
    );
  });

  test.each([
    ['OpenFlow10', '1.0'],
    ['OpenFlow12,OpenFlow14', '1.2, 1.4'],
  ])('says clearly that a switch with %s lacks 1.3', async (protocols, offered) => {
    const lab = await Lab.start();
    await addBridge(lab.openflow, 1n, protocols);
    await logs(lab, new RegExp(`does not offer OpenFlow 1.3 \\(it offers ${offered}\\).*protocols=OpenFlow13`));
  });

  test('lists the switch and its ports for as long as it is connected', async () => {
    const { client, bridge, tap } = await rig();
    const ports = async () =>
      Object.fromEntries(
        (await client.get(OPERATIONAL)).output[0]['node-connector'].map((port) => [
          port.id,
          port['flow-node-inventory:state']['link-down'],
        ]),
      );
    expect((await client.get(OPERATIONAL)).output[0]).toMatchObject({ 'flow-node-inventory:hardware': 'Open vSwitch' });
    expect(Object.keys(await ports())).toEqual(['openflow:1:1', 'openflow:1:2', 'openflow:1:3', 'openflow:1:LOCAL']);
    await bridge.ofctl('mod-port', '2', 'down');
    await ovs().vsctl('del-port', `${bridge.name}p3`);
    await eventuallyPasses(async () =>
      expect(await ports()).toEqual({
        'openflow:1:1': false,
        'openflow:1:2': true,
        'openflow:1:LOCAL': expect.any(Boolean),
      }),
    );
    tap.block();
    await eventuallyPasses(async () => expect((await client.get(OPERATIONAL)).status).toBe(404));
  });
});

describe('a connection', () => {
  test('that does not finish the handshake is closed', async () => {
    const clock = new ManualClock();
    const lab = await Lab.start({}, { clock });
    const socket = await rawConnection(lab, clock);
    clock.advance(10_000);
    await once(socket, 'close');
    await logs(lab, /no handshake within 10 s/);
  });

  test('that does not speak OpenFlow is closed', async () => {
    const lab = await Lab.start();
    const socket = await rawConnection(lab);
    socket.write(Buffer.from('0763000800000000', 'hex'));
    await once(socket, 'close');
    await logs(lab, /does not speak OpenFlow/);
  });

  test('has its echoes answered, is probed when quiet, and is closed when it stops answering', async () => {
    const clock = new ManualClock();
    const lab = await Lab.start(polling('0'), { clock });
    const sim = await lab.attach();
    // The switch's last unsolicited messages are errors about the group and meter features that it lacks.
    await eventually(() => sim.errors.length === 2);
    const data = Buffer.from('ping');
    sim.send({ type: 'echo_request', data }, 1);
    await eventuallyPasses(() => expect(sim.received).toContainEqual({ type: 'echo_reply', data }));

    const probes: unknown[] = [];
    sim.intercept = ({ message }) => message.type !== 'echo_request' || probes.push(message) > 0;
    clock.advance(15_000);
    await eventually(() => probes.length === 2);
    expect((await lab.client.status()).phase).toBe('live');
    clock.advance(5000);
    expect((await lab.client.status()).reason).toMatch(/stopped answering echoes/);
  });

  test('that asks without reading is no longer read, and goes on when it reads again', async () => {
    const lab = await Lab.start();
    const sim = await lab.attach();
    const socket = sim.socket?.pause();
    const echo = encodeMessage({ type: 'echo_request', data: Buffer.alloc(60_000) });
    let taken = 0;
    const sendNext = () => void (taken < 2000 && socket?.write(echo, () => void (++taken && sendNext())));
    sendNext();
    // The connection has stalled when a whole round of requests to the same process lets no more data through.
    await eventually(async () => {
      const before = taken;
      for (let round = 0; round < 20; round++) await lab.client.status();
      return taken === before;
    });
    expect(taken).toBeLessThan(1000);
    let replies = 0;
    sim.intercept = ({ message }) => message.type === 'echo_reply' && ++replies > 0;
    socket?.resume();
    await eventually(() => replies === 2000);
  });

  test('takes the master role under the generation id that the switch already has', async () => {
    const lab = await Lab.start();
    const sim = await lab.attach('live', Object.assign(lab.simulate(), { generationId: 41n }));
    expect([sim.role, sim.generationId]).toEqual(['master', 41n]);
  });

  test('field report, stuck decoder: skips an undecodable message, and is closed on broken framing', async () => {
    const lab = await Lab.start();
    const sim = await lab.attach();
    sim.intercept = ({ message }) => {
      if (message.type === 'barrier_request') sim.socket?.write(Buffer.from('040a000c0000000001020304', 'hex'));
      return false;
    };
    await lab.client.install(flow('f', 1));
    expect((await lab.client.status())['undecodable-messages']).toBe(1);

    sim.socket?.write(Buffer.from('040a000400000000', 'hex'));
    expect((await lab.client.settled('disconnected')).reason).toMatch(/broken framing/);
    sim.wipe();
    await lab.attach('live', sim);
    expect(sim.tables.flows.size).toBe(1);
  });
});

describe('field report, duplicate id: a second connection with the same datapath id', () => {
  test('takes over, the node stays listed throughout, and both peers are shown', async () => {
    const lab = await Lab.start();
    const first = await lab.attach();
    await lab.client.install(flow('f', 1));
    const firstPeer = (await lab.client.status()).peer;
    const presence: boolean[] = [];
    const { broker } = lab.controller;
    broker.operational.listen([], (_, { after }) =>
      presence.push(after['opendaylight-inventory:nodes'].node !== undefined),
    );

    const second = await lab.attach();
    await eventually(() => !first.isConnected);
    expect(await lab.client.status()).toMatchObject({
      'other-peers': [`${firstPeer} (replaced)`],
      counts: { installed: 1 },
    });
    expect(second.tables.flows.size).toBe(1);
    expect(new Set(presence)).toEqual(new Set([true]));
  });

  test('that comes straight back waits as a standby, and takes over when the owner goes', async () => {
    const lab = await Lab.start();
    const first = await lab.attach();
    const second = await lab.attach();
    const standby = () =>
      eventuallyPasses(async () => expect((await lab.client.status())['other-peers'][0]).toMatch(/standby/));
    await first.connect(lab.openflow);
    await standby();
    first.disconnect();
    await eventuallyPasses(async () => expect((await lab.client.status())['other-peers']).toHaveLength(1));
    expect((await lab.client.get(OPERATIONAL)).status).toBe(200);

    await first.connect(lab.openflow);
    await standby();
    await lab.client.install(flow('f', 1));
    expect([first.tables.flows.size, second.tables.flows.size]).toEqual([0, 1]);
    second.disconnect();
    await eventually(() => first.tables.flows.size === 1);
  });
});

describe('participants', () => {
  const taking = (...participants) => ({
    plugins: [{ name: 'test', start: (provider) => void participants.map((each) => provider.addParticipant(each)) }],
  });

  test('run from the highest priority down, equals together, and all before the node is listed', async () => {
    const events: string[] = [];
    const gate = deferred();
    const participant = (name: string, priority: number) => ({
      name,
      priority,
      async reconcile() {
        events.push(`${name} starts`);
        await gate.promise;
        events.push(`${name} ends`);
      },
    });
    const lab = await Lab.start({}, taking(participant('last', 0), participant('a', 9), participant('b', 9)));
    await lab.client.store(flow('f', 1));
    const bridge = await addBridge(lab.openflow);
    await eventually(() => events.length === 2);
    expect([
      (await lab.client.get(OPERATIONAL)).status,
      (await lab.client.status()).phase,
      await bridge.flows(),
    ]).toEqual([404, 'reconciling', []]);
    gate.resolve();
    await lab.client.settled();
    expect(events).toEqual(['a starts', 'b starts', 'a ends', 'b ends', 'last starts', 'last ends']);
    expect((await lab.client.get(OPERATIONAL)).status).toBe(200);
  });

  test.each([
    ['fails', () => Promise.reject(new Error('no licence')), /gate reconciliation failed: no licence/],
    ['hangs', () => new Promise<void>(() => undefined), /gate reconciliation failed: no progress for 0.2 s/],
  ])('one that %s disconnects the switch, which never appears in the inventory', async (_, reconcile, reason) => {
    let attempts = 0;
    const counted = () => {
      attempts++;
      return reconcile();
    };
    const lab = await Lab.start(
      { 'reconciliation.timeout': '200ms' },
      taking({ name: 'gate', priority: 9, reconcile: counted }),
    );
    const presence: boolean[] = [];
    lab.controller.broker.operational.listen([], (_, { after }) =>
      presence.push(after['opendaylight-inventory:nodes'].node !== undefined),
    );
    await addBridge(lab.openflow);
    await eventually(() => attempts === 2);
    expect((await lab.client.settled('disconnected')).reason).toMatch(reason);
    expect(new Set(presence)).toEqual(new Set([false]));
  });
});
