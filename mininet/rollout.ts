// New VLANs on a Mininet network, h1 - s1 - s2 - s3 - h3, under real pings and a TCP connection. Start it with `npm run mininet`.
import { spawn } from 'node:child_process';
import { join } from 'node:path';
import { Host, type HostProcess } from '../scripts/ovn/hosts.js';
import { Connection, Pings } from '../scripts/ovn/traffic.js';
import { Cable } from '../test/support/cable.js';
import { commandLine } from '../test/support/cli.js';
import { eventually } from '../test/support/eventually.js';
import { type FlowsByName, type Topology, writeNetwork } from '../test/support/fabric.js';
import { Bridge } from '../test/support/ovs.js';
import { type Network, onMininet, ROUTES, SWITCHES } from './network.js';

const DELAY_MS = 20;
const TCP_PORT = 8080;
const TOPOLOGY: Topology = {
  switches: SWITCHES.map((node) => ({ name: `s${node}`, label: 'hop', edgePorts: [1] })),
  links: [
    [
      ['s1', 2],
      ['s2', 2],
    ],
    [
      ['s2', 3],
      ['s3', 2],
    ],
  ],
};

class MininetHost extends Host {
  constructor(
    number: number,
    private readonly pid: number,
  ) {
    super(`h${number}`, 0, number);
  }

  override spawn(...command: string[]): HostProcess {
    return spawn('nsenter', ['-t', String(this.pid), '-n', ...command], { stdio: ['ignore', 'pipe', 'inherit'] });
  }
}

/** The VLAN `base + N` carries packets to host N. */
function flowsWith(base: number): FlowsByName {
  const toHost = (port: number, index: number): string[] => {
    const vlan = base + index + 1;
    const tag = `push_vlan:0x8100,set_field:${4096 + vlan}->vlan_vid`;
    if (port === 1) return [`dl_vlan=${vlan} actions=pop_vlan,output:1`];
    return [
      `dl_vlan=${vlan} actions=output:${port}`,
      `in_port=1,vlan_tci=0/0x1000,ip,nw_dst=10.0.0.${index + 1} actions=${tag},output:${port}`,
    ];
  };
  return Object.fromEntries(SWITCHES.map((node) => [`s${node}`, ROUTES[node]?.flatMap(toHost) ?? []]));
}

async function run({ ovs, server, pids }: Network): Promise<string | undefined> {
  const flowkeeper = async (...args: string[]): Promise<void> => {
    const { code, out, err } = await commandLine(server.client.base)(...args);
    if (code !== 0) throw new Error(`flowkeeper ${args.join(' ')} exited with ${code}: ${out}${err}`);
  };
  const apply = (base: number, flag: string): Promise<void> =>
    flowkeeper('apply', writeNetwork(join(server.dir, `flows${base}`), TOPOLOGY, flowsWith(base)), '--prune', flag);
  const [h1, h3] = [1, 3].map((number) => new MininetHost(number, pids[`h${number}`] as number)) as [Host, Host];
  // The userspace datapath does not finish the checksums that a veth leaves to the hardware.
  for (const { name } of [h1, h3])
    await ovs.run('nsenter', '-t', String(pids[name]), '-n', 'ethtool', '--offload', `${name}-eth0`, 'tx', 'off');
  const cable = await Cable.lay(`tcp://${server.openflow}`);
  cable.delayMs = DELAY_MS;
  for (const node of SWITCHES) {
    const { peer } = await server.client.status(node);
    await new Bridge(ovs, `s${node}`).redial(new URL(cable.url).host);
    await eventually(async () => (await server.client.settled('live', node)).peer !== peer);
  }
  await apply(100, '--wait');
  const backend = await h3.serve([TCP_PORT]);
  const connection = new Connection(h1, h3.address, TCP_PORT);
  const lostDuring = async (title: string, change: () => Promise<void>): Promise<number> => {
    const pings = new Pings(h1, h3);
    try {
      await Promise.all([pings.moreAnswered(), connection.moreReceived()]);
      await change();
      await Promise.all([pings.moreAnswered(), connection.moreReceived()]);
    } finally {
      await pings.stop();
    }
    const { sent, lost } = pings.tally;
    console.log(
      `${title}: pings sent ${sent}, lost ${lost}; the TCP connection has had ${connection.received} lines in order`,
    );
    return lost;
  };
  try {
    const hitless = await lostDuring('New VLANs with apply --hitless', () => apply(200, '--hitless'));
    await flowkeeper('upgrade', 'begin');
    await apply(300, '--wait');
    const control = await lostDuring('Control, an ordinary commit', () => flowkeeper('upgrade', 'commit'));
    if (hitless !== 0) return 'the rollout lost pings';
    return control === 0 ? 'the control run lost nothing, so the measurement proves nothing' : undefined;
  } finally {
    cable.close();
    backend.kill();
    await connection.stop();
  }
}

await onMininet({ flags: [], staticArp: true }, run);
