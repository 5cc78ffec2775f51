import { once } from 'node:events';
import { expect, onTestFinished, test } from 'vitest';
import { rehearsed } from '../../scripts/mutations/networks.js';
import { Chance } from '../../scripts/mutations/random.js';
import { randomDesign } from '../../scripts/networks/design.js';
import { flowsOf } from '../../scripts/networks/flows.js';
import { pipelinesOf } from '../../scripts/networks/pipelines.js';
import { systemClock } from '../../src/common/clock.js';
import { OPENFLOW_1_3 } from '../../src/openflow/constants.js';
import { Daemons } from '../../src/trace/engine/daemons.js';
import { DummySwitch } from '../../src/trace/engine/dummy-switch.js';
import { ManagementSocket } from '../../src/trace/engine/management.js';
import { pipelineOf, useTraceEngine } from './tracing.js';

// Cases that `npm run mutations` and the rehearsal of a large network have shown to be hard.

const { engine } = useTraceEngine();

test('a port that bypasses the filters is found, although most filtered addresses have no host', async () => {
  const design = randomDesign('leaf-and-spine', new Chance(3 * 7919));
  const flows = flowsOf(design);
  const leaf3 = flows.leaf3.map((line) => line.replace(/(in_port=3,.*goto_table):2$/, '$1:3'));
  const { topology } = design;
  const { difference } = await rehearsed(
    engine,
    pipelinesOf(topology, flows),
    pipelinesOf(topology, { ...flows, leaf3 }),
  );
  expect(difference?.[0]).toMatchObject({ kind: 'newly-allowed', 'node-name': 'leaf3' });
});

test('a private bridge that has hung up on a late hello is called again', async () => {
  const daemons = await Daemons.start(systemClock);
  onTestFinished(() => daemons.stop());
  await (await DummySwitch.on(daemons)).load([pipelineOf([])]);
  let calls = 0;
  const management = await ManagementSocket.open(async () => {
    const socket = await daemons.connect('br0.mgmt');
    if (++calls === 1) await once(socket.resume(), 'end');
    return socket;
  }, OPENFLOW_1_3);
  expect([calls, (await management.ports()).length]).toEqual([2, 10]);
});
