// Where upgrades meet confirmed commits, rollbacks, undo and validation, on Open vSwitch and through the command line.
import { describe, expect, test } from 'vitest';
import { DataError } from '../../src/yang/errors.js';
import { commandLine, fileWith, onTerminal } from '../support/cli.js';
import { nodeUrl, WAIT } from '../support/client.js';
import { flow, group, groupLine, line, manyFlows, output, text, toGroup } from '../support/entries.js';
import { eventually, eventuallyPasses } from '../support/eventually.js';
import { PATIENT, useOpenVswitch } from '../support/lab.js';
import { ManualClock } from '../support/manual-clock.js';

const { rig, addBridge } = useOpenVswitch();
const MINUTE = 60_000;
const [A, B, C] = [[line(1)], [line(2)], [line(3)]];

/** Sets up a switch that holds A, under a manual clock. */
async function operating(settings = {}, plugins = []) {
  const clock = new ManualClock();
  const setup = await rig({ ...PATIENT, 'arbitrator.keepalive': '1h', ...settings }, { clock, plugins });
  const { client, bridge } = setup;
  const flowkeeper = commandLine(client.base);
  const run = async (...commands: string[]) => {
    for (const command of commands) expect(await flowkeeper(...command.split(' ')), command).toMatchObject({ code: 0 });
  };
  const apply = (lines: string[], more = '') =>
    `apply ${fileWith('new.flows', lines.join('\n'))} --node 1 --prune --wait${more}`;
  const holds = (lines: string[]) => eventuallyPasses(async () => expect(await bridge.tables()).toEqual(lines));
  const isPending = async () => (await client.rpc('flowkeeper:get-overview', {})).output.unconfirmed !== undefined;
  const deadline = async () => {
    clock.advance(MINUTE);
    await eventually(async () => !(await isPending()));
  };
  const away = async () => {
    setup.tap.block();
    await client.settled('disconnected');
  };
  const reboot = async (phase: string) => {
    await away();
    await bridge.wipe();
    await setup.reconnect(phase);
  };
  await run(apply(A));
  return { ...setup, clock, flowkeeper, run, apply, holds, isPending, deadline, away, reboot };
}

describe('a window on an unconfirmed commit from A to B', () => {
  async function reopened(settings = {}) {
    const setup = await operating(settings);
    await setup.run('upgrade begin', setup.apply(B), 'upgrade commit --confirm-within 1m', 'upgrade end');
    return setup;
  }

  test('goes back to B once that is confirmed, and a reboot gets B before and after', async () => {
    const { bridge, run, apply, reboot } = await reopened();
    await run('upgrade begin');
    await reboot('staging');
    expect(await bridge.flows()).toEqual(B);
    await run('confirm', apply(C));
    await reboot('staging');
    expect(await bridge.flows()).toEqual(B);
    await run('upgrade rollback', 'diff', 'status');
    expect(await bridge.flows()).toEqual(B);
  });

  test.each([
    ['before', ['confirm', 'upgrade commit']],
    ['after', ['upgrade commit', 'confirm']],
  ])('loses only its own commit to a rollback, with the confirmation %s that', async (_, commands) => {
    const { bridge, run, apply } = await reopened();
    await run('upgrade begin', apply(C), ...commands, 'upgrade rollback', 'diff');
    expect(await bridge.flows()).toEqual(B);
  });

  test('gives B to a switch that rebooted before the window could open', async () => {
    const { bridge, run, apply, away, reconnect } = await reopened();
    await away();
    await bridge.wipe();
    await run('upgrade begin', apply(C).replace(' --wait', ''));
    await reconnect('staging');
    expect(await bridge.flows()).toEqual(B);
  });

  test('keeps the deadline when its own commit is refused, and goes back to A with it', async () => {
    const { client, bridge, clock, run, apply, holds } = await reopened();
    await run('upgrade begin', apply([...B, ...C]));
    await bridge.limitFlows(1);
    expect((await client.rpc('flowkeeper:commit-all', { 'confirm-within': '1h' })).output.result).toBe(false);
    clock.advance(MINUTE);
    await holds(A);
  });
});

