import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { deferred } from '../../src/common/deferred.js';
import { DataError } from '../../src/index.js';
import { NODES, nodeUrl, tableUrl, WAIT } from '../support/client.js';
import { flow, group, groupLine, line, meter, metered, meterLine, output, toGroup } from '../support/entries.js';
import { eventually } from '../support/eventually.js';
import { Lab, temporaryFolder, useOpenVswitch } from '../support/lab.js';
import { controllerCommit, creators, generateRoute, putInstance, routePlugin, SERVICES, TABLE } from './support.js';

const { rig } = useOpenVswitch();
const withRoutes = (generate?) => ({ plugins: [routePlugin(generate)] });
const [A, B] = ["route[name='a']", "route[name='b']"];

test('an instance makes its flows, an edit sends only the difference, and deleting removes exactly its own', async () => {
  const { client, bridge, tap, lab } = await rig({}, withRoutes());
  await client.install({ ...flow('manual', 9), table_id: 0 });
  (await putInstance(client, 'a', { host: [1, 2] }, WAIT)).ok();
  expect(await bridge.flows()).toEqual([line(1), line(2), line(9)]);
  expect((await client.get(`${SERVICES}/routes:route=a`)).output[0].created.path).toEqual([
    `${TABLE}/flow=h1`,
    `${TABLE}/flow=h2`,
  ]);

  tap.forget();
  (await putInstance(client, 'a', { host: [2, 3] }, WAIT)).ok();
  expect([await bridge.flows(), tap.mods()]).toEqual([[line(2), line(3), line(9)], 2]);

  tap.forget();
  const again = await controllerCommit(client, { actions: 'FORCE', push: 'COMMIT', wait: true });
  expect([again.output.service, tap.writes()]).toEqual([[A], []]);

  await lab.restart();
  await client.settled();
  expect(await creators(client)).toEqual({ 'flow=h2': [A], 'flow=h3': [A] });
  await client.delete(`${SERVICES}/routes:route=a${WAIT}`);
  expect([await bridge.flows(), await creators(client)]).toEqual([[line(9)], {}]);
});

test('groups and meters are made too, and what instances share stays until its last tag goes', async () => {
  const node = TABLE.slice(0, TABLE.lastIndexOf('/'));
  const generate = ({ name, host: [host] }, actions) => {
    actions.put(`${node}/group=1`, group(1, output(2)));
    actions.put(`${node}/meter=1`, meter(1));
    actions.put(`${TABLE}/flow=${name}`, flow(name, host, undefined, metered(1, toGroup(1))));
  };
  const { client, bridge } = await rig({}, withRoutes(generate));
  (await putInstance(client, 'a', { host: [1] }, WAIT)).ok();
  (await putInstance(client, 'b', { host: [2] }, WAIT)).ok();
  expect((await creators(client))['flow-node-inventory:group=1']).toEqual([A, B]);
  await client.delete(`${SERVICES}/routes:route=a${WAIT}`);
  expect(await bridge.tables()).toEqual([line(2, 'meter:1,group:1'), groupLine(1, 'output:2'), meterLine(1)]);
  await client.delete(SERVICES + WAIT);
  expect(await bridge.tables()).toEqual([]);
});

test('a clash is refused, names both sides, and changes nothing', async () => {
  const { client } = await Lab.start({}, withRoutes());
  await client.store({ ...flow('h9', 9), table_id: 0 });
  (await putInstance(client, 'a', { host: [1] })).ok();
  const config = async () => (await client.get('/rests/data?content=config')).text;
  const before = await config();
  const refusals = [
    await putInstance(client, 'b', { host: [1], port: 3 }),
    await putInstance(client, 'b', { host: [9] }),
    await putInstance(client, 'b', { host: [9], prefix: 'a' }),
    await putInstance(client, 'b', { host: [1], prefix: 'x' }),
    await client.write({ ...flow('a-twin', 1, output(3)), table_id: 0 }),
    await client.write({ ...flow('h1', 1, output(3)), table_id: 0 }),
    await client.send('DELETE', NODES),
  ];
  expect(refusals.map(({ status, error }) => `${status} ${error['error-message']}`)).toEqual([
    `409 ${B} and ${A} both make flow "h1" in table 0 of openflow:1, with different content`,
    `409 ${B} makes flow "h9" in table 0 of openflow:1, but config has that entry, and no service made it`,
    `409 on openflow:1, flow "a9" in table 0 (made by ${B}) has the same priority and match as flow "h9" in table 0 (made by no service)`,
    `409 on openflow:1, flow "x1" in table 0 (made by ${B}) has the same priority and match as flow "h1" in table 0 (made by ${A})`,
    `409 on openflow:1, flow "a-twin" in table 0 (made by no service) has the same priority and match as flow "h1" in table 0 (made by ${A})`,
    `409 flow "h1" in table 0 of openflow:1 is made by ${A}; change the service instance instead`,
    `409 flow "h1" in table 0 of openflow:1 is made by ${A}; change the service instance instead`,
  ]);
  expect(await config()).toBe(before);

  await client.put('/rests/data', before);
  await client.put('/rests/data', { data: {} });
  expect([await creators(client), (await client.get(nodeUrl())).status]).toEqual([{}, 404]);
});

