import { describe, expect, onTestFinished, test } from 'vitest';
import { deferred } from '../../src/common/deferred.js';
import { nodeUrl, tableUrl, WAIT } from '../support/client.js';
import {
  flow,
  group,
  groupLine,
  line,
  manyFlows,
  meter,
  metered,
  meterLine,
  output,
  toGroup,
} from '../support/entries.js';
import { eventuallyPasses } from '../support/eventually.js';
import { Lab, useOpenVswitch } from '../support/lab.js';
import { Server } from '../support/server.js';
import { Traffic } from '../support/traffic.js';

const { rig, addBridge, ovs } = useOpenVswitch();

async function startServer(): Promise<Server> {
  const server = new Server();
  onTestFinished(() => server.dispose());
  await server.start();
  return server;
}

describe('kill -9', () => {
  test('loses no acknowledged write', async () => {
    const server = await startServer();
    const acknowledged: number[] = [];
    for (let round = 0; round < 3; round++) {
      const goal = acknowledged.length + 50;
      const writer = async (first: number) => {
        for (let host = first; host < first + 200; host++) {
          await server.client.store(flow(`f${host}`, host));
          // The process is killed at the moment when the answer arrives, with other writes in progress.
          if (acknowledged.push(host) === goal) server.process?.kill('SIGKILL');
        }
      };
      await Promise.allSettled([0, 1, 2, 3].map((index) => writer(round * 1000 + index * 200)));
      await server.kill();
      await server.start();
    }
    const bridge = await addBridge(server.openflow);
    await server.client.settled();
    expect(acknowledged.length).toBeGreaterThanOrEqual(150);
    expect(await bridge.flows()).toEqual(expect.arrayContaining(acknowledged.map((host) => line(host))));
  });

  test('field report, traffic loss on restart: loses no probe over 10,000 flows', async () => {
    const server = await startServer();
    const bridge = await addBridge(server.openflow);
    (await server.client.putNode(manyFlows(10_000), WAIT)).ok();
    const traffic = await Traffic.start(bridge, [1, 5000, 10_000]);
    await server.kill();
    await server.start();
    await server.client.settled();
    await traffic.advance(100);
    expect((await traffic.stop()).lost).toBe(0);
  });

  test('field report, number precision: keeps 64-bit cookies and datapath ids exact', async () => {
    const server = await startServer();
    const node = 2n ** 64n - 2n;
    const bridge = await addBridge(server.openflow, node);
    for (const [priority, cookie] of ['18446744073709551615', '"18446744073709551615"'].entries()) {
      await server.client.put(
        `${tableUrl(0, node)}/flow=f${priority}${WAIT}`,
        `{"flow":[{"id":"f${priority}","priority":${priority},"cookie":${cookie}}]}`,
      );
    }
    await server.kill();
    await server.start();
    await server.client.settled('live', node);
    expect(
      (await server.client.get(`${tableUrl(0, node)}?content=config`)).text.match(/"cookie":"18446744073709551615"/g),
    ).toHaveLength(2);
    expect(await bridge.flows()).toEqual(
      [0, 1].map((priority) => `cookie=0xffffffffffffffff, priority=${priority} actions=drop`),
    );
  });
});

