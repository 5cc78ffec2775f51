import { join } from 'node:path';
import { expect, test } from 'vitest';
import { readCapture } from '../../src/cli/files/capture.js';
import { eventually, eventuallyPasses } from '../support/eventually.js';
import { temporaryFolder, useOpenVswitch } from '../support/lab.js';
import { operating } from './support.js';

const { rig } = useOpenVswitch();

const PIPELINE = [
  'group_id=1,type=all,bucket=output:2,bucket=set_field:10.9.9.9->ip_dst,resubmit(,9)',
  'group_id=2,type=select,bucket=output:2,bucket=output:3',
  'group_id=3,type=ff,bucket=watch_port:7,output:2,bucket=watch_port:3,output:3',
  'meter=1,pktps,band=type=drop,rate=100000',
  'tcp,tp_dst=1 actions=dec_ttl,set_field:02:00:00:00:00:09->eth_dst,output:2,set_field:8080->tcp_dst,output:3',
  'tcp,tp_dst=2 actions=push_vlan:0x8100,set_field:4101->vlan_vid,set_field:3->vlan_pcp,output:2,pop_vlan,output:3',
  'tcp,tp_dst=3 actions=group:1',
  'tcp,tp_dst=4 actions=group:2',
  'tcp,tp_dst=5 actions=group:3',
  'tcp,tp_dst=6 actions=ct(commit,table=5,nat(dst=10.5.5.5:55))',
  'tcp,tp_dst=7 actions=meter:1,clone(set_field:10->ip_dscp,output:2),IN_PORT',
  'tcp,tp_dst=8 actions=write_actions(output:3),goto_table:7',
  'tcp,tp_dst=9 actions=push_mpls:0x8847,set_field:77->mpls_label,output:2',
  'tcp,tp_dst=10 actions=output:1',
  'tcp,tp_dst=11 actions=FLOOD',
  'tcp,tp_dst=12 actions=check_pkt_larger(100)->reg0[0],resubmit(,6)',
  'tcp,tp_dst=13 actions=push_mpls:0x8847,resubmit(,8)',
  'priority=9,udp,nw_src=10.1.0.0/16 actions=conjunction(1,1/2)',
  'priority=9,udp,tp_dst=0x50/0xfff0 actions=conjunction(1,2/2)',
  'priority=9,conj_id=1,udp actions=move:udp_dst->udp_src,output:3',
  'arp actions=set_field:2->arp_op,move:arp_spa->arp_tpa,IN_PORT',
  'priority=40000,dl_vlan=9 actions=pop_vlan,output:2',
  'udp6 actions=set_field:2001:db8::9->ipv6_dst,dec_ttl,output:3',
  'table=5,ct_state=+new+trk,ip,nw_dst=10.5.5.5 actions=output:3',
  'table=6,reg0=0/1 actions=output:2',
  'table=6,reg0=1/1 actions=output:3',
  'table=7,tcp actions=set_field:1->tcp_src',
  'table=8,mpls actions=pop_mpls:0x0800,resubmit(,9)',
  'table=9,ip actions=output:3',
];

const FROM = 'dl_src=02:00:00:00:00:01,dl_dst=02:00:00:00:00:02';
const IP = 'nw_src=10.1.0.1,nw_dst=10.2.0.1,nw_ttl=64';
const PACKETS = [
  ...Array.from({ length: 14 }, (_, index) => `tcp,${IP},tcp_flags=syn,tcp_src=999,tcp_dst=${index + 1}`),
  'tcp,nw_src=10.1.0.1,nw_dst=10.2.0.1,nw_ttl=1,tcp_dst=1',
  `udp,${IP},udp_dst=85`,
  `udp,${IP},udp_dst=96`,
  `dl_vlan=9,udp,${IP},udp_dst=1`,
  'arp,arp_op=1,arp_spa=10.1.0.1,arp_tpa=10.2.0.1',
  'udp6,ipv6_src=2001:db8::1,ipv6_dst=2001:db8::2,nw_ttl=9,udp_dst=5',
].map((packet) => `${FROM},${packet}`);

const MARKER = `${'02'.repeat(12)}88b5`;
const partsOf = (text: string): Record<string, string> =>
  Object.fromEntries(text.split(',').flatMap((part) => (part.includes('=') ? [part.split('=')] : [])));

