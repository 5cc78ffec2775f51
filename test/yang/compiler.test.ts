import { spawnSync } from 'node:child_process';
import { readdirSync } from 'node:fs';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { runNow } from '../../src/common/pausable.js';
import { validateConfig } from '../../src/yang/constraints/validate.js';
import { sameData } from '../../src/yang/data/data.js';
import { formatInstanceIdentifier, parseInstanceIdentifier } from '../../src/yang/data/instance-identifier.js';
import { KeyedList } from '../../src/yang/data/keyed-list.js';
import { formatPath, parsePath } from '../../src/yang/data/path.js';
import { writeJson } from '../../src/yang/encoding/json-writer.js';
import { readXml } from '../../src/yang/encoding/xml-reader.js';
import { writeXml } from '../../src/yang/encoding/xml-writer.js';
import { loadSchema } from '../../src/yang/load.js';
import { parse, schemaOf } from './support.js';

describe('the shipped modules', () => {
  const files = readdirSync('yang').map((file) => `yang/${file}`);

  test('are accepted by yanglint without a warning', () => {
    const { status, stderr } = spawnSync('yanglint', ['-p', 'yang', ...files], { encoding: 'utf8' });
    expect([status, stderr]).toEqual([0, '']);
  });

  test('compile to the data nodes that yanglint finds in them', () => {
    const tree = spawnSync('yanglint', ['-p', 'yang', '-f', 'info', ...files], {
      encoding: 'utf8',
      maxBuffer: 2 ** 26,
    }).stdout;
    const theirs = [...tree.matchAll(/^\s+(container|list|leaf|leaf-list|anydata) ([\w-]+)(?: \{|;)$/gm)].map(
      ([, kind, name]) => `${kind.replace('anydata', 'leaf')} ${name}`,
    );
    const walk = (parent) =>
      [...(parent.children?.values() ?? [])].flatMap((node) => [`${node.kind} ${node.name}`, ...walk(node)]);
    const { root, rpcs, notifications } = loadSchema();
    const shipped = { children: new Map([...root.children].filter(([, node]) => node.module.source)) };
    const ours = [
      shipped,
      ...notifications.values(),
      ...[...rpcs.values()].flatMap((rpc) => [...rpc.children.values()]),
    ].flatMap(walk);
    expect(ours.length).toBeGreaterThan(700);
    expect(ours.sort()).toEqual(theirs.sort());
  });
});

describe('types', () => {
  const parsed = (type: string, text: string) => {
    const schema = schemaOf(
      `identity fruit; identity apple { base fruit; } identity cox { base apple; } container c { leaf l { type ${type} } }`,
    );
    return parse(schema, { c: { l: text } })['a:c'].l;
  };

  test.each([
    ['uint8;', '255', 255],
    ['uint16;', '0x800', 2048],
    ['uint8;', '010', 8],
    ['int8;', '-128', -128],
    ['uint8;', ' +7 ', 7],
    ['uint8;', '0', 0],
    ['uint64;', '18446744073709551615', 2n ** 64n - 1n],
    ['uint8 { range "1 | 5..max"; }', '1', 1],
    ['boolean;', 'false', false],
    ['string { length 1..2; pattern "[a-z$]+"; }', 'a$', 'a$'],
    ['enumeration { enum x; }', 'x', 'x'],
    ['bits { bit p; bit q; }', ' q  p ', 'q p'],
    ['bits { bit p; }', '', ''],
    ['union { type uint8; type string; }', '300', '300'],
    ['identityref { base fruit; }', 'cox', 'a:cox'],
  ])('%s takes %j', (type, text, value) => expect(parsed(type, text)).toBe(value));

  test.each([
    ['uint8;', '256', 'an integer from 0 to 255'],
    ['uint8;', '1.0', 'an integer'],
    ['uint8;', '1e1', 'an integer'],
    ['uint8;', '08', 'an integer'],
    ['uint8;', '', 'an integer'],
    ['uint64;', '18446744073709551616', '0 to 18446744073709551615'],
    ['uint8 { range "1 | 5..9"; }', '2', '1 or 5 to 9'],
    ['boolean;', 'yes', 'true or false'],
    ['string;', 'a\u0000', 'control characters'],
    ['string;', '\ud800', 'control characters'],
    ['string { pattern "[a-z]+"; }', 'a1', 'matches [a-z]+'],
    ['enumeration { enum alpha; }', 'alhpa', 'did you mean "alpha"'],
    ['bits { bit p; }', 'p z', 'out of p'],
    ['identityref { base apple; }', 'apple', 'one of a:cox'],
  ])('%s refuses %j', (type, text, expected) => expect(() => parsed(type, text)).toThrow(expected));
});

test.each([
  ['container c { uses missing; }', /grouping "missing" is not defined/],
  ['grouping g { uses g; } container c { uses g; }', /uses itself/],
  ['typedef t { type t; } container c { leaf l { type t; } }', /refers to itself/],
  ['container c { leaf l { type x:y; } }', /prefix "x" is not imported/],
  ['container c { leaf l { type uint8; default 300; } }', /"300" is not valid/],
  ['container c { leaf l { type uint8 { range 1..300; } } }', /not a bound/],
  ['container c { list l { key k; } }', /key "k" is not a leaf/],
  ['container c; container c;', /defined twice/],
  ['augment "/a:nowhere" { container c; }', /augment target/],
  ['container c { description "open; }', /closing quote/],
  ['container c {', /unexpected end of file/],
])('a module with %j is refused with its place', (body, message) => expect(() => schemaOf(body)).toThrow(message));

describe('documents', () => {
  const schema = schemaOf(
    `identity base; identity one { base base; }
     grouping named { leaf name { type string; } }
     container top {
       list item { key "name number"; leaf note { type string; } uses named; leaf number { type uint64; } }
       leaf-list tags { type string; }
       leaf kind { type identityref { base base; } }
       leaf link { type instance-identifier { require-instance false; } }
       leaf constructor { type string; }
       choice shape { leaf round { type boolean; } case square { leaf side { type uint8; mandatory true; } leaf colour { type string; } } }
       leaf state { config false; type uint8; }
     }`,
    'augment "/a:top" { uses a:named; leaf kind { type uint8; } }',
  );
  const document = {
    'a:top': {
      item: [{ name: 'x/y,<z>', number: '5', note: 'é\r\n' }],
      tags: ['p', 'q'],
      kind: 'a:one',
      link: "/a:top/item[name='k'][number='1']/note",
      constructor: 'c',
      'b:name': 'n',
      'b:kind': 3,
    },
  };

  test('come back as they were written, in JSON and through XML', () => {
    const tree = parse(schema, document);
    expect(JSON.parse(String(writeJson(schema.root, tree)))).toEqual(document);
    const xml = String(writeXml(schema, schema.root, tree));
    expect(xml).toContain('<kind xmlns:a="urn:a">a:one</kind>');
    expect(xml).toContain('<name xmlns="urn:b">n</name>');
    expect(sameData(runNow(readXml(schema, schema.root, [], xml)), tree)).toBe(true);
  });

  test.each([
    [{ round: true, side: 1 }, /different cases of the choice "shape"/],
    [{ colour: 'red' }, /"side" is required/],
    [{ state: 1 }, /is state/],
  ])('%j breaks the schema', (top, message) =>
    expect(() => runNow(validateConfig(schema, undefined, parse(schema, { top })))).toThrow(message),
  );

  test('paths survive both spellings with any key', () => {
    const name = fc
      .string({ unit: 'grapheme', minLength: 1 })
      .filter((text) => !(text.includes('"') && text.includes("'")));
    fc.assert(
      fc.property(name, (key) => {
        const path = parsePath(schema, `a:top/item=${encodeURIComponent(key)},7`);
        expect(path[1].keys).toEqual([key, 7n]);
        expect(parsePath(schema, formatPath(path))[1].keys).toEqual([key, 7n]);
        expect(parseInstanceIdentifier(schema, formatInstanceIdentifier(path))[1].keys).toEqual([key, 7n]);
      }),
      { seed: 1 },
    );
  });
});

test('a keyed list agrees with a plain map, and old versions never change', () => {
  fc.assert(
    fc.property(
      fc.array(fc.tuple(fc.nat(150), fc.nat(3)), { maxLength: 400, size: 'max' }),
      fc.nat(),
      (edits, pick) => {
        const versions = [{ list: KeyedList.of(['k'], []), map: new Map() }];
        for (const [k, action] of edits) {
          const { list, map } = versions.at(-1);
          const [next, entry] = [new Map(map), { k }];
          if (action === 0) next.delete(k);
          versions.push(
            action === 0 ? { list: list.without(k), map: next } : { list: list.with(entry), map: next.set(k, entry) },
          );
        }
        const [old, latest] = [versions[pick % versions.length], versions.at(-1)];
        for (const { list, map } of [old, latest])
          expect([...list]).toEqual([...map.values()].sort((a, b) => a.k - b.k));
        const differing = [...new Set([...old.map.keys(), ...latest.map.keys()])].filter(
          (k) => old.map.get(k) !== latest.map.get(k),
        );
        const changes = KeyedList.diff(old.list, latest.list).map(([before, after]) => [
          (before ?? after).k,
          !!before,
          !!after,
        ]);
        expect(changes.sort()).toEqual(differing.map((k) => [k, old.map.has(k), latest.map.has(k)]).sort());
      },
    ),
    { seed: 1, numRuns: 300 },
  );
});
