import type { Page } from 'playwright-core';
import { expect, onTestFinished, test } from 'vitest';
import { WAIT } from '../support/client.js';
import { BAD_OUTPUT, flow, group, line, manyFlows, output, toGroup } from '../support/entries.js';
import { eventually, eventuallyPasses } from '../support/eventually.js';
import { Lab, polling, useOpenVswitch } from '../support/lab.js';
import { READER, TOKEN, usersFile } from '../support/users.js';
import { shows, snap, useBrowser } from './browser.js';
import { drawn } from './chromium.js';
import { flowsOf, ROUTER } from './support.js';

const { rig, addBridge } = useOpenVswitch();
const { visit, browser } = useBrowser();

const draws = (page: Page, selector: string, texts: unknown[]) =>
  eventuallyPasses(async () => expect(await page.locator(selector).allTextContents()).toEqual(texts));

/** Returns the numbers of the tables, or the ends of the jumps, that match a selector. */
const marked = (page: Page, selector: string) =>
  page
    .locator(selector)
    .evaluateAll((all) =>
      all.map((each) => each.getAttribute('data-table') ?? each.getAttribute('data-jump')).join(' '),
    );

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

test('so is one that an upgrade turns away, since it has no bundles', async () => {
  const { lab, client, tap } = await rig();
  tap.refusesBundles = true;
  await lab.replace();
  const page = await visit(client.base);
  await shows(
    page,
    '[role=alert]',
    /1 switch was turned away in an upgrade: openflow:1.*--arbitrator-without-bundles ordered/s,
  );
  await snap(page, 'no-bundles');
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
  await shows(
    page,
    'tbody tr',
    /^openflow:3\s+live\s+720 installed\s+1 failed[\s\S]*openflow:5\s+staging\s+1,200 staged/,
  );
  await snap(page, 'switches');
  await page.getByRole('link', { name: 'Network' }).click();
  await eventually(async () => (await drawn(page, 'edge')).length === 5);
  expect(
    (await drawn(page, 'edge')).map(({ tip }) =>
      tip
        .split(/ – |, /, 3)
        .sort()
        .join(),
    ),
  ).toContain('found,openflow:2:3,openflow:4:1');
  expect((await drawn(page, '.troubled, .staging')).map(({ label }) => label)).toEqual([
    'openflow:3\nlive',
    'openflow:5\nstaging',
  ]);
  await snap(page, 'found-links');

  await lab.stop();
  await shows(page, '[role=alert]', 'The controller does not answer. What you see is out of date');
  await snap(page, 'gone');
  await lab.restart();
  await eventually(async () => (await page.locator('[role=alert]').count()) === 0);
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
    /bad\s+failed\s+priority=10,ip,nw_dst=10.0.0.3\s+actions=output:70000\s+.*OFPBAC_BAD_OUT_PORT/,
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
  await page.getByLabel('State', { exact: true }).selectOption('failed');
  await shows(page, 'main', 'Nothing matches');
  await page.goto(`${client.base}/console/#/switch/openflow:9`);
  await shows(page, 'main', 'openflow:9 has no config, and has not connected');
});

