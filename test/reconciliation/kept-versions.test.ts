// The previous version that forwards while an edit is blocked, on a switch whose ports change.
import { expect, test } from 'vitest';
import { text } from '../support/entries.js';
import { eventuallyPasses } from '../support/eventually.js';
import { type LabSettings, useOpenVswitch } from '../support/lab.js';
import { withPorts } from '../support/ports.js';

const { rig } = useOpenVswitch();

/** Each flow's first version, and an edit that waits for a group. */
const VERSIONS = [
  ['priority=5,in_port=vm actions=output:1', 'priority=5,in_port=vm actions=group:9'],
  ['priority=6,in_port=1 actions=output:vm', 'priority=6,in_port=1 actions=group:9'],
  ['priority=7,in_port=2 actions=output:vm', 'priority=8,in_port=2 actions=output:vm,group:9'],
  ['priority=9,in_port=3 actions=output:10', 'priority=9,in_port=3 actions=output:10,group:9'],
];
const NUMBERED = 'priority=9,in_port=3 actions=output:10';
const flows = (version: number) => VERSIONS.map((texts, id) => ({ id: `f${id}`, ...text(texts[version]) }));
const previous = (vm: number) => VERSIONS.map(([first]) => first.replace('vm', String(vm)));

async function blocked(settings: LabSettings = {}) {
  const setup = withPorts(await rig(settings));
  const { client, plug, unplug, holds } = setup;
  await plug('vm', 10);
  await eventuallyPasses(() => client.install(...flows(0)));
  await client.store(...flows(1));
  await eventuallyPasses(async () => expect((await client.status()).counts.waiting).toBe(4));
  await holds(...previous(10));
  async function moveVm(port: number) {
    await unplug('vm');
    await plug('vm', port);
  }
  return { ...setup, moveVm };
}

test.each([{}, { 'revisions.max-size': '1' }])(
  'a previous version waits for its named port and follows it, until its edit is installed, with %o',
  async (settings) => {
    const { client, bridge, plug, unplug, moveVm, holds, reconnect } = await blocked(settings);
    await unplug('vm');
    await plug('stranger', 10);
    await holds(NUMBERED);
    await plug('vm', 11);
    await holds(...previous(11));
    await reconnect();
    expect(await bridge.flows()).toEqual(previous(11));
    expect((await client.status()).entry.map(({ forwarding }) => forwarding)).toEqual(
      previous(11).map((rule) => expect.stringContaining(rule.split(' ')[1])),
    );
    await client.install({ 'group-id': 9, ...text('type=all,bucket=output:2') });
    await moveVm(12);
    await eventuallyPasses(async () =>
      expect(await bridge.flows()).toEqual(VERSIONS.map(([, edit]) => edit.replace('vm', '12'))),
    );
  },
);

test('a previous version follows a port that moved while the controller was down', async () => {
  const { lab, moveVm, holds } = await blocked();
  await lab.stop();
  await moveVm(11);
  await lab.restart();
  // The flow that matches on the former port number no longer belongs to its entry, so it is removed.
  await holds(...previous(11).slice(1));
});

test('a previous version does not come back with its port once its entry is deleted', async () => {
  const { client, plug, unplug, holds } = await blocked();
  await unplug('vm');
  await holds(NUMBERED);
  (await client.putNode([flows(1)[1]])).ok();
  await plug('vm', 11);
  await holds(previous(11)[1]);
});

test('a previous version follows its port inside a window', async () => {
  const { client, moveVm, holds } = await blocked();
  await client.setUpgrade(true);
  await client.settled('staging');
  await client.rpc('arbitrator-reconcile:get-active-bundle');
  await moveVm(11);
  await holds(...previous(11));
});
