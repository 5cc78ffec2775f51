import { readdirSync, readFileSync } from 'node:fs';
import { dirname, join, normalize } from 'node:path';
import { expect, test } from 'vitest';

/** A folder imports only from rows above its own. */
const ROWS = [
  ['common'],
  ['openflow', 'yang', 'settings'],
  ['storage', 'access', 'model'],
  ['broker'],
  ['cluster'],
  ['switch'],
  ['forwarding'],
  ['reconciliation'],
  ['inventory'],
  ['rpc'],
  ['upgrade'],
  ['status', 'services'],
  ['plugins', 'restconf', 'netconf', 'console'],
  ['app'],
  ['index'],
  ['cli'],
];

const folderOf = (file: string) => file.split(/[/.]/)[0];
const rowOf = (file: string) => ROWS.findIndex((row) => row.includes(folderOf(file)));

const imports = readdirSync('src', { recursive: true, encoding: 'utf8' })
  .filter((file) => /\.tsx?$/.test(file))
  .flatMap((file) =>
    [...readFileSync(join('src', file), 'utf8').matchAll(/from '(\.[^']+)'/g)].map(([, target]) => [
      file,
      normalize(join(dirname(file), target)),
    ]),
  );

test('a folder imports only from the rows above it', () => {
  expect(imports.length).toBeGreaterThan(100);
  const allowed = ([from, to]: string[]) =>
    rowOf(to) >= 0 && (folderOf(from) === folderOf(to) || rowOf(to) < rowOf(from));
  expect(imports.filter((each) => !allowed(each))).toEqual([]);
});

test('protocol adapters know nothing of switches', () => {
  expect(
    imports.filter(
      ([from, to]) =>
        ['restconf', 'netconf', 'console'].includes(folderOf(from)) &&
        ![folderOf(from), 'broker', 'access', 'model', 'yang', 'settings', 'common'].includes(folderOf(to)),
    ),
  ).toEqual([]);
});
