import { describe, expect, test } from 'vitest';
import { runNow } from '../../src/common/pausable.js';
import { validateConfig } from '../../src/yang/constraints/validate.js';
import { configFault, faultOf, parse, schemaOf, yanglintAccepts } from './support.js';

// Each row: the inside of a container `c`, other statements, and documents with the app-tag or tag that refuses them.

const text = (...names: string[]) => names.map((name) => `leaf ${name} { type string; }`).join(' ');
const NETS = `list net { key id; ${text('id', 'label')} list port { key n; leaf n { type uint8; } } }`;
const net = [{ id: 'x', label: 'L', port: [{ n: 1 }] }, { id: 'y' }];
const [OK, MUST, WHEN, DANGLING, INVALID] = [
  'ok',
  'must-violation',
  'unknown-element',
  'instance-required',
  'invalid-value',
];
const IDS = 'identity fruit; identity apple { base fruit; } identity cox { base apple; } identity fig { base fruit; }';
const typed = (type: string, good: unknown[], bad: unknown[], tag = INVALID) => ({
  inside: `leaf v { type ${type} }`,
  documents: [...good.map((v) => [{ v }, OK]), ...bad.map((v) => [{ v }, tag])],
});
const ietf = (name: string, good: unknown[], bad: unknown[]) => [
  name,
  {
    ...typed(`${name};`, good, bad),
    outside: 'import ietf-inet-types { prefix inet; } import ietf-yang-types { prefix yang; }',
  },
];

