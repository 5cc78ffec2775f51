// The manual's path service on a Mininet network. Start it with `npm run mininet`.
import assert from 'node:assert/strict';
import { fileURLToPath } from 'node:url';
import { TOPOLOGY, WAIT } from '../test/support/client.js';
import { eventually } from '../test/support/eventually.js';
import { Bridge } from '../test/support/ovs.js';
import { onMininet, SWITCHES } from './network.js';

const PATHS = '/rests/data/clixon-controller:services/path:path';
const ROUNDING_S = 0.002;
const plugin = fileURLToPath(new URL('../docs/examples/plugins/path.ts', import.meta.url));
const host = (number: number): object => ({ port: `openflow:${number}:1`, address: `10.0.0.${number}` });

process.env.SERVER_NODE_FLAGS = '--import tsx';

await onMininet({ flags: ['--table-miss', '--plugin', plugin], staticArp: false }, async ({ ovs, server, pids }) => {
  const { client } = server;
  const bridges = SWITCHES.map((node) => new Bridge(ovs, `s${node}`));
  const tables = async (): Promise<string[]> =>
    (
      await Promise.all(bridges.map(async (bridge) => (await bridge.flows()).map((flow) => `${bridge.name} ${flow}`)))
    ).flat();
  const pings = (from: number, to: number, seconds: number): Promise<boolean> =>
    ovs
      .run('nsenter', '-t', String(pids[`h${from}`]), '-n', 'ping', '-c', '1', '-w', String(seconds), `10.0.0.${to}`)
      .then(
        () => true,
        () => false,
      );
  const put = (name: string, a: object, b: object): Promise<unknown> =>
    client.put(`${PATHS}=${name}${WAIT}`, { path: [{ name, a, b }] });

  await eventually(async () => (await client.state(TOPOLOGY))[0].link?.length === 4);
  const bare = await tables();
  assert.equal(await pings(1, 3, 1), false);
  await put('near', host(1), host(2));
  const nearOnly = await tables();
  await put('far', host(1), host(3));
  const both = await tables();
  assert.deepEqual([await pings(1, 2, 10), await pings(1, 3, 10), await pings(2, 3, 1)], [true, true, false]);
  console.log(`Path service: two instances made ${both.length - bare.length} flows, and pings pass`);

  // The switch says how old each flow is, and one that is sent again starts anew.
  const ages = async (): Promise<Map<string, number>> => {
    const dumps = await Promise.all(
      bridges.map(async (bridge) =>
        (await bridge.ofctl('dump-flows')).replaceAll(' priority', ` ${bridge.name} priority`),
      ),
    );
    return new Map(
      [...dumps.join('').matchAll(/duration=([\d.]+)s.*? (s\d priority\S+)/g)].map(([, age, flow]) => [
        String(flow),
        Number(age),
      ]),
    );
  };
  const before = await ages();
  const start = performance.now();
  await put('far', host(1), { ...host(3), port: 'openflow:2:9' });
  const elapsed = (performance.now() - start) / 1000;
  const after = await ages();
  const kept = [...after].filter(([flow]) => before.has(flow) && !/s2 .*10\.0\.0\.3/.test(flow));
  assert.deepEqual(
    kept.filter(([flow, age]) => age < (before.get(flow) as number) + elapsed - ROUNDING_S),
    [],
  );
  assert.equal(kept.length, nearOnly.length + 4);
  assert.deepEqual(
    (await tables()).filter((flow) => flow.startsWith('s3')),
    bare.filter((flow) => flow.startsWith('s3')),
  );
  console.log(`  moving one end left ${kept.length} flows untouched, among them that path's own on s1`);

  await client.delete(`${PATHS}=far${WAIT}`);
  assert.deepEqual(await tables(), nearOnly);
  assert.deepEqual([await pings(1, 2, 10), await pings(1, 3, 1)], [true, false]);
  await client.delete(`${PATHS}=near${WAIT}`);
  assert.deepEqual(await tables(), bare);
  console.log('  deleting each instance removed exactly its own flows');
  return undefined;
});
