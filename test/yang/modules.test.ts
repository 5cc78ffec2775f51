import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { runNow } from '../../src/common/pausable.js';
import { shape, shapeContextAt } from '../../src/restconf/shape.js';
import { parseStatements, YangError } from '../../src/yang/compiler/statements.js';
import { validateMessage } from '../../src/yang/constraints/validate.js';
import { sameData } from '../../src/yang/data/data.js';
import { formatPath, parsePath } from '../../src/yang/data/path.js';
import { writeJson } from '../../src/yang/encoding/json-writer.js';
import { readXml } from '../../src/yang/encoding/xml-reader.js';
import { writeXml } from '../../src/yang/encoding/xml-writer.js';
import { LIBRARY, libraryData } from '../../src/yang/library.js';
import { loadMountedSchema, loadSchema } from '../../src/yang/load.js';
import { sourceOf } from '../../src/yang/schema.js';
import { configFault, faultOf, folderWith, parse, schemaOf, yanglintAccepts } from './support.js';

const module = (name: string, body = '') => `module ${name} { namespace "urn:${name}"; prefix p; ${body} }`;
const nodeAt = (schema, path: string) => parsePath(schema, path, { wildcards: true }).at(-1).node;

describe('loading', () => {
  test('submodules share their definitions with their module', () => {
    const part =
      'submodule part { belongs-to m { prefix own; } revision 2020-01-01; feature f; container c { leaf l { type own:t; } } }';
    const main = module('m', 'include part; typedef t { type uint8; } feature g; augment /p:c { container d; }');
    const schema = loadMountedSchema([folderWith({ 'm.yang': main, 'part.yang': part })]);
    expect(parse(schema, { 'm:c': { l: 1, d: {} } })).toEqual({ 'm:c': { l: 1, d: {} } });
    expect(schema.modules.get('m')).toMatchObject({
      features: ['g', 'f'],
      submodules: [{ name: 'part', revision: '2020-01-01' }],
    });
    expect(sourceOf(schema, 'part')).toBe(part);
    expect(schema.modules.has('flowkeeper')).toBe(false);
    expect(() => loadMountedSchema([folderWith({ 'm.yang': main })])).toThrow(
      /m.yang:1: submodule "part" is not loaded/,
    );
    expect(() => loadMountedSchema([folderWith({ 'part.yang': part })])).toThrow(/part.yang:1: .*not included/);
  });

  test.each(['utf8', 'utf16le'])('a YANG 1.0 file in %s with a BOM and CRLF', (encoding) => {
    const text = `\ufeff${module('m', '\r\nleaf l { type string { pattern "\\d+"; } }\r\n')}`;
    const schema = loadMountedSchema([folderWith({ 'm.yang': Buffer.from(text, encoding) })]);
    expect(parse(schema, { l: '12' })).toEqual({ 'm:l': '12' });
  });

  test('a double-quoted string loses its layout', () =>
    expect(parseStatements('x "a  \r\n   b\n     c\\n d\n\te";', 'f').argument).toBe('a\nb\n  c\n d\n     e'));

  test('member names depend neither on users nor on the order of their files', () => {
    const adding = (name) =>
      module(
        name,
        'import opendaylight-inventory { prefix i; } augment /i:nodes/i:node { container table; container mine; }',
      );
    const folder = folderWith({ 'a.yang': adding('a'), 'b.yang': adding('b') });
    const members = (...files) => [
      ...nodeAt(loadSchema(files.map((file) => join(folder, file))), 'nodes/node').children.keys(),
    ];
    const shipped = [...nodeAt(loadSchema(), 'nodes/node').children.keys()];
    expect(members('b.yang', '.')).toEqual([...shipped, 'a:table', 'mine', 'b:table', 'b:mine']);
    expect(members('a.yang', 'b.yang')).toEqual(members('b.yang', 'a.yang'));
    expect(nodeAt(loadSchema([folder]), 'nodes/node/table').module.name).toBe('flow-node-inventory');
    expect(loadSchema([])).toBe(loadSchema());
  });

  test('copies of common modules are ignored, and other copies refused', () => {
    const copy = (name) => ({ [`${name}.yang`]: readFileSync(`yang/${name}.yang`) });
    const folder = folderWith({ ...copy('yang-ext'), 'inet.yang': module('ietf-inet-types', 'anyxml x;') });
    expect([...loadSchema([folder]).modules.keys()]).toEqual([...loadSchema().modules.keys()]);
    expect(() => loadSchema([folderWith(copy('sal-flow'))])).toThrow(/sal-flow.yang:1: .*loaded twice/);
  });

  test('a user cannot make a shipped entry need a node', () => {
    const body = 'augment /i:nodes/i:node { when "not(i:node-connector)"; leaf l { type string; mandatory true; } }';
    const folder = folderWith({ 'm.yang': module('m', `import opendaylight-inventory { prefix i; } ${body}`) });
    expect(() => loadSchema([folder])).toThrow(/m.yang:1: "l" is mandatory/);
  });

  test('a path that gives no module is named', () => {
    const folder = folderWith({ 'notes.txt': '', 'bad.bin': Buffer.from([0x6d, 0xff, 0x6d]) });
    expect(() => loadSchema([folder])).toThrow(new YangError(`${folder}: this folder holds no .yang file`));
    expect(() => loadSchema([join(folder, 'gone')])).toThrow(/gone: .*no such file/);
    expect(() => loadSchema([join(folder, 'bad.bin')])).toThrow(/bad.bin: .*save it as UTF-8/);
  });
});

