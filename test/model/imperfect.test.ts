import fc from 'fast-check';
import { expect, test } from 'vitest';
import { eventuallyPasses } from '../support/eventually.js';
import { anyItem, ConfigModel, entryOf, lineOf, nameOf, urlOf } from '../support/history.js';
import { Lab } from '../support/lab.js';
import { QUIRKS } from '../support/quirks.js';

const RUNS = Number(process.env.MODEL_RUNS ?? 60);
const SEED = Number(process.env.MODEL_SEED ?? 1);

const isForHost = (flow, host: number) => flow.match[1]?.value === BigInt(0x0a000000 + host);

const ALTERATIONS = {
  none: (mod) => mod,
  'rounds rates': QUIRKS.scalesRates(1.02),
  'doubles rates': QUIRKS.scalesRates(2),
  'drops a flow': QUIRKS.onFlows((flow) => (isForHost(flow, 1) ? undefined : {})),
  'empties a flow': QUIRKS.onFlows((flow) => (isForHost(flow, 2) ? { instructions: [] } : {})),
};

const room = (max: number) => fc.oneof(fc.integer({ min: 1, max }), fc.constant(Number.POSITIVE_INFINITY));

const anySwitch = fc.record({
  hasBundles: fc.boolean(),
  alteration: fc.constantFrom(...Object.keys(ALTERATIONS)),
  limits: fc.record({ capacity: room(3), groupCapacity: room(2), meterCapacity: room(1) }),
});

const anyStep = fc.record({
  does: fc.constantFrom(...Array(8).fill('write'), 'remove', 'remove', 'reconnect', 'restart', 'upgrade', 'rest'),
  item: anyItem,
});

const nameIn = ({ path }) => path.split('/').at(-1).replace('flow-node-inventory:', '');
const fateOf = (each) => [nameIn(each), each.state, each.reason, each.forwarding].join(' | ');

/** Throws unless status, the list of rules and a diff all agree with what the switch holds. */
async function judge({ client }, sim, config: ConfigModel): Promise<string[]> {
  const preview = (await client.rpc('flowkeeper:preview', { 'node-id': 1, 'as-reconciliation': true })).output;
  const { entry = [], adjusted = [], phase } = await client.status();
  const { rule = [] } = (await client.rpc('flowkeeper:find-rules')).output;
  const held = sim.tables.lines().map((line) => line.replace('bands= ', 'bands='));
  const noted = [...entry, ...adjusted];

  expect(phase).toBe('live');
  expect(
    rule
      .filter(({ reason }) => reason)
      .map(fateOf)
      .sort(),
  ).toEqual(noted.map(fateOf).sort());
  expect((preview.blocked ?? []).map(fateOf).sort()).toEqual(
    entry
      .filter(({ state }) => state !== 'shadowed')
      .map(fateOf)
      .sort(),
  );
  expect(preview.change).toBeUndefined();

  const said = [...config.items].flatMap(([name, item]) => {
    const note = noted.find((each) => nameIn(each) === name);
    return note ? (note.forwarding?.split('\n') ?? []) : lineOf(item).replace('bands= ', 'bands=');
  });
  expect(held.sort()).toEqual(said.sort());

  const { flows, groups, meters, capacity, groupCapacity, meterCapacity } = sim.tables;
  const isFull = {
    TABLE_FULL: flows.size >= capacity,
    OUT_OF_GROUPS: groups.size >= groupCapacity,
    OUT_OF_METERS: meters.size >= meterCapacity,
  };
  const causes = noted.flatMap(
    ({ reason }) => /TABLE_FULL|OUT_OF_\w+|adjusted|another version|not hold/.exec(reason) ?? [],
  );
  expect(causes.filter((cause) => isFull[cause] === false)).toEqual([]);
  return [...causes, ...(entry.some(({ forwarding }) => forwarding) ? ['previous version'] : [])];
}

test('on a switch that rounds, alters, fills up or lacks bundles, all views agree and are true', {
  timeout: RUNS * 5000,
}, async () => {
  const seen = new Set<string>();
  const property = fc.asyncProperty(
    anySwitch,
    fc.array(anyStep, { minLength: 10, maxLength: 50, size: 'max' }),
    async ({ hasBundles, alteration, limits }, steps) => {
      const lab = await Lab.start({ 'audit.interval': '10ms', 'arbitrator.without-bundles': 'ordered' });
      const { client } = lab;
      const sim = Object.assign(lab.simulate(), { hasBundles });
      Object.assign(sim.tables, limits, { alter: ALTERATIONS[alteration] });
      const config = new ConfigModel();
      const actions = {
        async write(item) {
          await client.store(entryOf(item));
          config.write(item);
        },
        async remove(item) {
          await client.send('DELETE', urlOf(item));
          config.items.delete(nameOf(item));
        },
        reconnect: () => lab.attach('live', sim),
        restart: () => lab.restart().then(actions.reconnect),
        async upgrade(item) {
          (await client.rpc('flowkeeper:open-bundle')).ok();
          const before = sim.tables.lines();
          await actions.write(item);
          await client.settled('staging');
          expect(sim.tables.lines()).toEqual(before);
          const { status } = await client.commit();
          seen.add(`commit ${hasBundles ? 'with' : 'without'} bundles: ${status}`);
          if (status === 200) return;
          // The switch alters the repaired rule again.
          if (!alteration.endsWith('rates')) expect(sim.tables.lines()).toEqual(before);
          (await client.rpc('flowkeeper:discard-bundle')).ok();
          await client.rpc('frm-reconciliation:reconcile-node', { nodeId: 1 });
        },
        async rest() {
          for (const cause of await eventuallyPasses(() => judge(lab, sim, config), 10_000)) seen.add(cause);
        },
      };
      try {
        await actions.reconnect();
        for (const { does, item } of steps) await actions[does](item);
        await actions.rest();
      } finally {
        sim.disconnect();
        await lab.stop();
      }
    },
  );
  await fc.assert(property, { seed: SEED, numRuns: RUNS, endOnFailure: true });
  expect([...seen]).toEqual(
    expect.arrayContaining([
      ...[
        'TABLE_FULL',
        'OUT_OF_GROUPS',
        'OUT_OF_METERS',
        'adjusted',
        'another version',
        'not hold',
        'previous version',
      ],
      ...['commit without bundles: 200', 'commit without bundles: 500', 'commit with bundles: 200'],
    ]),
  );
});
