import { once } from 'node:events';
import { createServer } from 'node:net';
import fc from 'fast-check';
import { pino } from 'pino';
import { expect, onTestFinished, test } from 'vitest';
import { systemClock } from '../../src/common/clock.js';
import { GroupId, Port } from '../../src/openflow/constants.js';
import { errorName } from '../../src/openflow/messages/errors.js';
import { encodeMessage, type Message } from '../../src/openflow/messages/message.js';
import { Channel } from '../../src/switch/channel.js';
import { handshake } from '../../src/switch/session.js';
import { SimulatedAgent } from '../../src/testing/simulated-agent.js';
import { flowMod } from '../openflow/samples.js';
import { useOpenVswitch } from '../support/lab.js';

const { addBridge } = useOpenVswitch();

const small = (max: number) => fc.integer({ min: 1, max });
const often = <T>(weight: number, arbitrary: fc.Arbitrary<T>) => ({ weight, arbitrary });
const none = Buffer.alloc(0);

const action = fc.oneof(
  often(
    8,
    fc.constantFrom(2, 3).map((port) => ({ type: 'output', port, maxLength: 0 })),
  ),
  often(1, fc.constant({ type: 'output', port: 70000, maxLength: 0 })),
  often(
    5,
    small(3).map((groupId) => ({ type: 'group', groupId })),
  ),
);
const match = small(3).map((host) => [
  { field: 'eth_type', value: 0x800n },
  { field: 'ipv4_dst', value: BigInt(0x0a000000 + host) },
]);
const DELETE_ALL = [
  flowMod({ command: 'delete', tableId: 255 }),
  { type: 'group_mod', command: 2, groupType: 0, groupId: GroupId.ALL, buckets: [] },
];

const mod = fc.oneof(
  often(
    8,
    fc.tuple(match, small(2), action, fc.option(small(2), { freq: 2 })).map(([match, priority, action, meterId]) =>
      flowMod({
        match,
        priority,
        instructions: [...(meterId ? [{ type: 'meter', meterId }] : []), { type: 'apply_actions', actions: [action] }],
      }),
    ),
  ),
  often(
    3,
    fc
      .tuple(match, small(2), fc.constantFrom('delete', 'delete_strict'))
      .map(([match, priority, command]) => flowMod({ match, priority, command })),
  ),
  often(
    8,
    fc.tuple(fc.constantFrom(0, 0, 1, 2), small(3), action).map(([command, groupId, action]) => ({
      type: 'group_mod',
      command,
      groupType: 0,
      groupId,
      buckets: command === 2 ? [] : [{ weight: 0, watchPort: Port.ANY, watchGroup: GroupId.ANY, actions: [action] }],
    })),
  ),
  often(
    5,
    fc.tuple(fc.constantFrom('add', 'add', 'modify', 'delete'), small(2), small(3)).map(([command, meterId, rate]) => ({
      type: 'meter_mod',
      command,
      flags: 2,
      meterId,
      bands: [{ type: 'drop', rate, burstSize: 0 }],
    })),
  ),
  often(1, fc.constantFrom(...DELETE_ALL)),
);

const control = (bundleId: number, name: string) => ({
  type: 'bundle_control',
  bundleId,
  control: `${name}_request`,
  flags: 3,
  properties: none,
});

const step = fc.oneof(
  often(10, mod),
  often(6, fc.record({ bundled: mod })),
  often(
    4,
    fc.constantFrom('open', 'commit', 'commit', 'discard').map((name) => control(1, name)),
  ),
  often(
    1,
    fc
      .constantFrom('master', 'master', 'master', 'slave')
      .map((role) => ({ type: 'role_request', role, generationId: 0n })),
  ),
);

/**
 * Open vSwitch 3.1 crashes if a commit fails after a group's deletion has removed flows, so those flows are deleted
 * first.
 */
function safely(message) {
  if (message.bundled?.type !== 'group_mod' || message.bundled.command !== 2) return [message];
  const outGroup = message.bundled.groupId === GroupId.ALL ? GroupId.ANY : message.bundled.groupId;
  return [{ bundled: flowMod({ command: 'delete', tableId: 255, outGroup }) }, message];
}

/** Lets one switch connect, and returns a way to send it a message and learn the errors that it answers with. */
async function probe(connect: (address: string) => Promise<unknown>) {
  const server = createServer({ noDelay: true }).listen(0, '127.0.0.1');
  await once(server, 'listening');
  const accepted = once(server, 'connection');
  const device = await connect(`127.0.0.1:${server.address().port}`);
  const channel = new Channel(
    (await accepted)[0],
    { 'switch.echo-interval': 60_000, 'switch.reply-timeout': 60_000, 'limit.multipart': 2 ** 30 },
    systemClock,
    pino({ level: 'silent' }),
  );
  onTestFinished(() => {
    server.close();
    channel.close('done');
  });
  await handshake(channel, 4, systemClock);
  const errors: string[] = [];
  // The number of xids that a handshake uses depends on the switch.
  const firstXid = channel.reserveXids(1);
  channel.on(
    'message',
    ({ message, xid }) => message.type === 'error' && errors.push(`${errorName(message)} for xid ${xid - firstXid}`),
  );
  async function send(message: Message | { bundled: Message }) {
    const xid = channel.reserveXids(1);
    channel.send(
      'bundled' in message
        ? { type: 'bundle_add', bundleId: 1, flags: 3, message: encodeMessage(message.bundled, xid), properties: none }
        : message,
      xid,
    );
    await channel.barrier();
    return errors.splice(0);
  }
  return { device, send };
}

test('the simulated switch gives the errors and the tables of Open vSwitch on random messages', async () => {
  const real = await probe((address) => addBridge(address));
  const simulated = await probe((address) => new SimulatedAgent().connect(address));
  const seen = new Set<string>();
  const steps = fc.sample(step, { seed: 1, numRuns: 6000 }).flatMap(safely);
  for (const [index, message] of steps.entries()) {
    const [expected, actual] = await Promise.all([real.send(message), simulated.send(message)]);
    expect(actual, `step ${index}: ${fc.stringify(message)}`).toEqual(expected);
    for (const error of expected) seen.add(error.split(' ')[0]);
    if (index % 40 !== 0) continue;
    expect(simulated.device.tables.lines(), `after step ${index}`).toEqual(await real.device.tables());
  }
  expect([...seen].sort()).toEqual([
    'OFPBAC_BAD_OUT_GROUP',
    'OFPBAC_BAD_OUT_PORT',
    'OFPBFC_BAD_ID',
    'OFPBFC_MSG_FAILED',
    'OFPBFC_MSG_UNSUP',
    'OFPBRC_IS_SLAVE',
    'OFPGMFC_GROUP_EXISTS',
    'OFPGMFC_UNKNOWN_GROUP',
    'OFPMMFC_INVALID_METER',
    'OFPMMFC_METER_EXISTS',
    'OFPMMFC_UNKNOWN_METER',
  ]);
});
