import type { Socket } from 'node:net';
import { JsonRpc } from '../../src/trace/engine/json-rpc.js';
import { eventually } from '../../test/support/eventually.js';
import { Fabric, type FabricOptions, type Topology } from '../../test/support/fabric.js';
import { Bridge, Ovs } from '../../test/support/ovs.js';
import { type Crossing, connected } from '../differential/real-network.js';

// A topology of real bridges, with this process as its hosts and as the network below its tunnels.

/** A dummy port queues 100 frames and then drops, so no more than this many are under way. */
export const MAX_BURST = 40;
const UNDERLAY = 'underlay';
const WIRE = 1;
const OUTER_DESTINATION_AT = 30;
const SETTLE_MS = 60_000;
/** A port's name and its counts, in the answer to `dpctl/show -s`. */
const PORT_COUNTS = /port \d+: (\w+p\d+) \(dummy.*\n\s+RX packets:(\d+).*\n\s+TX packets:(\d+)/g;

const macOf = (address: string): string =>
  `02:00:00:00:aa:${Number(address.split('.')[3]).toString(16).padStart(2, '0')}`;

/** Returns the bridge whose port stands for the host's network card. */
async function addUnderlay(ovs: Ovs, local: string, all: readonly string[]): Promise<Bridge> {
  const bridge = new Bridge(ovs, UNDERLAY);
  const wire = `${UNDERLAY}p${WIRE}`;
  await ovs.vsctl(
    ...['add-br', UNDERLAY, '--', 'set', 'bridge', UNDERLAY, 'datapath_type=dummy', 'fail_mode=secure'],
    ...[`other-config:hwaddr=${macOf(local)}`, '--', 'add-port', UNDERLAY, wire, '--', 'set', 'interface', wire],
    ...['type=dummy', `ofport_request=${WIRE}`, `options:pstream=punix:${bridge.portSocket(WIRE)}`],
  );
  await bridge.addFlows(`in_port=${WIRE},actions=LOCAL`, `in_port=LOCAL,ip,actions=${WIRE}`);
  await ovs.appctl('netdev-dummy/ip4addr', UNDERLAY, `${local}/24`);
  await ovs.appctl('ovs/route/add', `${local}/24`, UNDERLAY);
  await ovs.appctl('tnl/neigh/aging', '3600');
  for (const address of all) await ovs.appctl('tnl/neigh/set', UNDERLAY, address, macOf(address));
  return bridge;
}

export class Testbed {
  /** Gets each frame that leaves an edge port. Its bridge is given by the name of the switch. */
  onFrame: (crossing: Crossing) => void = () => undefined;
  private readonly sockets: Map<string, Socket> = new Map();
  private readonly controls: JsonRpc[] = [];
  /** The frames that this process has written, less those that it has read. */
  private balance: number = 0;

  private constructor(
    readonly fabric: Fabric,
    private readonly hosts: readonly Ovs[],
  ) {}

  /** The switches have no controller yet. */
  static async start(topology: Topology, options: FabricOptions = {}): Promise<Testbed> {
    const addresses = topology.switches.flatMap(({ local }) => local ?? []);
    const hosts = await Promise.all(
      Array.from({ length: addresses.length || 1 }, () => Ovs.start({ realTunnels: true })),
    );
    const testbed = new Testbed(await Fabric.build(hosts, topology, () => [], options), hosts);
    await Promise.all(
      addresses.map(async (local, index) => {
        const underlay = await addUnderlay(hosts[index] as Ovs, local, addresses);
        await testbed.attach(local, underlay.portSocket(WIRE), (frame) =>
          testbed.write(frame.subarray(OUTER_DESTINATION_AT, OUTER_DESTINATION_AT + 4).join('.'), frame),
        );
      }),
    );
    for (const { name, edgePorts } of topology.switches)
      for (const port of edgePorts)
        await testbed.attach(`${name}:${port}`, testbed.fabric.bridge(name).portSocket(port), (frame) =>
          testbed.onFrame({ bridge: name, port, frame }),
        );
    for (const { controlSocket } of hosts) {
      const socket = await connected(controlSocket);
      testbed.sockets.set(controlSocket, socket);
      testbed.controls.push(new JsonRpc(socket));
    }
    await eventually(async () => !(await testbed.command('netdev-dummy/conn-state')).includes('disconnected'));
    await testbed.settle();
    return testbed;
  }

  send({ bridge, port, frame }: Crossing): void {
    this.write(`${bridge}:${port}`, frame);
  }

  /** Waits until every frame has left the network or been dropped: each one that was sent on any cable has been taken from it. */
  async settle(): Promise<void> {
    const deadline = Date.now() + SETTLE_MS;
    for (let previous: string | undefined; ; ) {
      const counts = [...(await this.command('dpctl/show', '-s')).matchAll(PORT_COUNTS)];
      const underWay = counts.reduce((sum, [, , taken, sent]) => sum + Number(sent) - Number(taken), this.balance);
      // Several switches are not read at one instant, so their counts must also stand still.
      const reading = counts.join();
      if (underWay === 0 && reading === previous) return;
      if (Date.now() > deadline) throw new Error(`${underWay} frames are still under way`);
      previous = reading;
    }
  }

  /** Gives a command of `ovs-appctl` to every Open vSwitch. */
  async command(name: string, ...words: string[]): Promise<string> {
    return (await Promise.all(this.controls.map((control) => control.call(name, words)))).join('\n');
  }

  async stop(): Promise<void> {
    for (const socket of this.sockets.values()) socket.destroy();
    await Promise.all(this.hosts.map((ovs) => ovs.stop()));
  }

  /** A dummy port's stream has each frame behind its length. */
  private write(key: string, frame: Buffer): void {
    const socket = this.sockets.get(key);
    if (!socket) return;
    this.balance++;
    socket.write(Buffer.concat([Buffer.from([frame.length >> 8, frame.length & 255]), frame]));
  }

  private async attach(key: string, path: string, onFrame: (frame: Buffer) => void): Promise<void> {
    let pending = Buffer.alloc(0);
    const socket = (await connected(path)).on('data', (chunk: Buffer) => {
      pending = Buffer.concat([pending, chunk]);
      while (pending.length >= 2 && pending.length >= 2 + pending.readUInt16BE()) {
        const end = 2 + pending.readUInt16BE();
        this.balance--;
        onFrame(pending.subarray(2, end));
        pending = pending.subarray(end);
      }
    });
    this.sockets.set(key, socket);
  }
}
