// The console must never show stale data as current.

import type { Page, Route } from 'playwright-core';
import { expect, onTestFinished, test } from 'vitest';
import { deferred } from '../../src/common/deferred.js';
import { WAIT } from '../support/client.js';
import { flow, line, manyFlows, output } from '../support/entries.js';
import { eventually, eventuallyPasses } from '../support/eventually.js';
import { temporaryFolder, useOpenVswitch } from '../support/lab.js';
import { Authority } from '../support/pki.js';
import { Server } from '../support/server.js';
import { Tap } from '../support/tap.js';
import { ADMIN, READER, TOKEN, usersFile } from '../support/users.js';
import { confirm, fitsPhone, press, shows, snap, useBrowser } from './browser.js';

const { rig, addBridge } = useOpenVswitch();
const { visit } = useBrowser();

/** Hides new revisions from the page, as between two of its polls. The returned function shows them again. */
async function deafen(page: Page): Promise<() => Promise<void>> {
  const asked = page.waitForEvent('requestfailed', (request) => request.url().endsWith(':get-revisions'));
  await page.route(/:get-revisions$/, (route) => route.abort());
  await asked;
  return () => page.unrouteAll();
}

test('a long diff is paged and searched, and a confirmation counts only for the revision that it showed', async () => {
  const { client, bridge } = await rig();
  (await client.putNode(manyFlows(254), WAIT)).ok();
  await client.setUpgrade(true);
  (await client.putNode(manyFlows(254, output(3)), WAIT)).ok();
  const page = await visit(client.base, 'console/#/upgrade');
  await shows(page, '.window-diff .pager', '1–100 of 254');
  for (const range of ['101–200', '201–254']) {
    await press(page, 'Next');
    await shows(page, '.window-diff .pager', range);
  }
  await eventually(async () => (await page.locator('.diff li').count()) === 54);
  await page.getByLabel('Search changes').fill('10.0.0.25');
  await shows(page, '.window-diff .pager', /^6 found/);
  await page.reload();
  await shows(page, '.window-diff .pager', /^6 found/);
  expect(await page.getByLabel('Search changes').inputValue()).toBe('10.0.0.25');
  await fitsPhone(page, 'window');

  await press(page, 'Commit…');
  await shows(page, 'dialog', '254 to change, 0 to remove');
  const hear = await deafen(page);
  (await client.putNode(manyFlows(6), WAIT)).ok();
  await page.locator('dialog .primary').click();
  await shows(page, 'dialog .faults', 'keeps its old tables: its config has changed since revision 3');
  expect(await bridge.flows()).toHaveLength(254);
  await hear();
  await shows(page, 'dialog', /0 to remove.*Revision 4 by .* so you cannot confirm it/s);
  expect(await page.locator('dialog .primary').isDisabled()).toBe(true);
  await snap(page, 'outdated-commit');
  await fitsPhone(page, 'dialog');
  await press(page, 'Review again');
  await shows(page, 'dialog', /248 of its 254 flows will be removed.*Of the flows that would be removed, .*\d+ flows/s);
  await page.locator('dialog .primary').click();
  await shows(page, '.outcome', 'openflow:1 is committed');
  expect(await bridge.flows()).toHaveLength(6);

  await press(page, 'Roll back 1 switch…');
  await shows(page, 'dialog', /openflow:1.*drops 2 writes.*clears the upgrade flag/s);
  await snap(page, 'rollback');
  const hearAgain = await deafen(page);
  await client.install(flow('late', 999));
  await page.locator('dialog .primary').click();
  await shows(page, 'dialog .faults', 'the config of openflow:1 has changed since revision 4');
  await hearAgain();
  await confirm(page, 'Review again', 'drops 3 writes');
  await shows(page, '.outcome', '1 switch is rolled back');
  expect(await bridge.flows()).toHaveLength(254);
});

