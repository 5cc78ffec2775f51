import fc from 'fast-check';
import { expect, test } from 'vitest';
import { KeyedList } from '../../src/yang/data/keyed-list.js';
import { JsonScanner } from '../../src/yang/encoding/json-scanner.js';

test('a long list comes out in key order, and of twins the last stays', () => {
  const key = fc.string({ unit: fc.constantFrom('a', 'b', '0', '~', '\x7f', 'é', '€', '😀'), maxLength: 7 });
  fc.assert(
    fc.property(fc.array(key, { minLength: 2500, maxLength: 3000 }), fc.constantFrom('', 'flow-'), (ends, start) => {
      const entries = ends.map((end, index) => ({ id: start + end, index }));
      const last = new Map(entries.map((entry) => [entry.id, entry]));
      expect([...KeyedList.of(['id'], entries)]).toEqual([...last.keys()].sort().map((id) => last.get(id)));
    }),
    { numRuns: 10, seed: 1 },
  );
});

test.each([10, 5000])('a string of %i characters with escapes is read to its own end', (length) => {
  const lead = 'x'.repeat(length);
  const read = (json: string) => {
    const scanner = new JsonScanner(json);
    return [scanner.next(), scanner.value, scanner.next()];
  };
  expect(read(`"${lead}\\n\\"\\\\",`)).toEqual(['string', `${lead}\n"\\`, ',']);
  expect(read(`"${lead}\\'\t\\u0041"]`)).toEqual(['string', `${lead}'\tA`, ']']);
  expect(read(`'${lead}\\'"'}`)).toEqual(['string', `${lead}'"`, '}']);
  expect(() => read(`"${lead}\\"`)).toThrow('a string that ends on its line');
  expect(() => read(`"${lead}\\t\n"`)).toThrow('a string that ends on its line');
  expect(() => read(`"${lead}\\x"`)).toThrow('without the escape \\x');
});
