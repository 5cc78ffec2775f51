import { execSync } from 'node:child_process';
import { type Browser, chromium, type Page } from 'playwright-core';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { WAIT } from '../support/client.js';
import { BAD_OUTPUT, flow, group, line, manyFlows, output, toGroup } from '../support/entries.js';
import { eventually } from '../support/eventually.js';
import { Lab, polling, useOpenVswitch } from '../support/lab.js';
import { READER, TOKEN, usersFile } from '../support/users.js';

const { rig, addBridge } = useOpenVswitch();
let browser: Browser;

beforeAll(async () => {
  const executablePath = execSync('command -v chromium', { encoding: 'utf8' }).trim();
  // The browser's own calls home find no host.
  browser = await chromium.launch({ executablePath, args: ['--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.*'] });
});
afterAll(() => browser?.close());

/** The test fails if the page throws, breaks its own policy, or asks any other origin for anything. */
async function visit(base: string, route = '', httpCredentials?: typeof READER): Promise<Page> {
  const page = await browser.newPage({ viewport: { width: 1280, height: 760 }, httpCredentials });
  const faults: string[] = [];
  page.on('pageerror', (error) => faults.push(error.message));
  page.on('dialog', (dialog) => faults.push(dialog.message()));
  page.on('console', (message) => /Content Security Policy/.test(message.text()) && faults.push(message.text()));
  page.on('request', (request) => request.url().startsWith(base) || faults.push(request.url()));
  onTestFinished(async () => {
    await page.close();
    expect(faults).toEqual([]);
  });
  await page.goto(`${base}/${route}`);
  return page;
}

const shows = (page: Page, selector: string, text: RegExp | string) =>
  eventually(async () => expect((await page.locator(selector).allInnerTexts()).join('\n')).toMatch(text));

/** With SCREENSHOTS set to a folder, the views are saved there. */
async function snap(page: Page, name: string): Promise<void> {
  if (process.env.SCREENSHOTS) await page.screenshot({ path: `${process.env.SCREENSHOTS}/${name}.png` });
}

async function tabTo(page: Page, text: string): Promise<void> {
  await eventually(async () => {
    await page.keyboard.press('Tab');
    return (await page.locator(':focus').allTextContents()).some((each) => each.trim().startsWith(text));
  });
}

test('a bridge that is turned away is shown with its fix, until it gets in', async () => {
  const lab = await Lab.start();
  const page = await visit(lab.client.base);
  const bridge = await addBridge(lab.openflow, 1n, 'OpenFlow10');
  await shows(page, '#refused tbody tr', /127.0.0.1.*it offers 1.0.*set bridge BRIDGE protocols=OpenFlow13/s);
  await snap(page, 'refused');
  await bridge.ovs.vsctl('set', 'bridge', bridge.name, 'protocols=OpenFlow13');
  await shows(page, 'h1', '1 switch');
  await eventually(async () => (await page.locator('#refused').count()) === 0);
});

test('switches and their cables appear as they come, and a controller that has gone is shown as gone', async () => {
  const lab = await Lab.start({ 'table-miss': true, 'topology.interval': '100ms' });
  const { client } = lab;
  const page = await visit(client.base);
  await shows(page, 'main', 'No switch has connected yet');
  await snap(page, 'empty');

  const bridges = [];
  for (const id of [1n, 2n, 3n, 4n, 5n]) bridges.push(await addBridge(lab.openflow, id));
  for (const [from, port, to, otherPort] of [
    [0, 1, 1, 1],
    [1, 2, 2, 1],
    [1, 3, 3, 1],
    [2, 2, 4, 1],
    [3, 2, 4, 2],
  ])
    await bridges[from].wire(port, bridges[to], otherPort);
  for (const id of [1, 2, 3, 4, 5]) (await client.putNode(manyFlows(id * 240), WAIT, id)).ok();
  await client.write(flow('bad', 5000, BAD_OUTPUT), WAIT, 3);
  await client.rpc('flowkeeper:open-bundle', { 'node-id': 5 });
  await eventually(async () => (await page.locator('.wire').count()) === 5);
  expect(await page.locator('.wire title').allTextContents()).toContain('openflow:2:3 – openflow:4:1');
  await shows(
    page,
    'tbody tr',
    /^openflow:3\s+live\s+720 installed\s+1 failed[\s\S]*openflow:5\s+staging\s+1,200 staged/,
  );
  await snap(page, 'console');

  await lab.stop();
  await shows(page, '[role=alert]', 'The controller does not answer. What you see is out of date.');
  await snap(page, 'gone');
  await lab.restart();
  await eventually(async () => (await page.locator('main > [role=alert]').count()) === 0);
});

test('flows show state, reason and counters, are found by keyboard, and their names stay text', async () => {
  const { client, bridge } = await rig(polling('50ms'));
  const hostile = '<img src=x onerror=alert(1)>';
  await client.install(group(1, output(3)), flow(hostile, 1), flow('web', 2, toGroup(1)), { id: 'rest', priority: 0 });
  await client.store(flow('bad', 3, BAD_OUTPUT), flow('late', 4, toGroup(9)));
  const page = await visit(client.base);
  await tabTo(page, 'openflow:1');
  await page.keyboard.press('Enter');
  await shows(
    page,
    'tbody tr',
    /bad\s+failed\s+priority=10,ip,nw_dst=10.0.0.3 actions=output:70000\s+.*OFPBAC_BAD_OUT_PORT/,
  );
  await shows(page, 'td.id', hostile);
  expect(await page.locator('main img').count()).toBe(0);
  await bridge.receive(1, '00'.repeat(60));
  await shows(page, 'tbody tr', /rest\s+installed\s+priority=0 actions=drop\s+1\s+60/);
  await shows(page, '.history', /reconciled[\s\S]*connected/);
  await snap(page, 'flows');

  await page.keyboard.press('/');
  await page.keyboard.type('group:');
  await shows(page, 'td.id', /^late\nweb$/);
  await page.getByLabel('State').selectOption('failed');
  await shows(page, 'main', 'Nothing matches');
  await page.goto(`${client.base}/console/#/switch/openflow:9`);
  await shows(page, 'main', 'openflow:9 has no config, and has not connected');
});