test('a clash is found between commits that share a flush', async () => {
  const [generating, mayGenerate, mayProceed] = [deferred(), deferred(), deferred()];
  const generate = async (instance, actions) => {
    generating.resolve();
    await mayGenerate.promise;
    generateRoute(instance, actions);
  };
  const { client, controller } = await Lab.start({}, withRoutes(generate));
  const { config } = controller.broker.core;
  const untilQueued = (count) => eventually(() => config.waiting.length === count);
  const instance = putInstance(client, 'a', { host: [1] });
  await generating.promise;
  // An unrelated write holds up the queue, so that the twin and the instance are prepared in one batch.
  config.derivers.push(() => mayProceed.promise);
  const unrelated = client.store({ ...flow('h9', 9), table_id: 0 });
  await untilQueued(1);
  const twin = client.store({ ...flow('twin', 1, output(3)), table_id: 0 });
  await untilQueued(2);
  mayGenerate.resolve();
  await untilQueued(3);
  mayProceed.resolve();
  await Promise.all([unrelated, twin]);
  const refusal = await instance;
  expect(refusal.status).toBe(409);
  expect(refusal.error['error-message']).toContain('flow "twin" in table 0 (made by no service) has the same priority');
  expect(await creators(client)).toEqual({});
});

test('instances that change a shared entry together, or hand one over, do not clash', async () => {
  const { client } = await Lab.start({}, withRoutes());
  const putAll = (...route) => client.put(SERVICES, { services: { 'routes:route': route } });
  await putAll({ name: 'a', host: [1, 2] }, { name: 'b', host: [1] });
  await putAll({ name: 'a', host: [1], port: 3 }, { name: 'b', host: [1, 2], port: 3 });
  await putAll({ name: `it's "odd"`, host: [1, 2], prefix: 'x' });
  expect(await creators(client)).toEqual({
    'flow=x1': [`route[name="it's "odd""]`],
    'flow=x2': [`route[name="it's "odd""]`],
  });
  expect(
    (await controllerCommit(client, { actions: 'FORCE', 'service-instance': [`route[name="it's "odd""]`] })).output
      .service,
  ).toHaveLength(1);
});

test('a refusal, a fault, a stray edit, an invalid flow and a missing handler each change nothing', async () => {
  const generate = (instance, actions) => {
    generateRoute(instance, actions);
    if (instance.name === 'refused') throw new DataError('invalid-value', 'no capacity');
    if (instance.name === 'fault') throw new Error('oops');
    if (instance.name === 'stray') actions.put('odl-serviceutils-upgrade:upgrade-config', { upgradeInProgress: true });
    if (instance.name === 'invalid') actions.put(`${TABLE}/flow=bad`, { match: { 'ipv4-source': '10.0.0.1/32' } });
  };
  const { client } = await Lab.start({}, withRoutes(generate));
  const outcome = async (name, service?) => {
    const { status, error } = await putInstance(client, name, { host: [1] }, '', service);
    return `${status} ${error['error-message']}`;
  };
  expect(await outcome('refused')).toBe("400 route[name='refused']: no capacity");
  expect(await outcome('fault')).toMatch(/^500 .*a service handler of routes failed: oops/);
  expect(await outcome('stray')).toMatch(/^400 .*a service makes only flows, groups and meters/);
  expect(await outcome('invalid')).toMatch(/^400 flow "bad"/);
  expect(await outcome('a', 'detour')).toBe('503 the service detour has no handler at present');
  expect((await client.get('/rests/data?content=config')).output).toEqual({});
});

