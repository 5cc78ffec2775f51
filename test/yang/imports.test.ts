import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { libraryData } from '../../src/yang/library.js';
import { loadMountedSchema, loadSchema } from '../../src/yang/load.js';
import { sourceOf } from '../../src/yang/schema.js';
import { commandLine } from '../support/cli.js';
import { Lab } from '../support/lab.js';
import { Netconf } from '../support/netconf.js';
import { faultOf, folderWith, parse } from './support.js';

const module = (name: string, body = '') => `module ${name} { namespace "urn:${name}"; prefix ${name}; ${body} }`;
const importing = (body: string, revision = '') => module('m', `import lib { prefix l; ${revision} } ${body}`);
const listed = (schema, name: string) => [...libraryData(schema, 'url').module].filter((each) => each.name === name);
const loadBeside = (files: Record<string, string>) => loadMountedSchema([join(folderWith(files), 'm.yang')]);

test('a module that is only imported gives its definitions, and its nodes are not judged', () => {
  const lib = module(
    'lib',
    'typedef t { type uint8; } identity i; identity j { base i; } leaf odd { type string; must "text()"; }',
  );
  const files = {
    'm.yang': importing('leaf n { type l:t; } leaf r { type identityref { base l:i; } }'),
    'lib.yang': lib,
  };
  const schema = loadBeside(files);
  expect(parse(schema, { n: 1, r: 'lib:j' })).toEqual({ 'm:n': 1, 'm:r': 'lib:j' });
  expect([schema.root.children.has('lib:odd'), listed(schema, 'lib')[0]['conformance-type']]).toEqual([
    false,
    'import',
  ]);
  expect(() => loadMountedSchema([folderWith(files)])).toThrow(/lib.yang:1: .*text\(\)/);
});

test.each([
  ['augment /l:c { container d; }', true],
  ['deviation /l:c/l:k { deviate not-supported; }', true],
  ['leaf r { type l:ref; }', true],
  ['grouping unused { leaf r { type l:ref; } }', false],
])('whether %s has the imported module implemented', (body, isImplemented) => {
  const lib = module(
    'lib',
    'container c { leaf k { type string; } } typedef ref { type leafref { path /lib:c/lib:k; } }',
  );
  expect(loadBeside({ 'm.yang': importing(body), 'lib.yang': lib }).root.children.has('lib:c')).toBe(isImplemented);
});

test('the newest revision is implemented, and an import may name another', () => {
  const lib = (year: number, type: string) =>
    module('lib', `revision ${year}-01-01; typedef t { type ${type}; } leaf v { type t; }`);
  const schema = loadMountedSchema([
    folderWith({
      'm.yang': importing('leaf n { type l:t; }', 'revision-date 2020-01-01;'),
      'lib@2020-01-01.yang': lib(2020, 'uint8'),
      'lib@2021-01-01.yang': lib(2021, 'boolean'),
      'lib.yang': lib(2021, 'boolean'),
    }),
  ]);
  expect(parse(schema, { n: 1, v: true })).toEqual({ 'm:n': 1, 'lib:v': true });
  expect(listed(schema, 'lib')).toMatchObject([
    { revision: '2020-01-01', 'conformance-type': 'import', schema: 'url/rests/modules/lib@2020-01-01' },
    { revision: '2021-01-01', 'conformance-type': 'implement', schema: 'url/rests/modules/lib' },
  ]);
  expect(sourceOf(schema, 'lib@2020-01-01')).toBe(lib(2020, 'uint8'));
  expect(() =>
    loadMountedSchema([folderWith({ 'a.yang': lib(2020, 'uint8'), 'b.yang': lib(2020, 'string') })]),
  ).toThrow('loaded twice');
  expect(() =>
    loadBeside({ 'm.yang': importing('', 'revision-date 2019-01-01;'), 'lib.yang': lib(2020, 'uint8') }),
  ).toThrow('not in revision 2019-01-01');
});

