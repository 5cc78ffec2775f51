import fc from 'fast-check';
import { expect, test } from 'vitest';
import { writeJson } from '../../src/yang/encoding/json-writer.js';
import { parse, schemaOf } from './support.js';

const schema = schemaOf(`list item {
  key id;
  leaf id { type uint32; }
  container one { leaf text { type string; } container inner { leaf text { type string; } } }
  container two { leaf text { type uint8; } }
}`);

test('containers with the same text are one object, but only under the same node', () => {
  const item = (id) => ({ id, one: { text: '7' }, two: { text: '7' } });
  const [first, second] = parse(schema, { 'a:item': [item(1), item(2)] })['a:item'];
  expect(second.one).toBe(first.one);
  expect([second.one, second.two]).toEqual([{ text: '7' }, { text: 7 }]);
});

test('a repeated container is still refused when it is given twice', () => {
  expect(() => parse(schema, '{"a:item":[{"id":1,"one":{},"one":{}}]}')).toThrow('"one" is given twice');
});

test('braces and quotes inside strings never make one container pass for another', () => {
  const text = fc.string({ unit: fc.constantFrom('{', '}', '"', 'x'), maxLength: 3 });
  const one = fc.record({ text, inner: fc.record({ text }) }, { requiredKeys: [] });
  fc.assert(
    fc.property(fc.array(one, { minLength: 1, maxLength: 300, size: 'max' }), (ones) => {
      const document = JSON.stringify({ 'a:item': ones.map((each, id) => ({ id, one: each })) });
      expect(writeJson(schema.root, parse(schema, document)).toString()).toBe(document);
    }),
  );
});
