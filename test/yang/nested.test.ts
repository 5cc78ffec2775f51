import { spawnSync } from 'node:child_process';
import { join } from 'node:path';
import { Validator } from '@seriousme/openapi-schema-validator';
import { expect, test } from 'vitest';
import { typeScriptOf } from '../../src/yang/typescript.js';
import { eventually } from '../support/eventually.js';
import { Lab } from '../support/lab.js';
import { Netconf, OK, textOf } from '../support/netconf.js';
import { ADMIN, basic, READER, TOKEN, usersFile } from '../support/users.js';
import { folderWith, modulesWith, schemaOf } from './support.js';

const MODULE = `
  grouping alarms { notification overheated { leaf degrees { type uint8; } } }
  container farm {
    action sweep;
    list server { key name; leaf name { type string; } leaf limit { type uint8; } leaf-list disk { type string; }
      uses alarms;
      action reset {
        input { leaf delay { type uint8; must ". <= ../../limit"; } leaf disk { type leafref { path ../../disk; } } }
        output { leaf done { type string; mandatory true; } }
      }
    }
    list fan { config false; key id; leaf id { type uint8; } action stop; notification stuck; }
  }`;
const ADDED = `import flowkeeper-extensions { prefix fkx; }
  grouping tools { action ping { fkx:read-only; } } augment /a:farm/a:server { when "a:limit"; uses tools; }`;
const FARM = '/rests/data/a:farm';
const RESET = 'a:farm/server/reset';
const inServer = (name: string, xml: string) =>
  `<farm xmlns="urn:a"><server><name>${name}</name>${xml}</server></farm>`;
const action = (xml: string) => `<action xmlns="urn:ietf:params:xml:ns:yang:1">${xml}</action>`;

async function start(settings = {}) {
  const plugins = [{ name: 'a', yang: [modulesWith(MODULE, ADDED)] }];
  const lab = await Lab.start({ netconf: true, ...settings }, { plugins, token: TOKEN });
  await lab.client.put(FARM, { farm: { server: [{ name: 'x/1', limit: 5, disk: ['d'] }, { name: 'y' }] } });
  const app = lab.controller.registerProvider('app');
  app.rpcs.implement(RESET, ({ delay = 0 }, _, instance) => ({ done: `${instance.keysOf('server')} ${delay}` }));
  for (const name of ['a:farm/sweep', 'a:farm/fan/stop', 'a:farm/server/b:ping'])
    app.rpcs.implement(name, () => undefined);
  return { lab, app, client: lab.client };
}

test('an action reaches the handler of its instance, or else the general one', async () => {
  const { app } = await start();
  using _ = app.rpcs.implement(RESET, () => ({ done: 'own' }), 'a:farm/server=y');
  expect(await app.rpcs.invoke(RESET, {}, 'a:farm/server=y')).toEqual({ done: 'own' });
  expect(await app.rpcs.invoke(RESET, { delay: 5 }, 'a:farm/server=x%2F1')).toEqual({ done: 'x/1 5' });
  await expect(app.rpcs.invoke(RESET, {})).rejects.toThrow('one instance of /a:farm/server');
  await expect(app.rpcs.invoke(RESET, {}, 'a:farm/server')).rejects.toThrow(RangeError);
  expect(() => app.rpcs.implement(RESET, () => undefined, 'a:farm')).toThrow('has no action');
});

