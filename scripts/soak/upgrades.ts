// An upgrade, and the places in it at which a fault can strike.
import { deepStrictEqual, ok } from 'node:assert';
import { flow } from '../../test/support/entries.js';
import { eventually, eventuallyPasses } from '../../test/support/eventually.js';
import type { Alone } from './deployment.js';
import { STEADY_LINES } from './pipeline.js';
import type { Soak } from './soak.js';

export type Strike = (soak: Soak) => Promise<unknown>;

/** A step receives what the switch held before the upgrade. */
export type Step = (soak: Soak, old: readonly string[]) => Promise<unknown>;

/** The request to commit a bundle, and its reply. A fault at the first leaves the old tables, and at the second the new. */
export const BUNDLE_MESSAGES: readonly string[] = ['commit', 'committed'];

export const nothing: Strike = async () => undefined;

/** Makes a request, strikes while the tap holds back its message `held`, and resolves to the request's outcome. */
export async function struckAt<T>(
  soak: Soak,
  held: string | undefined,
  strike: Strike,
  request: () => Promise<T>,
): Promise<T> {
  const hold = held === undefined ? undefined : soak.deployment.tap.hold(held);
  const asking = request();
  await hold?.reached;
  await strike(soak);
  return asking;
}

/** Returns a function that gives the messages in turn, so that repeated faults reach each of them. */
export function inTurn(messages: readonly string[]): () => string {
  let turns = 0;
  return () => messages[turns++ % messages.length] as string;
}

export const byFlag: Strike = ({ deployment }) => deployment.client.setUpgrade(true);

export async function byNewController(soak: Soak<Alone>): Promise<void> {
  await soak.deployment.replace();
  soak.config.items.clear();
  await soak.writeSteady();
}

export function upgrade<S extends Soak>(
  begin: (soak: S) => Promise<unknown>,
  inWindow: Step,
  end: Step,
): (soak: S) => Promise<void> {
  return async (soak) => {
    const { client, bridge } = soak.deployment;
    const old = await bridge.tables();
    await begin(soak);
    await client.settled('staging');
    await soak.writeAround(() => inWindow(soak, old));
    await soak.mend();
    await client.settled('staging');
    deepStrictEqual(await bridge.tables(), old, 'the tables changed inside the window');
    await end(soak, old);
  };
}

export const reboot: Step = async (soak, old) => {
  await soak.wipeSwitch();
  await soak.deployment.unblock();
  await eventuallyPasses(async () => deepStrictEqual(await soak.deployment.bridge.tables(), old));
  await soak.startTraffic();
};

export const letBundleExpire: Step = async ({ deployment: { client, server, tap } }) => {
  await client.settled('staging');
  server.process?.kill('SIGSTOP');
  tap.forget();
  await eventually(() => tap.toController.includes('error'));
  server.process?.kill('SIGCONT');
};

const stagedLines = ({ config }: Soak): string[] => [...STEADY_LINES, ...config.lines()].sort();

export async function expectStagedTables(soak: Soak): Promise<void> {
  await soak.deployment.client.settled('live');
  deepStrictEqual((await soak.deployment.bridge.tables()).sort(), stagedLines(soak));
}

/** The strike comes while the message `held` is held back. */
export function commit(held?: 'commit' | 'committed', strike: Strike = nothing): Step {
  return async (soak, old) => {
    const { client, bridge } = soak.deployment;
    let reply = await struckAt(soak, held, strike, () => client.commit().catch(() => undefined));
    if (held && reply?.status !== 200) {
      const pipeline = (lines: readonly string[]): string =>
        String(lines.filter((each) => !each.startsWith('meter')).sort());
      const now = pipeline(await bridge.tables());
      ok(
        now === pipeline(old) || now === pipeline(stagedLines(soak)),
        'an interrupted commit left a mix of old and new',
      );
      await client.settled('staging');
      if (held === 'commit') deepStrictEqual(await bridge.tables(), old, 'its meters were not put back');
      reply = await client.commit();
    }
    deepStrictEqual(reply?.output, { result: true });
    await expectStagedTables(soak);
    await client.setUpgrade(false);
  };
}

export function untilReverted({ deployment: { client } }: Soak): Promise<unknown> {
  return eventually(async () => !(await client.rpc('flowkeeper:get-overview', {})).output.unconfirmed);
}

/** Commits a flow that the old tables lack, so that the rollback always has a bundle in which a fault can strike. */
async function commitMistake({ deployment: { client } }: Soak, input: object = {}): Promise<void> {
  await client.install(flow('mistake', 50));
  deepStrictEqual((await client.rpc('flowkeeper:commit-all', input)).output.result, true);
}

/** Afterwards the applications write their config again. */
export const expectOldTables: Step = async (soak, old) => {
  const { deployment } = soak;
  const { client, bridge } = deployment;
  await client.settled();
  deepStrictEqual(await bridge.tables(), old, 'the rollback did not give the old tables');
  deployment.block();
  await client.settled('disconnected');
  await deployment.unblock();
  await client.settled();
  deepStrictEqual(await bridge.tables(), old, 'a reconnect undid the rollback');
  await client.setUpgrade(false);
  (await client.putNode(soak.entries)).ok();
};

/** After the last of these messages the switch is rolled back, but its config is not yet. */
const ROLLBACK_MESSAGES: readonly string[] = ['multipart', 'open', 'commit', 'committed'];

/** A strike comes at each of the rollback's messages in turn. */
export function rollBack(strike?: Strike): Step {
  const nextMessage = inTurn(ROLLBACK_MESSAGES);
  return async (soak, old) => {
    const { client } = soak.deployment;
    await commitMistake(soak);
    const message = strike && nextMessage();
    await struckAt(soak, message, strike ?? nothing, () =>
      client.rpc('flowkeeper:rollback', {}).catch(() => undefined),
    );
    await client.settled();
    // An audit's read may have been taken for the first message, before the rollback was recorded.
    if (message === 'multipart') await client.rpc('flowkeeper:rollback', {});
    await expectOldTables(soak, old);
  };
}

export function leaveUnconfirmed(strike: Strike): Step {
  return async (soak, old) => {
    await commitMistake(soak, { 'confirm-within': '300ms' });
    await strike(soak);
    await untilReverted(soak);
    await expectOldTables(soak, old);
  };
}