describe('a commit that changes only timed flows', () => {
  const TIMED = [`idle_timeout=9000, ${line(2)}`, ...A];

  test('keeps its deadline through a new window and a reconnect', async () => {
    const { run, apply, reconnect, isPending, deadline, holds } = await operating();
    await run('upgrade begin', apply(TIMED), 'upgrade commit --confirm-within 1m', 'upgrade end', 'upgrade begin');
    await reconnect('staging');
    expect(await isPending()).toBe(true);
    await deadline();
    await holds(A);
  });

  test('is undone if the controller stops before it has the answer, since nothing else can tell', async () => {
    const { lab, client, bridge, tap, run, apply, isPending } = await operating();
    await run('upgrade begin', apply(TIMED));
    const { reached } = tap.hold('committed');
    const committing = client.rpc('flowkeeper:commit-all', { 'confirm-within': '1m' }).catch(() => undefined);
    await reached;
    expect(await bridge.flows()).toEqual(TIMED);
    await lab.restart();
    await committing;
    await client.settled('staging');
    expect([await bridge.flows(), await isPending()]).toEqual([A, false]);
  });
});

test.each([
  ['a commit', 'upgrade commit', B],
  ["a deadline's revert", 'upgrade commit --confirm-within 1m', A],
  ['the rollback of one switch', 'upgrade rollback 1', A],
])('begin opens a window again after %s, with a way back', async (_, command, left) => {
  const { bridge, run, apply, deadline } = await operating();
  await run('upgrade begin', apply(B), command);
  await deadline();
  await run('upgrade begin', apply(C));
  expect(await bridge.flows()).toEqual(left);
  await run('upgrade commit', 'upgrade rollback', 'diff');
  expect(await bridge.flows()).toEqual(left);
});

test('begin needs attention while a switch is held', async () => {
  const { flowkeeper, run } = await operating();
  await run('upgrade begin', 'upgrade discard');
  expect(await flowkeeper('upgrade', 'begin')).toMatchObject({
    code: 4,
    out: expect.stringMatching(/no window .*is held/),
  });
});

test('a switch that was away for its deadline gets its old tables inside the next window', async () => {
  const { bridge, flowkeeper, run, apply, away, deadline, reconnect } = await operating();
  await run('upgrade begin', apply(B), 'upgrade commit --confirm-within 1m');
  await away();
  await deadline();
  await run('upgrade begin', apply(C).replace(' --wait', ''));
  expect((await flowkeeper('status')).out).toContain('disconnected during its rollback');
  await reconnect('staging');
  expect(await bridge.flows()).toEqual(A);
  await run('upgrade commit', 'upgrade rollback', 'status');
  expect(await bridge.flows()).toEqual(A);
});

describe('a write that is not confirmed, with a window opened after it', () => {
  const OLD = [group(1, output(2)), flow('a', 1, toGroup(1)), flow('b', 2)];
  const TABLES = [line(1, 'group:1'), line(2), groupLine(1, 'output:2')];

  /** The write takes a group away from under a flow, changes one flow and adds another. */
  async function written() {
    const setup = await operating();
    const { client, bridge } = setup;
    (await client.putNode(OLD, WAIT)).ok();
    const config = (await client.get(`${nodeUrl()}?content=config`)).json;
    (await client.putNode([OLD[1], flow('b', 2, output(3)), flow('bad', 4)], '?confirm-within=1m')).ok();
    await setup.holds([line(2, 'output:3'), line(4)]);
    const rollBack = async () => {
      await setup.run('upgrade rollback', 'status');
      await setup.reconnect();
      expect([await bridge.tables(), (await client.get(`${nodeUrl()}?content=config`)).json]).toEqual([TABLES, config]);
    };
    return { ...setup, rollBack };
  }

  test('leaves the old tables in one bundle, while what is staged stays staged', async () => {
    const { client, bridge, tap, run, reboot, rollBack } = await written();
    await run('upgrade begin');
    await client.install(flow('staged', 9));
    tap.forget();
    await run('confirm --cancel');
    expect([await bridge.tables(), tap.writes().filter((kind) => !kind.startsWith('bundled'))]).toEqual([
      TABLES,
      ['commit'],
    ]);
    await run('status');
    await reboot('staging');
    expect([await bridge.tables(), (await client.status()).counts.staged]).toEqual([TABLES, 4]);
    await rollBack();
  });

  test('leaves a switch that is held', async () => {
    const { run, deadline, holds, rollBack } = await written();
    await run('upgrade begin', 'upgrade discard');
    await deadline();
    await holds(TABLES);
    await rollBack();
  });

  test('does not come back with the rollback of a commit that included it', async () => {
    const { client, run, deadline, rollBack } = await written();
    await run('upgrade begin');
    await client.install(group(1, output(1)), flow('staged', 9));
    await run('upgrade commit');
    await deadline();
    await rollBack();
  });

  test('is an alarm while the switch is away from a new controller, and leaves it when it connects', async () => {
    const { lab, client, bridge, away, deadline, reconnect, rollBack } = await written();
    await away();
    await lab.restart({ upgrade: true });
    await deadline();
    expect((await client.status()).alarm).toContain('not confirmed');
    await reconnect('staging');
    expect([await bridge.tables(), (await client.status()).alarm]).toEqual([TABLES, undefined]);
    await rollBack();
  });
});

