import { expect, test } from 'vitest';
import { pipelinesOf } from '../../scripts/networks/pipelines.js';
import { planExistence } from '../../scripts/rollouts/brute-force.js';
import { trial } from '../../scripts/rollouts/trial.js';
import { Span } from '../../src/openflow/text/span.js';
import { parsePacket } from '../../src/trace/packet.js';
import { chain } from '../support/fabric.js';
import { useTraceEngine } from './tracing.js';

// A few of the generated rollouts that `npm run soak -- --rollouts 200` runs. The demo shows that their probes see a loss.

const { engine } = useTraceEngine();

test.concurrent.for([
  [9, 'kill'],
  [11, 'reboot'],
  [12, 'none'],
] as const)(
  'generated change %i is rolled out and back with no packet lost, with the fault %s',
  { timeout: 180_000 },
  async ([seed, fault], { expect }) => {
    const result = await trial(seed, fault);
    expect(result).toMatchObject({ steps: expect.any(Number), lost: [], misdelivered: [] });
    expect([result.sent > 1000, result.faults > 0]).toEqual([true, fault !== 'none']);
  },
);

test('a brute-force search finds an order for new VLANs, and none for a swap', async () => {
  const network = (a: number, b: number) =>
    pipelinesOf(chain(2), {
      s1: [a, b].map(
        (vlan, index) => `tcp,tp_dst=${index} actions=push_vlan:0x8100,set_field:${4096 + vlan}->vlan_vid,output:3`,
      ),
      s2: [a, b].map((vlan, index) => `ip,dl_vlan=${vlan} actions=pop_vlan,mod_nw_tos:${4 * index},output:1`),
    });
  const packets = [0, 1].map((port) => ({
    nodeId: 'openflow:1',
    packet: parsePacket(Span.of(`in_port=1,tcp,tp_dst=${port}`)),
  }));
  expect(await planExistence(engine, [network(5, 6), network(6, 7)], packets)).toBe('exists');
  expect(await planExistence(engine, [network(5, 6), network(6, 5)], packets)).toBe('none');
});
