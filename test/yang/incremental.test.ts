import fc from 'fast-check';
import { expect, test, vi } from 'vitest';
import { constraintsFor } from '../../src/yang/constraints/compile.js';
import { SchemaPosition } from '../../src/yang/constraints/position.js';
import { validateConfig } from '../../src/yang/constraints/validate.js';
import { KeyedList } from '../../src/yang/data/keyed-list.js';
import { parsePath } from '../../src/yang/data/path.js';
import { withValueAt } from '../../src/yang/data/tree.js';
import { loadSchema } from '../../src/yang/load.js';
import { configFault, parse, schemaOf } from './support.js';

const edited = (schema, root, path: string, value) => withValueAt(schema.root, root, parsePath(schema, path), value);
const small = (name: string, more = '') => `leaf ${name} { type uint8; ${more} }`;

/** One constraint at a time, so that no other hides a miss. `inEntry` and `inTop` may define `x`. */
test.each([
  ['leaf x { type leafref { path /t/net/id; } }', ''],
  ['leaf x { type leafref { path ../../net/size; } }', ''],
  ['leaf x { type leafref { path "../../net[id = current()/../v]/size"; } }', ''],
  ['leaf x { type leafref { path ../../host/id; } }', ''],
  ['leaf x { type leafref { path ../../tags; } default 1; }', ''],
  [small('x', 'must ". <= ../../box/limit";'), ''],
  [small('x', 'must "../../p = 1";'), ''],
  [small('x', 'must "not(../preceding-sibling::host[v = current()])";'), ''],
  [small('x', 'must "count(//size) < 2 or contains(../../box, 1)";'), ''],
  [small('x', 'when "../../net[id = current()/../v]"; mandatory true;'), ''],
  [small('x', 'when "../../mode = 1"; default 1; must ". != ../v";'), ''],
  [`unique "x v"; ${small('x', 'default 1;')}`, ''],
  [`unique x; ${small('x', 'when "../../mode = 1"; default 1;')}`, ''],
  [`choice h { when "../mode = 1"; mandatory true; ${small('x')} }`, ''],
  ['leaf x { type leafref { path /t/net/id; require-instance false; } must "not(deref(.)/../size = 2)"; }', ''],
  [small('x'), 'must "sum(host/x) < 3 and not(q and box/limit)";'],
  [small('x'), 'must "mode = 1 or host";'],
  [small('x'), small('d', 'default 1; must ". = ../mode";')],
  [small('x'), 'leaf link { type instance-identifier; }'],
])('after random edits, checking the change equals checking all: %s %s', (inEntry, inTop) => {
  const schema = schemaOf(`container t { ${inTop} ${small('mode')} leaf-list tags { type uint8; default 1; }
    container box { when "not(../mode = 2)"; ${small('limit', 'default 1;')} }
    choice how { default p; ${small('p', 'default 1;')} ${small('q')} }
    list net { key id; ${small('id')} ${small('size', 'default 1;')} }
    list host { key id; ${small('id')} ${small('v')} ${inEntry} } }`);
  const number = fc.integer({ min: 1, max: 2 });
  const at = (path: string, value) =>
    fc.tuple(
      number.map((key) => `a:t/${path.replace('#', key)}`),
      fc.option(value, { nil: undefined, freq: 3 }),
    );
  const links = ["net[id='1']", "net[id='2']/size", 'box/limit', 'p', "tags[.='1']", "host[id='1']/v"].map(
    (path) => `/a:t/${path}`,
  );
  const edit = fc.oneof(
    ...['mode', 'box/limit', 'p', 'q', 'net=#/size', 'host=#/v', 'host=#/x', 'host=#/x'].map((path) =>
      at(path, number),
    ),
    ...['net=#', 'host=#', 'box', ''].map((path) => at(path, fc.constant(undefined))),
    at('tags', fc.uniqueArray(number, { minLength: 1 })),
    ...(inTop.includes('link') ? [at('link', fc.constantFrom(...links))] : []),
  );
  const verdicts = new Set();
  fc.assert(
    fc.property(
      fc.array(fc.array(edit, { minLength: 1, maxLength: 2 }), { minLength: 40, maxLength: 40 }),
      (commits) => {
        let root = {};
        for (const edits of commits) {
          const next = edits.reduce((tree, [path, value]) => edited(schema, tree, path, value), root);
          const isValid = !configFault(schema, root, next);
          expect(isValid).toBe(!configFault(schema, undefined, next));
          verdicts.add(isValid);
          if (isValid) root = next;
        }
      },
    ),
    { seed: 1, numRuns: 100 },
  );
  expect(verdicts.size).toBe(2);
});

test('a write of one entry costs the same in a long list as in a short one', () => {
  const schema = schemaOf(`container t { must "net and count(host) < 9999";
    list net { key id; leaf id { type uint32; } leaf mtu { type uint32; default 9; } }
    list host { key id; unique ip; min-elements 0; max-elements 99999; leaf id { type uint32; } leaf ip { type uint32; }
      leaf net { type leafref { path /t/net/id; } } leaf peer { type leafref { path ../../host/id; } }
      leaf self { type instance-identifier; }
      leaf mtu { when "../net"; type uint32; must ". <= /t/net[id = current()/../net]/mtu"; } } }`);
  const host = (id: number) => ({ id, ip: id, net: 1, peer: 1, mtu: 1, self: "/a:t/host[id='1']" });
  const costAt = (length: number) => {
    const ids = Array.from({ length }, (_, id) => id);
    const before = parse(schema, { t: { net: ids.map((id) => ({ id })), host: ids.map(host) } });
    expect(configFault(schema, {}, before)).toBeUndefined();
    const added = edited(schema, before, `a:t/host=${length}`, host(length));
    const after = edited(schema, added, 'a:t/host=5/ip', length + 1);
    const walks = vi.spyOn(KeyedList.prototype, Symbol.iterator);
    const pauses = [...validateConfig(schema, before, after)].length;
    const longest = Math.max(0, ...walks.mock.contexts.map((list) => list.size));
    walks.mockRestore();
    expect(configFault(schema, after, edited(schema, after, 'a:t/host=6/ip', 7))?.appTag).toBe('data-not-unique');
    expect(configFault(schema, after, edited(schema, after, 'a:t/net=1', undefined))?.appTag).toBe('instance-required');
    return { pauses, longest };
  };
  const cost = costAt(3000);
  expect(cost).toEqual(costAt(100));
  expect(cost.longest).toBeLessThan(5);
});

test('the shipped modules have no rule to check', () =>
  expect(constraintsFor(loadSchema(), new SchemaPosition(loadSchema().root))).toEqual([]));

test('a constraint that absent data breaks waits until its module is written', () => {
  const schema = schemaOf(
    `list item { key id; ${small('id')} }`,
    `grouping g { container box { must "x = 1"; ${small('x')} } } uses g; augment /a:item { uses g; }
    container top { ${small('most')} ${small('least', 'default 5; must ". < ../most";')} }`,
  );
  const fault = (document) => configFault(schema, undefined, parse(schema, document))?.appTag;
  expect(fault({ item: [{ id: 1 }] })).toBeUndefined();
  expect(fault({ top: { most: 1 } })).toBe('must-violation');
  expect(fault({ box: { x: 2 } })).toBe('must-violation');
  expect(fault({ item: [{ id: 1, box: { x: 2 } }] })).toBe('must-violation');
});
