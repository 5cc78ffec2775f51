import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Bridge, type Ovs } from './ovs.js';

// Networks of several bridges, their declaration, and flows for them.

export type End = readonly [name: string, port: number];

/** A switch's datapath id is its place in the list, from 1. */
export interface Topology {
  readonly switches: readonly {
    readonly name: string;
    readonly label: string;
    readonly edgePorts: readonly number[];
    /** The address of the switch's tunnel port, if it has one. */
    readonly local?: string;
  }[];
  readonly links: readonly (readonly [End, End])[];
}

/** Flow lines, keyed by the name of the switch. */
export type FlowsByName = Readonly<Record<string, readonly string[]>>;

export const upTo = (count: number): number[] => Array.from({ length: count }, (_, index) => index + 1);
export const uplink = (spine: number): number => 100 + spine;

/** A leaf has its hosts at ports from 1, and spine N at port 100 + N. A spine has leaf N at port N. */
export function leafAndSpine(spines: number, leaves: number, hostPorts = 2): Topology {
  return {
    switches: [
      ...upTo(leaves).map((leaf) => ({ name: `leaf${leaf}`, label: 'leaf', edgePorts: upTo(hostPorts) })),
      ...upTo(spines).map((spine) => ({ name: `spine${spine}`, label: 'spine', edgePorts: [] })),
    ],
    links: upTo(leaves).flatMap((leaf) =>
      upTo(spines).map((spine): [End, End] => [
        [`leaf${leaf}`, uplink(spine)],
        [`spine${spine}`, leaf],
      ]),
    ),
  };
}

/** Each switch sN has a host at port 1, the one before it at port 2, and the next at port 3. */
export function chain(length: number, isRing = false): Topology {
  return {
    switches: upTo(length).map((index) => ({ name: `s${index}`, label: 'hop', edgePorts: [1] })),
    links: upTo(isRing ? length : length - 1).map((index): [End, End] => [
      [`s${index}`, 3],
      [`s${(index % length) + 1}`, 2],
    ]),
  };
}

/** Flows that output to this port set `tun_dst` and `tun_id`. */
export const TUNNEL_PORT = 50;

/** Each switch hvN has a host at port 1, and one tunnel port to all the others. */
export function tunnelMesh(size: number): Topology {
  return {
    switches: upTo(size).map((index) => ({
      name: `hv${index}`,
      label: 'host',
      edgePorts: [1],
      local: `192.0.2.${index}`,
    })),
    links: [],
  };
}

export const hostOf = (leaf: number, host: number): string => `10.${leaf >> 8}.${leaf & 255}.${host}`;

/** For `leafAndSpine`: the VLAN `base + N` carries packets to leaf N, and hosts are spread over the spines. */
export function vlanFlows(spines: number, leaves: number, base: number, hosts = 2): Record<string, string[]> {
  const tag = (leaf: number) => `push_vlan:0x8100,set_field:${4096 + base + leaf}->vlan_vid`;
  const toHost = (from: number, leaf: number, host: number) => {
    const match = `ip,nw_dst=${hostOf(leaf, host)}`;
    if (leaf !== from)
      return [
        `priority=10,vlan_tci=0/0x1000,${match} actions=${tag(leaf)},output:${uplink(1 + ((leaf + host) % spines))}`,
      ];
    return [
      `priority=10,vlan_tci=0/0x1000,${match} actions=output:${host}`,
      `priority=20,dl_vlan=${base + leaf},${match} actions=pop_vlan,output:${host}`,
    ];
  };
  return Object.fromEntries([
    ...upTo(leaves).map((from) => [
      `leaf${from}`,
      upTo(leaves).flatMap((leaf) => upTo(hosts).flatMap((host) => toHost(from, leaf, host))),
    ]),
    ...upTo(spines).map((spine) => [
      `spine${spine}`,
      upTo(leaves).map((leaf) => `priority=20,dl_vlan=${base + leaf} actions=output:${leaf}`),
    ]),
  ]);
}

export function networkYaml({ switches, links }: Topology): string {
  return [
    'network:',
    '  switch:',
    ...switches.map(({ name, label, local }, index) => {
      const tunnel = local ? `, tunnel: [{port: ${TUNNEL_PORT}, local: ${local}}]` : '';
      return `    - {name: ${name}, node: "openflow:${index + 1}", label: [${label}]${tunnel}}`;
    }),
    ...(links.length > 0 ? ['  link:'] : []),
    ...links.map(([from, to]) => `    - {from: "${from.join(':')}", to: "${to.join(':')}"}`),
    '',
  ].join('\n');
}

