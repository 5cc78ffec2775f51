// Random writes and faults against the built controller and a real Open vSwitch, under traffic.
// Usage: npm run soak -- [--faults 1000] [--seed 1] [--openflow-version 1.3] [--strategy replace] [--cluster] [--only urgent]
// or, for generated networks and changes: npm run soak -- --rollouts 200 [--seed 1] [--parallel 2]
import { ok } from 'node:assert';
import { parseArgs } from 'node:util';
import fc from 'fast-check';
import { systemClock, within } from '../../src/common/clock.js';
import { anyItem } from '../../test/support/history.js';
import { Ovs } from '../../test/support/ovs.js';
import { Alone, ClusterOfThree, type Deployment } from './deployment.js';
import { ALONE, type Faults, IN_CLUSTER } from './faults.js';
import { soakRollouts } from './rollouts.js';
import { Soak } from './soak.js';

const { values } = parseArgs({
  options: {
    faults: { type: 'string', default: '1000' },
    rollouts: { type: 'string' },
    parallel: { type: 'string', default: '2' },
    seed: { type: 'string', default: '1' },
    'openflow-version': { type: 'string', default: '1.3' },
    strategy: { type: 'string', default: 'replace' },
    only: { type: 'string', default: '' },
    cluster: { type: 'boolean', default: false },
  },
});

const FLAGS: readonly string[] = [
  ...['--audit-interval', '100ms', '--audit-foreign', 'remove', '--arbitrator-keepalive', '250ms'],
  ...['--openflow-version', values['openflow-version'], '--arbitrator-strategy', values.strategy],
];

const ROUND_MS = 120_000;

const anyWrites = fc.array(fc.record({ item: anyItem, isDelete: fc.constantFrom(false, false, false, true) }), {
  minLength: 4,
  maxLength: 10,
});

async function run<D extends Deployment>(deployment: D, allFaults: Faults<D>): Promise<void> {
  const faults = Object.fromEntries(Object.entries(allFaults).filter(([name]) => new RegExp(values.only).test(name)));
  const anyName = fc.oneof(
    ...Object.entries(faults).map(([name, [weight]]) => ({ weight, arbitrary: fc.constant(name) })),
  );
  const rounds = fc.sample(fc.tuple(anyName, anyWrites), {
    numRuns: Number(values.faults),
    seed: Number(values.seed),
    unbiased: true,
  });
  const times = new Map(Object.keys(faults).map((name): [string, number[]] => [name, []]));
  const started = performance.now();
  const soak = new Soak(deployment);
  const ovs = await Ovs.start();
  try {
    await ovs.vsctl('set', 'Open_vSwitch', '.', 'other_config:bundle-idle-timeout=1', 'other_config:max-idle=500');
    await deployment.start(ovs);
    await soak.writeSteady();
    await soak.check();
    await soak.startTraffic();
    for (const [index, [name, writes]] of rounds.entries()) {
      soak.writes = writes;
      const began = performance.now();
      const round = async (): Promise<true> => {
        await deployment.beginRound();
        await faults[name]?.[1](soak);
        await soak.check();
        return true;
      };
      try {
        ok(await within(systemClock, ROUND_MS, round()), 'it did not end');
        times.get(name)?.push(performance.now() - began);
      } catch (cause) {
        for (const { log } of deployment.servers) console.error(`${log.split('\n').slice(-20).join('\n')}\n`);
        throw new Error(`fault ${index + 1} (${name}) of seed ${values.seed} failed`, { cause });
      }
      if ((index + 1) % 50 === 0) console.log(`${index + 1} faults`);
    }
    await soak.stopTraffic();
    for (const [name, each] of times) {
      const seconds = each.reduce((sum, ms) => sum + ms, 0) / 1000;
      console.log(`${String(each.length).padStart(6)} in ${seconds.toFixed(0).padStart(4)} s  ${name}`);
    }
    const { acknowledged, sent, lost } = soak.totals;
    console.log(`${rounds.length} faults in ${Math.round((performance.now() - started) / 1000)} s`);
    console.log(`${acknowledged} acknowledged writes, none lost; packets sent ${sent}, lost ${lost}`);
  } finally {
    soak.close();
    await deployment.dispose();
    await ovs.stop();
  }
}

// The processes that it started end with it.
process.setMaxListeners(0);
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => process.exit(1));
if (values.rollouts)
  ok(await soakRollouts(Number(values.seed), Number(values.rollouts), Number(values.parallel)), 'a rollout went wrong');
else if (values.cluster) await run(await ClusterOfThree.create(FLAGS), IN_CLUSTER);
else await run(new Alone(FLAGS), ALONE);
