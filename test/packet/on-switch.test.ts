import { expect, test } from 'vitest';
import { encodeMessage, type MessageInit, Port } from '../../src/openflow/index.js';
import { encodeFrame } from '../../src/packet/index.js';
import { eventuallyPasses } from '../support/eventually.js';
import { useOpenVswitch } from '../support/lab.js';
import { ethernet, PLAIN_SAMPLES, SAMPLES } from './samples.js';

const { rig, ovs } = useOpenVswitch();

test('a frame has the bytes that Open vSwitch composes, checksums included', async () => {
  for (const [words, frame] of PLAIN_SAMPLES) {
    const flow = `${words},dl_src=${ethernet.source},dl_dst=${ethernet.destination}`;
    const dump = await ovs().run('ovs-ofctl', 'compose-packet', flow, frame.payload?.toString('hex') ?? '');
    expect(encodeFrame(frame).toString('hex'), words).toBe(dump.replace(/^\w{8} /gm, '').replace(/[^\da-f]/g, ''));
  }
});

test.each(['1.3', '1.5'])(
  'in OpenFlow %s, a packet-out with only its frame and port meets the flow for that frame',
  async (version) => {
    const { lab, client, bridge } = await rig({ 'openflow-version': version, 'topology.interval': '0' });
    (
      await client.put('/rests/data/flowkeeper:network', {
        network: { switch: [{ name: 'leaf', node: 'openflow:1' }] },
      })
    ).ok();
    const leaf = lab.controller.registerConsumer('sender').switch('leaf');
    const samples = SAMPLES.slice(-2);
    await bridge.addFlows(
      ...samples.map(([words], index) => `cookie=${index + 1},in_port=controller,${words} actions=drop`),
    );
    for (const [, frame] of samples)
      await leaf.sendConfirmed({
        type: 'packet_out',
        actions: [{ type: 'output', port: Port.TABLE }],
        data: encodeFrame(frame),
      });
    await eventuallyPasses(async () =>
      expect([await bridge.packetCount('cookie=1/-1'), await bridge.packetCount('cookie=2/-1')]).toEqual([1, 1]),
    );
    for (const [members, message] of [
      [{ actions: [{ type: 'output' }] }, 'packet_out.actions[0].port is missing'],
      [{ inPort: -1 }, 'packet_out.inPort: -1 does not fit in an unsigned 32-bit field'],
      [{ data: 'text' }, 'packet_out.data: it is not a Buffer'],
    ] as const)
      expect(() => leaf.send({ type: 'packet_out', actions: [], data: Buffer.alloc(14), ...members })).toThrow(message);
  },
);

test('a flow-mod and a group-mod with their defaults are what ovs-ofctl would send', async () => {
  const printed = (message: MessageInit) => ovs().run('ovs-ofctl', 'ofp-print', encodeMessage(message).toString('hex'));
  const actions = [2, Port.CONTROLLER].map((port) => ({ type: 'output', port }) as const);
  expect(await printed({ type: 'flow_mod', instructions: [{ type: 'apply_actions', actions }] })).toMatch(
    /: ADD actions=output:2,CONTROLLER:65535\n/,
  );
  expect(await printed({ type: 'group_mod', command: 0, groupType: 0, groupId: 1, buckets: [{ actions }] })).toMatch(
    /ADD group_id=1,type=all,bucket=actions=output:2,CONTROLLER:65535\n/,
  );
  for (const [members, message] of [
    [{ command: 'put' }, 'flow_mod.command: "put" is none of add,'],
    [{ match: [{ field: 'eth_type' }] }, 'flow_mod.match[0].value is missing'],
    [{ match: [{ field: 'ether', value: 1n }] }, 'flow_mod.match[0]: there is no field "ether"'],
    [{ instructions: [{ type: 'apply_actions' }] }, 'flow_mod.instructions[0].actions is missing'],
  ] as const)
    expect(() => encodeMessage({ type: 'flow_mod', ...members })).toThrow(message);
});
