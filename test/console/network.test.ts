// The map, paths across it, and rollouts.

import type { Page } from 'playwright-core';
import { expect, onTestFinished, test } from 'vitest';
import { chainOn, flowsWith } from '../rollout/support.js';
import { commandLine } from '../support/cli.js';
import { eventually, eventuallyPasses } from '../support/eventually.js';
import { Fabric, leafAndSpine, type Topology, vlanFlows, writeNetwork } from '../support/fabric.js';
import { Lab, temporaryFolder, useOpenVswitch } from '../support/lab.js';
import { confirm, fitsPhone, press, shows, snap, useBrowser } from './browser.js';
import { drawn, overlapping } from './chromium.js';
import { networkConfigOf, podNetwork } from './support.js';

const { ovs } = useOpenVswitch();
const { visit } = useBrowser();

const draws = (page: Page, selector: string, member: string, values: unknown[], within?: string) =>
  eventuallyPasses(async () =>
    expect((await drawn(page, selector, within)).map((each) => each[member]).sort()).toEqual(values),
  );

test('the map has names, groups, parallel links and load, and shows paths, searches and a rehearsal', async () => {
  const { client, openflow } = await Lab.start({ 'statistics.port': '500ms' });
  const { switches, links } = leafAndSpine(2, 3);
  const parallel = [
    ['leaf1', 111],
    ['spine1', 11],
  ] as const;
  const topology: Topology = { switches, links: [...links, parallel] };
  const fabric = await Fabric.build(ovs(), topology, () => [openflow]);
  onTestFinished(() => fabric.remove());
  const apply = async (flows: Record<string, string[]>) =>
    expect(
      await commandLine(client.base)('apply', writeNetwork(temporaryFolder(), topology, flows), '--prune', '--wait'),
    ).toMatchObject({ code: 0 });
  const old = vlanFlows(2, 3, 100);
  await apply(old);
  const hostile = '<b id=x>bold';
  const leaf3 = fabric.bridge('leaf3');
  await leaf3.ovs.vsctl(
    'del-port',
    `${leaf3.name}p102`,
    '--',
    'add-port',
    leaf3.name,
    hostile,
    '--',
    'set',
    'interface',
    hostile,
    'type=dummy',
    'ofport_request=102',
  );
  await leaf3.ofctl('mod-port', '102', 'down');

  const page = await visit(client.base, 'console/#/network');
  await draws(
    page,
    '.switch',
    'label',
    ['leaf1', 'leaf2', 'leaf3', 'spine1', 'spine2'].map((name) => `${name}\nlive`),
  );
  await draws(page, '.group', 'label', ['leaf, 3 switches', 'spine, 2 switches']);
  const [first, second] = await drawn(page, '.parallel');
  expect(Math.hypot(first.middle.x - second.middle.x, first.middle.y - second.middle.y)).toBeGreaterThan(20);
  await draws(page, '.faulty', 'tip', ['leaf3:102 – spine2:3, declared']);
  await shows(page, '[aria-label=Links] tbody tr', /^leaf3:102 <b id=x>bold\s+spine2:3.*down/);
  expect(await page.locator('#x').count()).toBe(0);
  const packet = 'in_port=1,ip,nw_dst=10.0.2.2';
  const frame = (await fabric.bridge('leaf1').frameOf('udp,nw_dst=10.0.2.2')).padEnd(2000, '0');
  await eventuallyPasses(async () => {
    await fabric.bridge('leaf1').receive(1, frame);
    const loaded = await drawn(page, '.loaded');
    expect(loaded.map(({ tip }) => tip.replace(/[\d.]+ kbit/, 'N kbit'))).toEqual([
      'leaf1:101 – spine1:1, declared, N kbit/s',
      'leaf2:101 – spine1:2, declared, N kbit/s',
    ]);
  });
  await snap(page, 'map');

  const click = async (selector: string) =>
    page.locator('.canvas').click({ position: (await drawn(page, selector))[0].middle });
  await click('[id = "openflow:1"]');
  await shows(page, '[aria-label=Links]', /Links of leaf1.*3 found/s);
  await page.getByLabel('Packet', { exact: true }).fill(packet);
  await page.keyboard.press('Enter');
  await shows(page, '.fate', 'deliver:leaf2:2');
  await shows(
    page,
    '.hop',
    /Hop 1: leaf1 port 101 to spine1.*table 0.*Hop 2: spine1.*dl_vlan=102.*Hop 3: leaf2 out of the network at port 2.*pop_vlan/s,
  );
  const [{ fontSize }] = await drawn(page, '.switch');
  await press(page, 'Zoom out');
  await page.reload();
  await draws(page, 'node.lit', 'label', ['leaf1\nhop 1', 'leaf2\nhop 3', 'spine1\nhop 2']);
  await draws(page, 'edge.lit', 'sourcePort', ['101', '101']);
  expect((await drawn(page, '.switch'))[0].fontSize).toBeCloseTo(fontSize / 1.5, 0);
  await press(page, 'Fit');
  await snap(page, 'map-path');
  await fitsPhone(page, 'map');

  await client.setUpgrade(true);
  await apply({ ...vlanFlows(2, 3, 200), spine1: old.spine1 });
  await shows(page, '.outdated', 'This trace is stale');
  await draws(page, '.lit', 'id', []);

  await page.goto(`${client.base}/console/#/?search=10.0.2.2`);
  await shows(page, 'main', /4 flows on 3 switches cover 10.0.2.2.*leaf2.*dl_vlan=202/s);
  await snap(page, 'address');
  await page.getByLabel('Search switches').fill('spine');
  await shows(page, 'tbody th', /^spine1 \(openflow:4\)\nspine2 \(openflow:5\)$/);
  await fitsPhone(page, 'switches');

  await page.getByRole('link', { name: /^Upgrade/ }).click();
  await shows(page, '[aria-label=Rollback]', 'covers leaf1, leaf2, leaf3, spine1, spine2');
  await snap(page, 'windows');
  await page.getByLabel('Search windows').fill('0x5');
  await shows(page, '.window h2', /^spine2 \(openflow:5\)(\nPipeline)?$/);
  await page.getByRole('link', { name: 'Rehearse the network' }).click();
  await shows(
    page,
    '.difference',
    /newly dropped.*spine1.*Nothing changes on that switch.*Before: leaf\d > spine1 > leaf\d.*After: leaf\d > spine1, dropped/s,
  );
  await eventually(async () => (await drawn(page, 'node.lit', '[aria-label="Before the commit"]')).length === 3);
  await draws(page, '.dropping', 'label', ['spine1\nhop 2'], '[aria-label="After the commit"]');
  await snap(page, 'network-rehearsal');
  await fitsPhone(page, 'network-rehearsal');
});

