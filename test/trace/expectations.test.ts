import { expect, test } from 'vitest';
import { text } from '../support/entries.js';
import { useOpenVswitch } from '../support/lab.js';
import { alone, linesFile, operating } from './support.js';

const { rig, addBridge } = useOpenVswitch();

const FLOWS = [
  'group_id=1,type=select,bucket=output:2,bucket=output:3',
  'tcp,tp_dst=443 actions=dec_ttl,output:2',
  'udp actions=group:1',
  'arp actions=output:2,push_vlan:0x8100,set_field:4101->vlan_vid,output:uplink,controller',
  'icmp actions=ct(table=1)',
  'table=1,ct_state=+est actions=IN_PORT',
];

test('two outputs to one port meet their expectation in either order, and each counts once', async () => {
  const flows = linesFile('f', ['ip actions=mod_nw_ttl:9,mod_nw_dst:10.0.0.1,output:2,mod_nw_dst:10.0.0.2,output:2']);
  const [either, first] = ['output:2(nw_ttl=9)', 'output:2(nw_dst=10.0.0.1)'];
  const rows = [`${either},${first}`, `${first},${either}`, `${first},${first}`].map(
    (fate) => `in_port=1,ip => ${fate}`,
  );
  const { json } = await alone('check', flows, '--expect', linesFile('e', rows), '--json');
  expect([json.expectations.passed, json.diagnostic.map(({ line }) => line)]).toEqual([2, [3]]);
});

test('check runs expectations, and names the line of each that fails', async () => {
  const flows = linesFile('br0.flows', FLOWS);
  const good = [
    '# what must hold',
    'in_port=1,tcp,nw_dst=10.0.0.2,tp_dst=443 => output:2',
    'in_port=1 tcp tp_dst=443=>output:2(nw_ttl=63,tcp_dst=0x1bb,dl_vlan=none)  # changed or not',
    '',
    'in_port=1,tcp,tp_dst=22 => DROP\r',
    'in_port=1,udp => output:2 or output:3',
    'in_port=1,arp => controller, output:uplink(dl_vlan=5), 2',
    'in_port=1,icmp => drop',
    'in_port=1,icmp,ct_state=+trk+est => output:1',
  ];
  expect(await alone('check', flows, '--expect', linesFile('good.expect', good))).toMatchObject({
    code: 0,
    out: expect.stringContaining('7 expectations passed.'),
  });

  const bad = [
    'in_port=1,tcp,tp_dst=22 => output:2',
    'in_port=1,tcp,tp_dst=443 => output:2(nw_ttl=64)',
    'in_port=1,udp => output:2',
    'in_port=1,arp => output:2',
    'in_port=uplnk,tcp => drop',
    good[1],
  ];
  const { code, json } = await alone('check', flows, '--expect', linesFile('bad.expect', bad), '--json');
  expect([
    code,
    json.expectations.passed,
    json.diagnostic.map(({ line, message }) => `${line} ${message}`).sort(),
  ]).toEqual([
    1,
    1,
    [
      '1 expected output:2, but its fate is drop (table 0: no flow matches)',
      '2 expected output:2(nw_ttl=64), but its fate is output:2(nw_ttl=63)',
      '3 expected output:2, but its fate is output:2 or output:3',
      '4 expected output:2, but its fate is output:2,output:uplink(dl_vlan=5),controller(dl_vlan=5)',
      '5 no rule names a port "uplnk"; did you mean "uplink"?',
    ],
  ]);
});

test('a file that cannot be read, or that expects nothing of these switches, fails the check', async () => {
  const check = (...lines: string[]) =>
    alone('check', linesFile('f', ['actions=drop']), '--node', '1', '--expect', linesFile('e', lines));
  const { code, err } = await check(
    'tcp -> drop',
    'tcp,nw_dts=1.1.1.1 => drop',
    'tcp => dorp',
    'tcp =>',
    'ip => NORMAL',
  );
  expect([code, err.match(/e:\d+:\d+/g)]).toEqual([1, ['e:1:1', 'e:2:5', 'e:3:8', 'e:4:7', 'e:5:7']]);
  expect(await check('# none')).toMatchObject({ code: 1, err: expect.stringContaining('no expectation') });
  expect(await check('# flowkeeper: node=2', 'ip => drop')).toMatchObject({
    code: 1,
    err: expect.stringContaining('openflow:2'),
  });
});

test('a commit with expectations commits no switch if one fails, and each has its own section', async () => {
  const setup = await rig();
  const { client, bridge, lab } = setup;
  const { flowkeeper } = operating(setup);
  const second = await addBridge(lab.openflow, 2n);
  await client.settled('live', 2);
  await flowkeeper('upgrade', 'begin');
  const stage = async (node: number, port: number) =>
    (await client.putNode([{ id: 'web', ...text(`tcp actions=output:${port}`) }], '?wait=installed', node)).ok();
  await Promise.all([stage(1, 2), stage(2, 2)]);
  const file = linesFile('e', ['in_port=1,udp => drop', '# flowkeeper: node=openflow:2', 'in_port=1,tcp => output:3']);

  const refused = await flowkeeper('upgrade', 'commit', '--expect', file);
  expect([refused.code, await bridge.flows(), await second.flows()]).toEqual([1, [], []]);
  expect(refused.out).toMatch(
    /openflow:1 +skipped.*openflow:2 +refused .*line 3: expected output:3, but its fate is output:2/s,
  );
  const elsewhere = linesFile('e', ['# flowkeeper: node=9', 'ip => drop']);
  expect([(await flowkeeper('upgrade', 'commit', '--expect', elsewhere)).code, await bridge.flows()]).toEqual([1, []]);

  await stage(2, 3);
  expect((await flowkeeper('upgrade', 'commit', '--expect', file)).code).toBe(0);
  expect([await bridge.flows(), await second.flows()]).toEqual([['tcp actions=output:2'], ['tcp actions=output:3']]);
});