describe('types', () => {
  const body = `identity base; identity one { base base; } container c {
    leaf-list u { type union { type uint8; type identityref { base base; } type instance-identifier { require-instance false; } } }
    leaf e { type union { type uint8; type empty; } } leaf r { type leafref { path ../u; } }
    leaf d { type decimal64 { fraction-digits 3; range 0..9 { error-message "Too far."; } } } }`;
  const schema = schemaOf(body);

  test('the members of a union keep their own spelling in JSON and XML', () => {
    const document = { 'a:c': { u: [1, 'a:one', '/a:c/e'], e: [null], r: 'a:one', d: '1.5' } };
    const tree = parse(schema, document);
    expect(JSON.parse(String(writeJson(schema.root, tree)))).toEqual(document);
    const xml = String(writeXml(schema, schema.root, tree));
    expect(yanglintAccepts([body], xml)).toBe(true);
    expect(sameData(runNow(readXml(schema, schema.root, [], xml)), tree)).toBe(true);
  });

  test('a leafref reports the type of its target', () =>
    expect(nodeAt(schema, 'c/r').type).toMatchObject({
      base: 'union',
      members: [{ base: 'uint8' }, { names: ['a:one'] }, {}],
    }));

  test('a decimal is canonical, and refused in the words of its module', () => {
    expect(['+01.500', '-0', '2'].map((d) => parse(schema, { c: { d } })['a:c'].d)).toEqual(['1.5', '0.0', '2.0']);
    expect(faultOf(() => parse(schema, { c: { d: '10' } })).message).toBe('Too far.');
  });
});

test('the outer of two refines wins', () => {
  const schema = schemaOf(`grouping inner { leaf n { type uint8; default 1; } }
    grouping outer { uses inner { refine n { default 2; } } } container c { uses outer { refine n { default 3; } } }`);
  expect(nodeAt(schema, 'c/n').default).toBe(3);
});

test('what a feature leaves out can still be augmented and refined', () => {
  const schema = schemaOf(
    `feature f; feature g { if-feature "not f"; } grouping x { container gone { if-feature g; container in; } }
     container c { uses x { refine gone/in { presence p; } } } rpc r { if-feature g; }`,
    'augment /a:c/a:gone { container more; }',
  );
  expect([nodeAt(schema, 'c').children.size, schema.rpcs.size, schema.modules.get('a').features]).toEqual([
    0,
    0,
    ['f'],
  ]);
});

test('the YANG library lists features and submodules', async () => {
  const files = {
    'm.yang': module('m', 'include s; feature f;'),
    's.yang': 'submodule s { belongs-to m { prefix p; } }',
  };
  const schema = loadMountedSchema([folderWith(files)]);
  const library = schema.root.children.get(LIBRARY);
  const text = String(writeJson(library, libraryData(schema, 'base'), library));
  expect(JSON.parse(text).module.find(({ name }) => name === 'm')).toMatchObject({
    feature: ['f'],
    submodule: [{ name: 's', revision: '', schema: 'base/rests/modules/s' }],
  });
});