test('of 100,000 flows the page holds a hundred, and finds any', async () => {
  const { client } = await Lab.start();
  (await client.putNode(manyFlows(100_000))).ok();
  const page = await visit(client.base, 'console/#/switch/openflow:1');
  await shows(page, '.pager', '1–100 of 100,000');
  await page.getByRole('button', { name: 'Next' }).click();
  await shows(page, '.pager', '101–200 of 100,000');
  expect(await page.locator('tbody tr').count()).toBe(100);
  await page.getByLabel('Search flows').fill('10.1.134.159');
  await shows(page, 'td.id', /^f99999$/);
});

test('a window shows its diff, and commit and discard ask first', async () => {
  const { client, bridge } = await rig();
  await client.install(flow('gone', 1), flow('edited', 2));
  const page = await visit(client.base, 'console/#/upgrade');
  await shows(page, 'main', 'No switch has an upgrade window');
  await client.setUpgrade(true);
  (await client.putNode([flow('edited', 2, output(3)), flow('new', 3), flow('stuck', 4, toGroup(9))])).ok();
  await shows(page, '.window', /flow=stuck is waiting[\s\S]*nw_dst=10.0.0.3[\s\S]*nw_dst=10.0.0.1/);
  await snap(page, 'upgrade');

  const choose = async (button: string, answer: string) => {
    await tabTo(page, `${button}…`);
    await page.keyboard.press('Enter');
    await shows(page, 'dialog[open] :focus', 'Cancel');
    if (answer !== 'Cancel') await tabTo(page, answer);
    await page.keyboard.press('Enter');
  };
  await choose('Commit', 'Cancel');
  await choose('Commit', 'Commit');
  await shows(page, 'dialog', /1 of its 2 flows will go[\s\S]*"stuck".*waiting/);
  await snap(page, 'confirm');
  await page.keyboard.press('Escape');
  await choose('Discard', 'Discard');
  await shows(page, 'main', /1 switch held[\s\S]*is discarded/);
  expect(await bridge.flows()).toEqual([line(1), line(2)]);

  await client.store(group(9, output(1)));
  await client.rpc('flowkeeper:open-bundle');
  await choose('Commit', 'Commit');
  await shows(page, 'main', 'openflow:1 is committed');
  expect(await bridge.flows()).toEqual([line(2, 'output:3'), line(3), line(4, 'group:9')]);
});

test('a read-only user sees the diff, and has no buttons to press', async () => {
  const { client } = await rig({ upgrade: true, users: await usersFile() }, { token: TOKEN });
  await client.install(flow('a', 1));
  const page = await visit(client.base, 'console/#/upgrade', READER);
  await shows(page, '.window', '1 to add');
  await shows(page, 'nav', 'rex, read-only');
  expect(await page.locator('.window button:enabled').count()).toBe(0);
});

test('a page of another origin cannot write', async () => {
  const [{ client }, other] = [await Lab.start(), await Lab.start()];
  const page = await browser.newPage();
  onTestFinished(() => page.close());
  await page.route(`${other.client.base}/`, (route) => route.fulfill({ contentType: 'text/html', body: '<p>' }));
  await page.goto(`${other.client.base}/`);
  await page.context().grantPermissions(['local-network-access']);
  const answer = page.waitForResponse((response) => response.url().startsWith(client.base));
  const body = JSON.stringify({ 'upgrade-config': { upgradeInProgress: true } });
  await page.evaluate(
    ([url, text]) => fetch(url, { method: 'POST', mode: 'no-cors', body: text }).catch(String),
    [`${client.base}/rests/data`, body],
  );
  expect((await answer).status()).toBe(403);
  expect((await client.rpc('flowkeeper:get-overview', {})).output['upgrade-in-progress']).toBe(false);
});

test('a revision shows its changes, and is undone after a question', async () => {
  const { client, bridge } = await rig();
  await client.install(flow('a', 1));
  (await client.write(flow('a', 1, output(3)), `${WAIT}&message=Reroute`)).ok();
  const page = await visit(client.base, 'console/#/revisions');
  const card = page.getByRole('region', { name: 'Revision 2' });
  await card.getByRole('button', { name: 'Changes' }).click();
  await shows(page, 'section', /0 added, 1 changed[\s\S]*Reroute[\s\S]*output:3[\s\S]*output:2/);
  await snap(page, 'revisions');
  await card.getByRole('button', { name: 'Undo…' }).click();
  await shows(page, 'dialog', '1 to change');
  await page.locator('dialog .primary').click();
  await shows(page, '.outcome', 'Revision 2 is undone, as revision 3.');
  await eventually(async () => expect(await bridge.flows()).toEqual([line(1)]));
});
