// Random writes and faults against the built controller and a real Open vSwitch, under traffic.
// Usage: npm run soak -- [--faults 1000] [--seed 1]
import { deepStrictEqual } from 'node:assert';
import { isDeepStrictEqual, parseArgs } from 'node:util';
import fc from 'fast-check';
import { nodeUrl } from '../test/support/client.js';
import {
  BAD_OUTPUT,
  flow,
  group,
  groupLine,
  line,
  meter,
  metered,
  meterLine,
  output,
  toGroup,
} from '../test/support/entries.js';
import { eventually } from '../test/support/eventually.js';
import { anyItem, ConfigModel, entryOf, type Item, nameOf, urlOf } from '../test/support/history.js';
import { type Bridge, Ovs } from '../test/support/ovs.js';
import { Server } from '../test/support/server.js';
import { Tap } from '../test/support/tap.js';
import { Traffic } from '../test/support/traffic.js';

/** The flows that carry the traffic. No write ever changes them, so no packet of theirs may be lost. */
const HOSTS = [101, 102, 103];
const STEADY = [
  meter(100),
  group(100, output(3)),
  flow('plain', 101),
  flow('grouped', 102, toGroup(100)),
  flow('metered', 103, undefined, metered(100)),
];
const STEADY_LINES = [
  line(101),
  line(102, 'group:100'),
  line(103, 'meter:100,output:2'),
  groupLine(100, 'output:3'),
  meterLine(100),
];
const FLAGS = ['--audit-interval', '100ms', '--audit-foreign', 'remove', '--arbitrator-keepalive', '250ms'];

const WEIGHTS = {
  'kill -9 during writes': 6,
  'connection cut during writes': 4,
  'drift by hand': 2,
  'refused flow': 1,
  'switch wiped': 1,
  upgrade: 1,
  'upgrade, kill -9 in the window': 1,
  'upgrade, bundle expires': 1,
  'upgrade, kill -9 before the commit arrives': 1,
  'upgrade, kill -9 before its reply arrives': 1,
  'upgrade, cut before its reply arrives': 1,
  'upgrade, switch reboots in the window': 1,
  'upgrade, rolled back': 1,
  'upgrade, rolled back with kill -9': 3,
  'upgrade, not confirmed, kill -9': 1,
  'undo after kill -9': 1,
  'write not confirmed, kill -9': 1,
} as const;

/** A rollback is killed at each of these messages in turn. After the last its switch is back, and its config not yet. */
const ROLLBACK_STEPS = ['multipart', 'open', 'commit', 'committed'];

type Fault = keyof typeof WEIGHTS;
type Write = { readonly item: Item; readonly isDelete: boolean };

const anyRound = fc.record({
  fault: fc.oneof(
    ...Object.entries(WEIGHTS).map(([name, weight]) => ({ weight, arbitrary: fc.constant(name as Fault) })),
  ),
  writes: fc.array(fc.record({ item: anyItem, isDelete: fc.constantFrom(false, false, false, true) }), {
    minLength: 4,
    maxLength: 10,
  }),
  strategy: fc.constantFrom('replace', 'diff'),
});

class Soak {
  readonly totals = { acknowledged: 0, sent: 0, lost: 0 };
  private readonly config = new ConfigModel();
  private traffic?: Traffic;
  private rollbackKills = 0;

  constructor(
    private readonly server: Server,
    private readonly tap: Tap,
    private readonly bridge: Bridge,
  ) {}

  async startTraffic(): Promise<void> {
    this.traffic = await Traffic.start(this.bridge, HOSTS);
  }

  async stopTraffic(): Promise<void> {
    const { sent = 0, lost = 0 } = (await this.traffic?.stop()) ?? {};
    this.totals.sent += sent;
    this.totals.lost += lost;
  }

  async round(fault: Fault, writes: readonly Write[], strategy: string): Promise<void> {
    const { tap } = this;
    if (fault.startsWith('upgrade')) await this.upgrade(fault, writes, strategy);
    else if (fault === 'kill -9 during writes') await this.writeAround(writes, () => this.restart());
    else if (fault === 'connection cut during writes') await this.writeAround(writes, () => this.reconnect());
    else if (fault === 'drift by hand') await this.writeAround(writes, () => this.drift());
    else if (fault === 'refused flow') await this.writeAround(writes, () => this.refusedFlow());
    else if (fault === 'undo after kill -9' || fault === 'write not confirmed, kill -9') await this.revert(fault);
    else {
      await this.wipeSwitch();
      await this.writeAround(writes, () => tap.unblock());
      await this.check();
      await this.startTraffic();
    }
    await this.check();
    tap.forget();
  }

  private async restart(...flags: string[]): Promise<void> {
    await this.server.kill();
    this.tap.block();
    if (flags.includes('--upgrade')) this.server.wipe();
    await this.server.start(...FLAGS, ...flags);
    await this.tap.unblock();
  }

