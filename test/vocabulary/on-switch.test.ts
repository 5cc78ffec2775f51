import { describe, expect, test } from 'vitest';
import { ACTIONS } from '../../src/openflow/actions.js';
import { ALL_FIELDS } from '../../src/openflow/fields.js';
import { ALIASES } from '../../src/openflow/text/aliases.js';
import { commandLine, fileWith } from '../support/cli.js';
import { useOpenVswitch } from '../support/lab.js';
import { ALL_PROTOCOLS, type Bridge, hasOvs } from '../support/ovs.js';
import { NEWER_FLOWS } from './newer-flows.js';
import { OPTION_BYTES, randomFlows } from './random-rules.js';

const { rig, addBridge } = useOpenVswitch();

const SEEDS = process.env.VOCABULARY_SEEDS?.split(',').map(Number) ?? [1, 2];
const OPTIONS = Array.from(
  { length: 64 },
  (_, index) => `{class=0x102,type=${index},len=${OPTION_BYTES}}->tun_metadata${index}`,
);
const METERS = [
  'meter=1 kbps burst stats bands=type=drop rate=1000 burst_size=50',
  'meter=2,pktps,band=type=drop,rate=5',
];
const GROUPS = [
  'group_id=1,type=all,bucket=output:1,bucket=actions=mod_vlan_vid:3,mod_tp_dst:80,mod_nw_src:192.0.2.1,output:2',
  'group_id=2,type=select,bucket=weight:0,drop,bucket=watch_port:2,ct(commit,table=4,nat(dst=192.0.2.1:80)),bucket=weight=7,group:1',
  'group_id=3,type=fast_failover,bucket=watch_group:2,actions=load:5->NXM_NX_REG0[0..3],resubmit(,3),bucket=watch_port=1,output=1',
  'group_id=4,type=indirect,bucket=actions=set_vlan_vid:4,pop_vlan,dec_ttl,move:reg1->reg2',
  'group_id=5,type=select',
];
const IN_15_ONLY = [
  'group_id=6,type=select,selection_method=hash,fields(tcp_dst,ip_src=255.255.0.0,eth_src),bucket=bucket_id:9,output:1,bucket=output:2',
  'group_id=7,type=select,selection_method=dp_hash,selection_method_param=0x100000001,bucket=meter:2,output:1',
  'group_id=8,type=select,selection_method=hash,fields=nw_proto,bucket=output:1',
  'table=3,importance=7 actions=meter:2,output:1',
];

/** Open vSwitch allows matches on these fields only in its own hidden flows. */
const HIDDEN = ['dp_hash', 'recirc_id'];

const EXAMPLES = [
  ...ALL_FIELDS.filter(({ notInOvs, sinceOvs, name }) => !notInOvs && hasOvs(sinceOvs) && !HIDDEN.includes(name)).map(
    ({ example }) => `${example} actions=output:2`,
  ),
  ...[...Object.values(ACTIONS).filter(({ notInOvs }) => !notInOvs), ...Object.values(ALIASES)].map(
    ({ example }) => example,
  ),
  ...NEWER_FLOWS.filter(({ since }) => hasOvs(since)).map(({ text }) => text),
].map((example, index) => `priority=${index + 1} ${example}`);

async function programByHand(bridge: Bridge, lines: string[]): Promise<void> {
  await bridge.ofctl('add-tlv-map', OPTIONS.join());
  for (const meter of METERS) await bridge.ofctl('add-meter', meter);
  await bridge.ofctl('add-groups', fileWith('groups', lines.filter((line) => line.startsWith('group_id')).join('\n')));
  await bridge.addFlows(...lines.filter((line) => !line.startsWith('group_id')));
}

/** `dump-meters` breaks its line after `bands=`. */
const tidy = (lines: string[]) => lines.map((line) => line.replace('bands= ', 'bands=')).sort();

describe.each(['1.3', '1.5'])('in OpenFlow %s', (version) => {
  const cases = [
    { name: "every row's example", flows: [...EXAMPLES, ...(version === '1.5' ? IN_15_ONLY : [])] },
    ...SEEDS.map((seed) => ({ name: `random flows of seed ${seed}`, flows: randomFlows(seed, 400) })),
  ];

  test.each(cases)(
    '$name: we program what ovs-ofctl does, print what it prints, and adopt it whole',
    async ({ flows }) => {
      const { lab, client, bridge, tap } = await rig({ 'openflow-version': version });
      const flowkeeper = commandLine(client.base);
      const lines = [...GROUPS, ...flows];
      const byHand = await addBridge(lab.openflow, 2n, ALL_PROTOCOLS);
      byHand.protocol = bridge.protocol;
      await client.settled('live', 2);
      await programByHand(byHand, lines);
      const expected = await byHand.tables();

      const file = fileWith('rules', [...OPTIONS, ...METERS, ...lines].join('\n'));
      expect(await flowkeeper('apply', file, '--node', '1', '--wait')).toMatchObject({ err: '', code: 0 });
      expect(await bridge.tables()).toEqual(expected);
      expect((await flowkeeper('diff', '--node', '1')).out).toBe('openflow:1: no changes\n');
      tap.forget();
      // The bridge is redialled while no controller runs, so that an old connection cannot make it seem live.
      await lab.stop();
      await byHand.redial(lab.openflow);
      await lab.restart();
      await client.settled();
      expect(tap.writes()).toEqual([]);

      const { rule } = (await client.rpc('flowkeeper:find-rules', { 'node-id': 1 })).output;
      const printed = rule.map((each) => each.rule);
      // ovs-ofctl omits a packet type of Ethernet, and flowkeeper keeps it.
      const shown = printed.map((line) => line.replace(',packet_type=(0,0)', ''));
      expect(tidy(shown)).toEqual(tidy(expected));
      const before = (await client.get('/rests/data?content=config')).text;
      expect(await flowkeeper('apply', fileWith('printed', printed.join('\n')), '--node', '1', '--wait')).toMatchObject(
        { err: '', code: 0 },
      );
      expect((await client.get('/rests/data?content=config')).text).toBe(before);

      await client.settled('live', 2);
      const adoption = await flowkeeper('adopt', '2', '--json');
      expect(adoption.code, adoption.out + adoption.err).toBe(0);
      expect(adoption.json.node).toEqual([expect.not.objectContaining({ left: expect.anything() })]);
      expect(await flowkeeper('diff', file, '--node', '2')).toMatchObject({ code: 0 });
      await lab.stop();
      await byHand.wipe();
      await byHand.redial(lab.openflow);
      await lab.restart();
      await client.settled('live', 2);
      expect(await byHand.tables()).toEqual(expected);
    },
  );
});