test('real packets leave a bridge where the trace says, with the headers that it says and no others', async () => {
  const setup = await rig();
  const { bridge } = setup;
  const { apply, trace } = operating(setup);
  await apply(PIPELINE);
  const folder = temporaryFolder();
  const captures = [1, 2, 3].map((port) => join(folder, `${port}.pcap`));
  for (const [index, file] of captures.entries())
    await bridge.ovs.vsctl('set', 'interface', `${bridge.name}p${index + 1}`, `options:tx_pcap=${file}`);
  const framesIn = async (file: string): Promise<string[]> =>
    (await bridge.ovs.run('ovs-ofctl', 'parse-pcap', file))
      .split('\n')
      .filter((line) => line && !line.includes('0x88cc'));
  let seen = [0, 0, 0];

  for (const [count, packet] of PACKETS.entries()) {
    await bridge.receive(1, await bridge.frameOf(packet));
    await eventually(async () => (await bridge.ofctl('dump-ports', '1')).includes(`rx pkts=${count + 1},`));
    await bridge.ofctl('packet-out', `in_port=controller packet=${MARKER} actions=1,2,3`);
    const frames = await Promise.all(captures.map(framesIn));
    const sent = partsOf((await bridge.ovs.appctl('ofproto/trace', bridge.name, packet)).split('\n')[0]);
    const left = frames.flatMap((all, index) =>
      all.slice(seen[index], -1).map((frame) => {
        const parts = { ...(frame.startsWith('mpls') && { dl_type: '0x8847' }), ...partsOf(frame) };
        if (sent.dl_vlan && !parts.dl_vlan) parts.dl_vlan = 'none';
        const changed = Object.entries(parts).filter(
          ([name, value]) => value !== (sent[name] ?? '0') && !/^(?:in_port|vlan_tci1?|mpls_bos)$/.test(name),
        );
        return [index + 1, ...changed.map((each) => each.join('=')).sort()].join(' ');
      }),
    );
    seen = frames.map(({ length }) => length);

    const traced = await trace(`in_port=1,${packet}`);
    const fates = [traced, ...(traced.alternative ?? [])].map(({ outputs }) =>
      outputs.filter(({ port }) => port !== 'LOCAL').map(({ port, headers = [] }) => [port, ...headers].join(' ')),
    );
    expect(fates, packet).toContainEqual(left);
    expect(fates.length, packet).toBe(/tcp_dst=(?:4|12)$/.test(packet) ? 2 : 1);
  }

  // flowkeeper must read those frames as Open vSwitch does.
  for (const file of captures) {
    const theirs = [...new Set(await framesIn(file))].map(partsOf);
    const ours = (await readCapture(file)).filter((text) => !text.includes('0x88cc')).map(partsOf);
    expect(ours).toHaveLength(theirs.length);
    for (const [index, parts] of ours.entries()) expect(theirs[index]).toMatchObject(parts);
  }
});

test('a port that is down or does not forward is so in the trace', async () => {
  const setup = await rig();
  const { apply, trace } = operating(setup);
  await apply(['group_id=1,type=ff,bucket=watch_port:2,output:2,bucket=watch_port:3,output:3', 'actions=group:1']);
  expect((await trace('in_port=1')).fate).toBe('output:2');
  await setup.bridge.ofctl('mod-port', '2', 'down');
  await eventuallyPasses(async () => expect((await trace('in_port=1')).fate).toBe('output:3'));
  await setup.bridge.ofctl('mod-port', '3', 'no-forward');
  await eventuallyPasses(async () => expect((await trace('in_port=1')).fate).toBe('drop'));
});

test("a trace treats fragments as the bridge's mode says", async () => {
  const setup = await rig();
  const { apply, trace } = operating(setup);
  await apply(['priority=9,udp,tp_dst=53 actions=output:3', 'priority=1,udp actions=output:2']);
  for (const [mode, fate] of Object.entries({ normal: 'output:2', 'nx-match': 'output:3', drop: 'drop' })) {
    await setup.bridge.ofctl('set-frags', mode);
    for (const live of [true, false])
      expect((await trace('in_port=1,udp,nw_frag=first,tp_dst=53', { live })).fate, mode).toBe(fate);
  }
});
