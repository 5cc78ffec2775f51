// Takes a bridge over from OVN and upgrades it, under pings and a TCP connection. Start it with `npm run ovn`.
import assert from 'node:assert/strict';
import { join } from 'node:path';
import { type Bridge, Ovs } from '../../test/support/ovs.js';
import { Checks } from './checks.js';
import { Ovn } from './daemons.js';
import { Flowkeeper } from './flowkeeper.js';
import { buildNetwork, CLIENT, enforce, NEW_POLICY, OLD_POLICY, VIP, WEB_PORT, WEB1 } from './network.js';
import { assertHolds, dump, ofctl, type Pipeline, save, youngestFlowAge } from './pipeline.js';
import { assertEnforced } from './probes.js';
import { Connection, Pings } from './traffic.js';

const checks = new Checks();
const flowkeeper = new Flowkeeper();

/** Returns the new pipeline, and leaves the old one on the bridge. The ports stay, so both have the same ct zones. */
async function rehearseWithOvn(ovn: Ovn): Promise<Pipeline> {
  const { bridge } = ovn;
  await buildNetwork(ovn);
  await enforce(ovn, NEW_POLICY);
  await checks.that('OVN enforces the new policy', () => assertEnforced(bridge, NEW_POLICY));
  const changed = await dump(bridge);
  await enforce(ovn, OLD_POLICY);
  await checks.that('OVN enforces the old policy', () => assertEnforced(bridge, OLD_POLICY));
  return changed;
}

function assertRepresentative(old: Pipeline, changed: Pipeline): void {
  for (const pipeline of [old, changed]) {
    const text = Object.values(pipeline).flat().join('\n');
    for (const feature of ['conjunction(', 'type=select', 'nat(dst=', 'meter_id=', '->tun_metadata0', 'dec_ttl'])
      assert.ok(text.includes(feature), `a pipeline has no ${feature}`);
  }
  for (const kind of ['flows', 'groups', 'meters'] as const)
    assert.notDeepEqual(old[kind], changed[kind], `the ${kind} do not change`);
}

async function adopt(bridge: Bridge, old: Pipeline): Promise<void> {
  const began = performance.now();
  await flowkeeper.serve();
  // A bridge's first primary controller flushes it, whatever the fail mode. A service controller does not.
  await bridge.ovs.vsctl(
    ...['--', '--id=@c', 'create', 'controller', `target="tcp:${flowkeeper.server.openflow}"`, 'type=service'],
    ...['max_backoff=1000', '--', 'set', 'bridge', bridge.name, 'controller=@c'],
  );
  await flowkeeper.reaches('live');
  await checks.that('connecting changes nothing', () => assertHolds(bridge, old));

  const adopted: { node: Record<string, unknown>[] } = JSON.parse(await flowkeeper.run('adopt', '1', '--json'));
  await checks.that(`adopt takes all ${old.flows.length} flows, the group and the meter`, () => {
    for (const kind of ['flows', 'groups', 'meters'] as const) assert.equal(adopted.node[0]?.[kind], old[kind].length);
  });
  await flowkeeper.reaches('live');
  await checks.that('adopting changes nothing', () => assertHolds(bridge, old));

  await flowkeeper.server.kill();
  await flowkeeper.serve();
  await flowkeeper.reaches('live');
  await checks.that('a restart changes nothing', () => assertHolds(bridge, old));
  await checks.that('config equals the bridge', () => flowkeeper.run('diff'));
  await checks.that('no flow was sent again', async () => {
    const elapsed = (performance.now() - began) / 1000;
    assert.ok((await youngestFlowAge(bridge)) >= elapsed, 'a flow is younger than the controller');
  });
}

