// A rollout of the soak's one switch, with a fault in its step. `rollouts.ts` has the rollouts of whole networks.
import { deepStrictEqual } from 'node:assert';
import { eventuallyPasses } from '../../test/support/eventually.js';
import type { Soak } from './soak.js';
import {
  BUNDLE_MESSAGES,
  expectOldTables,
  expectStagedTables,
  inTurn,
  type Step,
  type Strike,
  struckAt,
} from './upgrades.js';

/** Beyond the hosts of the random writes, so that no other entry has this flow's match. */
const HOST = 70;

/** A switch that was away for long pauses the rollout, and an operator would then resume it. */
function untilState({ deployment: { client } }: Soak, state: string): Promise<void> {
  return eventuallyPasses(async () => {
    const { rollout } = (await client.rpc('flowkeeper:get-rollout', {})).output;
    if (rollout.pause === 'fault') await client.rpc('flowkeeper:resume-rollout', {});
    deepStrictEqual(rollout.state, state, `the rollout is not ${state}: ${JSON.stringify(rollout)}`);
  }, 60_000);
}

/** Runs the rollout forward, and with `backward` also back. The strike comes in the last of these directions. */
export function rollOut(direction: 'forward' | 'backward', strike: Strike): Step {
  const nextMessage = inTurn(BUNDLE_MESSAGES);
  return async (soak, old) => {
    const { client } = soak.deployment;
    const struckIn = (rpc: string, input: object): Promise<unknown> =>
      struckAt(soak, nextMessage(), strike, () => client.rpc(rpc, input).catch(() => undefined));
    // The random writes may have changed nothing, and a rollout without a step sends no bundle.
    await soak.write({ item: soak.changeOfFlow('rolled-out', HOST).after, isDelete: false });
    await client.settled('staging');
    const start = ['flowkeeper:start-rollout', { drain: '50ms' }] as const;
    if (direction === 'forward') await struckIn(...start);
    else deepStrictEqual((await client.rpc(...start)).output.safe, true);
    await untilState(soak, 'done');
    await expectStagedTables(soak);
    if (direction === 'forward') return client.setUpgrade(false);
    await struckIn('flowkeeper:rollback', {});
    await untilState(soak, 'rolled-back');
    return expectOldTables(soak, old);
  };
}
