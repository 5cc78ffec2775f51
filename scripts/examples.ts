// Type-checks the example plugins against the packed package, and runs them on a private Open vSwitch.
import assert from 'node:assert/strict';
import { cpSync } from 'node:fs';
import { join } from 'node:path';
import { eventually, eventuallyPasses } from '../test/support/eventually.js';
import { Ovs } from '../test/support/ovs.js';
import { Project } from '../test/support/project.js';
import { Server } from '../test/support/server.js';

const project = new Project();
project.installPacked();
for (const folder of ['docs/examples/plugins', 'test/package']) cpSync(folder, project.dir, { recursive: true });
const compilerOptions = { strict: true, module: 'nodenext', target: 'es2023', lib: ['esnext'], types: ['node'] };
project.write('tsconfig.json', JSON.stringify({ compilerOptions }));
project.run(project.main, 'types', 'blocklist.yang', 'gatekeeper.yang', 'path.yang', '--out', 'model.ts');
project.run('node_modules/.bin/tsc');
project.run(process.execPath, 'typing.js');
console.log('the examples type-check, and the embedded controller runs');

const plugins = ['blocklist', 'gatekeeper'].flatMap((name) => ['--plugin', join(project.dir, `${name}.js`)]);
const tableFor = (source: string): string[] => [
  `priority=0 actions=NORMAL`,
  `priority=100,ip,nw_src=${source} actions=drop`,
];
const ovs = await Ovs.start();
const server = new Server(undefined, project.main);
const { client } = server;
const admit = (): Promise<unknown> =>
  client.put('/rests/data/gatekeeper:gatekeeper/switch=1', { switch: [{ 'datapath-id': 1 }] });
const block = (source: string): Promise<unknown> =>
  client.put('/rests/data/blocklist:blocklist', { blocklist: { source: [source] } });
try {
  await server.start(...plugins);
  await block('10.1.0.0/16');
  const turnedAway = await client.subscribe('json/NETCONF?filter=/gatekeeper:turned-away');
  const bridge = await ovs.addBridge(server.openflow);
  await eventually(() => turnedAway.length > 0);
  assert.deepEqual(await bridge.flows(), []);
  await admit();
  await eventuallyPasses(async () => assert.deepEqual(await bridge.flows(), tableFor('10.1.0.0/16')));
  assert.equal((await bridge.ofctl('get-frags')).trim(), 'drop');
  console.log('gatekeeper turned the switch away, and then admitted it and set it up');

  await server.kill();
  server.wipe();
  await server.start(...plugins, '--upgrade');
  await admit();
  await client.settled('staging');
  assert.deepEqual(await bridge.flows(), tableFor('10.1.0.0/16'));
  await block('10.2.0.0/16');
  await client.settled('live');
  assert.deepEqual(await bridge.flows(), tableFor('10.2.0.0/16'));
  console.log('blocklist replayed its flows into the upgrade window, and committed it');
} finally {
  await server.dispose();
  await ovs.stop();
}