async function upgrade(bridge: Bridge, old: Pipeline, changed: Pipeline): Promise<void> {
  await flowkeeper.server.kill('SIGTERM');
  flowkeeper.server.wipe();
  await flowkeeper.serve('--upgrade');
  await flowkeeper.reaches('staging');
  await flowkeeper.run('apply', ...save(changed, join(bridge.ovs.dir, 'changed')), '--node', '1', '--wait');
  await checks.that('the preview is ready', () => flowkeeper.run('upgrade', 'preview'));
  await checks.that('staging changes nothing', () => assertHolds(bridge, old));
  await checks.that('the old policy holds until the commit', () => assertEnforced(bridge, OLD_POLICY));

  await flowkeeper.run('upgrade', 'commit');
  await flowkeeper.run('upgrade', 'end');
  await flowkeeper.reaches('live');
  await checks.that("the commit leaves exactly OVN's new pipeline", () => assertHolds(bridge, changed));
  await checks.that('the new policy holds after it', () => assertEnforced(bridge, NEW_POLICY));
  await checks.that('config equals the upgraded bridge', () => flowkeeper.run('diff'));
}

async function withoutLoss(change: () => Promise<void>): Promise<void> {
  const pings = new Pings(CLIENT, WEB1);
  const connection = new Connection(CLIENT, VIP, WEB_PORT);
  await Promise.all([pings.moreAnswered(), connection.moreReceived()]);
  await change();
  await checks.that('no routed ping was lost', async () => {
    await pings.moreAnswered();
    assert.equal(pings.tally.lost, 0, `${pings.tally.lost} were`);
  });
  await checks.that('the connection through the load balancer is unbroken', () => connection.moreReceived());
  console.log(`        pings sent ${pings.tally.sent}, lost ${pings.tally.lost}; TCP lines ${connection.received}`);
  await Promise.all([pings.stop(), connection.stop()]);
}

/** Shows that the checks above can fail. */
async function controls(bridge: Bridge, changed: Pipeline): Promise<void> {
  // A running controller would repair the damage that these control runs do.
  await flowkeeper.server.kill();
  await checks.that('control: a plain delete and add loses pings', async () => {
    const stem = join(bridge.ovs.dir, 'control');
    save(changed, stem);
    const pings = new Pings(CLIENT, WEB1);
    await pings.moreAnswered();
    await ofctl(bridge, 'del-flows');
    await pings.moreSent();
    await ofctl(bridge, 'add-flows', `${stem}.flows`);
    await pings.moreAnswered();
    await pings.stop();
    assert.ok(pings.tally.lost > 0, 'none was lost, so the measurement proves nothing');
  });
  await checks.that('control: a primary controller flushes the bridge', async () => {
    // A target keeps its type for as long as it is configured.
    await bridge.ovs.vsctl('del-controller', bridge.name);
    assert.notEqual((await dump(bridge)).flows.length, 0, 'removing the service controller flushed it');
    await bridge.ovs.vsctl('set-controller', bridge.name, `tcp:${flowkeeper.server.openflow}`);
    assert.equal((await dump(bridge)).flows.length, 0);
  });
}

async function scenario(): Promise<void> {
  const ovs = await Ovs.start({ realPorts: true });
  await ovs.run('ip', 'link', 'set', 'lo', 'up');
  // With no datapath cache every packet goes through the tables, so the cache cannot hide a gap in them.
  await ovs.vsctl('set', 'Open_vSwitch', '.', 'other_config:flow-limit=0');
  const ovn = await Ovn.start(ovs);
  const { bridge } = ovn;
  const changed = await rehearseWithOvn(ovn);
  const old = await dump(bridge);
  await checks.that(
    'the pipelines differ, and use conjunctions, NAT, a select group, a meter and a Geneve option',
    () => assertRepresentative(old, changed),
  );
  await withoutLoss(async () => {
    await ovn.stopController();
    await checks.that('ovn-controller leaves its pipeline behind', () => assertHolds(bridge, old));
    await adopt(bridge, old);
    await upgrade(bridge, old, changed);
  });
  await controls(bridge, changed);
}

// Only run.sh makes this the first process of a namespace. Anywhere else it would change the machine's own network.
if (process.pid !== 1) throw new Error('Start this with scripts/ovn/run.sh');
await scenario().catch((error: unknown) => checks.fail('the scenario runs to its end', error));
if (!checks.allPassed) console.log(`The end of flowkeeper's log:\n${flowkeeper.server.log.slice(-4000)}`);
// The kernel ends every other process of the namespace with this one.
process.stdout.write(`${checks.summary()}\n`, () => process.exit(checks.allPassed ? 0 : 1));
