// Compiled against the packed package. Each expected error shows that a type is real, and not `any`.
import { createController, DataError, type DataOf, type List, type Path } from 'flowkeeper';
import { decodeMessage, encodeMessage, NO_BUFFER, Port } from 'flowkeeper/openflow';
import { decodeFrame, encodeFrame } from 'flowkeeper/packet';
import { SimulatedSwitch } from 'flowkeeper/testing';
import type { Model } from './model.js';

await using controller = await createController({
  settings: { openflow: '127.0.0.1:0', http: '127.0.0.1:0', data: 'embedded', plugin: ['gatekeeper.yang'] },
});
using provider = controller.registerProvider<Model>('typing');
const consumer = controller.registerConsumer('shipped types');
const { root, config, rpcs, notifications } = provider;
const table = consumer.root.at('opendaylight-inventory:nodes').at('node', 'openflow:1').at('table', 0);
const flow = table.at('flow', 'a');

await config.retry((transaction) => {
  transaction.put(flow, { id: 'a', cookie: 2n ** 63n });
  transaction.merge(flow, { priority: 7 });
  transaction.create(root.at('gatekeeper:gatekeeper'), { switch: [{ 'datapath-id': 1n }] });
});
const flows: List<DataOf<typeof flow>, [string]> | undefined = (await consumer.config.read(table))?.flow;
const cookie: bigint | undefined = flows?.get('a')?.cookie;
const { message } = decodeMessage(
  encodeMessage({
    type: 'packet_out',
    bufferId: NO_BUFFER,
    inPort: Port.CONTROLLER,
    actions: [],
    data: Buffer.alloc(0),
  }),
);
if (cookie !== 2n ** 63n || message.type !== 'packet_out') throw new Error('the embedded controller does not work');

consumer.onPacketIn(({ data }, from) => {
  if (decodeFrame(data).arp)
    consumer.switch(from.id)?.send({ type: 'packet_out', actions: [{ type: 'output', port: Port.FLOOD }], data });
});
using simulated = await new SimulatedSwitch(2n).connect(controller);
const ethernet = { source: '02:00:00:00:00:01', destination: 'ff:ff:ff:ff:ff:ff' };
const arp = { operation: 1, senderMac: ethernet.source, senderIp: '10.0.0.1', targetIp: '10.0.0.2' };
simulated.packetIn(1, encodeFrame({ ethernet, arp }));
await simulated.waitFor(() => simulated.packetOuts[0]);

export async function neverRun(untyped: Path): Promise<void> {
  const transaction = config.readWrite();
  config.addValidator(table.each('flow'), (changes) => {
    for (const { path, after } of changes) if (after?.priority === 0) throw new DataError('invalid-value', 'no', path);
  });
  transaction.put(String(untyped), { anything: [{ goes: 1 }] });
  // @ts-expect-error: no such child
  table.at('flows', 'a');
  // @ts-expect-error: a table's key is a number
  root.at('opendaylight-inventory:nodes').at('node', 'openflow:1').at('table', '0');
  // @ts-expect-error: the shipped model lacks the user's module
  consumer.root.at('gatekeeper:gatekeeper');
  // @ts-expect-error: a pattern cannot be read
  await transaction.read(table.each('flow'));
  // @ts-expect-error: a priority is a number
  transaction.put(flow, { id: 'a', priority: 'high' });
  const group = root.at('opendaylight-inventory:nodes').at('node', 'n').at('group', 1);
  // @ts-expect-error: not a value of the enumeration
  transaction.put(group.at('group-type'), 'group-some');
  // @ts-expect-error: it cannot read
  config.writeOnly().read(flow);
  // @ts-expect-error: it cannot write
  config.readOnly().remove(flow);
  // @ts-expect-error: the result is a boolean
  (await rpcs.invoke('arbitrator-reconcile:commit-active-bundle', { 'node-id': 1n })).result?.length;
  // @ts-expect-error: the handler's output has the wrong type
  rpcs.implement('arbitrator-reconcile:commit-active-bundle', () => ({ result: 'yes' }));
  // @ts-expect-error: no such member
  notifications.subscribe('gatekeeper:turned-away', ({ dpid }) => dpid);
  // @ts-expect-error: a consumer offers nothing
  consumer.rpcs.implement;
  // @ts-expect-error: internals are not part of the types
  config.root;
  // A decoded message must be accepted for encoding, as in releases without defaults.
  encodeMessage(decodeMessage(Buffer.alloc(8)).message);
  if (message.type === 'packet_out') provider.switch('leaf1')?.send(message);
  // @ts-expect-error: a packet-out has no default for its data
  encodeMessage({ type: 'packet_out', actions: [] });
  // @ts-expect-error: an output has no default for its port
  encodeMessage({ type: 'flow_mod', instructions: [{ type: 'apply_actions', actions: [{ type: 'output' }] }] });
  encodeMessage({
    type: 'flow_mod',
    instructions: [{ type: 'apply_actions', actions: [{ type: 'output', port: 1 }] }],
  });
  // @ts-expect-error: an IP header needs its addresses
  encodeFrame({ ethernet, ipv4: { ttl: 1 } });
  // @ts-expect-error: rules go through config
  provider.onPacketIn((_, from) => from.send({ type: 'barrier_request' }));
}
