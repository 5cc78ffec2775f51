// An urgent write inside a window, with a fault while its bundle is on the way.
import { deepStrictEqual } from 'node:assert';
import { eventuallyPasses } from '../../test/support/eventually.js';
import { lineOf } from '../../test/support/history.js';
import { BUNDLE_MESSAGES, type Step, type Strike } from './upgrades.js';

/** Beyond the hosts of the random writes, so that no other entry has this flow's match. */
const HOST = 60;

/** The old tables must get the write and nothing else. `end` then finds the write among them, so a rollback must keep it. */
export function urgentWrite(strike: Strike, end: Step): Step {
  let strikes = 0;
  return async (soak, old) => {
    const { bridge, client, tap } = soak.deployment;
    const { before, after } = soak.changeOfFlow('urgent', HOST);
    const hold = tap.hold(BUNDLE_MESSAGES[strikes++ % BUNDLE_MESSAGES.length] as string);
    const writing = soak.write({ item: after, isDelete: false }, '?now=true');
    await hold.reached;
    await strike(soak);
    // The bundle was sent, so the write was stored, even if its answer was lost.
    await writing;
    soak.config.write(after);
    const expected = [...old.filter((line) => !before || line !== lineOf(before)), lineOf(after)].sort();
    await eventuallyPasses(async () =>
      deepStrictEqual((await bridge.tables()).sort(), expected, 'the old tables lack the urgent write'),
    );
    await client.settled('staging');
    await end(soak, await bridge.tables());
  };
}
