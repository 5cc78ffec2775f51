// Makes a fresh clone ready to run, with nothing but Node: installs what is missing, then builds.
// --yanglint adds that; --switch adds Open vSwitch too; --mininet adds Mininet; --lint adds the linters for Python and shell;
// --etcd adds etcd and its client; --clients adds ncclient, Chromium, git and strace; --manual adds what the manual's commands call;
// --promtool adds that, in .tools; --ovn adds OVN; --peers adds the controllers that the benchmark compares with.
import { spawnSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import {
  chmodSync,
  cpSync,
  existsSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  rmSync,
  statSync,
  writeFileSync,
} from 'node:fs';
import { tmpdir } from 'node:os';
import { delimiter, join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';

process.chdir(fileURLToPath(new URL('..', import.meta.url)));

const YANGLINT = { yanglint: 'libyang2-tools' };
const SWITCH = { 'ovs-vswitchd': 'openvswitch-switch', ...YANGLINT };
const ETCD = { etcd: 'etcd-server', etcdctl: 'etcd-client', openssl: 'openssl' };
const MININET = {
  'ovs-vswitchd': 'openvswitch-switch',
  mn: 'mininet',
  ip: 'iproute2',
  ping: 'iputils-ping',
  ethtool: 'ethtool',
};

const OVN = {
  'ovs-vswitchd': 'openvswitch-switch',
  'ovn-northd': 'ovn-central',
  'ovn-controller': 'ovn-host',
  ip: 'iproute2',
  ping: 'iputils-ping',
  ethtool: 'ethtool',
};

const CLIENTS = {
  '/usr/lib/python3/dist-packages/ncclient': 'python3-ncclient',
  chromium: 'chromium',
  git: 'git',
  strace: 'strace',
};

const MANUAL = {
  curl: 'curl',
  git: 'git',
  ip: 'iproute2',
  'ssh-keygen': 'openssh-client',
  'systemd-analyze': 'systemd',
};

const LINT = { pyflakes3: 'pyflakes3', shellcheck: 'shellcheck' };

const PEERS = { 'osken-manager': 'python3-os-ken', 'ovs-testcontroller': 'openvswitch-testcontroller' };

function run(command, ...args) {
  // Everything goes to stderr, so that the output of the command that follows stands alone.
  if (spawnSync(command, args, { stdio: ['inherit', 2, 2] }).status === 0) return;
  console.error(`setup failed: ${[command, ...args].join(' ')}`);
  process.exit(1);
}

function hasProgram(name) {
  return [...(process.env.PATH ?? '').split(delimiter), '/usr/sbin', '/sbin'].some((folder) =>
    existsSync(resolve(folder, name)),
  );
}

function installDebianPackages(packagesByProgram) {
  const missing = Object.entries(packagesByProgram).flatMap(([program, name]) => (hasProgram(program) ? [] : name));
  if (missing.length > 0) run(...updatedApt(missing), 'install', '--yes', '--no-install-recommends', ...missing);
}

/** Debian 12 has promtool only in the server's package, and installing that would start a service. So it is unpacked. */
function unpackPromtool() {
  const target = resolve('.tools/promtool');
  if (hasProgram('promtool') || existsSync(target)) return;
  updatedApt(['promtool']);
  const name = spawnSync('apt-cache', ['show', 'promtool']).stdout?.length > 0 ? 'promtool' : 'prometheus';
  const folder = mkdtempSync(join(tmpdir(), 'flowkeeper-promtool-'));
  // As root, apt downloads under a user of its own, and warns if that one cannot write here.
  if (process.getuid?.() === 0) run('chown', '_apt', folder);
  run('env', '--chdir', folder, 'apt-get', '-qq', 'download', name);
  run('dpkg-deb', '--extract', join(folder, readdirSync(folder)[0]), folder);
  cpSync(join(folder, 'usr/bin/promtool'), target);
  rmSync(folder, { recursive: true });
}

/** Brings the lists of packages up to date, and returns the command that installs from them. */
function updatedApt(missing) {
  if (!hasProgram('apt-get')) {
    console.error(
      `Install your system's counterparts of these Debian packages, and run this again: ${missing.join(' ')}`,
    );
    process.exit(1);
  }
  const sudo = process.getuid?.() === 0 ? [] : ['sudo'];
  console.error(`Installing Debian packages${sudo.length > 0 ? ' with sudo' : ''}: ${missing.join(' ')}`);
  const apt = [...sudo, 'env', 'DEBIAN_FRONTEND=noninteractive', 'apt-get', '-qq'];
  run(...apt, 'update');
  return apt;
}

/** Does the work unless it has been done for files with this very content. */
function whenChanged(files, stamp, work) {
  const hash = files
    .reduce((sum, file) => sum.update(file).update(readFileSync(file)), createHash('sha256'))
    .digest('hex');
  if (existsSync(stamp) && readFileSync(stamp, 'utf8') === hash) return;
  work();
  writeFileSync(stamp, hash);
}

function installNodePackages() {
  console.error('Installing npm packages');
  // Every native dependency ships prebuilt, so no install script needs to run.
  // The last flags undo those of an npm that is installing or packing us.
  run(
    'npm',
    'ci',
    '--include=dev',
    '--ignore-scripts',
    '--no-audit',
    '--no-fund',
    '--no-dry-run',
    '--no-global',
    '--prefix=.',
  );
}

function sourceFiles() {
  const below = (folder) => readdirSync(folder, { recursive: true }).map((name) => join(folder, name));
  const files = ['src', 'yang', 'scripts'].flatMap(below).filter((file) => statSync(file).isFile());
  return [
    'package-lock.json',
    'tsconfig.json',
    ...files.filter((file) => !file.startsWith(join('src', 'model', 'generated'))),
  ];
}

function build() {
  rmSync('dist', { recursive: true, force: true });
  run('node_modules/.bin/tsx', 'scripts/generate-model.ts');
  run('node_modules/.bin/tsc');
  run('node_modules/.bin/tsx', 'scripts/build-console.ts');
  run('node_modules/.bin/tsx', 'scripts/pack-cli.ts');
  chmodSync('dist/cli/main.js', 0o755);
}

const NEEDS = {
  '--yanglint': YANGLINT,
  '--switch': SWITCH,
  '--etcd': ETCD,
  '--clients': CLIENTS,
  '--manual': MANUAL,
  '--mininet': MININET,
  '--ovn': OVN,
  '--lint': LINT,
  '--peers': PEERS,
};

installDebianPackages(Object.assign({}, ...process.argv.map((flag) => NEEDS[flag])));
if (process.argv.includes('--promtool')) unpackPromtool();
whenChanged(['package-lock.json'], 'node_modules/.installed-lock', installNodePackages);
whenChanged(sourceFiles(), 'dist/.built', build);
