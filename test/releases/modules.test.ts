import { readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { loadSchema } from '../../src/yang/load.js';
import { commandLine, fileWith } from '../support/cli.js';
import { nodeRef } from '../support/client.js';
import { flow, line } from '../support/entries.js';
import { temporaryFolder, useOpenVswitch } from '../support/lab.js';

const { rig } = useOpenVswitch();

// The modules in yang/ that release 0.1.0 did not have.
const ADDED = [
  'lldp-speaker',
  'opendaylight-table-types',
  'openflowplugin-extension-eric-match',
  'sal-async-config',
  'sal-experimenter-message',
  'sal-experimenter-mp-message',
  'sal-table',
  'statistics-manager-control',
];
const RELEASED_COUNT = 43;

const module = (name: string, body: string, namespace = `urn:mine:${name}`) =>
  `module ${name} { yang-version 1.1; namespace "${namespace}"; prefix p; ${body} }`;

test('no other module has been added', () => {
  expect(readdirSync('yang').filter((file) => !ADDED.includes(file.replace('.yang', '')))).toHaveLength(RELEASED_COUNT);
});

test.each(ADDED)("a user's module with the name or the namespace of %s still loads", (name) => {
  const { namespace } = loadSchema().modules.get(name);
  const byName = loadSchema([fileWith('m.yang', module(name, 'rpc mine;'))]);
  expect([...byName.rpcs.keys()].filter((rpc) => rpc.startsWith(`${name}:`))).toEqual([`${name}:mine`]);
  const byNamespace = loadSchema([fileWith('m.yang', module('m', 'rpc mine;', namespace))]);
  expect([byNamespace.modules.has(name), byNamespace.rpcs.has('m:mine')]).toEqual([false, true]);
});

test('a plugin that brings them all keeps its data and its RPCs, beside a working switch', async () => {
  const bodies = {
    'lldp-speaker': 'leaf motto { type string; } rpc get-operational-status { output { leaf mood { type string; } } }',
    'sal-async-config': `import opendaylight-inventory { prefix inv; }
      rpc get-async { input { uses inv:node-context-ref; } output { leaf mood { type string; } } }`,
  };
  const yang = temporaryFolder();
  for (const name of ADDED) writeFileSync(join(yang, `${name}.yang`), module(name, bodies[name] ?? ''));
  const start = ({ rpcs }) => {
    rpcs.implement('lldp-speaker:get-operational-status', () => ({ mood: 'calm' }));
    rpcs.implement('sal-async-config:get-async', () => ({ mood: 'busy' }));
  };
  const { client, bridge } = await rig({}, { plugins: [{ name: 'gaps', yang: [yang], start }] });

  await client.install(flow('a', 1));
  expect(await bridge.flows()).toEqual([line(1)]);
  expect((await client.rpc('lldp-speaker:get-operational-status', {})).ok().text).toContain('calm');
  expect((await client.rpc('sal-async-config:get-async', { node: nodeRef() })).ok().text).toContain('busy');
  expect((await client.rpc('lldp-speaker:get-lldp-flood-interval', {})).status).toBe(404);

  const applied = await commandLine(client.base)('apply', fileWith('motto.json', { 'lldp-speaker:motto': 'hello' }));
  expect(applied).toMatchObject({ code: 0, err: '' });
  expect((await client.get('/rests/data/lldp-speaker:motto')).output).toBe('hello');
});