test("a plugin's yangPath is searched at any depth", async () => {
  const [own, others] = [folderWith({ 'm.yang': importing('leaf n { type l:t; }') }), folderWith({})];
  mkdirSync(join(others, 'types'));
  writeFileSync(join(others, 'types/lib.yang'), module('lib', 'typedef t { type uint8; }'));
  expect(() => loadSchema([own])).toThrow('module "lib" is not loaded');
  const { client } = await Lab.start({}, { plugins: [{ name: 'm', yang: [own], yangPath: [others] }] });
  expect((await client.put('/rests/data/m:n', { n: 1 })).status).toBe(201);
});

test('a copy of a module that is built in adds its definitions, and takes nothing over', async () => {
  const yang = [
    folderWith({
      'm.yang': module('m', 'import ietf-yang-library { prefix y; } leaf n { type y:t; }'),
      'library.yang': module('ietf-yang-library', 'typedef t { type uint8; } container modules-state;'),
      'netconf.yang': `module ietf-netconf { namespace "urn:ietf:params:xml:ns:netconf:base:1.0"; prefix nc;
        feature candidate; feature startup; rpc get-config; }`,
    }),
  ];
  const lab = await Lab.start({ netconf: true }, { plugins: [{ name: 'm', yang }] });
  await lab.client.put('/rests/data/m:n', { n: 1 });
  expect(await (await Netconf.open(lab.netconf)).read('running')).toBe('<data><n xmlns="urn:m">1</n></data>');
  const { module: all } = (await lab.client.get('/rests/data/ietf-yang-library:modules-state')).output;
  expect(all.find(({ name }) => name === 'ietf-netconf').feature).toEqual(['candidate']);
});

test('the newer built-in typedefs bring their revision', () => {
  const using = (type: string) =>
    loadBeside({ 'm.yang': module('m', `import ietf-yang-types { prefix y; } leaf d { type y:${type}; }`) });
  expect(['uuid', 'date'].map((type) => listed(using(type), 'ietf-yang-types')[0].revision)).toEqual([
    '2013-07-15',
    '2025-12-22',
  ]);
  expect(['2025-01-31+02:00', '2025-13-01'].map((d) => faultOf(() => parse(using('date'), { d }))?.tag)).toEqual([
    undefined,
    'invalid-value',
  ]);
});

test("the command line reads a controller's plugins with the revisions that they import", async () => {
  const lib = (year: number, type: string) => module('lib', `revision ${year}-01-01; typedef t { type ${type}; }`);
  const folder = folderWith({
    'm.yang': importing('container top { leaf n { type l:t; } }', 'revision-date 2020-01-01;'),
    'lib@2020-01-01.yang': lib(2020, 'uint8'),
    'lib@2021-01-01.yang': lib(2021, 'boolean'),
  });
  const { client } = await Lab.start({ plugin: folder });
  expect(await commandLine(client.base, {}, '{"m:top": {"n": 7}}')('apply', '-')).toMatchObject({ code: 0 });
  expect((await client.get('/rests/data/m:top')).output).toEqual({ n: 7 });
});

test("a user's change to a shipped RPC is judged at load, beside the shipped augments of that RPC", () => {
  const adding = (type: string) => [
    folderWith({
      'm.yang': module('m', `import sal-flow { prefix f; } augment /f:add-flow/f:input { leaf tag { type ${type}; } }`),
    }),
  ];
  expect(() => loadSchema(adding('nonsense'))).toThrow('m.yang:1');
  const namesIn = (node) => [node.name, ...[...(node.children?.values() ?? [])].flatMap(namesIn)];
  const [own, changed] = [loadSchema(), loadSchema(adding('string'))].map(({ rpcs }) =>
    namesIn(rpcs.get('sal-flow:add-flow')),
  );
  expect([changed.filter((name) => name !== 'tag').length, own.includes('nx-resubmit')]).toEqual([
    own.filter((name) => name !== 'tag').length,
    true,
  ]);
  expect(changed).toHaveLength(own.length + 1);
});
