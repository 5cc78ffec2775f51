// Does what a newcomer does, outside the checkout: the README's first commands in a fresh clone, and an installation
// from `npm pack` and from a git URL. Each must put flows on a private Open vSwitch.
import assert from 'node:assert/strict';
import { execFile, spawn } from 'node:child_process';
import { cpSync, existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { eventually } from '../test/support/eventually.js';
import { Bridge, Ovs } from '../test/support/ovs.js';
import { Project } from '../test/support/project.js';
import { privateLoopback, Server } from '../test/support/server.js';

const FLOWS = ['priority=10,in_port=1 actions=output:2', 'priority=10,in_port=2 actions=output:1'];
const BUILD_MS = 600_000;

async function run(cwd: string, program: string, ...args: string[]): Promise<string> {
  return (await promisify(execFile)(program, args, { cwd })).stdout;
}

/** A repository of the checkout's files as they are now, committed or not. */
async function snapshot(): Promise<string> {
  const repository = join(new Project().dir, 'flowkeeper');
  const files = await run('.', 'git', 'ls-files', '--cached', '--others', '--exclude-standard', '-z');
  for (const file of files.split('\0').filter(existsSync)) cpSync(file, join(repository, file));
  await run(repository, 'git', 'init');
  await run(repository, 'git', 'add', '.');
  await run(repository, 'git', '-c', 'user.name=test', '-c', 'user.email=test@localhost', 'commit', '-m', 'Snapshot');
  return repository;
}

/** Only the loopback address is changed, so that a controller that runs on this machine is left alone. */
async function followReadme(ovs: Ovs, clone: string): Promise<void> {
  const host = privateLoopback();
  const [build = '', flows = '', session = ''] = Array.from(
    readFileSync('README.md', 'utf8').matchAll(/```\w+\n(.*?)```/gs),
    ([, block]) => block,
  );
  const [, apply = ''] = /^\$ (.*)/.exec(session) ?? [];
  writeFileSync(join(clone, 'br0.flows'), flows);
  const addresses = {
    FLOWKEEPER_OPENFLOW: `${host}:6653`,
    FLOWKEEPER_HTTP: `${host}:8181`,
    FLOWKEEPER_URL: `${host}:8181`,
  };
  const options = { cwd: clone, env: { ...ovs.env, ...addresses, XDG_STATE_HOME: ovs.dir } };
  const follow = async (commands: string): Promise<string> =>
    (await promisify(execFile)('bash', ['-O', 'expand_aliases', '-ec', `${build}${commands}`], options)).stdout;
  const bridge = new Bridge(ovs, 'br0');
  await ovs.vsctl('add-br', 'br0', '--', 'set', 'bridge', 'br0', 'datapath_type=netdev', 'fail_mode=secure');
  assert.match(await follow(apply), /2 added, 0 changed, 0 removed; confirmed by the switch/);
  assert.deepEqual(await bridge.flows(), FLOWS);
  assert.match(await follow('flowkeeper undo --bridge br0'), /Undid revision/);
  assert.deepEqual(await bridge.flows(), []);
  const serve = 'npm start -- --connect unix:br0.mgmt';
  const server = spawn('bash', ['-ec', serve], { ...options, detached: true, stdio: ['ignore', 'pipe', 'inherit'] });
  let greeting = '';
  server.stdout.on('data', (chunk) => {
    greeting += chunk;
  });
  try {
    await eventually(() => greeting.includes('flowkeeper is ready') || server.exitCode !== null, BUILD_MS);
    await eventually(async () => (await follow('flowkeeper status')).includes(' live '));
    await follow(`flowkeeper apply br0.flows --wait --node 0x$(ovs-vsctl get bridge br0 datapath_id | tr -d '"')`);
    assert.deepEqual(await bridge.flows(), FLOWS);
  } finally {
    if (server.exitCode === null) process.kill(-Number(server.pid), 'SIGKILL');
  }
  console.log("the README's commands put flows on a switch");
}

async function installAndUpgrade(ovs: Ovs, origin: string, specifier: string): Promise<void> {
  const { dir } = new Project();
  await run(
    dir,
    'npm',
    'install',
    '--global',
    '--install-links',
    // What would be a warning about the version of Node fails.
    '--engine-strict',
    '--prefix',
    dir,
    '--prefer-offline',
    '--no-audit',
    '--no-fund',
    specifier,
  );
  const main = join(dir, 'bin/flowkeeper');
  const server = new Server(undefined, main);
  const flowkeeper = (...args: string[]): Promise<string> => run(dir, main, ...args, '--url', server.client.base);
  try {
    await server.start('--upgrade');
    const bridge = await ovs.addBridge(server.openflow);
    await flowkeeper('apply', 'lib/node_modules/flowkeeper/docs/examples/network.yaml', '--wait');
    assert.deepEqual(await bridge.flows(), []);
    await flowkeeper('upgrade', 'commit');
    assert.deepEqual(await bridge.flows(), FLOWS);
    assert.equal((await server.client.get('/console/main.js')).status, 200);
  } finally {
    await server.dispose();
  }
  console.log(`installed from ${origin}, it stages flows and commits them`);
}

const repository = await snapshot();
const ovs = await Ovs.start();
try {
  const fromClone = async (): Promise<void> => {
    await followReadme(ovs, repository);
    const packed = await run(repository, 'npm', 'pack', '--silent');
    await installAndUpgrade(ovs, 'npm pack', join(repository, packed.trim()));
  };
  const outcomes = await Promise.allSettled([fromClone(), installAndUpgrade(ovs, 'git', `git+file://${repository}`)]);
  for (const outcome of outcomes) if (outcome.status === 'rejected') throw outcome.reason;
} finally {
  await ovs.stop();
}
