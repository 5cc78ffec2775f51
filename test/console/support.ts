import { text } from '../support/entries.js';
import { type End, type Topology, upTo } from '../support/fabric.js';

/** Entries from lines of `ovs-ofctl`, by id. */
export function flowsOf(lines: Record<string, string>) {
  return Object.entries(lines).map(([id, line]) => ({
    id,
    table_id: Number(/^table=(\d+)/.exec(line)?.[1] ?? 0),
    ...text(line),
  }));
}

/** A small router with a firewall in front of two web servers. */
export const ROUTER = {
  uplink: 'priority=10,in_port=1 actions=goto_table:5',
  servers: 'priority=5 actions=goto_table:2',
  'own-addresses': 'table=2,priority=10,ip,nw_src=10.0.0.0/24 actions=goto_table:5',
  'servers-arp': 'table=2,priority=10,arp actions=goto_table:5',
  arp: 'table=5,priority=10,arp actions=goto_table:8',
  track: 'table=5,priority=10,ip actions=ct(table=10,zone=1)',
  flood: 'table=8,priority=1 actions=FLOOD',
  established: 'table=10,priority=20,ct_state=+trk+est,ip actions=goto_table:30',
  new: 'table=10,priority=10,ct_state=+trk+new,ip actions=goto_table:15',
  web: 'table=15,priority=10,tcp,tp_dst=443 actions=goto_table:20',
  ssh: 'table=15,priority=10,tcp,tp_dst=22 actions=goto_table:20',
  deny: 'table=15,priority=0 actions=drop',
  remember: 'table=20,priority=1,ip actions=ct(commit,zone=1),goto_table:30',
  'web-1': 'table=30,priority=32,ip,nw_dst=10.0.0.2 actions=dec_ttl,set_field:0x2->reg1,goto_table:40',
  'web-2': 'table=30,priority=32,ip,nw_dst=10.0.0.3 actions=dec_ttl,set_field:0x3->reg1,goto_table:40',
  default: 'table=30,priority=0,ip actions=dec_ttl,goto_table:35',
  'to-uplink': 'table=35,priority=1 actions=output:1',
  'to-web-1': 'table=40,priority=1,reg1=2 actions=output:2',
  'to-web-2': 'table=40,priority=1,reg1=3 actions=output:3',
};

/**
 * Builds four cores, and pods of two spines and 23 leaves. Each switch has its role and its pod as labels, joined by a
 * comma.
 */
export function podNetwork(pods: number): Topology {
  const [cores, spines, leaves] = [upTo(4), upTo(2), upTo(23)];
  const named = (name: string, label: string) => ({ name, label, edgePorts: [1] });
  const linksOf = (pod: number, spine: number): [End, End][] => [
    ...cores.map((core): [End, End] => [
      [`p${pod}-spine${spine}`, 100 + core],
      [`core${core}`, 2 * pod + spine],
    ]),
    ...leaves.map((leaf): [End, End] => [
      [`p${pod}-leaf${leaf}`, 100 + spine],
      [`p${pod}-spine${spine}`, 1 + leaf],
    ]),
  ];
  return {
    switches: [
      ...cores.map((core) => named(`core${core}`, 'core,hub')),
      ...upTo(pods).flatMap((pod) => [
        ...spines.map((spine) => named(`p${pod}-spine${spine}`, `spine,pod${pod}`)),
        ...leaves.map((leaf) => named(`p${pod}-leaf${leaf}`, `leaf,pod${pod}`)),
      ]),
    ],
    links: upTo(pods).flatMap((pod) => spines.flatMap((spine) => linksOf(pod, spine))),
  };
}

export const networkConfigOf = ({ switches, links }: Topology) => ({
  'flowkeeper:network': {
    switch: switches.map(({ name, label }, index) => ({
      name,
      node: `openflow:${index + 1}`,
      label: label.split(',').filter(Boolean),
    })),
    link: links.map(([from, to]) => ({ from: from.join(':'), to: to.join(':') })),
  },
});