test('a node whose `when` turns false is named, unless it is an empty container', () => {
  const schema = schemaOf(
    'container c { leaf on { type empty; } container box { when "../on"; leaf x { type uint8; mandatory true; } } }',
  );
  const before = parse(schema, { c: { on: [null], box: { x: 1 } } });
  expect(formatPath(configFault(schema, before, { 'a:c': { box: before['a:c'].box } }).path)).toBe('/a:c/box');
  expect(configFault(schema, before, { 'a:c': { box: {} } })).toBeUndefined();
});

test('a message is checked against config, and not against state', () => {
  const schema = schemaOf(`container c { leaf name { type string; } leaf seen { config false; type string; } }
    rpc go { input { must "not(n = 0)" { error-message "Not zero."; } leaf n { type uint8; must "/go/n < 9"; }
      leaf name { type leafref { path ../../c/name; } } leaf seen { type leafref { path /c/seen; } must "/c/seen"; }
      leaf link { type instance-identifier; } } }
    notification told { leaf name { type leafref { path /c/name; } } }`);
  const input = schema.rpcs.get('a:go').children.get('input');
  const fault = (node, content) =>
    faultOf(() => runNow(validateMessage(schema, node, content, { 'a:c': { name: 'x' } })));
  expect(fault(input, { n: 1, name: 'x', seen: 'y', link: '/a:c/seen' })).toBeUndefined();
  expect(fault(input, { n: 0 }).message).toBe('Not zero.');
  expect(formatPath(fault(input, { n: 9 }).path)).toBe('/a:input/n');
  expect(fault(input, { name: 'y' }).appTag).toBe('instance-required');
  expect(fault(schema.notifications.get('a:told'), { name: 'y' }).appTag).toBe('instance-required');
});

test('report-all shows the defaults that are in effect', () => {
  const schema = schemaOf(`container c { leaf-list s { type uint8; default 1; default 2; }
    choice h { default p; leaf p { type uint8; default 3; } leaf q { type uint8; } } leaf w { when "../q"; type uint8; default 4; } }`);
  const shown = (content) => {
    const around = runNow(shapeContextAt(schema, { 'a:c': content }, parsePath(schema, 'c')));
    return runNow(shape(nodeAt(schema, 'c'), content, { selection: true, depth: 9, defaults: 'report-all' }, around));
  };
  expect(shown({})).toEqual({ s: [1, 2], p: 3 });
  expect(shown({ q: 1, s: [5] })).toEqual({ s: [5], q: 1, w: 4 });
});

test.each([
  ['container c { leaf l { type string; mandatory true; } }', { 'a:c': { l: 'x' } }],
  ['leaf-list l { type string; min-elements 1; }', { 'a:l': ['x'] }],
  ['choice h { mandatory true; leaf x { type string; } }', { 'a:x': 'x' }],
  [
    'container c { leaf l { when "not(../k)"; type string; mandatory true; } leaf k { type string; } }',
    { 'a:c': { k: 'x' } },
  ],
])('%s is needed once its module holds data', (body, needed) => {
  const bodies = [
    `container own { leaf n { type uint8; } container in { leaf m { type uint8; mandatory true; } } } ${body}`,
  ];
  const schema = schemaOf(...bodies, 'leaf other { type uint8; }');
  const own = { 'a:own': { in: { m: 1 } } };
  const [other, without, whole] = [{ 'b:other': 1 }, own, { ...own, ...needed }].map((each) => parse(schema, each));
  expect([own, { ...own, ...needed }].map((each) => yanglintAccepts(bodies, each))).toEqual([false, true]);
  expect([configFault(schema, {}, other), configFault(schema, other, whole)]).toEqual([undefined, undefined]);
  expect(configFault(schema, other, { ...other, ...without })).toBeDefined();
  expect(configFault(schema, whole, { 'a:own': whole['a:own'] })).toBeDefined();
  expect(configFault(schema, whole, {})).toBeUndefined();
});

test('an expression may leave the prefix off an identity whose name no other has', () => {
  const using = `leaf kind { type identityref { base a:base; } must "derived-from-or-self(., 'one')"; }`;
  const identities = 'identity base; identity one { base base; } identity two { base base; }';
  const schema = schemaOf(identities, using);
  const faults = ['a:one', 'a:two'].map((kind) => configFault(schema, {}, parse(schema, { kind }))?.appTag);
  expect(faults).toEqual([undefined, 'must-violation']);
  expect(() => schemaOf(identities, 'identity one;', using)).toThrow('identity "one" is not defined');
});
