// Replaces the three members of a cluster, one by one, from an older release's build to this one, while flows are written.
import { deepStrictEqual, ok } from 'node:assert';
import { existsSync } from 'node:fs';
import { resolve } from 'node:path';
import { commandLine } from '../test/support/cli.js';
import { WAIT } from '../test/support/client.js';
import { flow, line } from '../test/support/entries.js';
import { EtcdCluster } from '../test/support/etcd.js';
import { eventuallyPasses } from '../test/support/eventually.js';
import { Members } from '../test/support/members.js';
import { type Bridge, Ovs } from '../test/support/ovs.js';
import { Server } from '../test/support/server.js';

const PATIENCE_MS = 60_000;
const WRITES_EACH = 5;
const INDEXES = [0, 1, 2];

class RollingUpgrade {
  private hosts = 0;

  constructor(
    private readonly members: Members,
    private readonly bridge: Bridge,
  ) {}

  private server(index: number): Server {
    return this.members.servers[index % 3] as Server;
  }

  /** A write may fail while its switch changes owner, and is then repeated as a client would. */
  private async writeThrough(index: number): Promise<void> {
    for (let count = 0; count < WRITES_EACH; count++) {
      const host = ++this.hosts;
      await eventuallyPasses(() => this.server(index).client.install(flow(`f${host}`, host)), PATIENCE_MS);
    }
  }

  private async expectHosts(count: number): Promise<void> {
    deepStrictEqual(await this.bridge.flows(), Array.from({ length: count }, (_, at) => line(at + 1)).sort());
  }

  private async replace(index: number): Promise<void> {
    const old = this.server(index);
    await old.kill('SIGTERM');
    await old.dispose();
    this.members.servers[index] = new Server(old.host);
    await this.members.start(index);
    await this.members.ownerOf(1, 3, index);
  }

  private async command(index: number, ...args: string[]): Promise<void> {
    const result = await commandLine(this.server(index).client.base)(...args);
    ok(result.code === 0, `flowkeeper ${args.join(' ')}: ${JSON.stringify(result)}`);
  }

  async underWrites(): Promise<void> {
    await this.members.ownerOf();
    await this.writeThrough(0);
    for (const index of INDEXES) {
      await Promise.all([this.replace(index), this.writeThrough(index + 1)]);
      for (const each of INDEXES) await this.writeThrough(each);
      await this.expectHosts(this.hosts);
      console.log(`  m${index} is replaced, and the switch holds all ${this.hosts} flows`);
    }
  }

  async inOpenWindow(): Promise<void> {
    await this.members.ownerOf();
    await this.writeThrough(0);
    const { client } = this.server(0);
    (await client.rpc('flowkeeper:open-bundle')).ok();
    (await client.write(flow('staged', this.hosts + 1), WAIT)).ok();
    for (const index of INDEXES) {
      await this.replace(index);
      await this.server(index).client.settled('staging');
      await this.expectHosts(this.hosts);
    }
    await this.command(1, 'upgrade', 'commit');
    await this.expectHosts(this.hosts + 1);
    await this.command(2, 'upgrade', 'rollback', '--yes');
    await this.expectHosts(this.hosts);
    console.log('  the window stayed open, and was then committed and rolled back');
  }
}

async function onOlderCluster(main: string, work: (upgrade: RollingUpgrade) => Promise<void>): Promise<void> {
  const [ovs, etcd] = await Promise.all([Ovs.start(), EtcdCluster.start()]);
  const servers = INDEXES.map(() => new Server(undefined, main));
  const members = new Members(() => etcd.urls, [], servers);
  try {
    await members.startAll();
    await work(new RollingUpgrade(members, await ovs.addBridge(servers.map(({ openflow }) => openflow).join())));
  } finally {
    await members.dispose();
    await Promise.all([ovs.stop(), etcd.stop()]);
  }
}

const olderMain = resolve(process.argv[2] ?? '', 'dist/cli/main.js');
if (process.argv.length !== 3 || !existsSync(olderMain)) {
  console.error('usage: npm run rolling-upgrade -- FOLDER    (a checkout of an older release, already built)');
  process.exit(2);
}
console.log('While flows are written');
await onOlderCluster(olderMain, (upgrade) => upgrade.underWrites());
console.log("While a switch's upgrade window is open");
await onOlderCluster(olderMain, (upgrade) => upgrade.inOpenWindow());