/** Writes the network and a file for each switch into a folder, and returns the folder. */
export function writeNetwork(folder: string, network: Topology | string, flows: FlowsByName): string {
  mkdirSync(folder, { recursive: true });
  writeFileSync(join(folder, 'network.yaml'), typeof network === 'string' ? network : networkYaml(network));
  for (const [name, lines] of Object.entries(flows))
    writeFileSync(join(folder, `${name}.flows`), [`# flowkeeper: node=${name}`, ...lines, ''].join('\n'));
  return folder;
}

let fabrics = 0;

export interface FabricOptions {
  /** Patch ports need an Open vSwitch with `realTunnels`, as tunnel ports do. */
  readonly joinedBy?: 'cable' | 'patch';
  readonly tunnelType?: 'vxlan' | 'geneve' | 'gre';
}

/**
 * A network of bridges with dummy ports. By default each link is a cable, so a packet passes the bridges one at a time.
 */
export class Fabric {
  private constructor(
    readonly topology: Topology,
    readonly bridges: ReadonlyMap<string, Bridge>,
  ) {}

  /**
   * `controllersOf` gives the addresses that a switch connects to. Each switch with a tunnel needs its own Open
   * vSwitch.
   */
  static async build(
    ovs: Ovs | readonly Ovs[],
    topology: Topology,
    controllersOf: (name: string, index: number) => string[],
    { joinedBy = 'cable', tunnelType = 'vxlan' }: FabricOptions = {},
  ): Promise<Fabric> {
    const prefix = `f${++fabrics}b`;
    const hosts = [ovs].flat();
    const bridges = new Map(
      topology.switches.map(({ name }, index) => [
        name,
        new Bridge(hosts[index % hosts.length] as Ovs, `${prefix}${index + 1}`),
      ]),
    );
    const bridgeOf = (name: string) => bridges.get(name) as Bridge;
    const nameOf = ([name, port]: End) => `${bridgeOf(name).name}p${port}`;
    const addPort = (end: End, type: string, options: string) => [
      ...['--', 'add-port', bridgeOf(end[0]).name, nameOf(end), '--', 'set', 'interface', nameOf(end)],
      ...[`type=${type}`, `ofport_request=${end[1]}`, `options={${options}}`],
    ];
    const socketOf = ([name, port]: End) => bridgeOf(name).portSocket(port);
    const listening = (end: End) => addPort(end, 'dummy', `pstream="punix:${socketOf(end)}"`);
    const patch = (end: End, peer: End) => addPort(end, 'patch', `peer=${nameOf(peer)}`);
    const addBridge = ({ name, edgePorts, local }: Topology['switches'][number], index: number) => [
      ...['--', 'add-br', bridgeOf(name).name, '--', 'set', 'bridge', bridgeOf(name).name],
      ...['datapath_type=dummy', 'fail_mode=secure', 'protocols=OpenFlow13', 'other-config:disable-in-band=true'],
      `other-config:datapath-id=${(index + 1).toString(16).padStart(16, '0')}`,
      ...edgePorts.flatMap((port) => listening([name, port])),
      ...(local ? addPort([name, TUNNEL_PORT], tunnelType, 'key=flow,remote_ip=flow') : []),
    ];
    for (const host of hosts)
      await host.vsctl(
        ...topology.switches.flatMap((each, index) => (bridgeOf(each.name).ovs === host ? addBridge(each, index) : [])),
      );
    const { links } = topology;
    const joinings =
      joinedBy === 'patch'
        ? [links.flatMap(([from, to]) => [...patch(from, to), ...patch(to, from)])]
        : [
            links.flatMap(([, to]) => listening(to)),
            links.flatMap(([from, to]) => addPort(from, 'dummy', `stream="unix:${socketOf(to)}"`)),
          ];
    for (const command of joinings) if (command.length > 0) await hosts[0]?.vsctl(...command);
    const fabric = new Fabric(topology, bridges);
    await fabric.dial(controllersOf);
    return fabric;
  }

  async dial(controllersOf: (name: string, index: number) => string[]): Promise<void> {
    for (const [index, [name, bridge]] of [...this.bridges].entries()) {
      const addresses = controllersOf(name, index);
      if (addresses.length > 0) await bridge.ovs.vsctl(...bridge.controllerCommand(addresses));
    }
  }

  bridge(name: string): Bridge {
    return this.bridges.get(name) as Bridge;
  }

  /** Returns every switch's tables, as the switch reports them. */
  async tables(): Promise<Record<string, string[]>> {
    return Object.fromEntries(
      await Promise.all(Array.from(this.bridges, async ([name, each]) => [name, await each.tables()])),
    );
  }

  async remove(): Promise<void> {
    const all = [...this.bridges.values()];
    await all[0]?.ovs.vsctl(...all.flatMap(({ name }) => ['--', '--if-exists', 'del-br', name]));
  }
}
