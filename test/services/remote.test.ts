import { expect, test } from 'vitest';
import { Lab, PATIENT } from '../support/lab.js';
import { ManualClock } from '../support/manual-clock.js';
import { CONTROLLER, creator, flowXml, inTable, Netconf, OK, operation, textOf } from '../support/netconf.js';
import { controllerCommit, creators, putInstance, ROUTES_YANG, routePlugin, SERVICES } from './support.js';

const [A, D] = ["route[name='a']", "detour[name='d']"];
const made = (tag: string, host: number) => inTable(flowXml(`h${host}`, host, 2, creator(tag)));

async function start(extras = {}) {
  const lab = await Lab.start({ ...PATIENT, plugin: ROUTES_YANG, netconf: true }, extras);
  return { client: lab.client, open: () => Netconf.open(lab.netconf) };
}

test('each handler hears of its own services, may tag only those, and all of them are one commit', async () => {
  const { client, open } = await start();
  const [named, rest, late] = [await open(), await open(), await open()];
  expect([await named.handle('detour'), await rest.handle()]).toEqual([OK, OK]);
  expect(await late.handle('detour')).toContain('is the handler for detour already');
  expect(await late.handle('detoor')).toContain('did you mean');
  const write = client.put(SERVICES, {
    services: { 'routes:route': [{ name: 'a' }], 'routes:detour': [{ name: 'd' }] },
  });
  const [first, second] = [await named.job(), await rest.job()];
  expect([first.services, second.services, first.tid]).toEqual([[D], [A], second.tid]);

  expect(await named.edit('actions', made(A, 1))).toContain(`does not ask this handler to generate ${A}`);
  expect(textOf(await named.edit('actions', inTable(flowXml('h1', 1))), 'error-tag')).toEqual(['missing-attribute']);
  expect(await late.edit('actions', made(D, 1))).toContain('only the NETCONF session that has subscribed');
  expect(await late.edit('running', made(D, 1))).toContain('a creator tag belongs in an edit of the actions datastore');
  expect(
    await named.edit('actions', inTable(flowXml('h1', 1) + flowXml('h2', 2)).replace('<node>', `<node${creator(D)}>`)),
  ).toBe(OK);
  expect(await named.edit('actions', inTable(`<flow${creator(D)}${operation('delete')}><id>h2</id></flow>`))).toBe(OK);
  expect(textOf(await named.read('actions'), 'ipv4-destination')).toEqual(['10.0.0.1/32']);
  expect([await rest.edit('actions', made(A, 1)), await named.done(first.tid)]).toEqual([OK, OK]);
  expect(await creators(client)).toEqual({});
  await rest.done(second.tid);
  await write;
  expect(await creators(client)).toEqual({ 'flow=h1': [D, A] });

  const all = controllerCommit(client, { actions: 'FORCE', push: 'COMMIT' });
  const jobs = [await named.job(), await rest.job()];
  expect(jobs.map(({ services }) => services)).toEqual([[], []]);
  expect(await named.read('actions')).toContain('<id>h1</id>');
  await named.edit('actions', made(D, 3));
  await Promise.all([named.done(jobs[0].tid), rest.done(jobs[1].tid)]);
  (await all).ok();
  expect(await creators(client)).toEqual({ 'flow=h3': [D] });
});

test('a plugin and a remote handler work side by side, and a handler that leaves fails its transaction', async () => {
  const { client, open } = await start({ plugins: [routePlugin()] });
  const handler = await open();
  await handler.handle();
  (await putInstance(client, 'a', { host: [1] })).ok();
  const write = putInstance(client, 'd', {}, '', 'detour');
  const { tid, services } = await handler.job();
  expect(services).toEqual([D]);
  await handler.edit('actions', made(D, 2));
  await handler.done(tid);
  (await write).ok();

  const abandoned = putInstance(client, 'd', { port: 3 }, '', 'detour');
  await handler.job();
  handler.drop();
  expect((await abandoned).error['error-message']).toContain('left before it was done');
  expect(await creators(client)).toEqual({ 'flow=h1': [A], 'flow=h2': [D] });
  await client.delete(`${SERVICES}/routes:detour=d`);
  expect(await creators(client)).toEqual({ 'flow=h1': [A] });
});

test('edits that come too late for their transaction do not land in the next one', async () => {
  const clock = new ManualClock();
  const { client, open } = await start({ clock });
  const [handler, watcher] = [await open(), await open()];
  await handler.handle();
  await watcher.rpc(
    `<create-subscription><filter><controller-transaction ${CONTROLLER}/></filter></create-subscription>`,
  );
  const slow = putInstance(client, 'a', { host: [1] });
  const first = await handler.job();
  clock.advance(30_000);
  expect((await slow).error['error-app-tag']).toBe('timeout');

  const retry = putInstance(client, 'a', { host: [2] });
  const second = await handler.job();
  await handler.edit('actions', made(A, 1));
  expect(await handler.done(first.tid)).toContain('it may have timed out');
  await handler.edit('actions', made(A, 2));
  await handler.done(second.tid);
  (await retry).ok();
  expect(await creators(client)).toEqual({ 'flow=h2': [A] });
  await watcher.rpc('<get><filter/></get>');
  expect(watcher.notifications.map((xml) => `${textOf(xml, 'tid')} ${textOf(xml, 'result')}`)).toEqual([
    `${first.tid} FAILED`,
    `${second.tid} SUCCESS`,
  ]);
});
