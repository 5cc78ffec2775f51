import type { Controller } from '../app/controller.js';
import { sleep, systemClock } from '../common/clock.js';
import { isUp } from '../inventory/nodes/ports.js';
import { isLldp } from '../inventory/topology/lldp.js';
import { nodeIdOf } from '../model/node-id.js';
import { NO_BUFFER } from '../openflow/constants.js';
import type { MessageOf } from '../openflow/messages/message.js';
import { SimulatedAgent, simulatedPort } from './simulated-agent.js';

const LINK_DOWN = 1;
const POLL_MS = 5;
const USUAL_TIMEOUT_MS = 10_000;

/**
 * An OpenFlow 1.3 switch that runs in the test's own process. It stores the rules that it is sent, and supports
 * bundles, roles and Open vSwitch's common refusals. It does not forward packets, and its flows never expire.
 * @example
 * using leaf = await new SimulatedSwitch(1n).connect(controller);
 * leaf.packetIn(1, frame);
 * await leaf.waitFor(() => leaf.flows().length > 0);
 */
export class SimulatedSwitch implements Disposable {
  /** The node id in the inventory, such as `openflow:1`. */
  readonly id: string;
  /** The packet-outs that the switch has received, oldest first and without LLDP. A test may empty the array. */
  readonly packetOuts: MessageOf<'packet_out'>[] = [];
  private readonly agent: SimulatedAgent;
  private readonly cables: Map<number, { readonly peer: SimulatedSwitch; readonly port: number }> = new Map();

  /** By default the switch has datapath id 1, and ports 1 and 2. Port N is named `pN`. */
  constructor(datapathId: bigint = 1n, ports: readonly number[] = [1, 2]) {
    this.id = nodeIdOf(datapathId);
    this.agent = new SimulatedAgent(datapathId);
    this.agent.ports = ports.map((port) => simulatedPort(port));
    this.agent.intercept = ({ message }): boolean => {
      if (message.type === 'packet_out') this.takePacketOut(message);
      return false;
    };
  }

  /**
   * Connects to a controller, and closes any earlier connection. The switch keeps its rules, and never reconnects by
   * itself.
   * @param to - A controller in this process, or the `HOST:PORT` of any controller.
   * @returns This switch, once the controller has reconciled it. With an address, once the connection is open.
   * @throws If the connection fails, or the controller closes it or has not reconciled the switch within 10 s.
   */
  async connect(to: Controller | string): Promise<this> {
    if (typeof to === 'string') return this.agent.connect(to).then(() => this);
    const [address] = to.openflow;
    if (!address) throw new Error('the controller does not listen for switches');
    using consumer = to.registerConsumer(`simulated ${this.id}`);
    const earlier = consumer.switch(this.id);
    await this.agent.connect(`${address.host}:${address.port}`);
    await this.waitFor(() => {
      if (!this.agent.isConnected) throw new Error(`the controller has closed the connection of ${this.id}`);
      return (consumer.switch(this.id) ?? earlier) !== earlier;
    });
    return this;
  }

  /** Closes the connection. A `using` declaration does this too. */
  disconnect(): void {
    this.agent.disconnect();
  }

  [Symbol.dispose](): void {
    this.disconnect();
  }

  /**
   * Sends the controller a packet-in with a whole frame, as a miss in table 0 would.
   * @throws If the switch is not connected.
   */
  packetIn(inPort: number, data: Buffer): void {
    if (!this.agent.isConnected) throw new Error(`${this.id} is not connected`);
    const match = [{ field: 'in_port', value: BigInt(inPort) }] as const;
    const origin = { reason: 0, tableId: 0, cookie: 0n };
    this.agent.send({ type: 'packet_in', bufferId: NO_BUFFER, totalLength: data.length, ...origin, match, data });
  }

  /** Adds, changes or removes a port, and tells the controller. */
  setPort(port: number, state: 'up' | 'down' | 'removed'): void {
    const { agent } = this;
    const others = agent.ports.filter((each) => each.port !== port);
    const description = simulatedPort(port, state === 'up' ? 0 : LINK_DOWN);
    const reason = state === 'removed' ? 'delete' : others.length < agent.ports.length ? 'modify' : 'add';
    agent.ports = state === 'removed' ? others : [...others, description];
    agent.send({ type: 'port_status', reason, description });
  }

  /**
   * Links a port to another switch's port, so that the topology shows the link while both are up. The link carries only
   * LLDP, regardless of the flows.
   */
  link(port: number, peer: SimulatedSwitch, peerPort: number): void {
    this.cables.set(port, { peer, port: peerPort });
    peer.cables.set(peerPort, { peer: this, port });
    this.setPort(port, 'up');
    peer.setPort(peerPort, 'up');
  }

  /** Returns the flows as sorted `ovs-ofctl` lines, such as `priority=10,in_port=1 actions=output:2`. */
  flows(): string[] {
    return this.agent.tables.flowLines();
  }

  /** Returns the groups as sorted `ovs-ofctl` lines. */
  groups(): string[] {
    return this.agent.tables.groupLines();
  }

  /** Returns the meters as sorted `ovs-ofctl` lines. */
  meters(): string[] {
    return this.agent.tables.meterLines();
  }

  /**
   * Polls a condition, and resolves to its first truthy value.
   * @param timeoutMs - The default is 10 s.
   * @throws If the time runs out. The error lists the switch's flows.
   */
  async waitFor<T>(condition: () => T | Promise<T>, timeoutMs: number = USUAL_TIMEOUT_MS): Promise<NonNullable<T>> {
    for (const end = systemClock.now() + timeoutMs; ; await sleep(systemClock, POLL_MS)) {
      const value = await condition();
      if (value) return value;
      if (systemClock.now() >= end)
        throw new Error(`the condition was not met in ${timeoutMs} ms; ${this.id} has ${JSON.stringify(this.flows())}`);
    }
  }

  private carries(port: number): boolean {
    return this.agent.isConnected && this.agent.ports.some((each) => each.port === port && isUp(each));
  }

  private takePacketOut(packet: MessageOf<'packet_out'>): void {
    if (!isLldp(packet.data)) {
      this.packetOuts.push(packet);
      return;
    }
    for (const action of packet.actions) {
      const cable = action.type === 'output' && this.carries(action.port) ? this.cables.get(action.port) : undefined;
      if (cable?.peer.carries(cable.port)) cable.peer.packetIn(cable.port, packet.data);
    }
  }
}
