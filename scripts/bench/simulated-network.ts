import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { SimulatedAgent, simulatedPort } from '../../src/testing/simulated-agent.js';
import { type FlowsByName, hostOf, type Topology, uplink, upTo, writeNetwork } from '../../test/support/fabric.js';

export const SPINES = 2;
export const HOSTS = 4;
/** The number of leaves, its own included, to whose hosts a leaf has routes. */
const PEERS = 48;

/**
 * For `leafAndSpine`: the VLAN `base + N` carries packets to leaf N. A leaf has 200 flows, and a spine four for each leaf
 * and eight more. With another base, all change but the filters and those between a leaf's own hosts.
 */
export function fabricFlows(leaves: number, base: number): FlowsByName {
  const filters = (count: number): string[] =>
    upTo(count).map((index) => `priority=30,tcp,tp_dst=${20 + index} actions=drop`);
  const toHost = (from: number, leaf: number, host: number): string[] => {
    const match = `ip,nw_dst=${hostOf(leaf, host)}`;
    const tag = `push_vlan:0x8100,set_field:${4096 + base + leaf}->vlan_vid`;
    const actions = leaf === from ? `output:${host}` : `${tag},output:${uplink(1 + ((from + host) % SPINES))}`;
    return [
      `priority=10,vlan_tci=0/0x1000,${match} actions=${actions}`,
      ...(leaf === from ? [`priority=20,dl_vlan=${base + leaf},${match} actions=pop_vlan,output:${host}`] : []),
    ];
  };
  const ofLeaf = (from: number): string[] =>
    upTo(Math.min(PEERS, leaves)).flatMap((peer) =>
      upTo(HOSTS).flatMap((host) => toHost(from, 1 + ((from + peer - 2) % leaves), host)),
    );
  const ofSpine = upTo(leaves).flatMap((leaf) =>
    upTo(HOSTS).map(
      (host) => `priority=20,dl_vlan=${base + leaf},ip,nw_dst=${hostOf(leaf, host)} actions=output:${leaf}`,
    ),
  );
  return Object.fromEntries([
    ...upTo(leaves).map((leaf) => [`leaf${leaf}`, [...filters(4), ...ofLeaf(leaf)]]),
    ...upTo(SPINES).map((spine) => [`spine${spine}`, [...filters(8), ...ofSpine]]),
  ]);
}

/** Simulated switches with the ports of a topology, and files for them. */
export class SimulatedNetwork {
  readonly switches: SimulatedAgent[] = [];
  private readonly dir: string = mkdtempSync(join(tmpdir(), 'flowkeeper-network-'));

  constructor(readonly topology: Topology) {}

  async connect(address: string): Promise<void> {
    const ends = this.topology.links.flat();
    for (const [index, { name, edgePorts }] of this.topology.switches.entries()) {
      const sim = new SimulatedAgent(BigInt(index + 1));
      sim.ports = [...edgePorts, ...ends.flatMap(([own, port]) => (own === name ? port : []))].map((port) =>
        simulatedPort(port),
      );
      this.switches.push(await sim.connect(address));
    }
  }

  folderOf(flows: FlowsByName): string {
    return writeNetwork(mkdtempSync(join(this.dir, 'flows-')), this.topology, flows);
  }

  close(): void {
    for (const sim of this.switches) sim.disconnect();
    rmSync(this.dir, { recursive: true, force: true });
  }
}
