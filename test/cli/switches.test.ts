import { describe, expect, test } from 'vitest';
import { commandLine, fileWith } from '../support/cli.js';
import { line } from '../support/entries.js';
import { useOpenVswitch } from '../support/lab.js';

const { rig, addBridge } = useOpenVswitch();

const BOTH = ['--node', '1', '--node', '2'];

/** Switch 1 is behind the tap, and can be sent away. */
async function twoSwitches() {
  const setup = await rig();
  const { lab, client, tap } = setup;
  const second = await addBridge(lab.openflow, 2n);
  await client.settled('live', 2);
  const flowkeeper = commandLine(client.base);
  const file = fileWith('f', line(1));
  expect((await flowkeeper('apply', file, ...BOTH, '--wait')).code).toBe(0);
  async function sendAway() {
    tap.block();
    await client.settled('disconnected');
  }
  return { ...setup, second, flowkeeper, file, sendAway };
}

describe('a switch that has config and is away', () => {
  const listed = { code: 4, out: expect.stringMatching(/^openflow:1 is away, .*: the switch is disconnected: /m) };

  test('does not pass any form of diff', async () => {
    const { flowkeeper, file, sendAway } = await twoSwitches();
    const forms = [[], ['--rehearse'], [file, ...BOTH], [file, ...BOTH, '--rehearse']];
    for (const form of forms) expect((await flowkeeper('diff', ...form)).code).toBe(0);
    await sendAway();
    for (const form of forms) expect(await flowkeeper('diff', ...form)).toMatchObject(listed);
    expect((await flowkeeper('diff', '--json')).json).toMatchObject({
      node: [{ id: 'openflow:2' }],
      away: [{ id: 'openflow:1', reason: expect.stringContaining('disconnected') }],
    });
    expect((await flowkeeper('diff', file, '--node', '2')).code).toBe(0);
    expect((await flowkeeper('diff', '--node', '1')).code).toBe(1);
    await flowkeeper('delete', '1', '--all');
    expect((await flowkeeper('diff')).code).toBe(0);
  });

  test.each(['before', 'after'])(
    '%s the upgrade begins fails preview and rehearse, as it fails the commit',
    async (when) => {
      const { flowkeeper, sendAway } = await twoSwitches();
      if (when === 'before') await sendAway();
      await flowkeeper('upgrade', 'begin');
      if (when === 'after') await sendAway();
      for (const step of ['preview', 'rehearse']) {
        expect(await flowkeeper('upgrade', step)).toMatchObject(listed);
        expect((await flowkeeper('upgrade', step, '2')).code).toBe(0);
      }
      expect((await flowkeeper('upgrade', 'commit')).code).toBe(1);
    },
  );

  test.each([
    ['is not due for a window', [['begin', '2']]],
    ['is committed', [['begin'], ['commit', '1']]],
    ['is held', [['begin'], ['discard', '1']]],
  ])('and %s holds up neither preview nor commit', async (_, steps) => {
    const { flowkeeper, sendAway } = await twoSwitches();
    for (const step of steps) expect((await flowkeeper('upgrade', ...step)).code).toBe(0);
    await sendAway();
    for (const step of ['preview', 'commit']) expect((await flowkeeper('upgrade', step)).code).toBe(0);
  });
});

test('every command takes --node more than once', async () => {
  const { flowkeeper, bridge, second, file } = await twoSwitches();
  expect([await bridge.flows(), await second.flows()]).toEqual([[line(1)], [line(1)]]);
  const ids = ['openflow:1', 'openflow:2'];
  const nodesOf = async (...args: string[]) => (await flowkeeper(...args, ...BOTH, '--json')).json.node;
  expect((await nodesOf('diff')).map(({ id }) => id)).toEqual(ids);
  const traces = ids.map((id) => ({ id, outputs: [{ port: expect.toBeOneOf([2, '2']) }] }));
  for (const source of [[], ['--file', file]])
    expect(await nodesOf('trace', 'in_port=1,ip,nw_dst=10.0.0.1', ...source)).toMatchObject(traces);
  expect((await flowkeeper('check', file, ...BOTH, '--json')).json.entry.map(({ node }) => node)).toEqual(ids);

  for (const node of ['1', '2', '3']) await flowkeeper('apply', fileWith('g', line(2)), '--node', node);
  expect((await flowkeeper('revisions', ...BOTH, '--json')).json.revision.map(({ nodes }) => nodes)).toEqual([
    [ids[1]],
    [ids[0]],
    ids,
  ]);
  const pruned = await flowkeeper('apply', fileWith('h', line(3, 'output:9')), ...BOTH, '--prune', '--wait');
  expect(pruned.out.match(/on \S+ the switch has no port 9/g)).toEqual(
    ids.map((id) => `on ${id}: the switch has no port 9`),
  );
  expect([await bridge.flows(), await second.flows()]).toEqual([[line(3, 'output:9')], [line(3, 'output:9')]]);
});

test('a switch that has never connected has a warning that --strict lets pass, and one that is away has none', async () => {
  const { lab, flowkeeper, file, sendAway } = await twoSwitches();
  const warning = 'warning: openflow:7 has never connected';
  for (const args of [['apply', '--dry-run'], ['diff'], ['apply', '--strict']])
    expect((await flowkeeper(...args, file, '--node', '7')).out).toContain(warning);
  const named = fileWith('n', `# flowkeeper: node=2\n# flowkeeper: node=7\n${line(1)}`);
  expect(await flowkeeper('apply', named, '--strict', '--json')).toMatchObject({
    code: 0,
    json: { diagnostic: [{ line: 1 }, { line: 2, message: expect.stringContaining('never connected') }] },
  });
  expect(await flowkeeper('check', named, '--strict')).toMatchObject({
    code: 0,
    out: expect.stringContaining('n:1:1: warning: this directive has no lines'),
  });
  await sendAway();
  await lab.restart();
  expect((await flowkeeper('apply', file, '--node', '1')).out).not.toContain('warning');
});

test('expectations refuse an unknown directive, and warn of one that is empty or for an unknown switch', async () => {
  const { flowkeeper, file } = await twoSwitches();
  const misspelt = fileWith('e', '# flowkeeper: node=1\nudp => drop\n# flowkeeper: nodes=2\nudp => drop');
  expect(await flowkeeper('check', file, '--expect', misspelt)).toMatchObject({
    code: 1,
    err: expect.stringContaining('e:3:1: error: unknown directive "nodes"; did you mean "node"?'),
  });
  const odd = fileWith('e', 'udp => drop\n# flowkeeper: node=1\n# flowkeeper: node=7\nudp => output:2');
  await flowkeeper('upgrade', 'begin');
  for (const step of ['rehearse', 'commit'])
    expect((await flowkeeper('upgrade', step, '--expect', odd)).out).toMatch(
      /e:2:1: warning: this directive has no lines.*\n.*e:3:1: warning: openflow:7 has never connected/,
    );
});
