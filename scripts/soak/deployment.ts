// The target of the soak's faults: one controller or a cluster of three, and a bridge that connects to each through a
// tap.
import { Cable } from '../../test/support/cable.js';
import type { Client } from '../../test/support/client.js';
import { EtcdCluster } from '../../test/support/etcd.js';
import { eventually, eventuallyPasses } from '../../test/support/eventually.js';
import { Members } from '../../test/support/members.js';
import type { Bridge, Ovs } from '../../test/support/ovs.js';
import { Server } from '../../test/support/server.js';
import { Tap } from '../../test/support/tap.js';

export abstract class Deployment {
  bridge!: Bridge;
  taps: Tap[] = [];
  /** The member that the clients ask, and the one that had the switch when all was last at rest. */
  protected asked: number = 0;
  protected owner: number = 0;
  private readonly isPadded: boolean[] = [];

  constructor(readonly servers: readonly Server[]) {}

  get client(): Client {
    return (this.servers[this.asked] as Server).client;
  }

  get server(): Server {
    return this.servers[this.owner] as Server;
  }

  get tap(): Tap {
    return this.taps[this.owner] as Tap;
  }

  async start(ovs: Ovs): Promise<void> {
    await Promise.all(this.servers.map((_, index) => this.startServer(index)));
    this.taps = await Promise.all(this.servers.map(({ openflow }) => Tap.start(openflow)));
    this.bridge = await ovs.addBridge(String(this.taps.map(({ address }) => address)), 1n, 'OpenFlow13,OpenFlow15');
    for (const [index, tap] of this.taps.entries()) tap.redial = () => this.redial(index);
    await this.rest();
  }

  /** The clients take turns with the members. */
  async beginRound(): Promise<void> {
    this.asked = (this.asked + 1) % this.servers.length;
    for (const tap of this.taps) tap.forget();
    await this.rest();
  }

  /** Ends the owner and starts it again. */
  async restart(signal: NodeJS.Signals = 'SIGKILL'): Promise<void> {
    const { server, tap, owner } = this;
    await server.kill(signal);
    tap.block();
    await this.startServer(owner);
    await tap.unblock();
    await this.rest();
  }

  async cut(): Promise<void> {
    this.tap.block();
    await this.tap.unblock();
    await this.rest();
  }

  block(): void {
    for (const tap of this.taps) tap.block();
  }

  async unblock(): Promise<void> {
    for (const tap of this.taps) await tap.unblock();
    await this.rest();
  }

  async dispose(): Promise<void> {
    for (const server of this.servers) await server.dispose();
    for (const tap of this.taps) tap.close();
  }

  /** Waits until every member is back, and finds the owner. */
  protected abstract rest(): Promise<void>;

  protected abstract startServer(index: number): Promise<unknown>;

  /** As `Bridge.redial`, for one of several controllers. */
  private async redial(index: number): Promise<void> {
    this.isPadded[index] = !this.isPadded[index];
    const targets = this.taps.map(({ address }, each) => (this.isPadded[each] ? address.replace(':', ':0') : address));
    await this.bridge.ovs.vsctl(...this.bridge.controllerCommand(targets));
  }
}

export class Alone extends Deployment {
  private isReplaced: boolean = false;

  constructor(private readonly flags: readonly string[]) {
    super([new Server()]);
  }

  /** Another controller takes this one's place: in upgrade mode, on an empty datastore. */
  async replace(): Promise<void> {
    this.isReplaced = true;
    await this.restart();
    this.isReplaced = false;
  }

  protected async rest(): Promise<void> {}

  protected startServer(): Promise<unknown> {
    if (this.isReplaced) this.server.wipe();
    return this.server.start(...this.flags, ...(this.isReplaced ? ['--upgrade'] : []));
  }
}

export class ClusterOfThree extends Deployment {
  private constructor(
    private readonly etcd: EtcdCluster,
    private readonly cables: readonly Cable[][],
    private readonly members: Members,
  ) {
    super(members.servers);
  }

  static async create(flags: readonly string[]): Promise<ClusterOfThree> {
    const etcd = await EtcdCluster.start();
    const cables = await Promise.all([0, 1, 2].map(() => Promise.all(etcd.urls.map(Cable.lay))));
    const urlsOf = (index: number): string[] => (cables[index] as Cable[]).map(({ url }) => url);
    return new ClusterOfThree(etcd, cables, new Members(urlsOf, [...flags, '--cluster-lease', '4s']));
  }

  /** Stops the owner for longer than its lease. */
  async stall(): Promise<void> {
    const { process } = this.server;
    process?.kill('SIGSTOP');
    await this.untilTakenOver();
    process?.kill('SIGCONT');
    await this.rest();
  }

  async partition(): Promise<void> {
    const cables = this.cables[this.owner] as Cable[];
    for (const cable of cables) cable.cut();
    await this.untilTakenOver();
    for (const cable of cables) cable.mend();
    await this.rest();
  }

  async killEtcdLeader(): Promise<void> {
    const { etcd } = this;
    const leader = await eventually(async () => {
      const index = await etcd.leader();
      return index >= 0 && { index };
    });
    const { index } = leader;
    await etcd.kill(index);
    etcd.launch(index);
    await eventuallyPasses(() => etcd.ctl('endpoint', 'health'));
    await this.rest();
  }

  protected async rest(): Promise<void> {
    this.owner = await eventuallyPasses(async () => {
      for (const { client } of this.servers) (await client.get('/readyz')).ok();
      const [owner = 0, ...others] = await Promise.all([0, 1, 2].map((asked) => this.members.ownerOf(1, 3, asked)));
      if (others.some((other) => other !== owner)) throw new Error('the members name different owners');
      // All members may still name an owner whose connection has just ended.
      const { peer } = await (this.servers[owner] as Server).client.status();
      if (!(this.taps[owner] as Tap).carries(peer)) throw new Error('the owner has no connection');
      return owner;
    }, 60_000);
  }

  override async dispose(): Promise<void> {
    await super.dispose();
    for (const cable of this.cables.flat()) cable.close();
    await this.etcd.stop();
  }

  protected startServer(index: number): Promise<unknown> {
    return this.members.start(index);
  }

  private untilTakenOver(): Promise<unknown> {
    const { owner, members } = this;
    return eventually(async () => (await members.ownerOf(1, 2, (owner + 1) % 3)) !== owner);
  }
}
