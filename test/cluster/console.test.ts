import { expect, test } from 'vitest';
import { confirm, shows, snap, useBrowser } from '../console/browser.js';
import { flow, line } from '../support/entries.js';
import { useCluster } from './support.js';

const { cluster } = useCluster();
const { visit } = useBrowser();

test('the console of one member shows, commits and undoes on switches that the others own', async () => {
  const { clients, connect } = await cluster('--statistics-port', '200ms');
  const [{ bridge }] = await Promise.all([connect(1, [1]), connect(2, [2])]);
  await clients[1].put('/rests/data/flowkeeper:network', {
    'flowkeeper:network': { link: [{ from: '1:1', to: '2:1' }] },
  });
  await clients[2].install(flow('a', 1));
  const page = await visit(clients[0].base, 'console/#/?search=10.0.0.1');
  await shows(page, 'main', /1 flow on 1 switch covers 10.0.0.1.*installed/s);
  await page.getByRole('link', { name: 'Network' }).click();
  await shows(page, '[aria-label=Links] tbody tr', /declared\s+[\d.]+ k?bit\/s.*\s[\d.]+ k?bit\/s/);

  await clients[2].rpc('flowkeeper:open-bundle');
  await clients[2].install(flow('b', 2));
  await page.getByRole('link', { name: /^Upgrade/ }).click();
  await confirm(page, 'Commit…', '1 to add');
  await shows(page, '.outcome', 'openflow:1 is committed');
  expect(await bridge.flows()).toEqual([line(1), line(2)]);

  await page.getByRole('link', { name: 'Revisions' }).click();
  await page.getByRole('button', { name: 'Undo…' }).first().click();
  await shows(page, 'dialog', '1 to remove; the switch gets it at once');
  await page.locator('dialog .primary').click();
  await shows(page, '.outcome', 'confirmed by the switch');
  await snap(page, 'cluster');
  expect(await bridge.flows()).toEqual([line(1)]);
});