test('RESTCONF calls an action on its data resource', async () => {
  const { app, client } = await start();
  const post = (path: string, body?: unknown, headers?) => client.send('POST', `${FARM}/${path}`, body, headers);
  expect((await post('server=x%2F1/reset', { 'a:input': { delay: 2, disk: 'd' } })).json).toEqual({
    'a:output': { done: 'x/1 2' },
  });
  expect((await post('server=y/a:reset', '<input xmlns="urn:a"/>', { accept: 'application/xml' })).text).toBe(
    '<output xmlns="urn:a"><done>y 0</done></output>',
  );
  expect((await client.send('POST', '/restconf/config/a:farm/server/y/reset')).json).toEqual({
    output: { done: 'y 0' },
  });
  const refusal = async (path: string, input?: object) => {
    const { status, error } = await post(path, input && { input });
    return [status, error['error-app-tag'] ?? error['error-tag']];
  };
  expect(await refusal('server=gone/reset')).toEqual([404, 'data-missing']);
  expect(await refusal('server=x%2F1/reset', { delay: 6 })).toEqual([412, 'must-violation']);
  expect(await refusal('server=y/reset', { disk: 'd' })).toEqual([409, 'instance-required']);
  expect(await refusal('server=y/b:ping')).toEqual([400, 'unknown-element']);
  expect(await refusal('fan=1/stop')).toEqual([404, 'data-missing']);
  await app.operational.update((draft) => draft.put('a:farm/fan=1', {}));
  await client.delete(FARM);
  expect([(await post('fan=1/stop')).status, (await post('sweep')).status]).toEqual([204, 204]);
  const [options, get] = await Promise.all(['OPTIONS', 'GET'].map((method) => client.send(method, `${FARM}/sweep`)));
  expect([options.headers.allow, get.status]).toEqual(['OPTIONS, POST', 405]);
});

test('NETCONF calls an action inside the way to its instance', async () => {
  const session = await Netconf.open((await start()).lab.netconf);
  const request = inServer('x/1', '<reset><delay>3</delay></reset>');
  expect(await session.rpc(action(request))).toBe('<done xmlns="urn:a">x/1 3</done>');
  expect(await session.rpc(action(inServer('x/1', '<ping xmlns="urn:b"/>')))).toBe(OK);
  for (const [xml, tag] of [
    [inServer('gone', '<reset/>'), 'data-missing'],
    [inServer('y', ''), 'bad-element'],
    [inServer('x/1', '<reset/><ping xmlns="urn:b"/>'), 'bad-element'],
    [inServer('y', '<reset><dealy/></reset>'), 'unknown-element'],
    ['<farm xmlns="urn:a"><server><reset/></server></farm>', 'missing-element'],
  ])
    expect(textOf(await session.rpc(action(xml)), 'error-tag')).toEqual([tag]);
});

test('a read-only user may call only the actions that change nothing', async () => {
  const { lab, client } = await start({ users: await usersFile() });
  const status = async (method: string, path: string, body?: object) =>
    (await client.send(method, FARM + path, body, basic(READER))).status;
  expect([await status('POST', '/server=x%2F1/b:ping'), await status('POST', '/server=y/reset')]).toEqual([204, 403]);
  expect([await status('POST', '', { server: [{ name: 'n' }] }), await status('DELETE', '')]).toEqual([403, 403]);
  const [reader, admin] = await Promise.all([READER, ADMIN].map((user) => Netconf.open(lab.netconf, user)));
  expect(await reader.rpc(action(inServer('x/1', '<ping xmlns="urn:b"/>')))).toBe(OK);
  expect(await reader.rpc(action(inServer('y', '<reset/>')))).toContain('access-denied');
  expect(await admin.rpc(action(inServer('y', '<reset/>')))).toContain('y 0');
});

test('OpenAPI and the types have actions and nested notifications', async () => {
  const { json } = await (await start()).client.get('/openapi.json');
  expect((await new Validator().validate(json)).errors).toBeUndefined();
  expect(json.paths[`${FARM}/server={server-name}/reset`]).toMatchObject({
    parameters: [{ name: 'server-name' }],
    post: { summary: 'reset' },
  });
  const types = typeScriptOf(schemaOf(MODULE), 'flowkeeper');
  expect(types).toContain(`"${RESET}": { readonly input: ResetInput; readonly output: ResetOutput }`);
  expect(types).toContain('"a:farm/server/overheated": Overheated');
});

