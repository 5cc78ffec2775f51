// An upgrade on a private Open vSwitch under steady traffic, and a control run that shows that loss would be seen.
import { nodeUrl, WAIT } from '../../test/support/client.js';
import { flow, group, meter, metered, output, toGroup } from '../../test/support/entries.js';
import { type Bridge, Ovs } from '../../test/support/ovs.js';
import { Server } from '../../test/support/server.js';
import { Traffic } from '../../test/support/traffic.js';

const HOSTS = [1, 2, 3];
const OLD = [group(1, output(2)), flow('web', 1, toGroup(1)), flow('mail', 2), flow('dns', 3), flow('obsolete', 4)];
const NEW = [
  meter(1),
  group(2, output(3)),
  flow('web', 1, toGroup(2), { priority: 20 }),
  flow('mail', 2, output(2)),
  flow('dns', 3, undefined, metered(1, output(3))),
];

interface Stage {
  readonly server: Server;
  readonly bridge: Bridge;
  readonly traffic: Traffic;
}

/** The application writes its entries one at a time, while packets keep coming. */
async function replay({ server, traffic }: Stage): Promise<void> {
  for (const entry of NEW) {
    await server.client.install(entry);
    await traffic.advance(20);
  }
}

async function upgrade(stage: Stage): Promise<void> {
  const { server, bridge } = stage;
  const before = await bridge.tables();
  console.log('  kill -9 the controller, and start another on an empty datastore with --upgrade');
  await server.kill();
  server.wipe();
  await server.start('--upgrade');
  await server.client.settled('staging');
  console.log('  replay the new config');
  await replay(stage);
  if (String(await bridge.tables()) !== String(before)) throw new Error('the tables changed before the commit');
  console.log(`  ${(await server.client.status()).counts.staged} entries are staged, and the tables are unchanged`);
  console.log(`  commit-active-bundle: ${(await server.client.commit()).ok().text}`);
  await server.client.setUpgrade(false);
}

async function deleteAndAdd(stage: Stage): Promise<void> {
  console.log('  delete the old config, then replay the new one');
  await stage.server.client.delete(nodeUrl() + WAIT);
  await replay(stage);
}

async function measure(
  ovs: Ovs,
  title: string,
  change: (stage: Stage) => Promise<void>,
): Promise<{ lost: number; after: string[] }> {
  const server = new Server();
  const show = (heading: string, tables: string[]): void => console.log(`  ${heading}\n    ${tables.join('\n    ')}`);
  try {
    await server.start();
    const bridge = await ovs.addBridge(server.openflow);
    await server.client.install(...OLD);
    console.log(`\n${title}`);
    show('tables before', await bridge.tables());
    const traffic = await Traffic.start(bridge, HOSTS);
    await traffic.advance(500);
    await change({ server, bridge, traffic });
    await traffic.advance(500);
    const { sent, lost } = await traffic.stop();
    const after = await bridge.tables();
    show('tables after', after);
    console.log(`  packets sent ${sent}, lost ${lost}`);
    await bridge.remove();
    return { lost, after };
  } finally {
    await server.dispose();
  }
}

/** Resolves to a description of what went wrong, or to false. */
export async function showUpgrade(): Promise<string | false> {
  const ovs = await Ovs.start();
  try {
    const hitless = await measure(ovs, 'Upgrade with arbitrated reconciliation', upgrade);
    const control = await measure(ovs, 'Control: the same change as plain delete and add', deleteAndAdd);
    return (
      (hitless.lost !== 0 && 'the upgrade lost packets') ||
      (control.lost === 0 && 'the control run lost nothing, so the measurement proves nothing') ||
      (String(hitless.after) !== String(control.after) && 'the two runs ended with different tables')
    );
  } finally {
    await ovs.stop();
  }
}