const TABLE = {
  features: {
    outside: 'feature f; feature g;',
    inside: `leaf on { if-feature "f and (not g or g)"; type string; } leaf off { if-feature "not g"; type string; }
      leaf e { type enumeration { enum p; enum q { if-feature "not f"; } } }`,
    documents: [
      [{ on: '', e: 'p' }, OK],
      [{ off: '' }, 'unknown-element'],
      [{ e: 'q' }, INVALID],
    ],
  },
  'refine and augment in uses': {
    outside: `grouping inner { container box { presence p; leaf n { type uint8; default 1; } ${text('m')} } }
      grouping outer { uses inner { refine box/m { must ". != 'no'"; } } }`,
    inside: `uses outer { refine box/n { default 3; } refine box/m { mandatory true; must "../n = 3"; } augment box { ${text('z')} } }`,
    documents: [
      [{ box: { m: '', z: '' } }, OK],
      [{ box: {} }, 'missing-element'],
      [{ box: { m: '', n: 2 } }, MUST],
    ],
  },
  'mandatory and nested choices': {
    inside: `choice one { mandatory true; ${text('p')} case q { ${text('q')} choice two { mandatory true; ${text('r', 's')} } } }`,
    documents: [
      [{ p: '' }, OK],
      [{ r: '' }, OK],
      [{}, 'missing-choice'],
      [{ q: '' }, 'missing-choice'],
      [{ r: '', s: '' }, 'bad-element'],
      [{ p: '', r: '' }, 'bad-element'],
    ],
  },
  'a default case': {
    inside: `choice how { default p; leaf p { type uint8; default 4; } ${text('q')} } leaf t { type string; must "../p = 4"; }`,
    documents: [
      [{ t: '' }, OK],
      [{ t: '', q: '' }, MUST],
    ],
  },
  counts: {
    inside: `list l { key k; min-elements 1; max-elements 2; ${text('k')} } leaf-list s { type uint8; max-elements 2; }`,
    documents: [
      [{ l: [{ k: 'a' }], s: [1, 2] }, OK],
      [{}, 'too-few-elements'],
      [{ l: [{ k: 'a' }, { k: 'b' }, { k: 'c' }] }, 'too-many-elements'],
      [{ l: [{ k: 'a' }], s: [1, 2, 3] }, 'too-many-elements'],
      [{ l: [{ k: 'a' }], s: [1, 1] }, 'bad-element'],
    ],
  },
  unique: {
    inside: `list l { key k; unique "ip at/port"; ${text('k', 'ip')} container at { leaf port { type uint8; default 80; } } }`,
    documents: [
      [{ l: [{ k: 'a' }, { k: 'b' }] }, OK],
      [
        {
          l: [
            { k: 'a', ip: 'i' },
            { k: 'b', ip: 'i', at: { port: 1 } },
          ],
        },
        OK,
      ],
      [
        {
          l: [
            { k: 'a', ip: 'i' },
            { k: 'b', ip: 'i', at: { port: 80 } },
          ],
        },
        'data-not-unique',
      ],
    ],
  },
  'leaf-list defaults': {
    inside: 'must "count(s) = 2"; leaf-list s { type uint8; default 1; default 2; }',
    documents: [
      [{}, OK],
      [{ s: [1] }, MUST],
    ],
  },
  leafref: {
    inside: `leaf p { type leafref { path "../net[id = current()/../r]/port/n"; } } leaf r { type leafref { path "/c/net/id"; } }
      leaf-list labels { type leafref { path "../net/label"; } } leaf loose { type leafref { path "../p"; require-instance false; } } ${NETS}`,
    documents: [
      [{ net, r: 'x', p: 1, labels: ['L'], loose: 9 }, OK],
      [{ net, r: 'z' }, DANGLING],
      [{ net, r: 'y', p: 1 }, DANGLING],
      [{ net, labels: ['L', 'M'] }, DANGLING],
      [{ loose: 300 }, INVALID],
    ],
  },
  'leafref in each use of a grouping': {
    outside: 'typedef near { type leafref { path "../t"; } } grouping g { leaf r { type near; } }',
    inside: `container p { uses g; leaf t { type uint8; } } container q { uses g; ${text('t')} }`,
    documents: [
      [{ p: { t: 1, r: 1 }, q: { t: 'w', r: 'w' } }, OK],
      [{ p: { r: 'w' } }, INVALID],
    ],
  },
  'leafref in a union': {
    inside: `${NETS} leaf r { type union { type leafref { path "../net/id"; } type enumeration { enum none; } } }`,
    documents: [
      [{ net, r: 'x' }, OK],
      [{ r: 'none' }, OK],
      [{ net, r: 'z' }, DANGLING],
    ],
  },
  'instance-identifier': {
    inside: `${NETS} leaf i { type instance-identifier; }`,
    documents: [
      [{ net, i: "/a:c/net[id='x']/label" }, OK],
      [{ net, i: "/a:c/net[id='y']/label" }, DANGLING],
    ],
  },
  'must on an absent container and on a default': {
    inside: `${text('x')} container box { must "../x" { error-app-tag no-x; } } leaf d { type uint8; default 5; must ". != ../x"; }`,
    documents: [
      [{ x: '1' }, OK],
      [{}, 'no-x'],
      [{ x: '5' }, MUST],
    ],
  },
  when: {
    outside: `grouping g { ${text('u')} } augment "/c" { when "k = 'g'"; ${text('g')} }`,
    inside: `${text('k')} leaf n { when "../k = 'n'"; type string; } uses g { when "k = 'u'"; }
      choice h { when "starts-with(k, 'h')"; ${text('p')} case q { when "k = 'hq'"; ${text('q')} } }`,
    documents: [
      ...['n', 'u', 'g'].flatMap((name) => [
        [{ k: name, [name]: '' }, OK],
        [{ [name]: '' }, WHEN],
      ]),
      [{ k: 'h', p: '' }, OK],
      [{ p: '' }, WHEN],
      [{ k: 'hq', q: '' }, OK],
      [{ k: 'h', q: '' }, WHEN],
    ],
  },
  'when on what is mandatory or has a default': {
    inside: `${text('k')} container box { when "../k = 'b'"; leaf m { type string; mandatory true; } }
      choice h { when "k = 'h'"; mandatory true; ${text('p')} }
      leaf d { when "../k = 'd'"; type uint8; default 1; } leaf t { type string; must "../d"; }`,
    documents: [
      [{}, OK],
      [{ k: 'b' }, 'missing-element'],
      [{ k: 'b', box: { m: '' } }, OK],
      [{ k: 'h' }, 'missing-choice'],
      [{ k: 'd', t: '' }, OK],
      [{ t: '' }, MUST],
    ],
  },
  decimal64: typed(
    'decimal64 { fraction-digits 2; range "-1.5..10"; }',
    ['-1.50', '10', '+0.01'],
    ['10.01', '0.001', 'x'],
  ),
  'binary length': typed('binary { length 2; }', ['AAA='], ['AAAA']),
  'invert-match': typed(
    'string { pattern "[a-z]-[0-9]"; pattern "x.*" { modifier invert-match; } }',
    ['a-1'],
    ['x-1', 'a1'],
  ),
  'error-app-tag': typed('uint8 { range 1..3 { error-app-tag small; } }', [3], [4], 'small'),
  'restricted enums': {
    outside: 'typedef e { type enumeration { enum p; enum q; } }',
    ...typed('e { enum q; }', ['q'], ['p']),
  },
  'restricted bits': { outside: 'typedef b { type bits { bit p; bit q; } }', ...typed('b { bit q; }', ['q'], ['p q']) },
  'empty in a union': typed('union { type uint8; type empty; }', [[null], 1], ['x']),
  ...Object.fromEntries([
    ietf('inet:host', ['example.com.', '::1', '_sip.a-b.c'], ['a..b', '-a', 'a_']),
    ietf('inet:ip-address-no-zone', ['10.0.0.1'], ['10.0.0.1%1']),
    ietf('inet:as-number', [65536], [-1]),
    ietf('yang:uuid', ['123e4567-e89b-12d3-a456-426614174000'], ['123e4567']),
    ietf('yang:hex-string', ['', '0a:FF'], ['0a:']),
    ietf('yang:object-identifier', ['1.3.6', '2.99'], ['1.40', '1', '1.03']),
    ietf('yang:yang-identifier', ['a.b'], ['XMLa', '1a']),
  ]),
};

