import { setTimeout as sleep } from 'node:timers/promises';
import { Cable } from '../../test/support/cable.js';
import { eventually } from '../../test/support/eventually.js';
import { Fabric, leafAndSpine, type Topology, upTo, vlanFlows } from '../../test/support/fabric.js';
import type { Server } from '../../test/support/server.js';
import { LEASE_MS, withCluster } from './cluster.js';
import { check, type Row, rounds, timed, withServer } from './measure.js';
import { timedAt, WAIT_FLAGS } from './pipeline.js';
import { SWITCHES, scaled, stage, timedJson, withRenumbering } from './rehearsals.js';
import { SimulatedNetwork } from './simulated-network.js';
import type { Workload } from './workload.js';

const COMMITTED = { switches: 1000, flows: 10, roundTripMs: 20, parallel: 200 };

export function planning(): Promise<Row[]> {
  const switches = scaled(SWITCHES);
  return withRenumbering(switches, async (server, folder) => {
    await stage(server, folder);
    const { seconds, json } = await timedJson(server, 'upgrade', 'plan');
    check(json.safe === true && !json['cut-short'], 'a safe plan is found');
    check(json['reached-entries'] === json['changed-entries'], 'its probes reach every change');
    return [
      { name: `upgrade plan, ${switches} switches`, value: seconds, unit: 's', atMost: 60 },
      { name: 'steps', value: (json.step as unknown[]).length, unit: '' },
      { name: 'probes', value: Number(json.packets), unit: '' },
    ];
  });
}

/** Each commit runs once, and changes every flow. */
export function parallelCommit(): Promise<Row[]> {
  const names = upTo(scaled(COMMITTED.switches)).map((index) => `s${index}`);
  const topology: Topology = { switches: names.map((name) => ({ name, label: 'all', edgePorts: [1, 2] })), links: [] };
  return withServer(async (server) => {
    const network = new SimulatedNetwork(topology);
    const cable = await Cable.lay(`tcp://${server.openflow}`);
    const folderFor = (port: number): string => {
      const lines = upTo(COMMITTED.flows).map((host) => `ip,nw_dst=10.0.0.${host} actions=output:${port}`);
      return network.folderOf(Object.fromEntries(names.map((name) => [name, lines])));
    };
    const commit = async (port: number, ...flags: string[]): Promise<number> => {
      await stage(server, folderFor(port));
      const held = network.switches.map(({ tables }) => tables);
      const ms = await timedAt(server, 'upgrade', 'commit', ...flags);
      check(
        network.switches.every(({ tables }, index) => tables !== held[index]),
        'every switch has committed a bundle',
      );
      await timedAt(server, 'upgrade', 'end');
      await timedAt(server, 'diff', folderFor(port), '--prune');
      return ms / 1000;
    };
    try {
      await network.connect(new URL(cable.url).host);
      await timedAt(server, 'apply', folderFor(1), ...WAIT_FLAGS);
      cable.delayMs = COMMITTED.roundTripMs / 2;
      const oneByOne = await commit(2);
      const parallel = await commit(1, '--parallel', String(COMMITTED.parallel));
      return [
        { name: `${names.length} switches, one by one`, value: oneByOne, unit: 's' },
        { name: `with --parallel ${COMMITTED.parallel}`, value: parallel, unit: 's' },
        { name: 'one by one to parallel', value: oneByOne / parallel, unit: 'x', atLeast: 20 },
      ];
    } finally {
      network.close();
      cable.close();
    }
  });
}

/**
 * Kills the member that started a rollout and owns one of its switches. Measures the time until every switch has the
 * next step.
 */
export function resumedRollout({ ovs }: Workload): Promise<Row[]> {
  const topology = leafAndSpine(2, 4);
  return withCluster(async (members) => {
    const fabric = await Fabric.build(ovs, topology, () => members.servers.map(({ openflow }) => openflow));
    const files = new SimulatedNetwork(topology);
    let base = 100;
    const play = async (): Promise<{ ms: number }> => {
      const [owner = 0] = await Promise.all(upTo(topology.switches.length).map((node) => members.ownerOf(node)));
      const [dying, staying] = [owner, (owner + 1) % 3].map((index) => members.servers[index]) as [Server, Server];
      const rollout = async (): Promise<Record<string, unknown>> =>
        (await staying.client.rpc('flowkeeper:get-rollout', {})).output.rollout;
      base += 100;
      await stage(dying, files.folderOf(vlanFlows(2, 4, base)));
      (await dying.client.rpc('flowkeeper:start-rollout', {})).ok();
      const isOn = async (name: string, text: string): Promise<boolean> =>
        String(await fabric.bridge(name).flows()).includes(text);
      await eventually(() => isOn('leaf1', `dl_vlan=${base + 1}`));
      // The kill comes at a random moment in the first half of the step's drain time.
      await sleep(Math.random() * 500);
      check((await rollout())['current-step'] === 1, 'the member dies during the first step');
      const ms = await timed(async () => {
        await dying.kill();
        for (const leaf of upTo(4))
          await eventually(() => isOn(`leaf${leaf}`, `${4096 + base + (leaf % 4) + 1}->vlan_vid`));
      });
      await eventually(async () => (await rollout()).state === 'done');
      await timedAt(staying, 'upgrade', 'end');
      await members.start(owner);
      return { ms };
    };
    try {
      await timedAt(members.servers[0] as Server, 'apply', files.folderOf(vlanFlows(2, 4, base)), ...WAIT_FLAGS);
      const { ms } = await rounds(play);
      return [{ name: 'from kill -9 to the next step, lease 5 s', value: ms, unit: 'ms', atMost: LEASE_MS + 2000 }];
    } finally {
      files.close();
      await fabric.remove();
    }
  });
}
