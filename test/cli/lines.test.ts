import { expect, test } from 'vitest';
import { commandLine, fileWith } from '../support/cli.js';
import { nodeUrl, tableUrl } from '../support/client.js';
import { flow, groupLine, line, meterLine } from '../support/entries.js';
import { useOpenVswitch } from '../support/lab.js';

const { rig } = useOpenVswitch();

async function operating() {
  const setup = await rig();
  const ids = async () => (await setup.client.get(`${tableUrl()}/flow?content=config`)).output.map(({ id }) => id);
  return { ...setup, ids, flowkeeper: commandLine(setup.client.base) };
}

const OPTION = '{class=0x102,type=0x80,len=4}->tun_metadata0';

test('files of lines are one transaction in any order, and applying them again changes nothing', async () => {
  const { flowkeeper, client, bridge, tap } = await operating();
  const files = [
    fileWith('br0.flows', `# hosts\n${line(1, 'meter:1,group:1')}\n\ntable=2,tun_metadata0=1 actions=drop # last\n`),
    fileWith(
      'others',
      ['group_id=1,type=all,bucket=output:2', 'meter=1,pktps,band=type=drop,rate=100000', OPTION].join('\n'),
    ),
  ];
  expect(await flowkeeper('diff', ...files, '--node', '1')).toMatchObject({
    code: 4,
    out: expect.stringContaining('5 to add'),
  });
  expect(await flowkeeper('apply', ...files, '--node', '1', '--wait')).toMatchObject({
    code: 0,
    out: expect.stringContaining('Stored 2 flows, 1 group, 1 meter, 1 tunnel option for 1 switch'),
  });
  expect(await bridge.tables()).toEqual([
    line(1, 'meter:1,group:1'),
    'table=2, tun_metadata0=0x1 actions=drop',
    groupLine(1, 'output:2'),
    meterLine(1),
    OPTION,
  ]);
  const config = async () => (await client.get(`${nodeUrl()}?content=config`)).json;
  const before = await config();
  tap.forget();
  expect((await flowkeeper('apply', ...files.toReversed(), '--node', '1', '--wait', '--prune')).code).toBe(0);
  expect([await config(), tap.writes(), (await flowkeeper('diff', ...files, '--node', '1')).code]).toEqual([
    before,
    [],
    0,
  ]);
});

test('a line takes the place and the id of the entry with its table, priority and match', async () => {
  const { flowkeeper, client, bridge, ids } = await operating();
  await client.install(flow('changed', 1), flow('same', 2), flow('other', 3));
  const file = fileWith('flows', [line(1, 'drop'), line(1, 'output:3'), line(2), line(4)].join('\n'));
  await flowkeeper('apply', file, '--node', '1', '--wait');
  expect(await bridge.flows()).toEqual([line(1, 'output:3'), line(2), line(3), line(4)]);
  expect(await ids()).toEqual(['changed', expect.stringMatching(/^flow-[\da-f]+$/), 'other', 'same']);
  expect((await client.get(`${tableUrl()}/flow=same?content=config`)).output).toMatchObject([flow('same', 2)]);
  await flowkeeper('apply', file, '--node', '1', '--wait', '--prune');
  expect(await bridge.flows()).toEqual([line(1, 'output:3'), line(2), line(4)]);
});

test('every bad line is named with its column, by apply and by check, and nothing is stored', async () => {
  const { flowkeeper, client } = await operating();
  const file = fileWith('flows', `${line(1)}\n  ip,nw_dts=1.2.3.4 actions=drop\ngroup_id=1,type=some\n`);
  for (const command of ['apply', 'check']) {
    const { code, err } = await flowkeeper(command, file, '--node', '1');
    expect([code, err]).toEqual([1, expect.stringMatching(/flows:2:6: .*nw_dst.*flows:3:17: error: expected/s)]);
  }
  expect((await client.get(`${nodeUrl()}?content=config`)).status).toBe(404);
  expect(await flowkeeper('apply', file)).toMatchObject({ code: 2, err: expect.stringContaining('give --node') });
});

test('check warns of a line that lacks its group, or needs another version', async () => {
  const file = fileWith('flows', 'actions=group:2\ngroup_id=1,type=select,selection_method=dp_hash\n');
  const check = (...args: string[]) => commandLine('http://127.0.0.1:1')('check', file, '--node', '1', ...args);
  expect(await check()).toMatchObject({
    code: 0,
    out: expect.stringMatching(/:1:1: warning: .*group 2.*:2:1: warning: .*1\.5/s),
  });
  expect((await check('--openflow-version', '1.5')).out).not.toContain('1.5');
});

test('a line also replaces an entry of a document beside it, where a flow goes into the table of its text', async () => {
  const { flowkeeper, client, bridge, ids } = await operating();
  const document = fileWith('flows.json', {
    flow: [flow('a', 1), { id: 'b', 'flowkeeper:text': 'table=5 actions=drop' }],
  });
  expect((await flowkeeper('apply', document, fileWith('flows', line(1, 'drop')), '--node', '1', '--wait')).code).toBe(
    0,
  );
  expect([await bridge.flows(), await ids(), await client.entryStatuses()]).toEqual([
    [line(1, 'drop'), 'table=5, actions=drop'],
    ['a'],
    {},
  ]);
});
