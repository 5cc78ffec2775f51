import { withPorts } from '../../src/trace/pipeline.js';
import { pipelineOfLines } from '../mutations/lines.js';
import type { Chance } from '../mutations/random.js';
import type { BridgeSpec } from './real-network.js';

// Random pipelines. Tables and groups lead only to later ones, so none has a loop.

const TABLES = 4;
const FLOWS_IN_A_TABLE = 9;
const PLAIN_PORTS = [1, 2, 3, 4];
const TUNNELS: ReadonlyMap<number, string> = new Map([
  [5, 'flow'],
  [6, '203.0.113.6'],
]);
const PORTS = [...PLAIN_PORTS, ...TUNNELS.keys()];
const OPTION = '{class=0x102,type=0x80,len=4}->tun_metadata0';

/** In these, `A|B` is a choice within braces. */
const ANY_MATCHES = [
  'in_port={1|2|5|6}',
  'reg0={0|1|2}',
  'tun_id={0|1|2}',
  'pkt_mark={0|1}',
  'dl_vlan={7|8}',
  'vlan_tci=0',
];
const ANY_WRITES = [
  'set_field:{1|2}->reg0',
  'set_field:02:00:00:00:00:0{1|2}->eth_{src|dst}',
  'move:eth_src->eth_dst',
  'set_field:{1|2}->pkt_mark',
  'set_field:{1|2|3}->tun_id',
  'move:reg0[0..7]->tun_id[8..15]',
  'set_field:203.0.113.{1|2}->tun_dst',
  'set_field:{0x11|0x22}->tun_metadata0',
  'move:eth_src[0..15]->tun_metadata0[16..31]',
  'push_vlan:{0x8100|0x88a8},set_field:{4103|4104}->vlan_vid',
];
const LIST_ACTIONS = [
  'load:0->NXM_OF_VLAN_TCI[]',
  'push:eth_dst,pop:eth_src',
  'push:tun_id[0..7],pop:reg0[0..7]',
  'set_field:oam->tun_flags',
  'delete_field:tun_metadata0',
  'output:reg0',
  'controller(userdata=01{|,pause})',
  'multipath(symmetric_l4,0,modulo_n,3,0,reg0[0..1])',
  'bundle(eth_src,0,hrw,ofport,members:2,3,6)',
];
const OUTPUTS = ['output:{1|2|3|4|5|6}', 'output:{2|3|5|6}', '{IN_PORT|LOCAL|CONTROLLER|FLOOD|ALL}'];
const IP_WRITES = ['dec_ttl', 'set_field:{1|9}->nw_ttl', 'set_field:{10|46}->ip_dscp', 'set_field:{1|3}->nw_ecn'];
const IPV4_WRITES = [...IP_WRITES, 'set_field:10.0.0.{1|2}->ip_{src|dst}', 'move:ip_src->ip_dst'];
const TRANSLATION = 'nat({src|dst}=10.9.0.{1|2})';

interface Protocol {
  readonly match: string;
  readonly writes: readonly string[];
  /** Each of these actions changes the protocol, so no field of the old protocol is written after it. */
  readonly ends?: readonly string[];
  readonly translations?: readonly string[];
}

const PUSH_LABEL = 'push_mpls:0x8847,set_field:{16|17}->mpls_label';
const PROTOCOLS: readonly Protocol[] = [
  { match: '', writes: [] },
  {
    match: 'ip{|,nw_dst=10.0.0.1|,nw_dst=10.9.0.0/16|,nw_src=10.9.0.1|,nw_ttl=1|,ip_frag=yes}',
    writes: IPV4_WRITES,
    ends: [PUSH_LABEL],
    translations: [TRANSLATION],
  },
  { match: 'ip,ct_state={+new|+trk|-trk|+dnat|+snat}', writes: IPV4_WRITES },
  {
    match: 'tcp{|,tp_dst=80|,tp_dst=8080}',
    writes: [...IPV4_WRITES, 'set_field:{80|8080}->tcp_dst'],
    translations: [TRANSLATION, 'nat(dst=10.9.0.1:8080)'],
  },
  {
    match: 'udp{|,tp_dst=53}',
    writes: [...IPV4_WRITES, 'move:udp_dst->udp_src'],
    ends: [PUSH_LABEL],
    translations: ['nat(dst=10.9.0.2:53)'],
  },
  { match: 'icmp{|,icmp_code=0}', writes: ['set_field:0->icmp_type'] },
  {
    match: '{ipv6|udp6}{|,ipv6_dst=2001:db8:9::1}',
    writes: [...IP_WRITES, 'set_field:2001:db8::1->ipv6_src'],
    translations: ['nat(dst=2001:db8:9::1)'],
  },
  {
    match: 'icmp6,icmp_type=135,icmp_code=0',
    writes: ['set_field:2001:db8::2->nd_target', 'set_field:02:00:00:00:00:03->nd_sll'],
  },
  { match: 'arp', writes: ['set_field:2->arp_op', 'move:arp_spa->arp_tpa', 'move:eth_src->arp_tha'] },
  {
    match: 'mpls,mpls_bos=1{|,mpls_label=16|,mpls_label=17}',
    writes: ['dec_mpls_ttl', 'set_field:3->mpls_tc'],
    ends: ['pop_mpls:0x0800', PUSH_LABEL],
  },
  { match: 'mpls,mpls_bos=0', writes: ['set_field:18->mpls_label'], ends: ['pop_mpls:0x8847'] },
];
const SELECTIONS = ['', '', 'selection_method=dp_hash,', 'selection_method=hash,fields(eth_src,ip_src),'];