test('config that was stored leniently can be restored under strict validation, by every way back', async () => {
  const { lab, client, bridge, run, apply } = await operating({ validation: 'lenient' });
  await client.store({ id: 'odd', ...text('priority=1,tp_dst=80 actions=drop') });
  await lab.restart({ validation: 'strict' });
  await client.settled();
  const prune = apply(B);
  for (const commands of [
    [prune, 'undo'],
    [`${prune} --confirm-within 1m`, 'confirm --cancel'],
    ['upgrade begin', prune, 'upgrade commit', 'upgrade rollback'],
    ['upgrade begin', prune, 'upgrade commit --confirm-within 1m', 'confirm --cancel'],
  ]) {
    await run(...commands);
    expect([(await client.settled()).counts, await bridge.flows()]).toMatchObject([{ failed: 1, installed: 1 }, A]);
  }
});

test('a rollback that config refuses is not overwritten, and goes on when it is asked for again', async () => {
  let refuses = false;
  const start = ({ config }) =>
    void config.addValidator('opendaylight-inventory:nodes', () => {
      if (refuses) throw new DataError('access-denied', 'not now');
    });
  const { bridge, flowkeeper, run, apply } = await operating({}, [{ name: 'objector', start }]);
  await run('upgrade begin', apply(B), 'upgrade commit');
  refuses = true;
  expect(await flowkeeper('upgrade', 'rollback')).toMatchObject({ code: 1, out: expect.stringContaining('not now') });
  for (const command of ['reconcile 1', 'upgrade begin 1', 'upgrade discard 1'])
    expect(await flowkeeper(...command.split(' '))).toMatchObject({
      code: 1,
      out: expect.stringContaining('being rolled back'),
    });
  expect([(await flowkeeper('status')).code, (await flowkeeper('upgrade', 'begin')).code]).toEqual([4, 4]);
  refuses = false;
  await run('upgrade rollback 1', 'diff');
  expect(await bridge.flows()).toEqual(A);
});

test('undo refuses half of a rollback, and says how to stage the upgrade again', async () => {
  const { lab, client, bridge, flowkeeper, run, apply } = await operating();
  const second = await addBridge(lab.openflow, 2n);
  const both = () => Promise.all([bridge.flows(), second.flows()]);
  await client.settled('live', 2);
  await run(`${apply(A)} --node 2`, 'upgrade begin', `${apply(B)} --node 2`, 'upgrade commit', 'upgrade rollback');
  const { code, err } = await flowkeeper('undo', '--wait');
  expect([code, await both()]).toEqual([1, [A, A]]);
  const numbers = /by number: (\d+); (\d+)/.exec(err).slice(1);
  await run('upgrade begin', ...numbers.map((number) => `undo ${number}`), 'upgrade commit');
  expect(await both()).toEqual([B, B]);
});

test('a flag that comes and goes while the writer is busy does not get past the guard', async () => {
  const { client, bridge, tap, reconnect } = await rig();
  (await client.putNode(manyFlows(99), WAIT)).ok();
  const { reached, release } = tap.hold('barrier_reply');
  await client.store(flow('f100', 100));
  await reached;
  await client.setUpgrade(true);
  (await client.putNode(manyFlows(1))).ok();
  await client.setUpgrade(false);
  release();
  await eventuallyPasses(async () => expect((await client.status()).window.alarm).toContain('flag was cleared'));
  expect(await bridge.flows()).toHaveLength(100);
  await reconnect();
  expect([(await client.status()).guarded, (await bridge.flows()).length]).toEqual([99, 100]);
});

test('a rollback lists the writes that it drops, and asks on a terminal', async () => {
  const { client, bridge, flowkeeper, run, apply } = await operating();
  await run('upgrade begin', apply(B, ' -m the-upgrade'), 'upgrade commit', apply(C, ' -m a-later-fix'));
  const listing = (verb: string) => new RegExp(`${verb} 2 writes:[^]*a-later-fix[^]*the-upgrade`);
  expect((await flowkeeper('upgrade', 'rollback', '--dry-run')).out).toMatch(listing('would drop'));
  const terminal = onTerminal('upgrade', 'rollback', '--url', client.base);
  await eventually(() => terminal.shown.includes('Go ahead?'));
  terminal.type('n\n');
  expect([(await terminal.exit)[0], await bridge.flows()]).toEqual([1, C]);
  expect(terminal.shown).toMatch(listing('drops'));
  expect((await flowkeeper('upgrade', 'rollback')).out).toMatch(listing('has dropped'));
  expect(await bridge.flows()).toEqual(A);
});

