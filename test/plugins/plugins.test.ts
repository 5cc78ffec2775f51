import { spawnSync } from 'node:child_process';
import { mkdirSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { describe, expect, test } from 'vitest';
import * as api from '../../src/index.js';
import * as openflow from '../../src/openflow/index.js';
import { NODES, nodeRef, nodeUrl, tableUrl } from '../support/client.js';
import { BAD_OUTPUT, flow, line, manyFlows } from '../support/entries.js';
import { eventually } from '../support/eventually.js';
import { Lab, temporaryFolder, useOpenVswitch } from '../support/lab.js';
import { MAIN } from '../support/server.js';

const { rig } = useOpenVswitch();
const { DataError } = api;

function folderWith(files: Record<string, string>): string {
  const dir = temporaryFolder();
  for (const [name, text] of Object.entries(files)) {
    mkdirSync(dirname(join(dir, name)), { recursive: true });
    writeFileSync(join(dir, name), text);
  }
  return dir;
}

const yang = (name: string, body: string) =>
  `module ${name} { yang-version 1.1; namespace "urn:${name}"; prefix p;\n${body} }`;
const starting = (start) => ({ plugins: [{ name: 'test', start }] });

test('the exports are the promised ones', () => {
  expect([Object.keys(api).sort().join(' '), Object.keys(openflow).sort().join(' ')]).toEqual([
    'ChainFailedError ClaimError DataError OptimisticLockError RpcNotAvailableError ValidationError createController',
    'CodecError Framer NO_BUFFER Port decodeMessage encodeMessage errorName findField',
  ]);
});

test("a user's module gets storage, constraints and RESTCONF with no code, and its data is never dropped", async () => {
  const body = `import opendaylight-inventory { prefix inv; }
    leaf motto { type string; }
    container sites { list site { key name; leaf name { type string; } leaf racks { type uint8; must ". < 10" { error-message "too many"; } } } }
    augment /inv:nodes/inv:node { leaf site { type leafref { path /p:sites/p:site/p:name; } } }`;
  const lab = await Lab.start({ plugin: folderWith({ 'sites.yang': yang('sites', body) }) });
  const { client } = lab;
  const place = () => client.send('PUT', `${nodeUrl()}/sites:site`, { site: 'oslo' });
  expect([(await place()).status, (await place()).error['error-app-tag']]).toEqual([409, 'instance-required']);
  const refused = await client.send('POST', '/rests/data/sites:sites', { site: [{ name: 'oslo', racks: 11 }] });
  expect([refused.status, refused.error['error-message']]).toEqual([412, expect.stringContaining('too many')]);
  await client.put('/rests/data/sites:sites', '<sites xmlns="urn:sites"><site><name>oslo</name></site></sites>');
  await client.put('/rests/data/sites:motto', { motto: 'hello' });
  (await place()).ok();

  await expect(lab.restart({ plugin: '' })).rejects.toThrow('start with the plugins that the data was written with');
  await lab.restart();
  expect((await client.get('/rests/data?content=config')).output).toEqual({
    'sites:motto': 'hello',
    'sites:sites': { site: [{ name: 'oslo' }] },
    'opendaylight-inventory:nodes': { node: [{ id: 'openflow:1', 'sites:site': 'oslo' }] },
  });
  expect((await client.get('/openapi.json')).text).toContain('sites:sites');
  expect((await client.get('/rests/modules/sites')).text).toContain('too many');
});

test("a user's submodule can be downloaded, and a default that hangs on a condition is read as it stands", async () => {
  const body = `include part; container c { leaf on { type boolean; } leaf level { when "../on = 'true'"; type uint8; default 3; } }`;
  const files = {
    'm.yang': yang('m', body),
    'part.yang': 'submodule part { yang-version 1.1; belongs-to m { prefix m; } }',
  };
  const { client } = await Lab.start({ plugin: folderWith(files) });
  const seen = [];
  for (const on of [true, false]) {
    await client.put('/rests/data/m:c', { c: { on } });
    seen.push(
      (await client.get('/rests/data/m:c/level')).status,
      (await client.get('/rests/data/m:c?with-defaults=report-all')).output,
    );
  }
  expect(seen).toEqual([200, { on: true, level: 3 }, 404, { on: false }]);
  expect((await client.get('/rests/modules/part')).text).toBe(files['part.yang']);
});

test('RESTCONF writers to different entries never see a lock failure', async () => {
  const { client } = await Lab.start();
  const replies = await Promise.all(manyFlows(200).map((each) => client.write({ ...each, table_id: 0 })));
  expect(new Set(replies.map(({ status }) => status))).toEqual(new Set([201]));
  expect((await client.get(`${tableUrl()}?content=config`)).output[0].flow).toHaveLength(200);
});

test("flow validation is one handler among a plugin's, and RESTCONF lists every refusal", async () => {
  const { client } = await Lab.start(
    {},
    starting(({ root, config }) => {
      config.addValidator(
        root.at('opendaylight-inventory:nodes').each('node').each('table').each('flow'),
        (changes) => {
          for (const { path, after } of changes)
            if (after && !after.cookie) throw new DataError('invalid-value', 'no cookie', path);
        },
      );
    }),
  );
  const reply = await client.write({ id: 'f', table_id: 0, match: { 'ipv4-source': '10.0.0.0/8' } });
  expect([reply.status, reply.json['ietf-restconf:errors'].error]).toMatchObject([
    400,
    [
      { 'error-message': expect.stringContaining('flow "f"') },
      { 'error-message': 'no cookie', 'error-path': expect.stringContaining("[id='f']") },
    ],
  ]);
});

test("an application cannot reach the controller's own records, or a listed switch's state", async () => {
  const lab = await Lab.start();
  await lab.attach();
  const { root, config, operational } = lab.controller.registerProvider('test');
  await expect(config.read('flowkeeper-ledger:ledger')).rejects.toThrow('there is no');
  await expect(config.update((draft) => draft.remove(root))).rejects.toThrow('the root cannot be edited');
  await expect(operational.update((draft) => draft.remove('opendaylight-inventory:nodes'))).rejects.toThrow(
    api.ClaimError,
  );
  expect(await operational.read('flowkeeper:status/node=openflow:1/phase')).toBe('live');
});

test("an application's flows reach the switch and are confirmed, and its handler answers packets", async () => {
  const packets = [];
  let provider: api.Provider;
  const { bridge } = await rig(
    { 'table-miss': true },
    starting((given) => {
      provider = given;
      given.onPacketIn(() => JSON.parse('{'));
      given.onPacketIn(async ({ match, data }, from) => {
        const actions = [{ type: 'output', port: 2, maxLength: 0 }];
        await from.sendConfirmed({ type: 'packet_out', bufferId: openflow.NO_BUFFER, inPort: 1, actions, data });
        const refused = await from.sendConfirmed({ type: 'flow_mod' }).catch(String);
        packets.push([from.id, openflow.findField(match, 'in_port').value, refused]);
      });
    }),
  );
  const write = async (entry) =>
    provider.confirm(
      await provider.config.update((draft) => draft.put(`nodes/node=openflow:1/table=0/flow=${entry.id}`, entry)),
    );
  await write(flow('good', 1));
  await expect(write(flow('bad', 2, BAD_OUTPUT))).rejects.toThrow('OFPBAC_BAD_OUT_PORT');
  expect(await bridge.flows()).toContain(line(1));

  const frame = `020000000002020000000001 88b5 ${'ab'.repeat(986)}`.replaceAll(' ', '');
  const sent = async () => Number(/tx pkts=\d+, bytes=(\d+)/.exec(await bridge.ofctl('dump-ports', '2'))[1]);
  await bridge.receive(1, frame);
  await eventually(async () => packets.length > 0 && (await sent()) >= 1000);
  expect(packets).toEqual([['openflow:1', 1n, expect.stringContaining('write rules to config')]]);
});

test('a routed RPC of the product can be implemented for a node that is no switch', async () => {
  const { client } = await Lab.start(
    {},
    starting(({ rpcs }) => void rpcs.implement('sal-echo:send-echo', () => ({ data: 'aGk=' }), 'nodes/node=virtual:1')),
  );
  expect((await client.rpc('sal-echo:send-echo', { node: nodeRef().replace('openflow', 'virtual') })).output).toEqual({
    data: 'aGk=',
  });
  expect((await client.call('sal-echo:send-echo')).error['error-app-tag']).toBe('not-connected');
});

describe('a mounted subsystem', () => {
  const body = `container oven { leaf heat { type uint8; } leaf actual { config false; type uint8; } list tray { key id; leaf id { type uint8; } } }
    rpc bake { input { leaf minutes { type uint8; } } output { leaf ready-in { type uint8; } } }`;
  const MOUNT = `${NODES}/node=kitchen/yang-ext:mount`;

  async function mounted(config) {
    const lab = await Lab.start();
    const provider = lab.controller.registerProvider('kitchen');
    const options = { yang: [folderWith({ 'oven.yang': yang('oven', body) })], config };
    return { ...lab, provider, options, mount: await provider.mount('nodes/node=kitchen', options) };
  }

  test('has its own schema, config, state and RPCs, over RESTCONF in both forms and to other applications', async () => {
    const kept = [];
    const prepare = ({ after }) => ({ commit: () => kept.push(after['oven:oven'].heat) });
    const { client, controller, mount } = await mounted({ data: { 'oven:oven': { heat: 1 } }, prepare });
    mount.rpcs.implement('oven:bake', ({ minutes }) => ({ 'ready-in': minutes + 1 }));
    mount.operational.addRefresher('oven', (view) => view.put('oven/actual', 20));

    expect((await client.get(`${MOUNT}/oven:oven`)).output).toEqual({ heat: 1, actual: 20 });
    await client.put(`${MOUNT}/oven:oven?wait=installed`, '<oven xmlns="urn:oven"><heat>200</heat></oven>');
    const posted = await client.send('POST', `${MOUNT}/oven:oven`, { tray: [{ id: 1 }] });
    expect([posted.status, posted.headers.location, kept]).toEqual([201, `${MOUNT}/oven:oven/tray=1`, [200, 200]]);
    expect((await client.get(`${MOUNT}?content=config`)).output).toEqual({
      'oven:oven': { heat: 200, tray: [{ id: 1 }] },
    });
    const legacy = '/restconf/config/opendaylight-inventory:nodes/node/kitchen/yang-ext:mount/oven:oven/tray/1';
    expect((await client.get(legacy)).output).toEqual([{ id: 1 }]);
    expect(
      (await client.rpc('opendaylight-inventory:nodes/node=kitchen/yang-ext:mount/oven:bake', { minutes: 4 })).output,
    ).toEqual({ 'ready-in': 5 });
    expect((await client.get(`${MOUNT}/ietf-yang-library:modules-state`)).text).toContain('"urn:oven"');
    expect([
      (await client.get(`${MOUNT}/opendaylight-inventory:nodes`)).status,
      (await client.get('/rests/data/oven:oven')).status,
    ]).toEqual([400, 400]);
    expect(await controller.registerConsumer('reader').mounted('nodes/node=kitchen').config.read('oven/heat')).toBe(
      200,
    );
  });

  test('takes no config that nobody would keep, has its place to itself, and goes with its provider', async () => {
    const { client, provider, options } = await mounted(undefined);
    expect((await client.send('PUT', `${MOUNT}/oven:oven`, { oven: {} })).status).toBe(501);
    await expect(provider.mount('nodes/node=kitchen', options)).rejects.toThrow('mounted here already');
    provider.close();
    const { status, error } = await client.get(`${MOUNT}/oven:oven`);
    expect([status, error['error-message']]).toEqual([404, 'nothing is mounted here']);
  });
});

describe('the command line', () => {
  const run = (cwd: string, ...args: string[]) =>
    spawnSync(process.execPath, [MAIN, ...args], { cwd, encoding: 'utf8', timeout: 60_000 });
  const serve = (cwd: string, ...plugins: string[]) =>
    run(
      cwd,
      'serve',
      '--openflow',
      '127.0.0.1:0',
      '--http',
      '127.0.0.1:0',
      ...plugins.flatMap((each) => ['--plugin', each]),
    );

  test('loads files and packages, starts them in order, and stops them when one fails', () => {
    const cwd = folderWith({
      'node_modules/first/package.json': '{"type": "module", "exports": {"import": "./lib/plugin.js"}}',
      'node_modules/first/lib/plugin.js': `export default { name: 'first', yang: ['first.yang'],
        start: ({ config }) => config.update((draft) => draft.put('first:word', 'from first')), stop() { console.log('stopped', this.name) } }`,
      'node_modules/first/lib/first.yang': yang('first', 'leaf word { type string; }'),
      'second.mjs':
        "export default { name: 'second', async start({ config }) { throw new Error(await config.read('first:word')) } }",
    });
    expect(serve(cwd, 'first', 'second.mjs')).toMatchObject({
      status: 1,
      stdout: 'stopped first\n',
      stderr: 'flowkeeper: plugin second failed to start: from first\n',
    });
  });

  test.each([
    ['absent', '', /cannot load plugin absent: there is no such file or package/],
    ['a.mjs', 'export const start = 1', /its default export must be/],
    ['a.mjs', "export default { name: 'a', strat() {} }", /did you mean "start"/],
    ['a.mjs', 'export default {', /cannot load plugin a.mjs/],
    ['a.yang', yang('a', 'leaf x { type nothing; }'), /a.yang:2: /],
  ])('says in one line why %s cannot be loaded: %s', (file, text, message) => {
    const { status, stderr } = serve(folderWith(text ? { [file]: text } : {}), file);
    expect([status, stderr.trim().split('\n')]).toEqual([1, [expect.stringMatching(message)]]);
  });

  test("types prints a user's model whole through a pipe, with or without the product's", () => {
    const cwd = folderWith({
      'a.yang': yang('a', 'list l { key "k n"; leaf k { type string; } leaf n { type int64; } }'),
    });
    const [whole, mounted] = [run(cwd, 'types', 'a.yang').stdout, run(cwd, 'types', '--mounted', '.').stdout];
    for (const text of [whole, mounted]) expect(text).toMatch(/"a:l"\?: List<L, \[string, bigint\]>;.*}\n$/s);
    expect([whole.includes('sal-flow:add-flow'), mounted.includes('sal-flow')]).toEqual([true, false]);
  });
});