test('a dry run and controller-commit show the difference or validate, and store nothing', async () => {
  let port = 2;
  const { client, bridge } = await rig(
    {},
    withRoutes((instance, actions) => generateRoute({ ...instance, port }, actions)),
  );
  expect((await putInstance(client, 'a', { host: [1] }, '?dry-run=true')).output.node[0].change[0].rule).toContain(
    line(1),
  );
  (await putInstance(client, 'a', { host: [1] }, WAIT)).ok();
  (await putInstance(client, 'b', { host: [2] }, WAIT)).ok();
  port = 3;
  const force = (more) => controllerCommit(client, { actions: 'FORCE', ...more });
  expect((await force({})).output).toMatchObject({ service: [A, B], node: [{ changed: 2, added: 0 }] });
  expect(Object.keys((await force({ push: 'VALIDATE' })).output)).toEqual(['tid', 'service']);
  (await force({ push: 'COMMIT', wait: true, 'service-instance': [B] })).ok();
  expect(await bridge.flows()).toEqual([line(1), line(2, 'output:3')]);
  expect((await force({ 'service-instance': ['rout'] })).error['error-message']).toContain('did you mean "route"');
  expect((await force({ 'service-instance': ["route[name='c']"] })).error['error-message']).toContain(
    'there is no instance',
  );
  expect((await controllerCommit(client, { 'service-instance': [A] })).error['error-message']).toContain(
    'goes with actions FORCE',
  );
});

test('applying all services in an upgrade window is a complete replay', async () => {
  let port = 2;
  const { client, bridge, lab } = await rig(
    {},
    withRoutes((instance, actions) => generateRoute({ ...instance, port }, actions)),
  );
  const replay = () =>
    client.put(SERVICES + WAIT, {
      services: {
        'routes:route': [
          { name: 'a', host: [1] },
          { name: 'b', host: [2] },
        ],
      },
    });
  await replay();
  await bridge.addFlows('priority=1,actions=drop');
  await lab.replace();
  await client.settled('staging');
  await replay();
  port = 3;
  (await controllerCommit(client, { actions: 'FORCE', push: 'COMMIT', wait: true })).ok();
  expect(await bridge.flows()).toEqual(['priority=1 actions=drop', line(1), line(2)]);
  (await client.commit()).ok();
  expect(await bridge.flows()).toEqual([line(1, 'output:3'), line(2, 'output:3')]);
});

test('a slow handler holds up neither other writes nor the order of a chain, and instances take turns', async () => {
  const gate = deferred();
  const seen = [];
  const lab = await Lab.start(
    {},
    withRoutes(async (instance, actions, proposal) => {
      seen.push([...proposal.get('clixon-controller:services/routes:route')].map(({ name }) => name).join());
      await gate.promise;
      generateRoute(instance, actions);
    }),
  );
  const { client } = lab;
  const chain = lab.controller.registerProvider('test').config.createChain();
  const [first, second] = [
    (write) => write.put('clixon-controller:services/routes:route=a', { host: [1] }),
    (write) => write.put(`${TABLE}/flow=later`, flow('later', 8)),
  ].map((edit) => {
    const write = chain.writeOnly();
    edit(write);
    return write.commit();
  });
  await eventually(() => seen.length > 0);
  const other = putInstance(client, 'b', { host: [2] });
  await client.store({ ...flow('manual', 9), table_id: 0 });
  expect((await client.get(tableUrl())).output[0].flow.map(({ id }) => id)).toEqual(['manual']);
  gate.resolve();
  await Promise.all([first, other]);
  expect((await second).get(`${TABLE}/flow=h1`)).toBeDefined();
  expect(seen).toEqual(['a', 'a,b']);
});

test('a service must be a list with one key, and has one handler', async () => {
  const file = join(temporaryFolder(), 'odd.yang');
  writeFileSync(
    file,
    'module odd { namespace "urn:odd"; prefix o; import clixon-controller { prefix c; } augment "/c:services" { list two { key "a b"; leaf a { type string; } leaf b { type string; } } } }',
  );
  await expect(Lab.start({ plugin: file })).rejects.toThrow(
    'module odd: the service "two" must be a list of config with one key',
  );
  await expect(Lab.start({}, { plugins: [routePlugin(), routePlugin()] })).rejects.toThrow(
    'routes is the handler for route already',
  );
});
