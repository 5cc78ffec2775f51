import fc from 'fast-check';
import { expect, test } from 'vitest';
import { encodeMessage, type Message } from '../../src/openflow/messages/message.js';
import { flow, line } from '../support/entries.js';
import { eventually } from '../support/eventually.js';
import { polling, useOpenVswitch } from '../support/lab.js';
import { Netconf } from '../support/netconf.js';
import { asOpenFlow, mutationsOf, RUNS, SEED } from './mutation.js';
import { JSON_DOCUMENTS, NETCONF_REQUESTS, NODE, OPENFLOW_MESSAGES, PATHS, XML_DOCUMENTS } from './samples.js';

const { rig } = useOpenVswitch();
const damaged = (samples, numRuns = RUNS / 5, seed = SEED) => fc.sample(mutationsOf(samples), { seed, numRuns });

/**
 * Runs `abuse`, and then checks that a real switch is still on its first connection, holds its flow, and accepts
 * another.
 */
async function besideAGoodSwitch(abuse: (parts: Awaited<ReturnType<typeof rig>>) => Promise<void>): Promise<void> {
  const parts = await rig({ netconf: true, ...polling('20ms'), 'switch.reply-timeout': '5s' });
  const { lab, client, bridge, tap } = parts;
  await client.install(flow('before', 1));
  await abuse(parts);
  await client.install(flow('after', 2));
  expect([tap.connections, await bridge.flows()]).toEqual([1, [line(1), line(2)]]);
  expect(lab.logged.filter((message) => /a request failed|is not a function|Cannot read prop/.test(message))).toEqual(
    [],
  );
}

test('a switch that says anything harms only its own connection', () =>
  besideAGoodSwitch(async ({ lab, client }) => {
    const sim = lab.simulate(BigInt(NODE));
    const honest = sim.send.bind(sim);
    await client.putNode([flow('a', 1)], '', NODE);
    let replies = 0;
    sim.send = (message: Message, xid = 0) => {
      if (message.type === 'features_reply' || ++replies % 7 > 0) return honest(message, xid);
      const frame = asOpenFlow(damaged([encodeMessage(message)], 1, SEED + replies)[0]);
      frame.writeUInt32BE(xid, 4);
      sim.socket.write(frame);
    };
    for (const [index, bytes] of damaged(OPENFLOW_MESSAGES, RUNS).entries()) {
      if (!sim.isConnected || index % 100 === 0) await sim.connect(lab.openflow);
      if (index % 10 === 0)
        for (const path of ['opendaylight-inventory:nodes', 'flowkeeper:status'])
          expect((await client.get(`/rests/data/${path}`, { accept: index % 20 ? 'text/xml' : '*/*' })).status).toBe(
            200,
          );
      if (index % 100 > 20) sim.socket.write(asOpenFlow(bytes));
    }
    expect(replies).toBeGreaterThan(RUNS / 20);
  }));

test("an HTTP client that says anything is answered, and never with a fault of the controller's", () =>
  besideAGoodSwitch(async ({ client }) => {
    const statuses = new Set<number>();
    for (const body of damaged([...JSON_DOCUMENTS, ...XML_DOCUMENTS]))
      statuses.add(
        (await client.send('PATCH', '/rests/data/opendaylight-inventory:nodes', body, { 'content-type': 'text/plain' }))
          .status,
      );
    for (const [index, path] of damaged(PATHS).entries()) {
      const root = ['/rests/data', '/restconf/config', '/rests/data/opendaylight-inventory:nodes?fields=', '/console/'][
        index % 4
      ];
      statuses.add((await client.get(root + path.toString('latin1', 0, 8000).replace(/[^!-~]/g, escape))).status);
    }
    expect([...statuses].filter((status) => status >= 500)).toEqual([]);
    expect([...statuses]).toEqual(expect.arrayContaining([204, 400, 404]));
  }));

test('a NETCONF client that says anything is answered', () =>
  besideAGoodSwitch(async ({ lab }) => {
    const session = await Netconf.open(lab.netconf);
    const requests = damaged(NETCONF_REQUESTS).filter(({ length }) => length > 0);
    for (const bytes of requests) session.send(String(bytes));
    await eventually(() => session.messages.length === requests.length, 30_000 + RUNS);
    expect(session.messages.filter((reply) => !reply.startsWith('<rpc-reply') || reply.includes('>fault<'))).toEqual(
      [],
    );
    expect(session.messages).toContainEqual(expect.stringContaining('<ok/>'));
  }));
