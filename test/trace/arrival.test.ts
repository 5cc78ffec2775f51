import { expect, test } from 'vitest';
import { useTraceEngine } from './tracing.js';

const { traced, fate } = useTraceEngine();

/** Returns the headers with which a UDP packet leaves the first switch. */
async function sentBy(actions: string) {
  const { fates } = await traced([`ip actions=${actions},output:2`], 'in_port=1,udp,nw_dst=10.0.0.2,tp_dst=53');
  return fates[0].deliveries[0].headers;
}

const label = (number: number) => `push_mpls:0x8847,set_field:${number}->mpls_label`;
const tag = (id: number, type = '0x8100') => `push_vlan:${type},set_field:${4096 + id}->vlan_vid`;

test('a stack of labels, and the packet below it, reach the next switch', async () => {
  const lines = [
    'in_port=3,mpls,mpls_label=20,mpls_bos=0 actions=pop_mpls:0x8847,goto_table:1',
    'table=1,mpls,mpls_label=10,mpls_bos=1 actions=output:4,pop_mpls:0x0800,goto_table:2',
    'table=2,udp,nw_dst=10.0.0.2,tp_dst=53 actions=dec_ttl,output:5',
  ];
  const { fates } = await traced(lines, 'in_port=3', await sentBy(`${label(10)},${label(20)}`));
  expect(
    fates[0].deliveries.map(({ port, headers }) => [port.port, headers.labels, headers.fields.get('nw_ttl')]),
  ).toEqual([
    [4, [{ mpls_label: '10', mpls_tc: '0', mpls_ttl: '64' }], 64n],
    [5, [], 63n],
  ]);
});

test.each(['0x8100', '0x88a8'])('an inner tag behind one of type %s stays, and hides what follows it', async (type) => {
  const lines = [
    'priority=9,ip actions=output:9',
    `priority=1,dl_vlan=20,dl_type=0x8100 actions=set_field:4126->vlan_vid,output:4,pop_vlan,output:5`,
  ];
  const { fates } = await traced(lines, 'in_port=3', await sentBy(`${tag(10)},${tag(20, type)}`));
  const [both, inner] = fates[0].deliveries.map(({ headers }) => headers);
  expect([both, inner].map(({ tags }) => tags.map((each) => `${each.vlan_tpid}:${each.dl_vlan}`))).toEqual([
    [`${type}:30`, '0x8100:10'],
    ['0x8100:10'],
  ]);
  expect(await fate(['dl_vlan=10,udp,tp_dst=53 actions=output:6'], 'in_port=3', inner)).toBe('output:6');
});

test("the port and the tunnel fields are the packet's, not those of the switch before", async () => {
  const sent = await sentBy('set_field:5->tun_id,set_field:1->pkt_mark');
  const lines = ['in_port=3,tun_id=0,pkt_mark=0,udp actions=output:4', 'in_port=3,tun_id=6,udp actions=output:5'];
  expect([await fate(lines, 'in_port=3', sent), await fate(lines, 'in_port=3,tun_id=6', sent)]).toEqual([
    'output:4',
    'output:5',
  ]);
});
