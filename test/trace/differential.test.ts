import { afterAll, beforeAll, expect, test } from 'vitest';
import { compareAcross, generatedNetwork, JOINTS } from '../../scripts/differential/across.js';
import { generatedBridge } from '../../scripts/differential/generated.js';
import { compareOnBridge } from '../../scripts/differential/one-bridge.js';
import { RealNetwork } from '../../scripts/differential/real-network.js';
import { Chance } from '../../scripts/mutations/random.js';
import { flowsOf } from '../../scripts/networks/flows.js';
import { pipelineOf, useTraceEngine } from './tracing.js';

const { engine } = useTraceEngine();
let network: RealNetwork;
beforeAll(async () => {
  network = await RealNetwork.start();
});
afterAll(() => network.stop());

test.each([1, 2, 3, 4, 5, 6])('real frames leave generated pipeline %i as its traces say', async (seed) => {
  const chance = new Chance(seed * 7919);
  const outcome = await compareOnBridge(network, engine, generatedBridge('br', chance), chance, {
    probes: 60,
    tries: 150,
  });
  expect(outcome.disagreements).toEqual([]);
  expect(outcome.delivered - outcome.excused).toBeGreaterThan(30);
});

test('a bridge that does something else is found out', async () => {
  const bridge = {
    name: 'br',
    pipeline: pipelineOf(['ip actions=set_field:5->tun_id,output:9']),
    tunnels: new Map([[9, '203.0.113.6']]),
  };
  const other = Object.assign(Object.create(network), {
    add: () => network.add({ ...bridge, pipeline: pipelineOf(['ip actions=set_field:6->tun_id,output:9']) }),
  });
  const { disagreements } = await compareOnBridge(other, engine, bridge, new Chance(1), { probes: 3, tries: 9 });
  expect(disagreements[0]).toMatch(/only real: +br:9 .*tun_id=0x6\n +only traced: br:9 .*tun_id=0x5/);
});

test.each(Object.entries(JOINTS))('real frames cross a network with %s as its traces say', async (joint, options) => {
  const chance = new Chance(joint.length * 7919);
  const outcome = await compareAcross(engine, generatedNetwork(options, chance), chance, 60);
  expect(outcome.disagreements).toEqual([]);
  expect(outcome.delivered).toBeGreaterThan(10);
});

test('a network that does something else is found out', async () => {
  const chance = new Chance(1);
  const generated = generatedNetwork(JOINTS.cables, chance);
  const otherwise = flowsOf({ ...generated.design, movedHosts: [], filters: [] });
  expect((await compareAcross(engine, generated, chance, 100, otherwise)).disagreements[0]).toMatch(
    /only (real|traced):/,
  );
});
