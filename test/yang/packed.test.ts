import fc from 'fast-check';
import { expect, test } from 'vitest';
import { sameData } from '../../src/yang/data/data.js';
import { PackedEntry } from '../../src/yang/data/packed.js';
import { writeJson } from '../../src/yang/encoding/json-writer.js';
import { loadMountedSchema } from '../../src/yang/load.js';
import { folderWith, parse } from './support.js';

const moduleWith = (marks: string) => `module a { yang-version 1.1; namespace "urn:a"; prefix a;
  import flowkeeper-extensions { prefix fkx; }
  list item {
    ${marks}
    key id;
    leaf id { type string; }
    leaf wide { type uint64; }
    leaf either { type union { type uint8; type string; } }
    leaf flag { type empty; }
    leaf-list tags { type string; }
    container one { leaf text { type string; } leaf on { type boolean; } }
    list step { key order; leaf order { type uint8; } leaf small { type uint8; } }
  }
}`;

const schemas = () =>
  ['fkx:stored-whole; fkx:packed;', ''].map((marks) =>
    loadMountedSchema([folderWith({ 'a.yang': moduleWith(marks) })]),
  );

const text = fc.string({ unit: fc.constantFrom('{', '}', '"', ',', '\\', 'é', '7'), maxLength: 3 });
const small = fc.oneof({ weight: 30, arbitrary: fc.nat(3) }, fc.constantFrom(256, 'x', null, '2', {}, [1]));
const item = fc.record(
  {
    wide: fc.constantFrom('1', 2, '18446744073709551615', '0x10'),
    either: fc.constantFrom(1, 300, 'a'),
    one: fc.record({ text, on: fc.boolean() }, { requiredKeys: [] }),
    step: fc.array(fc.record({ small, order: fc.nat(40) }), { maxLength: 2 }),
    flag: fc.constant([null]),
    tags: fc.array(text, { maxLength: 1 }),
  },
  { requiredKeys: ['wide', 'one'] },
);

test('a packed list reads, refuses and writes every document as a plain one does', () => {
  const [packed, plain] = schemas();
  const outcome = (schema, document: string) => {
    try {
      const root = parse(schema, document);
      return {
        entries: [...root['a:item']].map((entry) => ({ ...entry, step: [...(entry.step ?? [])] })),
        text: `${writeJson(schema.root, root)}`,
      };
    } catch (error) {
      return `${error.message} at ${error.location}`;
    }
  };
  fc.assert(
    fc.property(fc.array(item, { minLength: 1, maxLength: 12 }), fc.constantFrom(0, 1), (items, indent) => {
      const document = JSON.stringify(
        { 'a:item': items.map((each, index) => ({ ...each, id: `${index}` })) },
        undefined,
        indent,
      );
      expect(outcome(packed, document)).toEqual(outcome(plain, document));
    }),
    { numRuns: 1500, seed: 1 },
  );
});

test('an entry is one object while it is held, and shares what it has in common with the first of its shape', () => {
  const [schema] = schemas();
  const list = parse(schema, { 'a:item': ['a', 'b'].map((id, wide) => ({ id, wide, one: { text: 'x' } })) })['a:item'];
  expect([...list.items()].map((each) => each instanceof PackedEntry)).toEqual([true, true]);
  expect(list.get('b')).toBe([...list][1]);
  expect(list.get('b').one).toBe(list.get('a').one);
  expect([
    sameData(list.item('a'), list.item('b')),
    sameData(list.item('b'), { id: 'b', wide: 1n, one: { text: 'x' } }),
  ]).toEqual([false, true]);
});

test('what follows a known beginning is still checked', () => {
  const [schema] = schemas();
  parse(schema, '{"a:item":[{"id":"a","one":{}}]}');
  expect(() => parse(schema, '{"a:item":[{"id":"a","one":{},"one":{}}]}')).toThrow('"one" is given twice');
  expect(() => parse(schema, '{"a:item":[{"id":undefined,"one":{}}]}')).toThrow('expected a value');
  expect(() => parse(schema, '{"a:item":[{"id":"a","one":{}},{"id":"a","one":{}}]}')).toThrow('the same id');
  expect(() => parse(schema, '{"a:item":[{"id":"a","one":{}')).toThrow('found the end');
});
