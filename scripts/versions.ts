// Runs the switch and cluster tests with other releases of Open vSwitch, etcd and Node.
// Usage: npm run versions -- FOLDER... [-- ARGUMENTS OF VITEST]

import { execFileSync, spawnSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import { delimiter, join, resolve } from 'node:path';

const SWITCH_TESTS = ['switch', 'vocabulary', 'forwarding', 'reconciliation', 'upgrade', 'inventory', 'rpc', 'trace'];
const CLUSTER_TESTS = ['cluster'];

/** The first program of each tells its version. */
const PRODUCTS = [
  {
    programs: ['ovs-vswitchd', 'ovsdb-server', 'ovsdb-tool', 'ovs-vsctl', 'ovs-ofctl', 'ovs-appctl'],
    tests: SWITCH_TESTS,
  },
  { programs: ['etcd', 'etcdctl'], tests: CLUSTER_TESTS },
  { programs: ['node'], tests: [...SWITCH_TESTS, ...CLUSTER_TESTS] },
] as const;

function fail(message: string): never {
  console.error(message);
  process.exit(2);
}

const given = process.argv.slice(2);
const split = given.includes('--') ? given.indexOf('--') : given.length;
const [roots, vitestArguments] = [given.slice(0, split), given.slice(split + 1)];
if (roots.length === 0) fail('usage: npm run versions -- FOLDER... [-- ARGUMENTS OF VITEST]');

const foldersOf = (root: string): string[] => ['', 'bin', 'sbin'].map((name) => resolve(root, name));
const holds = (root: string, program: string): boolean =>
  foldersOf(root).some((folder) => existsSync(join(folder, program)));
const isGiven = (program: string): boolean => roots.some((root) => holds(root, program));

// A run that fell back on the system's programs would pass for one of the others.
for (const root of roots)
  if (!PRODUCTS.some(({ programs }) => programs.some((program) => holds(root, program))))
    fail(`${root} has no program of Open vSwitch, etcd or Node, nor have its bin and sbin`);
const replaced = PRODUCTS.filter(({ programs }) => programs.some(isGiven));
const missing = replaced.flatMap(({ programs }) => programs.filter((program) => !isGiven(program)));
if (missing.length > 0) fail(`the folders lack ${missing.join(', ')}`);

const env = { ...process.env, PATH: [...roots.flatMap(foldersOf), process.env.PATH, '/usr/sbin'].join(delimiter) };
const versions = PRODUCTS.map(
  ({ programs: [program] }) =>
    `${program} ${/\d+(?:\.\d+)+/.exec(execFileSync(program, ['--version'], { env, encoding: 'utf8' }))}`,
).join(', ');
const namesTests = vitestArguments.some((argument) => argument.startsWith('test/'));
const tests = namesTests ? [] : new Set(replaced.flatMap(({ tests }) => tests.map((name) => `test/${name}/`)));

console.log(versions);
const { status } = spawnSync('node', ['node_modules/vitest/vitest.mjs', 'run', ...tests, ...vitestArguments], {
  env,
  stdio: 'inherit',
});
console.log(`${status === 0 ? 'Passed' : 'Failed'} with ${versions}`);
process.exit(status ?? 1);