  private async reconnect(): Promise<void> {
    this.tap.block();
    await this.tap.unblock();
  }

  /** The switch's own fault, so its packets do not count. It stays away. */
  private async wipeSwitch(): Promise<void> {
    await this.stopTraffic();
    this.tap.block();
    for (const command of ['del-flows', 'del-groups', 'del-meters']) await this.bridge.ofctl(command);
  }

  private async revert(fault: Fault): Promise<void> {
    const { client } = this.server;
    const query = fault.startsWith('undo') ? '' : '?confirm-within=200ms';
    (await client.putNode([...STEADY, flow('mistake', 50)], query)).ok();
    await this.restart();
    if (!query) (await client.rpc('flowkeeper:undo', {})).ok();
    await this.untilReverted();
  }

  private untilReverted(): Promise<unknown> {
    return eventually(async () => !(await this.server.client.rpc('flowkeeper:get-overview', {})).output.unconfirmed);
  }

  /** The store was empty, so the old rules come back under new ids. Afterwards the applications write theirs again. */
  private async rollBack(fault: Fault, old: readonly string[]): Promise<void> {
    const { server, tap, bridge } = this;
    const { client } = server;
    const isUnconfirmed = fault.includes('not confirmed');
    // A flow that the old tables lack, so that there is always a bundle to be killed in.
    await client.install(flow('mistake', 50));
    deepStrictEqual(
      (await client.rpc('flowkeeper:commit-all', { 'confirm-within': isUnconfirmed ? '300ms' : undefined })).output
        .result,
      true,
    );
    if (!isUnconfirmed) {
      const step = fault.endsWith('kill -9') ? ROLLBACK_STEPS[this.rollbackKills++ % ROLLBACK_STEPS.length] : undefined;
      const held = step ? tap.hold(step) : undefined;
      const asking = client.rpc('flowkeeper:rollback', {}).catch(() => undefined);
      await (held?.reached ?? asking);
    }
    if (fault.endsWith('kill -9')) await this.restart();
    await this.untilReverted();
    await client.settled();
    // An audit's read may have been taken for the first step, before the rollback was recorded.
    if (this.rollbackKills % ROLLBACK_STEPS.length === 1) await client.rpc('flowkeeper:rollback', {});
    deepStrictEqual(await bridge.tables(), old, 'the rollback did not give the old tables');
    tap.block();
    await client.settled('disconnected');
    await tap.unblock();
    await client.settled();
    deepStrictEqual(await bridge.tables(), old, 'a reconnect undid the rollback');
    await client.setUpgrade(false);
    (await client.putNode([...STEADY, ...[...this.config.items.values()].map(entryOf)])).ok();
  }

  private async drift(): Promise<void> {
    await this.bridge.ofctl('del-flows', 'ip,nw_dst=10.0.0.0/30');
    await this.bridge.ofctl('del-groups', 'group_id=1');
    await this.bridge.addFlows(line(99));
  }

  private async refusedFlow(): Promise<void> {
    const { client } = this.server;
    const edit = await client.write(flow('plain', 104, BAD_OUTPUT), '?wait=installed');
    deepStrictEqual(edit.error['error-app-tag'], 'not-installed');
    await client.install(flow('plain', 101));
  }

  private apply({ item, isDelete }: Write): void {
    if (isDelete) this.config.items.delete(nameOf(item));
    else this.config.write(item);
  }

  /** False when the controller died before it answered. */
  private async write(write: Write): Promise<boolean> {
    const { client } = this.server;
    const reply = await (write.isDelete
      ? client.send('DELETE', urlOf(write.item))
      : client.write(entryOf(write.item))
    ).catch(() => undefined);
    if (!reply) return false;
    if (!write.isDelete || reply.status !== 404) reply.ok();
    this.apply(write);
    this.totals.acknowledged++;
    return true;
  }

  /** The fault strikes while the middle write is on its way. */
  private async writeAround(writes: readonly Write[], fault: () => Promise<void>): Promise<void> {
    for (const [index, write] of writes.entries()) {
      const sending = this.write(write);
      if (index === writes.length >> 1)
        await new Promise((resolve) => setTimeout(resolve, writes.length % 4)).then(fault);
      if (await sending) continue;
      // Without an answer it may or may not have been stored. Everything else must be as acknowledged.
      const stored = await this.server.client.get(`${urlOf(write.item)}?content=config`);
      if (
        write.isDelete
          ? stored.status === 404
          : stored.status === 200 && isDeepStrictEqual(stored.output[0], entryOf(write.item))
      )
        this.apply(write);
    }
  }