describe('on connect', () => {
  test('a switch for which the store never held config is left untouched', async () => {
    const { client, bridge, tap, reconnect } = await rig({ 'audit.foreign': 'remove' });
    await bridge.addFlows(line(1));
    await reconnect();
    await client.rpc('frm-reconciliation:reconcile-node', { nodeId: 1 });
    expect(tap.writes()).toEqual([]);
    expect((await client.status()).foreign).toMatchObject([
      { reason: 'the store has never held config for this switch' },
    ]);
  });

  test('a switch whose whole config was deleted while it was away is emptied', async () => {
    const { lab, client, bridge, tap } = await rig();
    await client.install(meter(1), group(1, output(2)), flow('f', 1, toGroup(1)));
    tap.block();
    await client.settled('disconnected');
    await client.delete(nodeUrl());
    await lab.restart();
    await tap.unblock();
    await client.settled();
    expect(await bridge.tables()).toEqual([]);
  });

  test.each(['remove', 'keep'])(
    'field report, stale flow: only the difference is sent, with foreign: %s',
    async (foreign) => {
      const { lab, client, bridge, tap } = await rig({ foreign });
      await client.install(flow('a', 1), flow('b', 2));
      const { sent } = await (await Traffic.start(bridge, [1])).stop();
      await bridge.addFlows(line(99));
      tap.block();
      await client.settled('disconnected');
      await client.delete(`${tableUrl()}/flow=b`);
      await lab.restart();
      tap.forget();
      await tap.unblock();
      await client.settled();
      expect(await bridge.flows()).toEqual(foreign === 'keep' ? [line(1), line(99)] : [line(1)]);
      expect(tap.writes()).toEqual([...Array(foreign === 'keep' ? 1 : 2).fill('bundled flow_mod'), 'commit']);
      await eventuallyPasses(async () => expect(await bridge.packetCount('ip,nw_dst=10.0.0.1')).toBe(sent));
    },
  );

  test('foreign: keep forgets a rule once it is gone, so another tool may use it', async () => {
    const { lab, client, bridge } = await rig({ foreign: 'keep' });
    await client.install(flow('f', 1));
    await client.delete(`${tableUrl()}/flow=f${WAIT}`);
    await bridge.addFlows(line(1, 'output:3'));
    await lab.restart();
    await client.settled();
    expect(await bridge.flows()).toEqual([line(1, 'output:3')]);
  });

  test('exempt flows and their groups stay, while our own deleted flow in an exempt table goes', async () => {
    const { client, bridge, tap } = await rig({ 'exempt.tables': '5-7' });
    await client.install(flow('ours', 1, output(2), { table_id: 7 }));
    await bridge.ofctl('add-group', groupLine(1, 'output:1'));
    await bridge.addFlows(`table=7, ${line(2, 'group:1')}`, `table=8, ${line(3)}`);
    tap.block();
    await client.settled('disconnected');
    await client.delete(`${tableUrl(7)}/flow=ours`);
    await tap.unblock();
    expect((await client.settled()).foreign).toMatchObject([{ reason: 'an exempt or kept rule uses it' }]);
    expect(await bridge.tables()).toEqual([`table=7, ${line(2, 'group:1')}`, groupLine(1, 'output:1')]);
  });

  test('field report, incomplete replay: meter, group and flow return to a restarted switch', async () => {
    const { client, bridge } = await rig();
    await client.install(meter(1), group(1, output(2)), flow('f', 1, undefined, metered(1, toGroup(1))));
    await ovs().restartDaemon();
    await eventuallyPasses(async () =>
      expect(await bridge.tables()).toEqual([line(1, 'meter:1,group:1'), groupLine(1, 'output:2'), meterLine(1)]),
    );
  });

  test('strategy replace deletes all and adds again in one bundle', async () => {
    const { client, bridge, tap, reconnect } = await rig({ 'reconciliation.strategy': 'replace' });
    await client.install(meter(1), group(1, output(2)), flow('f', 1, undefined, metered(1, toGroup(1))));
    const before = await bridge.tables();
    await bridge.addFlows(line(99));
    const traffic = await Traffic.start(bridge, [1]);
    tap.forget();
    await reconnect();
    expect((await traffic.stop()).lost).toBe(0);
    expect(tap.writes()).toEqual([
      'bundled flow_mod',
      'bundled group_mod',
      'bundled group_mod',
      'bundled flow_mod',
      'commit',
    ]);
    expect(await bridge.tables()).toEqual(before);
  });
});

describe('a flow with a timeout', () => {
  const EXPIRED = { 'flow=brief': expect.stringMatching(/^expired/) };

  test('field report, expired flow revived: stays out until it is written again', async () => {
    const { lab, client, bridge, tap, reconnect } = await rig();
    const brief = flow('brief', 1, output(2), { 'hard-timeout': 2 });
    await client.install(brief);
    await eventuallyPasses(async () => expect(await client.entryStatuses()).toEqual(EXPIRED));
    await reconnect();
    await lab.restart();
    await client.settled();
    expect([await client.entryStatuses(), await bridge.flows()]).toEqual([EXPIRED, []]);
    tap.forget();
    await client.install(brief);
    expect(tap.writes()).toEqual(['flow_mod']);
  });

  test.each(['hard-timeout', 'idle-timeout'])(
    'whose %s ran out while the controller was down is not revived',
    async (timeout) => {
      const { lab, client, bridge } = await rig();
      await client.install(flow('brief', 1, output(2), { [timeout]: 2 }), flow('lasting', 2));
      await lab.stop();
      await eventuallyPasses(async () => expect(await bridge.flows()).toEqual([line(2)]));
      await lab.restart();
      await client.settled();
      expect([await client.entryStatuses(), await bridge.flows()]).toEqual([EXPIRED, [line(2)]]);
    },
  );

  test('that is still running keeps its timer over a reconnect, and is put back if it was deleted by hand', async () => {
    const { client, bridge, tap, reconnect } = await rig();
    await client.install(flow('long', 1, output(2), { 'hard-timeout': 3600 }));
    tap.forget();
    await reconnect();
    expect(tap.writes()).toEqual([]);
    await bridge.ofctl('del-flows');
    await eventuallyPasses(async () =>
      expect(await bridge.flows()).toEqual([`hard_timeout=3600, send_flow_rem ${line(1)}`]),
    );
  });
});