test('a window keeps its time through a restart, and a timeout that the switch missed follows when it connects', async () => {
  const settings = { 'arbitrator.timeout': '1m', 'arbitrator.on-timeout': 'commit' };
  const { lab, client, bridge, clock, run, apply, away, reconnect } = await operating(settings);
  await run('upgrade begin', apply(B));
  const { opened } = (await client.status()).window;
  clock.advance(MINUTE - 1);
  await away();
  await lab.restart();
  expect((await client.status()).window.opened).toBe(opened);
  clock.advance(1);
  await eventuallyPasses(async () => expect((await client.status()).window.alarm).toContain('not connected'));
  await reconnect('staging');
  clock.advance(0);
  await client.settled('live');
  expect(await bridge.flows()).toEqual(B);
});

describe('with room for only the newest revision', () => {
  const SMALL = { 'revisions.max-size': '1' };
  const unwaited = (command: string) => command.replace(' --wait', '');

  test('a revert reaches a switch that was away when its window opened', async () => {
    const { bridge, run, apply, away, reconnect } = await operating(SMALL);
    await run(apply(B, ' --confirm-within 1m'));
    await away();
    await run('upgrade begin', 'confirm --cancel', unwaited(apply(C)));
    await reconnect('staging');
    expect(await bridge.flows()).toEqual(A);
    await run('upgrade rollback', 'diff');
    expect(await bridge.flows()).toEqual(A);
  });

  test('a rollback empties a switch that was empty', async () => {
    const { client, bridge, run, apply } = await operating(SMALL);
    (await client.putNode([], WAIT)).ok();
    await run('upgrade begin', apply(B), apply(C), 'upgrade commit', 'upgrade rollback', 'diff');
    expect(await bridge.flows()).toEqual([]);
  });

  test('a rollback says so if all that it knows is that the switch had lost its flows', async () => {
    const { bridge, flowkeeper, run, apply, away, reconnect } = await operating(SMALL);
    await away();
    await bridge.wipe();
    await run('upgrade begin', unwaited(apply(B)), unwaited(apply(C)));
    await reconnect('staging');
    await run('upgrade commit');
    expect(await flowkeeper('upgrade', 'rollback')).toMatchObject({
      code: 1,
      out: expect.stringContaining('keeps its present config'),
    });
    expect(await bridge.flows()).toEqual(C);
  });

  test('a rollback that has neither a snapshot nor revisions is refused, and leaves the switch live', async () => {
    const { bridge, flowkeeper, run, apply, away, reconnect } = await operating(SMALL);
    await away();
    await run('upgrade begin', unwaited(apply(B)), unwaited(apply(C)), 'upgrade end');
    await reconnect();
    for (const flags of [['--dry-run'], []])
      expect(await flowkeeper('upgrade', 'rollback', ...flags)).toMatchObject({
        code: 1,
        out: expect.stringContaining('no longer kept'),
      });
    await run('status', apply(A));
    expect(await bridge.flows()).toEqual(A);
  });
});

test.each(['a revert', 'a reboot'])('old tables that the switch refuses after %s are an alarm', async (cause) => {
  const { client, bridge, flowkeeper, run, apply, reboot } = await operating();
  await run(apply([...A, ...B]), ...(cause === 'a revert' ? [apply(A, ' --confirm-within 1m')] : []), 'upgrade begin');
  await bridge.limitFlows(1);
  await (cause === 'a revert' ? run('confirm --cancel') : reboot('staging'));
  expect(await bridge.flows()).toHaveLength(1);
  expect(await flowkeeper('status')).toMatchObject({ code: 4, out: expect.stringContaining('except priority=') });
  await run(apply(C), 'upgrade commit');
  expect((await client.settled()).alarm).toBeUndefined();
});

test('a commit that took effect as the controller stopped is an alarm, since a revert is then only staged', async () => {
  const { lab, client, bridge, tap, flowkeeper, run, apply } = await operating();
  await run('upgrade begin', apply(B, ' --confirm-within 1m'));
  const { reached } = tap.hold('committed');
  const committing = client.commit().catch(() => undefined);
  await reached;
  await lab.restart();
  await committing;
  await client.settled('staging');
  await run('confirm --cancel');
  expect(await flowkeeper('status')).toMatchObject({ code: 4, out: expect.stringContaining('commit again') });
  await run('upgrade commit', 'status');
  expect(await bridge.flows()).toEqual(A);
});