test('an undo says what each switch gets and has got, and that it begins an upgrade', async () => {
  const { client, bridge, tap } = await rig();
  await client.install(flow('a', 1), flow('b', 2), flow('c', 3));
  await client.setUpgrade(true);
  await client.setUpgrade(false);
  const page = await visit(client.base, 'console/#/revisions');
  const undo = async (revision: number, prospect: RegExp | string, outcome: RegExp | string) => {
    await page
      .getByRole('region', { name: `Revision ${revision}` })
      .getByRole('button', { name: 'Undo…' })
      .click();
    await shows(page, 'dialog', prospect);
    await snap(page, `undo-${revision}`);
    await page.locator('dialog .primary').click();
    await shows(page, '.outcome', outcome);
  };
  await undo(5, 'begins an upgrade', 'An upgrade has begun');
  await client.settled('staging');
  await undo(3, 'it is staged', /1 switch does not have that yet.*staged until/s);
  await client.rpc('flowkeeper:discard-bundle');
  await undo(2, 'the switch is held', /does not have that yet.*not sent: the switch is held/s);
  await snap(page, 'undone');
  await fitsPhone(page, 'revisions');
  tap.block();
  await client.settled('disconnected');
  await undo(1, 'the switch is away', /does not have that yet.*not sent: the switch is away/s);
  expect(await bridge.flows()).toEqual([line(1), line(2), line(3)]);

  // A failure must still be shown if its dialog was closed before the answer came.
  const sent = deferred<Route>();
  await page.route(/:undo$/, (route) =>
    route.request().postDataJSON().input['dry-run'] ? route.continue() : sent.resolve(route),
  );
  await page.getByRole('button', { name: 'Undo…' }).first().click();
  await shows(page, 'dialog', 'Undo revision 9?');
  await page.locator('dialog .primary').click();
  await press(page, 'Close');
  await shows(page, '.outcome', 'Undo revision 9: the controller has not answered yet.');
  await client.store(flow('d', 4));
  await (await sent.promise).continue();
  await shows(page, '.outcome', /Undo revision 9: .* revision 10 by .* has changed openflow:1/);
});

test('over HTTPS with logins: a switch without bundles, a full table, and a controller that hangs', async () => {
  const server = new Server();
  onTestFinished(() => server.dispose());
  const authority = new Authority(temporaryFolder());
  const { cert, key } = authority.issue('controller', server.host);
  const flags = ['--users', await usersFile(), '--arbitrator-without-bundles', 'ordered'];
  await server.start(...flags, '--http-cert', cert, '--http-key', key);
  const tap = await Tap.start(server.openflow);
  onTestFinished(() => tap.close());
  tap.refusesBundles = true;
  const bridge = await addBridge(tap.address, 0x1a2bn);
  const base = `https://${server.host}:8181`;
  const page = await visit(base, '', ADMIN);
  const send = async (method: string, path: string, data: object) => {
    const headers = { authorization: `Bearer ${TOKEN}` };
    expect((await page.request.fetch(`${base}/rests/${path}`, { method, data, headers })).ok()).toBe(true);
  };
  const putFlows = (flows: object[]) =>
    send('PUT', 'data/opendaylight-inventory:nodes/node=openflow:6699/table=0', { table: [{ id: 0, flow: flows }] });

  await shows(page, 'tbody tr', /openflow:6699\s+live/);
  await bridge.limitFlows(2);
  await putFlows(manyFlows(3));
  await page.getByLabel('Search switches').fill('0000000000001A2B');
  await page.getByRole('link', { name: '1 failed' }).click();
  await shows(
    page,
    'td.rule',
    /^[^\n]*\s*actions=output:2\s*the switch refused it: OFPFMFC_TABLE_FULL \(the table has no room.*flow_limit[^\n]*$/,
  );
  await snap(page, 'table-full');
  await fitsPhone(page, 'switch');

  await putFlows(manyFlows(1));
  await eventuallyPasses(async () => expect(await bridge.flows()).toEqual([line(1)]));
  await send('POST', 'operations/flowkeeper:begin-upgrade', { input: {} });
  await putFlows([flow('f2', 2)]);
  const reader = await visit(base, 'console/#/upgrade', READER);
  await shows(reader, '.window', /1 to add.*not atomic/s);
  expect(await reader.locator('main button:enabled').allInnerTexts()).toEqual(['Rehearse', 'Trace']);
  await page.getByRole('link', { name: /^Upgrade/ }).click();
  await bridge.limitFlows(1);
  await confirm(page, 'Commit…', /1 to add.*not atomic/s);
  await shows(page, 'dialog .faults', /keeps its old tables.*OFPFMFC_TABLE_FULL/);
  await bridge.limitFlows(2);
  await confirm(page, 'Review again', 'the commit tries those again');
  await shows(page, '.outcome', /is committed.*not atomic/s);
  expect(await bridge.flows()).toEqual([line(2)]);

  await page.clock.install();
  await page.reload();
  await press(page, 'Roll back 1 switch…');
  await shows(page, 'dialog', 'drops 1 write');
  await shows(page, 'nav', /read \d s ago/);
  server.process.kill('SIGSTOP');
  await page.locator('dialog .primary').click();
  await shows(page, '.page-fault', /has not answered yet. What you see is out of date: it was read \d+ s ago/);
  await page.clock.fastForward('03:00');
  await shows(page, '.page-fault', /has not answered within 10 s.*read 3 min ago/);
  await shows(page, 'dialog .faults', /has not answered within 120 s, so it is not known whether this has happened/);
  await snap(page, 'hung');
  server.process.kill('SIGCONT');
  await shows(page, '.page-fault', /^$/);
});