describe('the audit', () => {
  const EXEMPT = `cookie=0x10, ${line(8)}`;

  const GROUP_DESCRIPTION = 7;

  /** A read asks for flows and then for groups. Drift between the two is repaired, but only partly counted. */
  async function holdAfterRead(tap) {
    const { promise, resolve } = deferred();
    tap.onFrame = (frame, kind) => {
      if (kind !== 'multipart' || frame.readUInt16BE(8) !== GROUP_DESCRIPTION) return;
      tap.onFrame = undefined;
      resolve(tap.hold('multipart'));
    };
    const held = await promise;
    await held.reached;
    return held;
  }

  async function drifted(foreign: string, isCounted = false) {
    const setup = await rig({ 'audit.interval': '50ms', 'audit.foreign': foreign, 'exempt.cookies': '0x10-0x1f' });
    await setup.client.install(group(1, output(2)), flow('deleted', 1, toGroup(1)), flow('altered', 2));
    const held = isCounted ? await holdAfterRead(setup.tap) : undefined;
    await setup.bridge.ofctl('del-groups');
    await setup.bridge.addFlows(line(2, 'drop'), line(9), EXEMPT);
    held?.release();
    return setup;
  }

  test('field report, drift: puts ours back, removes strays and spares the exempt, with no reconnect', async () => {
    const { bridge, tap } = await drifted('remove');
    await eventuallyPasses(async () =>
      expect(await bridge.tables()).toEqual([EXEMPT, line(1, 'group:1'), line(2), groupLine(1, 'output:2')]),
    );
    expect(tap.connections).toBe(1);
  });

  test('by default only reports strays', async () => {
    const { client, bridge } = await drifted('report', true);
    await eventuallyPasses(async () => {
      const { foreign, audit } = await client.status();
      expect(foreign).toMatchObject([{ rule: 'priority=10,ip,nw_dst=10.0.0.9 actions=output:2' }]);
      expect(audit.repaired).toBeGreaterThanOrEqual(3);
      expect(await bridge.flows()).toEqual([EXEMPT, line(1, 'group:1'), line(2), line(9)]);
    });
  });
});

test('reconciliation on request repairs a switch, and is counted', async () => {
  const { client, bridge, tap } = await rig();
  await client.install(flow('f', 1));
  await bridge.addFlows(line(1, 'drop'), line(9));
  const node = "/opendaylight-inventory:nodes/node[id='openflow:1']";
  expect((await client.rpc('frm-reconciliation:reconcile-node', { node })).output).toEqual({ result: true });
  expect(await bridge.flows()).toEqual([line(1)]);

  const reconcile = (input: object) => client.rpc('reconciliation:reconcile', input);
  const counters = async () =>
    (await client.get('/rests/data/reconciliation:reconciliation-counter')).output['reconcile-counter'];
  await bridge.ofctl('del-flows');
  const held = tap.hold('commit');
  expect((await reconcile({ nodes: [1] })).output).toEqual({ result: true });
  await held.reached;
  expect((await reconcile({ 'reconcile-all-nodes': true })).output).toEqual({
    result: true,
    'inprogress-nodes': ['1'],
  });
  held.release();
  await eventuallyPasses(async () =>
    expect(await counters()).toEqual([
      { 'node-id': '1', 'success-count': 2, 'failure-count': 0, 'last-request-time': expect.any(String) },
    ]),
  );
  expect(await bridge.flows()).toEqual([line(1)]);

  await client.rpc('flowkeeper:open-bundle');
  await reconcile({ nodes: [1] });
  await eventuallyPasses(async () => expect(await counters()).toMatchObject([{ 'failure-count': 1 }]));
  for (const input of [{}, { nodes: [1], 'reconcile-all-nodes': true }, { nodes: [2] }])
    expect((await reconcile(input)).status).toBe(400);
});

test('a controller that has lost the master role stands aside, and does not undo its successor', async () => {
  const { client, bridge, tap } = await rig({ 'audit.interval': '50ms' });
  await client.install(flow('old', 1));
  const successor = await Lab.start({ upgrade: true });
  await ovs().vsctl(...bridge.controllerCommand([tap.address, successor.openflow]));
  await successor.client.install(flow('new', 2));
  await successor.client.commit();
  expect((await client.settled('held')).reason).toMatch(/another controller has become master/);
  expect(await bridge.flows()).toEqual([line(2)]);
  await client.rpc('frm-reconciliation:reconcile-node', { nodeId: 1 });
  expect(await bridge.flows()).toEqual([line(1)]);
});
