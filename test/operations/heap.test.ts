import { expect, onTestFinished, test } from 'vitest';
import { commandLine } from '../support/cli.js';
import { nodeUrl } from '../support/client.js';
import { flowsFile, NO_ROOM, PRUNE, TIGHT_HEAP, TIMEOUT_MS, TOO_MANY } from '../support/heap.js';
import { useOpenVswitch } from '../support/lab.js';
import { Server } from '../support/server.js';

// Under a tight heap, an operation of any size must be done or refused, and the controller must survive.

const { addBridge } = useOpenVswitch();

async function tightController() {
  const server = new Server();
  onTestFinished(() => server.dispose());
  server.variables = TIGHT_HEAP;
  await server.start();
  const bridge = await addBridge(server.openflow);
  await server.client.settled();
  const run = commandLine(server.client.base);
  const expectAlive = (what: string) =>
    expect([server.process.exitCode, server.process.signalCode], `${what}: ${server.log.slice(-4500)}`).toEqual([
      null,
      null,
    ]);
  /** Resolves to whether the command succeeded. */
  async function doneOrRefused(...args: string[]): Promise<boolean> {
    const { code, out, err } = await run(...args);
    expectAlive(args.join(' '));
    if (code === 1 || code === 3) expect(out + err, args.join(' ')).toMatch(NO_ROOM);
    else expect([0, 4], `${args.join(' ')}: ${err}`).toContain(code);
    return code === 0;
  }
  return { server, client: server.client, bridge, run, doneOrRefused, expectAlive };
}

test(
  'with the largest config that a write accepts, every read and every way back is done or refused',
  async () => {
    const { server, client, bridge, run, doneOrRefused, expectAlive } = await tightController();
    let count = TOO_MANY;
    while (!(await doneOrRefused('apply', flowsFile(count), ...PRUNE))) count = Math.floor(count * 0.9);
    expect([count < TOO_MANY, count > TOO_MANY / 3]).toEqual([true, true]);
    const held = await bridge.flows();

    const changed = flowsFile(count, { port: 3 });
    for (const command of [
      ['status', '1'],
      ['flows'],
      ['flows', '--search', 'output:2'],
      ['config', '1'],
      ['revisions', '1'],
      ['diff'],
      ['diff', changed, '--node', '1', '--prune'],
      ['undo', '--dry-run'],
      ['trace', '1', 'in_port=1,ip,nw_dst=10.0.0.1'],
      ['reconcile', '1'],
    ])
      await doneOrRefused(...command);
    for (const request of [
      ...['', '?content=nonconfig', '?content=config&depth=9'].map((query) => () => client.get(nodeUrl() + query)),
      () => client.call('opendaylight-direct-statistics:get-flow-statistics'),
      () => client.rpc('flowkeeper:get-pipeline'),
    ]) {
      const { status, text } = await request().finally(() => expectAlive(String(request)));
      if (status !== 200) expect([status, text]).toEqual([413, expect.stringMatching(NO_ROOM)]);
    }
    expect((await run('flows', '--limit', '10')).code).toBe(0);
    expect(
      (await client.get(`${nodeUrl()}?content=config`)).output[0]['flow-node-inventory:table'][0].flow,
    ).toHaveLength(count);
    const capped = commandLine(client.base, server.variables);
    expect((await capped('export', '--data', server.dir)).out.split('\n').length).toBeGreaterThan(count);
    expect(await bridge.flows()).toEqual(held);

    await server.kill();
    await server.start();
    await bridge.redial('127.0.0.1:1');
    await bridge.wipe();
    await bridge.redial(server.openflow);
    await client.settled();
    expect(await bridge.flows()).toEqual(held);
    if (await doneOrRefused('upgrade', 'begin')) await doneOrRefused('upgrade', 'preview');
    if (await doneOrRefused('upgrade', 'commit')) expect((await run('upgrade', 'rollback')).code).toBe(0);
    else await doneOrRefused('upgrade', 'rollback');
    expect(await bridge.flows()).toEqual(held);
    if (await doneOrRefused('apply', changed, ...PRUNE)) await doneOrRefused('undo', '--wait');
    await doneOrRefused('undo', '1', '--wait');
  },
  TIMEOUT_MS,
);

test.each([
  ['that were never config', false],
  ['of config', true],
])(
  'an upgrade from flows %s is committed only if it can be rolled back',
  async (_, isConfig) => {
    const refusals: string[] = [];
    for (let count = Math.floor(TOO_MANY * 0.4); ; count = Math.floor(count * 0.8)) {
      const { server, bridge, run, doneOrRefused } = await tightController();
      const old = flowsFile(count);
      if (isConfig) expect(await doneOrRefused('apply', old, ...PRUNE)).toBe(true);
      else await bridge.ofctl('add-flows', '--bundle', old);
      const held = await bridge.flows();
      expect(await doneOrRefused('upgrade', 'begin')).toBe(true);
      const isStaged = await doneOrRefused('apply', flowsFile(count, { priority: 20 }), ...PRUNE);
      const commit = isStaged && (await run('upgrade', 'commit'));
      if (commit?.code === 0) {
        expect(await bridge.flows()).not.toEqual(held);
        expect(await run('upgrade', 'rollback')).toMatchObject({ code: 0 });
        expect([(await run('status')).code, await bridge.flows()]).toEqual([0, held]);
        break;
      }
      if (commit) refusals.push(commit.out + commit.err);
      expect(await bridge.flows()).toEqual(held);
      await server.dispose();
      await bridge.remove();
    }
    expect(refusals.at(-1)).toMatch(/undoing the change would not fit in memory.*--max-old-space-size/);
  },
  TIMEOUT_MS,
);

test(
  'a write that awaits a confirmation is accepted only if it can be reverted',
  async () => {
    const { bridge, run, doneOrRefused } = await tightController();
    const count = Math.floor(TOO_MANY * 0.4);
    expect(await doneOrRefused('apply', flowsFile(count), ...PRUNE)).toBe(true);
    const held = await bridge.flows();
    let part = count;
    const change = () => ['apply', flowsFile(part, { port: 3 }), '--node', '1', '--wait', '--confirm-within', '1h'];
    while (!(await doneOrRefused(...change()))) part = Math.floor(part * 0.8);
    expect([part < count, part > count / 10]).toEqual([true, true]);
    expect(await run('confirm', '--cancel')).toMatchObject({ code: 0 });
    expect((await run('reconcile', '1')).code).toBe(0);
    expect(await bridge.flows()).toEqual(held);
  },
  TIMEOUT_MS,
);

test.each([
  ['that does not fit is refused', 1, false],
  ['that fits is done', 0.25, true],
])(
  'an adoption %s',
  async (_, share, fits) => {
    const { bridge, run, doneOrRefused } = await tightController();
    const count = Math.floor(TOO_MANY * share);
    await bridge.ofctl('add-flows', '--bundle', flowsFile(count));
    expect(await doneOrRefused('adopt', '1')).toBe(fits);
    const revisions = (await run('revisions', '--json')).json.total;
    expect([revisions, (await bridge.flows()).length]).toEqual([Number(fits), count]);
  },
  TIMEOUT_MS,
);
