import { expect, test } from 'vitest';
import { flow, group, groupLine, line, output, text, toGroup } from '../support/entries.js';
import { eventuallyPasses } from '../support/eventually.js';
import { useOpenVswitch } from '../support/lab.js';
import { withPorts } from '../support/ports.js';

const { rig } = useOpenVswitch();

const FROM_VM = { id: 'text', ...text('priority=5,in_port=vm actions=output:1') };
const rulesFor = (port: number) => [
  line(1, `output:${port}`),
  line(2, 'group:1'),
  `priority=5,in_port=${port} actions=output:1`,
  groupLine(1, `output:${port}`),
];

test('entries wait for their port off the switch, and follow it to its next number', async () => {
  const { client, plug, unplug, holds, waits } = withPorts(await rig());
  await client.store(FROM_VM, flow('leaves', 1, output('vm')), group(1, output('vm')), flow('user', 2, toGroup(1)));
  await waits('flow=text', /^waiting: .*port "vm"/);
  await holds(line(2, 'group:1'), groupLine(1));
  await plug('vm', 10);
  await holds(...rulesFor(10));
  await unplug('vm');
  await holds(line(2, 'group:1'), groupLine(1));
  await waits('flow=leaves', /^waiting: .*port "vm"/);
  await plug('vm', 11);
  await holds(...rulesFor(11));
  expect((await client.settled()).counts).toMatchObject({ installed: 4, waiting: 0 });
});

test('ports that swap their numbers while the controller is down are followed, and a restart sends nothing', async () => {
  const { lab, client, tap, plug, unplug, holds } = withPorts(await rig());
  await plug('a1', 10);
  await plug('b1', 11);
  await client.install(
    { id: 'a', ...text('in_port=a1 actions=output:1') },
    { id: 'b', ...text('in_port=b1 actions=output:2') },
  );
  tap.forget();
  await lab.restart();
  await client.settled();
  expect(tap.writes()).toEqual([]);
  await lab.stop();
  await Promise.all([unplug('a1'), unplug('b1')]);
  await plug('a1', 11);
  await plug('b1', 10);
  await lab.restart();
  await holds('in_port=10 actions=output:2', 'in_port=11 actions=output:1');
});

test('inside a window the staged flow follows the port, and its absence blocks the commit', async () => {
  const { client, bridge, plug, unplug, waits } = withPorts(await rig());
  await plug('vm', 10);
  await client.setUpgrade(true);
  await client.settled('staging');
  await client.install(FROM_VM);
  await unplug('vm');
  await waits('flow=text', /^waiting/);
  expect([(await client.commit()).status, await bridge.flows()]).toEqual([500, []]);
  await plug('vm', 11);
  await waits('flow=text', /^staged/);
  (await client.commit()).ok();
  expect(await bridge.flows()).toEqual(['priority=5,in_port=11 actions=output:1']);
});

test('a name that OpenFlow cuts short is found, unless two ports begin so', async () => {
  const { client, plug, unplug, holds, waits } = withPorts(await rig());
  await plug('patch-provnet-to-int', 10);
  await client.store(flow('long', 1, output('patch-provnet-to-int')));
  await holds(line(1, 'output:10'));
  await plug('patch-provnet-to-ex', 11);
  await waits('flow=long', /several ports have the same first 15/);
  await holds();
  await unplug('patch-provnet-to-ex');
  await holds(line(1, 'output:10'));
});

test('status warns of a port number for as long as the switch lacks it', async () => {
  const { client, plug } = withPorts(await rig());
  await client.install(flow('f', 1, output(10)));
  expect(await client.status()).toMatchObject({ warnings: 1, warning: [{ text: 'the switch has no port 10' }] });
  await plug('late', 10);
  await eventuallyPasses(async () => expect((await client.status()).warnings).toBeUndefined());
});
