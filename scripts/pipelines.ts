// Takes each family of a folder of real pipelines through adoption, a restart, an upgrade, a wipe and a fresh start.
// A family is NAME.flows, with any of NAME.tlv, NAME.meters and NAME.groups, and a row `| NAME | VERSION |` in README.md.
import { execFile } from 'node:child_process';
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { ALL_PROTOCOLS, type Bridge, Ovs } from '../test/support/ovs.js';
import { MAIN, Server } from '../test/support/server.js';
import { Tap } from '../test/support/tap.js';

type Report = (name: string, fault: string | undefined) => void;

interface Family {
  readonly name: string;
  /** The OpenFlow version that the pipeline's own controller used. */
  readonly version: string;
  /** The files, in the order in which they are loaded. */
  readonly files: readonly string[];
}

export function familiesIn(folder: string): Family[] {
  const readme = existsSync(join(folder, 'README.md')) ? readFileSync(join(folder, 'README.md'), 'utf8') : '';
  const versions = new Map(
    Array.from(readme.matchAll(/^\| (\S+) \| (1\.\d) \|/gm), ([, name, version]) => [name, version]),
  );
  return readdirSync(folder)
    .flatMap((file) => /^(.*)\.flows$/.exec(file)?.[1] ?? [])
    .map((name) => ({
      name,
      version: versions.get(name) ?? '1.3',
      files: ['tlv', 'meters', 'groups', 'flows'].map((kind) => join(folder, `${name}.${kind}`)).filter(existsSync),
    }));
}

async function loadByHand(bridge: Bridge, { version, files }: Family): Promise<void> {
  const ofctl = (...args: string[]): Promise<string> =>
    bridge.ovs.run('ovs-ofctl', '-O', `OpenFlow${version.replace('.', '')}`, ...args);
  for (const file of files) {
    const command = { tlv: 'add-tlv-map', meters: 'add-meter', groups: 'add-group' }[file.split('.').at(-1) as string];
    if (!command) await ofctl('add-flows', bridge.name, file);
    else
      for (const line of readFileSync(file, 'utf8').split('\n').filter(Boolean))
        await ofctl(command, bridge.name, line);
  }
}

/**
 * The switch's own dump. `ovs-ofctl` cannot show a flow of OpenFlow 1.0 in a later version if that would refuse it, so such a
 * family is dumped in 1.0, where every write is spelled one way. There our stand-in for `strip_vlan` shows as what it is.
 */
async function dumpOf(bridge: Bridge, { version }: Family): Promise<string[]> {
  if (version !== '1.0') return bridge.tables();
  const dump = await bridge.ovs.run(
    'ovs-ofctl',
    '-O',
    'OpenFlow10',
    '--no-names',
    '--no-stats',
    'dump-flows',
    bridge.name,
  );
  return dump
    .replaceAll('load:0->NXM_OF_VLAN_TCI[]', 'strip_vlan')
    .replace(/vlan_tci=0x0000\/0x1fff/g, 'vlan_tci=0x0000')
    .split('\n')
    .map((line) => line.trim())
    .filter(Boolean)
    .sort();
}

function difference(expected: readonly string[], found: readonly string[]): string | undefined {
  const lines = [
    ...expected.filter((line) => !found.includes(line)).map((line) => `- ${line}`),
    ...found.filter((line) => !expected.includes(line)).map((line) => `+ ${line}`),
  ];
  return lines.length > 0 || expected.length !== found.length ? `\n  ${lines.slice(0, 10).join('\n  ')}` : undefined;
}

async function checkFamily(ovs: Ovs, family: Family, report: Report): Promise<void> {
  const server = new Server();
  const tap = await Tap.start(server.openflow);
  const version = family.version === '1.5' ? '1.5' : '1.3';
  const flowkeeper = async (...args: string[]): Promise<string> =>
    (await promisify(execFile)(process.execPath, [MAIN, ...args, '--url', server.client.base], { maxBuffer: 2 ** 28 }))
      .stdout;
  tap.block();
  const bridge = await ovs.addBridge(tap.address, 1n, ALL_PROTOCOLS);
  bridge.protocol = `OpenFlow${version.replace('.', '')}`;
  tap.redial = () => bridge.redial(tap.address);

  async function restart(phase: string, meanwhile?: () => unknown, ...flags: string[]): Promise<void> {
    await server.kill();
    tap.block();
    await meanwhile?.();
    tap.forget();
    await server.start('--openflow-version', version, ...flags);
    await tap.unblock();
    await server.client.settled(phase);
  }

  try {
    await loadByHand(bridge, family);
    const original = await dumpOf(bridge, family);
    const check = async (step: string, sendsNothing: boolean): Promise<void> => {
      const sent = sendsNothing && tap.mods() > 0 ? `${tap.mods()} mods were sent` : undefined;
      report(`${family.name}: ${step}`, sent ?? difference(original, await dumpOf(bridge, family)));
    };
    const apply = (): Promise<string> => flowkeeper('apply', ...family.files, '--node', '1', '--wait');

    await restart('live');
    const adopted = await flowkeeper('adopt', '1');
    const { counts } = await server.client.settled();
    report(
      `${family.name}: adopted whole`,
      counts.installed === original.length ? undefined : `${counts.installed} of ${original.length}`,
    );
    await check('adoption sends nothing', true);
    await apply();
    await check('its files change nothing after the adoption', true);
    await restart('live');
    await check('a restart sends nothing', true);

    await flowkeeper('upgrade', 'begin');
    await flowkeeper('upgrade', 'commit');
    await flowkeeper('upgrade', 'end');
    await check('unchanged by an upgrade of the adopted config', false);
    await restart('live', () => bridge.wipe());
    await check('the same after a wipe', false);

    await restart('staging', () => server.wipe(), '--upgrade');
    await apply();
    await flowkeeper('upgrade', 'commit');
    await check('unchanged by an upgrade that replays its files', false);
    await restart('live', () => Promise.all([server.wipe(), bridge.wipe()]));
    await apply();
    await check('the same from its files on an empty switch', false);
    console.log(`  ${family.name}, in OpenFlow ${version}: ${adopted.trim().replace('openflow:1: ', '')}`);
  } catch (error) {
    const { message, stdout = '' } = error as Error & { stdout?: string };
    report(family.name, `${message}${stdout.slice(0, 2000)}`);
  } finally {
    await server.dispose();
    tap.close();
    await bridge.remove();
  }
}

export async function checkPipelines(folder: string, report: Report): Promise<void> {
  if (!existsSync(folder)) return;
  console.log('pipelines:');
  const ovs = await Ovs.start();
  try {
    for (const family of familiesIn(folder)) await checkFamily(ovs, family, report);
  } finally {
    await ovs.stop();
  }
}
