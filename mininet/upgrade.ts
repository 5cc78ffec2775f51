// The upgrade on a Mininet network, h1 - s1 - s2 - s3 - h3, under real pings. Start it with `npm run mininet`.
import { type Client, NODES, WAIT } from '../test/support/client.js';
import { flow, group, output, toGroup } from '../test/support/entries.js';
import { Bridge } from '../test/support/ovs.js';
import { type Network, onMininet, ROUTES, SWITCHES } from './network.js';
import { pingAround } from './pings.js';

type Pipeline = (host: number, port: number) => object[];

const direct: Pipeline = (host, port) => [flow(`to-h${host}`, host, output(port))];
const throughGroups: Pipeline = (host, port) => [
  group(host, output(port)),
  flow(`route-h${host}`, host, toGroup(host), { priority: 20 }),
];

async function replay(client: Client, pipeline: Pipeline): Promise<void> {
  for (const node of SWITCHES) {
    const entries = ROUTES[node]?.flatMap((port, index) => pipeline(index + 1, port)) ?? [];
    for (const entry of entries) (await client.write(entry, WAIT, node)).ok();
  }
}

async function run({ ovs, server, pids }: Network): Promise<string | undefined> {
  const h1 = pids.h1 as number;
  const { client } = server;
  const tables = async (): Promise<string> =>
    (
      await Promise.all(
        SWITCHES.map(async (node) => `  s${node}\n    ${(await new Bridge(ovs, `s${node}`).tables()).join('\n    ')}`),
      )
    ).join('\n');
  await replay(client, direct);
  const before = await tables();
  console.log(`Tables before\n${before}`);
  let staged = '';
  const upgrade = await pingAround(h1, '10.0.0.3', async (morePings) => {
    await server.kill();
    server.wipe();
    await server.start('--upgrade');
    await replay(client, throughGroups);
    staged = await tables();
    for (const node of SWITCHES) {
      console.log(`commit s${node}: ${(await client.commit(node)).ok().text}`);
      await morePings();
    }
    await client.setUpgrade(false);
  });
  const after = await tables();
  console.log(`Tables after\n${after}\nUpgrade: pings sent ${upgrade.sent}, lost ${upgrade.lost}`);
  const control = await pingAround(h1, '10.0.0.3', async (morePings) => {
    await client.delete(NODES + WAIT);
    await morePings();
    await replay(client, throughGroups);
  });
  console.log(`Control, plain delete and add: pings sent ${control.sent}, lost ${control.lost}`);
  if (staged !== before) return 'the tables changed before the commit';
  if (after === before || after !== (await tables())) return 'the commit did not leave the new tables';
  if (upgrade.lost !== 0) return 'the upgrade lost pings';
  return control.lost === 0 ? 'the control run lost nothing, so the measurement proves nothing' : undefined;
}

await onMininet({ flags: [], staticArp: true }, run);
