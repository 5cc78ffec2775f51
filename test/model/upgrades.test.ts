import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Network } from './network.js';
import { INVALID } from './reference.js';

const RUNS = Number(process.env.MODEL_RUNS ?? 40);
const SEED = Number(process.env.MODEL_SEED ?? 1);
/** Operations to leave out, so that one fault does not hide another. */
const WITHOUT = process.env.MODEL_WITHOUT?.split(',') ?? [];

const one = fc.constantFrom(0, 1);
const oneOrAll = fc.constantFrom(0, 1, undefined, undefined);
const sometimes = fc.constantFrom(false, false, true);
const port = fc.constantFrom('2', '3', 'left', 'right', undefined);

const STEPS: [weight: number, does: string, fields?: object][] = [
  [12, 'write', { on: one, id: fc.constantFrom('a', 'timed'), port, needsConfirmation: sometimes }],
  [2, 'write', { on: one, id: fc.constant('b'), port: fc.constantFrom(INVALID, undefined, undefined) }],
  [8, 'begin', { on: oneOrAll }],
  [2, 'end'],
  [7, 'commit', { on: oneOrAll, needsConfirmation: fc.boolean() }],
  [2, 'confirm'],
  [3, 'deadline', { by: fc.constantFrom('clock', 'cancel') }],
  [4, 'rollBack', { on: oneOrAll }],
  [1, 'stuckRollback', { on: one, thenReconnects: fc.boolean() }],
  [3, 'undo'],
  [1, 'discard', { on: one }],
  [2, 'reconcile', { on: one }],
  [1, 'flagWhileBusy'],
  [3, 'changePorts', { on: one, how: fc.constantFrom('swap', 'swap', 'toggle') }],
  [1, 'leave', { on: one }],
  [5, 'reconnect', { on: one, hasRebooted: fc.boolean() }],
  [2, 'restart', { isLenient: sometimes }],
];

const stepOf = (does: string, fields: object = {}) => fc.record({ does: fc.constant(does), ...fields });
const anyOf = (name: string, fixed: object = {}) => {
  const [, does, fields] = STEPS.find(([, each]) => each === name);
  return stepOf(does, fields).map((step) => ({ ...step, ...fixed }));
};
const all = { on: undefined };

/** Random steps seldom add up to a whole upgrade, so some sequences follow an operator's order. */
const anyPhrase = fc.oneof(
  ...STEPS.map(([weight, does, fields]) => ({ weight, arbitrary: fc.tuple(stepOf(does, fields)) })),
  {
    weight: 6,
    arbitrary: fc.tuple(
      anyOf('begin', all),
      anyOf('write', { on: 0 }),
      anyOf('write', { on: 1 }),
      anyOf('commit', all),
    ),
  },
  { weight: 2, arbitrary: fc.tuple(anyOf('begin'), anyOf('confirm'), anyOf('write'), anyOf('rollBack')) },
  { weight: 2, arbitrary: fc.tuple(anyOf('rollBack', all), anyOf('undo')) },
  {
    weight: 1,
    arbitrary: fc.tuple(
      anyOf('restart', { isLenient: true }),
      anyOf('write', { on: 0, id: 'b', port: INVALID }),
      anyOf('restart', { isLenient: false }),
      anyOf('begin'),
      anyOf('write', { on: 0, id: 'b', port: undefined }),
    ),
  },
);

const anyHistory = fc
  .array(anyPhrase, { minLength: 45, maxLength: 45 })
  .map((phrases) => phrases.flat().filter(({ does }) => !WITHOUT.includes(does)));

test('two switches hold what the reference model says, and status agrees, after every operation', {
  timeout: RUNS * 30_000,
}, async () => {
  const seen = new Set<string>();
  const property = fc.asyncProperty(fc.constantFrom('replace', 'diff'), anyHistory, async (strategy, steps) => {
    const network = await Network.start({ 'arbitrator.strategy': strategy });
    const taken: string[] = [];
    try {
      for (const step of steps) {
        taken.push(JSON.stringify(step));
        if (!(await network.take(step))) taken.pop();
      }
    } catch (error) {
      error.message = `with the strategy ${strategy}, after\n${taken.join('\n')}\n${error.message}`;
      throw error;
    } finally {
      await network.stop();
    }
    for (const each of network.seen) seen.add(each);
  });
  const { failed, errorInstance } = await fc.check(property, { seed: SEED, numRuns: RUNS, endOnFailure: true });
  if (failed) throw errorInstance;
  // The histories must have reached the places where features meet.
  expect([...seen].sort()).toEqual([
    'begin again',
    'begin on an unconfirmed commit',
    'confirm under a later window',
    'flag while busy',
    'lenient config restored',
    'port change inside a window',
    'reboot in a reopened window',
    'revert inside a window',
    'rollback of a switch that is away',
    'stuck rollback',
    'undo of half a rollback',
  ]);
});