test('a rule wraps between tokens, has its actions apart, and is copied as it is', async () => {
  const { client } = await Lab.start();
  const rule =
    'priority=9,tcp,dl_src=02:00:00:00:00:01,nw_src=192.168.100.0/24,nw_dst=10.20.30.40,tp_dst=443 ' +
    'actions=set_field:02:00:00:00:00:02->eth_dst,ct(commit,zone=5,nat(dst=10.0.0.2:80),exec(load:0x1->NXM_NX_CT_MARK[1])),output:2';
  await client.store(...flowsOf({ long: rule }));
  const page = await visit(client.base, 'console/#/switch/openflow:1');
  await shows(page, 'td.id', 'long');
  for (const width of [1280, 800, 400]) {
    await page.setViewportSize({ width, height: 760 });
    const lines = await page.locator('.rule-text').evaluate((code) => {
      const byHeight = new Map<number, string>();
      const walker = document.createTreeWalker(code, NodeFilter.SHOW_TEXT);
      for (let node = walker.nextNode(); node; node = walker.nextNode()) {
        for (const [index, character] of [...String(node.textContent)].entries()) {
          const range = new Range();
          range.setStart(node, index);
          range.setEnd(node, index + 1);
          const top = Math.round(range.getBoundingClientRect().top);
          byHeight.set(top, (byHeight.get(top) ?? '') + character);
        }
      }
      return [...byHeight.values()];
    });
    expect(lines.join('')).toBe(rule);
    expect(lines.length).toBeGreaterThan(3);
    expect(lines.slice(0, -1).filter((each) => !/([, (/=]|->|set_field:|load:)$/.test(each))).toEqual([]);
    expect(lines.some((each) => each.startsWith('actions='))).toBe(true);
  }
  await page.locator('.rule-text').selectText();
  expect(await page.evaluate(() => String(getSelection()).trim())).toBe(rule);
});

test('the pipeline shows traffic and problems, lists a chosen table, and lights the path of a trace', async () => {
  const { client, bridge } = await rig(polling('50ms'));
  (await client.putNode(flowsOf(ROUTER), WAIT)).ok();
  await client.store(...flowsOf({ mirror: 'table=40,priority=2,reg1=4 actions=group:9' }));
  const page = await visit(client.base, 'console/#/switch/openflow:1');
  await bridge.receive(1, `${'ff'.repeat(6)}0200000000010806${'00'.repeat(46)}`);
  await eventuallyPasses(async () => expect(await marked(page, '.jump.busy')).toBe('0-5 5-8'));
  await draws(page, '[data-table="8"] title', ['Table 8: 1 flow, 1 packet']);
  await draws(page, '[data-table="40"] .mark', ['1 stuck']);
  expect(await marked(page, '.jump.ct')).toBe('5-10');
  await tabTo(page, 'Table 15');
  await page.keyboard.press('Enter');
  await shows(page, 'td.id', /^ssh\nweb\ndeny$/);
  await page.getByRole('button', { name: 'table 15 ×' }).click();
  await shows(page, '.pager', '20 found');

  const trace = async (packet: string) => {
    await page.getByLabel('Packet', { exact: true }).fill(packet);
    await page.keyboard.press('Enter');
  };
  await trace('in_port=1,tcp,nw_dst=10.0.0.2,tp_dst=443');
  await shows(page, '.fate', /output:2.*nw_ttl=63/s);
  await shows(page, '.steps td.id', /uplink\s+track\s+new\s+web\s+remember\s+web-1\s+to-web-1/);
  expect(await marked(page, '.jump.lit')).toBe('0-5 5-10 10-15 15-20 20-30 30-40');
  await snap(page, 'trace');
  await trace('in_port=1,tcp,nw_dst=10.0.0.2,tp_dst=23');
  await shows(page, '.fate', /drop.*table 15/s);
  expect(await marked(page, '.table.dropped')).toBe('15');
  await page.getByLabel('Connection state').fill('trk,est');
  await page.keyboard.press('Enter');
  await eventuallyPasses(async () => expect(await marked(page, '.table.lit')).toBe('0 5 10 30 40'));
  await trace('in_port=1,tpc');
  await shows(page, '[role=alert]', 'tpc');
  expect(await marked(page, '.lit')).toBe('');
});

test('a window marks what changes, and a rehearsal on request leads to the trace of a packet that it drops', async () => {
  const { client, bridge } = await rig(polling('50ms'));
  (await client.putNode(flowsOf(ROUTER), WAIT)).ok();
  await bridge.receive(1, `${'ff'.repeat(6)}0200000000010806${'00'.repeat(46)}`);
  await client.setUpgrade(true);
  const { ssh: _, ...kept } = ROUTER;
  const next = {
    ...kept,
    default: 'table=30,priority=0,ip actions=dec_ttl,goto_table:32',
    count: 'table=32,priority=1 actions=goto_table:35',
  };
  (await client.putNode(flowsOf(next), WAIT)).ok();
  const page = await visit(client.base, 'console/#/upgrade');
  let rehearsals = 0;
  page.on('request', (request) => request.url().endsWith(':rehearse') && rehearsals++);
  await draws(page, '.mark', ['-1', '~1', '+1']);
  expect([await marked(page, '.jump.add'), await marked(page, '.jump.remove')]).toEqual(['30-32 32-35', '30-35']);

  await page.getByRole('button', { name: 'Rehearse' }).click();
  await shows(page, '.rehearsal', /reached 3 of 3 changed entries.*newly dropped.*tp_dst=22.*output:\d.*drop/s);
  expect(await page.locator('.difference').count()).toBe(1);
  await page.getByRole('button', { name: 'Trace before' }).first().click();
  await shows(page, '.fate', 'output:');
  await page.getByRole('button', { name: 'Trace after' }).first().click();
  await eventuallyPasses(async () => expect(await marked(page, '.table.dropped')).toBe('15'));
  await page.setViewportSize({ width: 1400, height: 1010 });
  await page.evaluate(() => scrollTo(0, 0));
  await snap(page, 'console');

  await client.store(...flowsOf({ ssh: ROUTER.ssh }));
  await shows(page, '.rehearsal', /This rehearsal is stale. Revision 4 by .* has changed config/);
  await shows(page, '.window-pipeline', 'This trace is stale');
  expect(await marked(page, '.lit')).toBe('');
  expect(rehearsals).toBe(1);
  await page.getByRole('button', { name: 'Rehearse again' }).click();
  await shows(page, '.rehearsal', /^None of \d+ packets tried.*not tried may differ/s);
});

test('of 100,000 flows the page holds a hundred, and finds any', async () => {
  const { client } = await Lab.start();
  (await client.putNode(manyFlows(100_000))).ok();
  const page = await visit(client.base, 'console/#/switch/openflow:1');
  await shows(page, '.pager', '1–100 of 100,000');
  await page.getByRole('button', { name: 'Next' }).click();
  await shows(page, '.pager', '101–200 of 100,000');
  expect(await page.locator('tbody tr').count()).toBe(100);
  await draws(page, '.table title', ['Table 0: 100,000 flows']);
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
    await shows(page, '.prospect', /to add|is held/);
    if (answer !== 'Cancel') await tabTo(page, answer);
    await page.keyboard.press('Enter');
  };
  await choose('Commit', 'Cancel');
  await choose('Commit', 'Commit');
  await shows(page, 'dialog', /1 of its 2 flows will be removed[\s\S]*"stuck".*waiting/);
  await snap(page, 'confirm');
  await page.keyboard.press('Escape');
  await choose('Discard', 'Discard');
  await shows(page, 'main', /is discarded.*1 switch held.*rollback drops the staged writes.*upgrade begin openflow:1/s);
  expect(await page.locator('main').innerText()).not.toMatch(/gets one when it connects|upgrade end/);
  await snap(page, 'discarded');
  expect(await bridge.flows()).toEqual([line(1), line(2)]);

  await client.store(group(9, output(1)));
  await client.rpc('flowkeeper:open-bundle');
  await choose('Commit', 'Commit');
  await shows(page, 'main', 'openflow:1 is committed');
  expect(await bridge.flows()).toEqual([line(2, 'output:3'), line(3), line(4, 'group:9')]);
});

test('a read-only user sees the diff, and can neither commit nor discard', async () => {
  const { client } = await rig({ upgrade: true, users: await usersFile() }, { token: TOKEN });
  await client.install(flow('a', 1));
  const page = await visit(client.base, 'console/#/upgrade', READER);
  await shows(page, '.window', '1 to add');
  await shows(page, 'nav', 'rex, read-only');
  expect(await page.locator('.window button:enabled').allInnerTexts()).toEqual(['Rehearse', 'Trace']);
});

test('a page of another origin cannot write', async () => {
  const [{ client }, other] = [await Lab.start(), await Lab.start()];
  const page = await browser().newPage();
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
  await shows(page, '.outcome', 'confirmed by the switch');
  expect(await bridge.flows()).toEqual([line(1)]);
});
