import { expect, test } from 'vitest';
import { rehearsed } from '../../scripts/mutations/networks.js';
import { Chance } from '../../scripts/mutations/random.js';
import { randomDesign } from '../../scripts/networks/design.js';
import { flowsOf } from '../../scripts/networks/flows.js';
import { pipelinesOf } from '../../scripts/networks/pipelines.js';
import { useTraceEngine } from './tracing.js';

// Kinds of mistake that `npm run mutations` has shown to be hard to find.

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
