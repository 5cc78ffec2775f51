import { randomUUID } from 'node:crypto';
import { afterAll, beforeAll, expect, onTestFinished } from 'vitest';
import { Cable } from '../support/cable.js';
import { EtcdCluster } from '../support/etcd.js';
import { useOpenVswitch } from '../support/lab.js';
import { Members } from '../support/members.js';
import { Tap } from '../support/tap.js';

const [ERROR, ROLE_REPLY, MASTER, IS_SLAVE] = [1, 25, 2, 0x0001000a];

/** Records the role that one switch has given each member, and which members have tried to write to it. */
class Referee {
  readonly terms: { member: number; generation: bigint }[] = [];
  /** Writes that the switch accepted from a member after it had made another member its master. */
  readonly strays = new Set<string>();
  refused = 0;

  watch(tap: Tap, member: number): void {
    tap.onFrame = (frame, kind) => {
      const id = `m${member} ${frame.readUInt32BE(4)}`;
      if (frame[1] === ROLE_REPLY && frame.readUInt32BE(8) === MASTER)
        this.terms.push({ member, generation: frame.readBigUInt64BE(16) });
      if ((kind.endsWith('_mod') || kind === 'commit') && this.terms.at(-1)?.member !== member) this.strays.add(id);
      if (frame[1] === ERROR && frame.readUInt32BE(8) === IS_SLAVE && this.strays.delete(id)) this.refused++;
    };
  }

  expectOneWriter(): void {
    expect([...this.strays]).toEqual([]);
    const later = this.terms.slice(1).map((term, index) => [this.terms[index], term]);
    expect(
      later.filter(([a, b]) => (a.member === b.member ? b.generation < a.generation : b.generation <= a.generation)),
    ).toEqual([]);
  }
}

/** Starts three etcd processes and one Open vSwitch for a test file. Each `cluster` is new, with its own key prefix. */
export function useCluster() {
  const { addBridge, ovs } = useOpenVswitch();
  let etcd: EtcdCluster;
  beforeAll(async () => {
    etcd = await EtcdCluster.start();
  });
  afterAll(() => etcd?.stop());

  async function cluster(...flags: string[]) {
    const prefix = `/${randomUUID()}/`;
    const cables = await Promise.all([0, 1, 2].map(() => Promise.all(etcd.urls.map(Cable.lay))));
    const members = new Members(
      (index) => cables[index].map(({ url }) => url),
      ['--etcd-prefix', prefix, '--cluster-lease', '3s', ...flags],
    );
    onTestFinished(async ({ task }) => {
      if (task.result?.state === 'fail')
        for (const [index, { log }] of members.servers.entries()) console.log(`m${index}\n${log.slice(-4000)}`);
      await members.dispose();
      for (const cable of cables.flat()) cable.close();
    });
    await members.startAll();

    /** Adds a bridge that connects to some of the members, each through a tap. */
    async function connect(node = 1, to = [0, 1, 2]) {
      const referee = new Referee();
      const taps = await Promise.all(members.servers.map(({ openflow }) => Tap.start(openflow)));
      for (const [index, tap] of taps.entries()) {
        referee.watch(tap, index);
        onTestFinished(() => tap.close());
      }
      const bridge = await addBridge(to.map((index) => taps[index].address).join(), BigInt(node));
      return { bridge, taps, referee, owner: await members.ownerOf(node, to.length) };
    }
    return {
      members,
      servers: members.servers,
      clients: members.servers.map(({ client }) => client),
      cables,
      connect,
      prefix,
    };
  }
  return { cluster, ovs, etcd: () => etcd };
}
