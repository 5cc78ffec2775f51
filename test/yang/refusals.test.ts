import { expect, test } from 'vitest';
import { schemaOf, yanglintAccepts } from './support.js';

const inside = (body: string) => `container c { presence p; ${body} }`;

function expectRefusal(bodies: string[], message: string, isValidYang: boolean) {
  expect(() => schemaOf(...bodies)).toThrow(/^[ab]\.yang:2: /);
  expect(() => schemaOf(...bodies)).toThrow(message);
  expect(yanglintAccepts(bodies)).toBe(isValidYang);
}

test.each([
  ['must "1 +";', 'expected a name or a value, not the end'],
  ['must "a b";', 'expected an operator'],
  ['must "cont(x)";', 'did you mean "count"'],
  ['must "not()";', 'cannot take 0 arguments'],
  ['must "z:x";', 'prefix "z" is not imported'],
  ['if-feature nope;', 'feature "nope" is not defined'],
  ['leaf r { type leafref; }', 'needs a "path"'],
  ['leaf r { type leafref { path ../x; } }', 'leads to no leaf'],
  ['leaf r { type leafref { path ../s; } } leaf s { type leafref { path ../r; } }', 'leads back to itself'],
  ['leaf r { type leafref { path ../s; } } leaf s { config false; type string; }', 'state data'],
  ['grouping g { container x; } uses g { refine y { presence p; } }', 'refine target "y"'],
  ['grouping g { container x; } uses g { refine x { default 1; } }', 'cannot refine a container'],
  ['choice h { default z; container x; }', 'not a case'],
  ['choice h { default x; leaf x { type string; mandatory true; } }', 'default case'],
  ['list l { key k; unique z; leaf k { type string; } }', 'unique "z"'],
  ['list l { key k; leaf k { when "1"; type string; } }', 'cannot have a "when"'],
  ['leaf-list l { type string; min-elements 2; max-elements 1; }', 'exceeds'],
  ['leaf l { type string; mandatory true; default x; }', 'cannot have a default'],
  ['leaf l { type decimal64; }', 'fraction-digits'],
  ['typedef t { type uint8 { range 1..5; } } leaf l { type t { range 1..6; } }', 'not a bound'],
  ['typedef t { type enumeration { enum p; } } leaf l { type t { enum q; } }', 'not in the type'],
  ['leaf l { type string; type uint8; }', 'given twice'],
  ['grouping g { action go; } notification n { container x { uses g; } }', 'must lie in a container'],
  ['container go; action go;', 'defined twice'],
  ['description "\\d";', 'not an escape'],
])('%s is not YANG', (body, message) => expectRefusal([inside(body)], message, false));

test.each([
  [inside('leaf l { type union { type empty; type boolean; } }'), 'in a union with "boolean"'],
  [inside('leaf l { type string; must "text()"; }'), 'text() is not supported'],
])('%s is YANG that is not enforced', (body, message) => expectRefusal([body], message, true));

test('an action in a list without keys would have no instance', () =>
  expectRefusal([inside('list l { config false; action go; }')], 'a list with a key', true));

test('an augment cannot make another module need a node', () =>
  expectRefusal([inside(''), 'augment /a:c { leaf l { type string; mandatory true; } }'], 'only with a "when"', false));

test('a grouping is judged only where it is used', () => {
  const grouping = 'grouping g {\n container c { must "text()"; } }';
  expect(schemaOf(grouping).root.children.size).toBe(0);
  expect(() => schemaOf(`${grouping} uses g;`)).toThrow(/^a.yang:3: .*not supported/);
});