function expectVerdict(body: string, content: object, verdict: string) {
  const schema = schemaOf(body);
  const document = { 'a:c': content };
  const fault = faultOf(() => runNow(validateConfig(schema, {}, parse(schema, document))));
  expect(fault ? (fault.appTag ?? fault.tag) : OK).toBe(verdict);
  expect(yanglintAccepts([body], document)).toBe(verdict === OK);
}

describe.each(Object.entries(TABLE))('%s, judged by yanglint too', (_, { outside = '', inside, documents }) => {
  test.each(documents)('%j is %s', (content, verdict) =>
    expectVerdict(`${outside} container c { presence p; ${inside} }`, content, verdict),
  );
});

describe('XPath', () => {
  const bodyWith = (must: string) => `${IDS} container c { presence p; must "${must}"; ${NETS}
    leaf-list s { type uint8; ordered-by user; } leaf f { type identityref { base fruit; } } leaf r { type leafref { path ../net/id; } }
    leaf e { type enumeration { enum p { value 5; } enum q; } } leaf b { type bits { bit p; bit q; } } leaf div { type uint8; } }`;
  const content = { net, s: [3, 1, 2], f: 'a:cox', r: 'x', e: 'q', b: 'q', div: 6 };

  test.each([
    '1 + 2 * 3 = 7 and 7 mod 4 = 3 and -(1 - 3) = 2 and div div 2 = 3',
    's = 1 and s != 1 and s > 2 and not(s > 3) and sum(s) = 6 and s[last()] = 2 and s[2] = 1',
    "count(net | net[id = 'x'] | r) = 3 and count(net/..) = 1 and count(//a:port) = 1",
    "net[id = 'y']/preceding-sibling::net[1]/id = 'x' and net[1]/following-sibling::net/id = 'y'",
    "net[id = current()/r]/label = 'L' and not(net[id = 'z']) and net[2][id = 'y'] and not(net[1][id = 'y'])",
    "count(net/port/n/ancestor::net) = 1 and local-name(net/*[1]) = 'id' and /a:c/a:r = 'x'",
    "concat('a', 1, true()) = 'a1true' and substring('12345', 2, 3) = '234' and string-length('abc') = 3",
    "translate('abc', 'ab', 'X') = 'Xc' and normalize-space(' a  b ') = 'a b' and contains('abc', 'b')",
    "substring-before('a/b', '/') = 'a' and substring-after('a/b', '/') = 'b'",
    "ceiling(1.5) = 2 and round(2.5) = 3 and number('x') != number('x')",
    "derived-from(f, 'apple') and not(derived-from(f, 'a:cox')) and derived-from-or-self(f, 'cox') and f = 'a:cox'",
    "deref(r)/../label = 'L' and enum-value(e) = 6 and bit-is-set(b, 'q') and not(bit-is-set(b, 'p'))",
    "re-match(r, '[x-z]') and not(re-match('xx', 'x'))",
  ])('%s', (expression) => {
    expectVerdict(bodyWith(expression), content, OK);
    expectVerdict(bodyWith(`not(${expression})`), content, MUST);
  });

  // yanglint 2.1 refuses floor(), and lets `*` match the root.
  test.each(['floor(-1.5) = -2', 'count(net/port/n/ancestor::*) = 3'])('%s, by XPath 1.0 alone', (expression) => {
    const schema = schemaOf(bodyWith(expression));
    expect(configFault(schema, {}, parse(schema, { c: content }))).toBeUndefined();
  });
});
