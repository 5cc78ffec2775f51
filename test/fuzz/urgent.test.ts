import fc from 'fast-check';
import { expect, test } from 'vitest';
import { tableUrl, WAIT } from '../support/client.js';
import { text } from '../support/entries.js';
import { eventuallyPasses } from '../support/eventually.js';
import { Lab } from '../support/lab.js';
import { RUNS, SEED } from './mutation.js';

// Ordinary and urgent writes among the events of upgrades, against a model of what must forward and what config must hold.

const write = fc.record({
  id: fc.integer({ min: 1, max: 4 }),
  /** Each id has matches of its own, so no entry shadows another. Undefined is a deletion. */
  version: fc.option(fc.record({ priority: fc.integer({ min: 1, max: 2 }), port: fc.integer({ min: 1, max: 2 }) }), {
    nil: undefined,
    freq: 4,
  }),
  now: fc.boolean(),
});
const event = fc.constantFrom('begin', 'begin', 'commit', 'rollback', 'discard', 'leave', 'return', 'return', 'reboot');
const steps = fc.array(fc.oneof({ weight: 3, arbitrary: write }, { weight: 2, arbitrary: event }), {
  minLength: 30,
  maxLength: 30,
});

test('an urgent write is never lost, and nothing else reaches the old tables', async () => {
  const lab = await Lab.start();
  const { client } = lab;
  let node = 0;
  const property = fc.asyncProperty(steps, async (all) => {
    const sim = await lab.attach('live', lab.simulate(BigInt(++node)));
    const call = async (name: string, input: object = { 'node-id': node }) =>
      (await client.rpc(`flowkeeper:${name}`, input)).ok();
    const nodes = [`openflow:${node}`];
    let config = new Map([[0, 'priority=1,arp actions=drop']]);
    (await client.write({ id: '0', ...text(config.get(0)) }, WAIT, node)).ok();
    let old: typeof config | undefined;
    let phase = 'live';
    for (const step of [...all, 'return', 'rollback']) {
      const isAway = !sim.isConnected;
      if (typeof step === 'object') {
        const { id, version, now } = step;
        const rule = version && `priority=${version.priority},ip,nw_dst=10.0.0.${id} actions=output:${version.port}`;
        if (!rule && !config.has(id)) continue;
        const query = `?now=${now}`;
        if (rule) (await client.write({ id: String(id), ...text(rule) }, query, node)).ok();
        else await client.delete(`${tableUrl(0, node)}/flow=${id}${query}`);
        for (const each of now && phase !== 'live' ? [config, old] : [config])
          rule ? each.set(id, rule) : each.delete(id);
      } else if (step === 'begin' && !isAway) {
        await call('open-bundle');
        [old, phase] = [phase === 'live' ? new Map(config) : old, 'staging'];
      } else if (step === 'commit' && phase === 'staging' && !isAway) {
        expect((await client.commit(node)).output.result).toBe(true);
        phase = 'live';
      } else if (step === 'rollback' && old) {
        expect((await call('rollback', { nodes })).output.result).toBe(true);
        [config, old, phase] = [old, undefined, 'live'];
      } else if (step === 'discard' && phase === 'staging') {
        await call('discard-bundle');
        phase = 'held';
      } else if (step === 'leave' || step === 'reboot') {
        sim.disconnect();
        if (step === 'reboot') sim.tables.flows.clear();
        await client.settled('disconnected', node);
      } else if (step === 'return' && isAway) await lab.attach(phase, sim);
      if (!sim.isConnected) continue;
      await client.settled(phase, node);
      await eventuallyPasses(
        () => expect(sim.tables.flowLines()).toEqual([...(phase === 'live' ? config : old).values()].sort()),
        5000,
      );
    }
    const [table] = (await client.get(`${tableUrl(0, node)}?content=config`)).output;
    expect(new Map(table.flow.map((flow) => [Number(flow.id), flow['flowkeeper:text']]))).toEqual(config);
    sim.disconnect();
  });
  await fc.assert(property, { seed: SEED, numRuns: Math.ceil(RUNS / 250), endOnFailure: true });
});
