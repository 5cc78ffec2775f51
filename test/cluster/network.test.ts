import { expect, onTestFinished, test } from 'vitest';
import { commandLine } from '../support/cli.js';
import { Fabric, leafAndSpine, vlanFlows, writeNetwork } from '../support/fabric.js';
import { temporaryFolder } from '../support/lab.js';
import { useCluster } from './support.js';

const { cluster, ovs } = useCluster();

test('a network whose switches belong to different members is traced and rehearsed through any of them', async () => {
  const { members, servers, clients } = await cluster();
  const topology = leafAndSpine(1, 2);
  const fabric = await Fabric.build(ovs(), topology, (_, index) => [servers[index].openflow]);
  onTestFinished(() => fabric.remove());
  for (const index of [0, 1, 2]) expect(await members.ownerOf(index + 1, 1)).toBe(index);
  const [first, second, third] = clients.map(({ base }) => commandLine(base));
  const apply = async (flows: Record<string, string[]>) =>
    expect(await first('apply', writeNetwork(temporaryFolder(), topology, flows), '--prune', '--wait')).toMatchObject({
      code: 0,
    });
  await apply(vlanFlows(1, 2, 100));
  await second('upgrade', 'begin');
  await apply({ ...vlanFlows(1, 2, 200), spine1: vlanFlows(1, 2, 100).spine1 });

  const { json } = await second('trace', 'leaf1', 'in_port=1,ip,nw_dst=10.0.2.1', '--network', '--live', '--json');
  expect(json).toMatchObject({
    outputs: [{ node: 'openflow:2', port: 1 }],
    hop: [1, 3, 2].map((id) => ({ step: [{ rule: expect.stringMatching(/102|4198/) }], node: `openflow:${id}` })),
  });
  expect(await third('upgrade', 'rehearse', '--network')).toMatchObject({
    code: 4,
    out: expect.stringMatching(/Newly dropped: \d+ packets, at spine1/),
  });
});