const RECIRCULATES = /\bct\(|pop_mpls|pause|type=select,(?!selection_method=hash)/;

class Generator {
  readonly groups: string[] = [];
  private zone: number = 0;

  /** Open vSwitch aborts if it recirculates a packet that has an action set, so a pipeline has only one of the two. */
  private readonly writesActions: boolean;

  constructor(private readonly chance: Chance) {
    this.writesActions = chance.below(4) === 0;
  }

  flow(table: number, priority: number): string {
    for (;;) {
      const { length } = this.groups;
      const flow = this.anyFlow(table, priority);
      if (!this.writesActions || !RECIRCULATES.test([flow, ...this.groups.slice(length)].join())) return flow;
      this.groups.length = length;
    }
  }

  private anyFlow(table: number, priority: number): string {
    const protocol = priority === 0 ? (PROTOCOLS[0] as Protocol) : this.chance.of(PROTOCOLS);
    const match = [protocol.match, priority > 0 && this.chance.below(2) ? this.chance.of(ANY_MATCHES) : ''];
    const actions = this.list(table, protocol, true);
    if (this.writesActions && this.chance.below(2)) actions.push(`write_actions(${this.set(table, false)})`);
    if (table + 1 < TABLES && this.chance.below(2)) actions.push(`goto_table:${this.laterThan(table)}`);
    return this.chosen(`table=${table},priority=${priority},${match.filter(Boolean)} actions=${actions}`);
  }

  private chosen(pattern: string): string {
    return pattern.replace(/\{([^{}]*)\}/g, (_, choices: string) => this.chance.of(choices.split('|')));
  }

  private laterThan(table: number): number {
    return table + 1 + this.chance.below(Math.max(1, TABLES - table - 1));
  }

  private some(most: number, make: () => string): string[] {
    return Array.from({ length: this.chance.below(most + 1) }, make);
  }

  /** A zone of its own keeps a connection new. */
  private conntrack(table: number, { translations = [] }: Protocol): string {
    const translation = this.chance.below(4) ? `,${this.chance.of(translations)}` : '';
    return `ct(commit,zone=${++this.zone},table=${this.laterThan(table)}${translation})`;
  }

  private list(table: number, protocol: Protocol, mayNest: boolean): string[] {
    const { chance } = this;
    const step = (): string => {
      const kind = chance.below(12);
      if (kind < 3) return chance.of(ANY_WRITES);
      if (kind < 6 && protocol.writes.length > 0) return chance.of(protocol.writes);
      if (kind === 6) return chance.of(LIST_ACTIONS);
      if (kind === 7 && mayNest) return `clone(${this.list(table, protocol, false)})`;
      return chance.of(OUTPUTS);
    };
    const kind = chance.below(9);
    const onward = chance.below(2) ? `resubmit(,${this.laterThan(table)})` : chance.of(OUTPUTS);
    const steps = this.some(4, step);
    if (kind < 2 && protocol.translations) return [...steps, this.conntrack(table, protocol)];
    if (kind < 4 && protocol.ends) return [...steps, chance.of(protocol.ends), onward];
    if (kind === 4 || kind === 5) return [...steps, `group:${this.group(table, protocol, true)}`];
    return [...steps, ...(kind === 6 && mayNest ? ['check_pkt_larger(200)->reg0[0]'] : []), onward];
  }

  private set(table: number, isBucket: boolean, protocol?: Protocol, mayNest: boolean = false): string[] {
    const { chance } = this;
    const writes = this.some(2, () => chance.of([...ANY_WRITES, ...(protocol?.writes ?? [])]));
    const kind = chance.below(6);
    if (kind < 2 && protocol?.translations) return [...writes, this.conntrack(table, protocol)];
    if (kind === 2 && isBucket) return [...writes, `resubmit(,${this.laterThan(table)})`];
    if (kind === 3 && protocol && mayNest) return [...writes, `group:${this.group(table, protocol, false)}`];
    return [...writes, chance.of(OUTPUTS)];
  }

  private group(table: number, protocol: Protocol, mayNest: boolean): number {
    const type = this.chance.of(['all', 'select', 'select', 'ff']);
    const head = { select: 'weight:{1|1|2|999},', ff: 'watch_port:{2|3|99},' }[type] ?? '';
    const buckets = Array.from(
      { length: 1 + this.chance.below(3) },
      () => `bucket=${head}${this.set(table, true, protocol, mayNest)}`,
    );
    const selection = type === 'select' ? this.chance.of(SELECTIONS) : '';
    return this.groups.push(this.chosen(`group_id=${this.groups.length + 1},type=${type},${selection}${buckets}`));
  }
}

export function generatedBridge(name: string, chance: Chance): BridgeSpec {
  const generator = new Generator(chance);
  const flows = Array.from({ length: TABLES * FLOWS_IN_A_TABLE }, (_, index) =>
    generator.flow(index % TABLES, Math.floor(index / TABLES)),
  );
  const pipeline = withPorts(
    pipelineOfLines([OPTION, ...generator.groups, ...flows, `table=${TABLES} actions=output:3,output:6`]),
    [{ ports: PORTS, namedPorts: [] }],
  );
  const ports = pipeline.ports
    .filter(({ port }) => port !== 99)
    .map((each) => ({ ...each, isTunnel: TUNNELS.has(each.port) }));
  return { name, pipeline: { ...pipeline, ports, fragmentMode: chance.of([0, 0, 1, 3]) }, tunnels: TUNNELS };
}
