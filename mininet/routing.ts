// The manual's routing application on a triangle of switches, under real pings. Start it with `npm run mininet`.
import assert from 'node:assert/strict';
import { fileURLToPath } from 'node:url';
import { TOPOLOGY } from '../test/support/client.js';
import { eventually } from '../test/support/eventually.js';
import { Bridge } from '../test/support/ovs.js';
import { onMininet, SWITCHES } from './network.js';
import { pingAround } from './pings.js';

const plugin = fileURLToPath(new URL('../docs/examples/plugins/routing.ts', import.meta.url));
const FLAGS = ['--table-miss', '--plugin', plugin, '--await', 'routing', '--topology-hold', '3s'];
/** A second's worth. Without a reroute, every ping until the commit would be lost. */
const MAX_LOST_ON_CUT = 100;

process.env.SERVER_NODE_FLAGS = '--import tsx';

await onMininet({ flags: FLAGS, staticArp: false, ring: true }, async ({ ovs, server, pids, pingAll }) => {
  const { client } = server;
  const call = async (name: string, input: object = {}) => (await client.rpc(`flowkeeper:${name}`, input)).ok().output;
  const discovered = (links: number): Promise<unknown> =>
    eventually(async () => {
      const [topology] = await client.state(TOPOLOGY);
      return topology['flowkeeper:settled'] === true && topology.link?.length === links;
    });
  const allIn = (phase: string): Promise<unknown> => Promise.all(SWITCHES.map((node) => client.settled(phase, node)));
  const sendsToH3By = (port: number): Promise<unknown> =>
    eventually(async () =>
      (await new Bridge(ovs, 's1').flows()).some((flow) => flow.endsWith(`:03 actions=output:${port}`)),
    );
  async function restart(...flags: string[]): Promise<void> {
    await server.kill();
    if (flags.length > 0) server.wipe();
    await server.start(...FLAGS, ...flags);
    // Open vSwitch would wait up to 8 s before it calls again.
    for (const node of SWITCHES) await new Bridge(ovs, `s${node}`).redial(server.openflow);
  }

  await discovered(6);
  assert.equal(await pingAll(), 0);
  const losses: Record<string, { sent: number; lost: number }> = {};
  /** Runs a change while each host pings the next. Only h1 and h3 use the link between s1 and s3. */
  const underPings = (pairs: readonly (readonly [number, number])[], change: () => Promise<void>): Promise<void> => {
    const [[from, to] = [], ...others] = pairs;
    if (!from) return change();
    return pingAround(pids[`h${from}`] as number, `10.0.0.${to}`, () => underPings(others, change)).then((result) => {
      losses[`h${from} to h${to}`] = result;
    });
  };
  await underPings(
    [
      [1, 2],
      [2, 3],
      [3, 1],
    ],
    async () => {
      await restart();
      await allIn('live');
      await discovered(6);

      await restart('--upgrade');
      await allIn('staging');
      await discovered(6);
      await eventually(async () =>
        (await call('get-overview')).node.every((each: object) => !('missing-replays' in each)),
      );
      await sendsToH3By(3);
      await ovs.run('ip', 'link', 'set', 's1-eth3', 'down');
      await sendsToH3By(2);
      await allIn('staging');
      assert.equal((await call('commit-all')).result, true);
      await client.setUpgrade(false);
      await ovs.run('ip', 'link', 'set', 's1-eth3', 'up');
      await sendsToH3By(3);
    },
  );
  console.log('Routing: a restart, an upgrade from an empty store, and a link that is cut in its window');
  for (const [pair, { sent, lost }] of Object.entries(losses).sort())
    console.log(`  ${pair}: lost ${lost} of ${sent} pings`);
  const isWithin = Object.entries(losses).every(
    ([pair, { lost }]) => lost <= (pair === 'h3 to h1' ? MAX_LOST_ON_CUT : 0),
  );
  return isWithin ? undefined : 'pings were lost';
});