test('200 switches have names that can be read, and 1,000 are folded until a search or a click opens a group', async () => {
  const { client } = await Lab.start();
  const declare = (pods: number) => client.put('/rests/data/flowkeeper:network', networkConfigOf(podNetwork(pods)));
  await declare(8);
  const page = await visit(client.base, 'console/#/network?group=pod1');
  await page.setViewportSize({ width: 1600, height: 900 });
  await page.reload();
  await eventually(async () => (await drawn(page, '.switch')).length === 204);
  const boxes = await drawn(page, '.switch');
  expect([overlapping(boxes), overlapping(await drawn(page, '.group'))]).toEqual([[], []]);
  await snap(page, 'map-200');
  expect(boxes[0].fontSize).toBeGreaterThan(9);

  await declare(40);
  await eventually(async () => (await drawn(page, '.folded')).length === 41);
  await snap(page, 'map-1000');
  await page.getByLabel('Search the map').fill('p33-leaf17');
  await draws(page, '.group', 'label', ['pod33, 25 switches']);
  await draws(page, '.switch[label = "p33-leaf17"]', 'fontSize', [expect.closeTo(16, 0)]);
  await page.getByLabel('Search the map').fill('');
  await draws(page, '.group', 'label', []);
  await page.locator('.canvas').click({ position: (await drawn(page, '[group = "pod7"]'))[0].middle });
  await draws(page, '.group', 'label', ['pod7, 25 switches']);
});

test('a rollout is begun, followed step by step, paused, resumed and rolled back', async () => {
  const { client, openflow } = await Lab.start();
  const { stage, call, holds } = await chainOn(ovs(), client, () => [openflow]);
  await stage(flowsWith(100), flowsWith(200));
  await call('start-rollout', { drain: '10ms', 'pause-after': [1, 2] });
  const page = await visit(client.base, 'console/#/upgrade');
  const steps = (...states: string[]) => shows(page, '.rollout li > .badge', new RegExp(`^${states.join('\n')}$`));
  await steps('done', 'to come', 'to come');
  await holds(1);
  await snap(page, 'rollout');
  await fitsPhone(page, 'rollout');
  await confirm(page, 'Resume…', 'paused at step 1 of 3');
  await steps('done', 'done', 'to come');
  await holds(2);
  const { number } = (await call('get-rollout')).rollout;
  const late = await client.rpc('flowkeeper:resume-rollout', { from: { number, 'current-step': 1 } });
  expect(late.error['error-app-tag']).toBe('moved-on');
  await confirm(page, 'Roll back 3 switches…', /s1, s2, s3.*run backwards/s);
  await shows(page, '.outcome', '3 switches are rolled back');
  await steps('not in place', 'not in place', 'not in place');
  await holds(0);

  await stage(flowsWith(100), flowsWith(200));
  // The page's rollout must still be running when Pause is pressed, however slow the machine is.
  await page.route(/:start-rollout$/, (route) =>
    route.continue({ postData: { input: { ...route.request().postDataJSON().input, drain: '1h' } } }),
  );
  await confirm(page, 'Roll out…', /Step 1: add rules that no packet uses yet, on 2 switches: s2, s3.*not a proof/s);
  await steps('running', 'to come', 'to come');
  await holds(1);
  await press(page, 'Pause');
  await steps('paused', 'to come', 'to come');
  expect((await call('get-rollout')).rollout).toMatchObject({ state: 'paused', pause: 'request' });
});