  private async upgrade(fault: Fault, writes: readonly Write[], strategy: string): Promise<void> {
    const { server, tap, bridge } = this;
    const { client } = server;
    const flags = ['--arbitrator-strategy', strategy];
    const old = await bridge.tables();
    await this.restart('--upgrade', ...flags);
    this.config.items.clear();
    await client.store(...STEADY);
    await client.settled('staging');
    await this.writeAround(writes, async () => {
      if (fault === 'upgrade, kill -9 in the window') await this.restart(...flags);
      if (fault === 'upgrade, switch reboots in the window') {
        await this.wipeSwitch();
        await tap.unblock();
        await eventually(async () => deepStrictEqual(await bridge.tables(), old));
        await this.startTraffic();
      }
      if (fault !== 'upgrade, bundle expires') return;
      await client.settled('staging');
      server.process?.kill('SIGSTOP');
      tap.forget();
      await eventually(() => tap.toController.includes('error'));
      server.process?.kill('SIGCONT');
    });
    for (let [item] = this.config.blockers(); item; [item] = this.config.blockers())
      await this.write({ item, isDelete: true });
    await client.settled('staging');
    deepStrictEqual(await bridge.tables(), old, 'the tables changed inside the window');
    if (/rolled back|not confirmed/.test(fault)) return this.rollBack(fault, old);

    const held = fault.endsWith('arrives') ? tap.hold(fault.includes('reply') ? 'committed' : 'commit') : undefined;
    const commit = client.commit().catch(() => undefined);
    await held?.reached;
    if (held) await (fault.includes('kill') ? this.restart(...flags) : this.reconnect());
    const staged = [...STEADY_LINES, ...this.config.lines()].sort();
    if ((await commit) === undefined) {
      const pipeline = (lines: string[]): string => String(lines.filter((each) => !each.startsWith('meter')).sort());
      if (![old, staged].map(pipeline).includes(pipeline(await bridge.tables())))
        throw new Error('an interrupted commit left a mix of old and new');
      await client.settled('staging');
      if (fault.includes('the commit arrives'))
        deepStrictEqual(await bridge.tables(), old, 'its meters were not put back');
    }
    deepStrictEqual(((await commit) ?? (await client.commit())).output, { result: true });
    await client.settled('live');
    deepStrictEqual((await bridge.tables()).sort(), staged);
    await client.setUpgrade(false);
  }

  private async check(): Promise<void> {
    const { client } = this.server;
    const [node] = (await client.get(`${nodeUrl()}?content=config`)).output;
    const kinds = [
      node['flow-node-inventory:table'][0].flow,
      node['flow-node-inventory:group'],
      node['flow-node-inventory:meter'],
    ];
    deepStrictEqual(
      new Set(kinds.flat()),
      new Set([...STEADY, ...[...this.config.items.values()].map(entryOf)]),
      'config differs from the acknowledged writes',
    );
    await client.settled();
    await eventually(async () => {
      const lines = await this.bridge.tables();
      deepStrictEqual(
        STEADY_LINES.filter((each) => !lines.includes(each)),
        [],
      );
      deepStrictEqual(
        this.config.faults(
          lines.filter((each) => !STEADY_LINES.includes(each)),
          await client.entryStatuses(),
        ),
        [],
      );
    });
  }
}

const { values } = parseArgs({
  options: { faults: { type: 'string', default: '1000' }, seed: { type: 'string', default: '1' } },
});
const rounds = fc.sample(anyRound, { numRuns: Number(values.faults), seed: Number(values.seed), unbiased: true });
const started = performance.now();
const ovs = await Ovs.start();
const server = new Server();
const tap = await Tap.start(server.openflow);
try {
  await ovs.vsctl('set', 'Open_vSwitch', '.', 'other_config:bundle-idle-timeout=1', 'other_config:max-idle=500');
  await server.start(...FLAGS);
  const bridge = await ovs.addBridge(tap.address);
  tap.redial = () => bridge.redial(tap.address);
  await server.client.install(...STEADY);
  const soak = new Soak(server, tap, bridge);
  await soak.startTraffic();
  for (const [index, { fault, writes, strategy }] of rounds.entries()) {
    await soak.round(fault, writes, strategy).catch((cause) => {
      console.error(server.log.split('\n').slice(-20).join('\n'));
      throw new Error(`fault ${index + 1} (${fault}) of seed ${values.seed} failed`, { cause });
    });
    if ((index + 1) % 50 === 0) console.log(`${index + 1} faults`);
  }
  await soak.stopTraffic();
  for (const name of Object.keys(WEIGHTS))
    console.log(`${String(rounds.filter(({ fault }) => fault === name).length).padStart(6)}  ${name}`);
  const { acknowledged, sent, lost } = soak.totals;
  console.log(`${rounds.length} faults in ${Math.round((performance.now() - started) / 1000)} s`);
  console.log(`${acknowledged} acknowledged writes, none lost; packets sent ${sent}, lost ${lost}`);
  process.exitCode = lost === 0 ? 0 : 1;
} finally {
  await server.dispose();
  tap.close();
  await ovs.stop();
}
// After a failure, the traffic would still be running.
process.exit();
