import { pino } from 'pino';
import { expect, test } from 'vitest';
import { createController, type Plugin } from '../../src/index.js';
import { findField, Port } from '../../src/openflow/index.js';
import { decodeFrame, encodeFrame } from '../../src/packet/index.js';
import { SimulatedSwitch } from '../../src/testing/index.js';
import { ethernet, ipv4, udp } from '../packet/samples.js';
import { temporaryFolder } from '../support/lab.js';

const start = (...plugins: Plugin[]) =>
  createController({
    settings: { openflow: '127.0.0.1:0', http: '127.0.0.1:0', data: temporaryFolder() },
    plugins,
    log: pino({ level: 'silent' }),
  });

const learner: Plugin = {
  name: 'learner',
  start(provider) {
    provider.onPacketIn(async ({ data, match }, from) => {
      const source = decodeFrame(data).ipv4?.source;
      if (!source) return;
      const table = provider.root.at('opendaylight-inventory:nodes').at('node', from.id).at('table', 0);
      const text = `ip,nw_dst=${source} actions=output:${findField(match, 'in_port')?.value}`;
      await provider.config.update((draft) => draft.put(table.at('flow', source), { id: source, text }));
      from.send({ type: 'packet_out', actions: [{ type: 'output', port: Port.FLOOD }], data });
    });
  },
};

test("an application's test sees its flows and packet-outs, and the topology follows links and ports", async () => {
  await using controller = await start(learner);
  const app = controller.registerConsumer('test');
  using leaf = await new SimulatedSwitch(1n, [1]).connect(controller);
  using spine = await new SimulatedSwitch(2n).connect(controller);
  const data = encodeFrame({ ethernet, ipv4, udp });
  leaf.packetIn(1, data);
  await leaf.waitFor(() => leaf.packetOuts.length > 0 && leaf.flows().length > 0);
  expect([leaf.flows(), leaf.packetOuts]).toMatchObject([['ip,nw_dst=10.0.0.1 actions=output:1'], [{ data }]]);

  const topology = app.root.at('network-topology:network-topology').at('topology', 'flow:1');
  const hasLinks = (count: number) => async () => ((await app.operational.read(topology))?.link?.size ?? 0) === count;
  leaf.link(7, spine, 1);
  await leaf.waitFor(hasLinks(2));
  spine.setPort(1, 'down');
  await leaf.waitFor(hasLinks(0));
  leaf.setPort(7, 'removed');
  await leaf.waitFor(() => !app.switch(leaf.id)?.ports.has(7));
  await expect(leaf.waitFor(hasLinks(1), 1)).rejects.toThrow('openflow:1 has ["ip,nw_dst=10.0.0.1');
});

test('switch gives only a reconciled connection, and a new one after a reconnect', async () => {
  await using controller = await start();
  const app = controller.registerProvider('test');
  const whileReconciling = [];
  app.addParticipant({ name: 'look', priority: 0, reconcile: ({ id }) => void whileReconciling.push(app.switch(id)) });
  using leaf = await new SimulatedSwitch().connect(controller);
  const first = app.switch('openflow:1');
  await leaf.connect(controller);
  expect([first?.id, app.switch('openflow:1')?.id]).toEqual(['openflow:1', 'openflow:1']);
  expect([app.switch('openflow:1') === first, app.switch('nobody'), ...whileReconciling]).toEqual([false, ...Array(3)]);
  leaf.disconnect();
  await leaf.waitFor(() => !app.switch('openflow:1'));
  expect(() => leaf.packetIn(1, Buffer.alloc(14))).toThrow('openflow:1 is not connected');

  app.addParticipant({ name: 'no', priority: 9, reconcile: () => Promise.reject(new Error('not this one')) });
  await expect(leaf.connect(controller)).rejects.toThrow('the controller has closed the connection');
});
