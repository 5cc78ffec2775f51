import { readdirSync, readFileSync } from 'node:fs';
import { dirname, join, normalize } from 'node:path';
import { expect, test } from 'vitest';
import { groupBy } from '../src/common/collections.js';

/** Within each folder, a part imports only from rows above its own. `*` stands for the files beside the subfolders. */
const LAYERS: Record<string, string[]> = {
  '': [
    'common',
    'openflow yang settings',
    'storage access model packet',
    'broker',
    'cluster revisions',
    'switch fleet',
    'forwarding',
    'reconciliation',
    'inventory',
    'rpc',
    'trace',
    'upgrade',
    'rollout',
    'services',
    'status',
    'plugins restconf netconf console',
    'app',
    '* testing',
    'cli',
  ],
  'forwarding/': ['rules', 'mapping', 'state', 'upgrade-state plan lines', 'sync', 'restore', 'manager', 'writes'],
  'forwarding/mapping/': ['compile', 'direct decompile'],
  'cli/': ['support', 'files', 'commands', '*'],
};

/** Where parts refer to each other, a part may at least not import these. */
const FORBIDDEN: Record<string, string[]> = {
  'yang/data/': ['yang/compiler/', 'yang/encoding/', 'yang/constraints/', 'yang/xpath/'],
  'yang/xpath/': ['yang/compiler/', 'yang/encoding/', 'yang/constraints/'],
  'yang/encoding/': ['yang/compiler/', 'yang/constraints/', 'yang/xpath/'],
  'yang/constraints/': ['yang/compiler/', 'yang/encoding/'],
  'broker/commit/': ['broker/rpc/', 'broker/api/'],
  'broker/shards/': ['broker/rpc/', 'broker/api/'],
  'inventory/topology/': ['inventory/statistics/'],
  'inventory/statistics/': ['inventory/topology/'],
  'forwarding/plan/': ['switch/', 'cluster/', 'storage/'],
};

const sources = new Map(
  readdirSync('src', { recursive: true, encoding: 'utf8' })
    .filter((file) => /\.tsx?$/.test(file))
    .map((file) => [file.replace(/\.tsx?$/, ''), readFileSync(join('src', file), 'utf8')]),
);

const imports = [...sources].flatMap(([from, text]) =>
  Array.from(text.matchAll(/^(?:import|export) (type )?[^;]*? from '([^']+)';$/gm), ([, isType, target]) => ({
    from,
    to: target.startsWith('.') ? normalize(join(dirname(from), target)).replace(/\.js$/, '') : target,
    isType: Boolean(isType),
  })),
);
const inner = imports.filter(({ to }) => sources.has(to));
const named = (some: typeof imports) => some.map(({ from, to }) => `${from} imports ${to}`);

test.each(Object.entries(LAYERS))('in src/%s a part imports only from the rows above it', (folder, rows) => {
  const partOf = (file: string) => /^([^/]+)\//.exec(file.slice(folder.length))?.[1] ?? '*';
  const rowOf = (file: string) => rows.findIndex((row) => row.split(' ').includes(partOf(file)));
  const crossing = inner.filter(
    ({ from, to }) => [from, to].every((file) => file.startsWith(folder)) && partOf(from) !== partOf(to),
  );
  expect(crossing).not.toEqual([]);
  expect(named(crossing.filter(({ from, to }) => rowOf(to) < 0 || rowOf(to) >= rowOf(from)))).toEqual([]);
});

test.each(Object.entries(FORBIDDEN))('src/%s imports nothing of %j', (folder, others) => {
  const own = inner.filter(({ from }) => from.startsWith(folder));
  expect(own).not.toEqual([]);
  expect(named(own.filter(({ to }) => others.some((other) => to.startsWith(other))))).toEqual([]);
});

test('no file imports itself, however indirectly, not even for a type', () => {
  const targets = groupBy(inner, ({ from }) => from);
  const visited = new Set<string>();
  const cycles: string[] = [];
  const visit = (file: string, path: string[]) => {
    if (path.includes(file)) cycles.push([...path.slice(path.indexOf(file)), file].join(' > '));
    if (visited.has(file)) return;
    visited.add(file);
    for (const { to } of targets.get(file) ?? []) visit(to, [...path, file]);
  };
  for (const file of sources.keys()) visit(file, []);
  expect(cycles).toEqual([]);
});

test('protocol adapters know nothing of switches', () => {
  const crossing = inner.filter(
    ({ from, to }) => /^(restconf|netconf|console)\//.test(from) && to.split('/')[0] !== from.split('/')[0],
  );
  expect(
    named(crossing.filter(({ to }) => !/^(broker|revisions|access|model|yang|settings|common)\//.test(to))),
  ).toEqual([]);
});

test('the planner loads no I/O, however indirectly', () => {
  const loaded = new Set([...sources.keys()].filter((file) => file.startsWith('forwarding/plan/')));
  for (const file of loaded) for (const { from, to, isType } of imports) if (from === file && !isType) loaded.add(to);
  const packages = new Set([...loaded].filter((name) => !sources.has(name)).map((name) => name.split('/')[0]));
  expect([...packages].sort()).toEqual([
    'fastest-levenshtein',
    'ipaddr.js',
    'node:crypto',
    'node:util',
    'sorted-btree',
  ]);
});

test('no type name is declared twice', () => {
  const names = [...sources]
    .filter(([file]) => !file.startsWith('model/generated'))
    .flatMap(([, text]) =>
      Array.from(text.matchAll(/^(?:export )?(?:abstract )?(?:interface|type|class) (\w+)/gm), ([, name]) => name),
    );
  expect(names.filter((name, index) => names.indexOf(name) !== index)).toEqual([]);
});