test('a nested notification is heard with its instance, and is encoded inside its ancestors', async () => {
  const { lab, app, client } = await start();
  const name = 'a:farm/server/overheated';
  const heard: unknown[] = [];
  app.notifications.subscribe(name, (content, instance) => heard.push([content, String(instance)]));
  const [json, xml] = await Promise.all(
    [`json/NETCONF?filter=/${name}`, 'xml/NETCONF'].map((path) => client.subscribe(path)),
  );
  const [all, some] = await Promise.all([0, 1].map(() => Netconf.open(lab.netconf)));
  expect(await all.rpc('<create-subscription/>')).toBe(OK);
  expect(
    await some.rpc(`<create-subscription><filter>${inServer('y', '<overheated/>')}</filter></create-subscription>`),
  ).toBe(OK);

  app.notifications.publish('a:farm/fan/stuck', {}, 'a:farm/fan=1');
  app.notifications.publish(name, { degrees: 80 }, 'a:farm/server=x%2F1');
  app.notifications.publish(name, { degrees: 90 }, 'a:farm/server=y');
  expect(() => app.notifications.publish(name, {})).toThrow('one instance of /a:farm/server');
  await eventually(
    () => json.length === 2 && xml.length === 3 && all.notifications.length === 3 && some.notifications.length > 0,
  );

  expect(heard).toEqual([
    [{ degrees: 80 }, '/a:farm/server=x%2F1'],
    [{ degrees: 90 }, '/a:farm/server=y'],
  ]);
  const { eventTime: _, ...event } = JSON.parse(json[0])['ietf-restconf:notification'];
  expect(event).toEqual({ 'a:farm': { server: [{ name: 'x/1', overheated: { degrees: 80 } }] } });
  const last = inServer('y', '<overheated><degrees>90</degrees></overheated>');
  for (const message of [xml[2], all.notifications[2], some.notifications[0]])
    expect(message).toContain(`</eventTime>${last}</notification>`);
  expect(all.notifications[0]).toContain('<fan><id>1</id><stuck></stuck></fan>');
  const cwd = folderWith({ 'event.xml': xml[2], 'state.xml': inServer('y', '') });
  const judged = spawnSync(
    'yanglint',
    ['-t', 'nc-notif', '-O', 'state.xml', join(modulesWith(MODULE), 'a.yang'), 'event.xml'],
    { cwd },
  );
  expect([judged.status, String(judged.stderr)]).toEqual([0, '']);
});

test('an action needs a container that its case and its "when" allow, and answers in the order of its output', async () => {
  const yang = [
    modulesWith(`list link { key id; leaf id { type uint8; } leaf kind { type string; }
      container ppp { when "../kind = 'ppp'"; action hangup { output { leaf-list a { type uint8; } leaf b { type uint8; } } } }
      choice medium { container radio { leaf band { type uint8; } action scan; } leaf cable { type string; } } }`),
  ];
  const { client, controller, netconf } = await Lab.start({ netconf: true }, { plugins: [{ name: 'a', yang }] });
  const { rpcs } = controller.registerProvider('app');
  rpcs.implement('a:link/ppp/hangup', () => ({ b: 2, a: [1] }));
  rpcs.implement('a:link/radio/scan', () => undefined);
  await client.put('/rests/data/a:link=1', { link: [{ id: 1, kind: 'ppp', radio: { band: 5 } }] });
  await client.put('/rests/data/a:link=2', { link: [{ id: 2, kind: 'ethernet', cable: 'red' }] });
  const statuses = [];
  for (const path of ['1/ppp/hangup', '1/radio/scan', '2/ppp/hangup', '2/radio/scan'])
    statuses.push((await client.send('POST', `/rests/data/a:link=${path}`)).status);
  expect(statuses).toEqual([200, 204, 404, 404]);
  const session = await Netconf.open(netconf);
  expect(await session.rpc(action('<link xmlns="urn:a"><id>1</id><ppp><hangup/></ppp></link>'))).toBe(
    '<a xmlns="urn:a">1</a><b xmlns="urn:a">2</b>',
  );
});
