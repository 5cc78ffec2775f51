// An urgent write inside a window, with a fault while its bundle is on the way.
import { deepStrictEqual } from 'node:assert';
import { eventuallyPasses } from '../../test/support/eventually.js';
import { lineOf } from '../../test/support/history.js';
import { BUNDLE_MESSAGES, inTurn, type Step, type Strike, struckAt } from './upgrades.js';

/** Beyond the hosts of the random writes, so that no other entry has this flow's match. */
const HOST = 60;

/** The old tables must get the write and nothing else. `end` then finds the write among them, so a rollback must keep it. */
export function urgentWrite(strike: Strike, end: Step): Step {
  const nextMessage = inTurn(BUNDLE_MESSAGES);
  return async (soak, old) => {
    const { bridge, client } = soak.deployment;
    const { before, after } = soak.changeOfFlow('urgent', HOST);
    await struckAt(soak, nextMessage(), strike, () => soak.write({ item: after, isDelete: false }, '?now=true'));
    // The bundle was sent, so the write was stored, even if its answer was lost.
    soak.config.write(after);
    const expected = [...old.filter((line) => !before || line !== lineOf(before)), lineOf(after)].sort();
    await eventuallyPasses(async () =>
      deepStrictEqual((await bridge.tables()).sort(), expected, 'the old tables lack the urgent write'),
    );
    await client.settled('staging');
    await end(soak, await bridge.tables());
  };
}
