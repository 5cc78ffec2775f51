import { ACTIONS } from '../../src/openflow/actions.js';
import { ones } from '../../src/openflow/addresses.js';
import { ALL_FIELDS, type FieldInfo, isMaskable, isWritable } from '../../src/openflow/fields.js';
import { satisfiesOvs } from '../../src/openflow/prerequisites.js';
import { ALIASES } from '../../src/openflow/text/aliases.js';
import { parseFlow } from '../../src/openflow/text/flow.js';
import { TextError } from '../../src/openflow/text/span.js';
import { hasOvs } from '../support/ovs.js';

// Seeded flows that mix the rows of both tables, in every spelling that `ovs-ofctl` has for them.

export const OPTION_BYTES = 4;

const CONTEXTS =
  `in_port=1 eth ip ipv6 tcp tcp6 udp udp6 sctp icmp icmp6 arp rarp mpls dl_type=0x894f,nsh_mdtype=1 tcp,dl_vlan=9
  icmp6,icmp_type=135 icmp6,icmp_type=136 ct_state=+trk+est,ct_nw_proto=6,tcp packet_type=(1,0x800),nw_proto=17`.split(
    /\s+/,
  );

/**
 * These fields are internal to the switch, or decide which others are allowed, or `ovs-ofctl` prints them only beside
 * certain values of others.
 */
const NOT_MATCHED =
  /^(?:dp_hash|recirc_id|packet_type|eth_type|ip_proto|icmpv6_|ct_state|ct_nw_proto|ct_ipv6|nsh_mdtype|tun_erspan|vlan_)/;

const EXAMPLE_ACTIONS = [...Object.values(ACTIONS).filter((row) => !row.notInOvs), ...Object.values(ALIASES)]
  .map(({ example }) => example.split('actions=')[1] as string)
  .filter((actions) => !/^(?:conjunction|meter)|cap\(|_mpls:|p_vlan/.test(actions));

class Dice {
  constructor(private state: number) {}

  below(count: number): number {
    this.state = (Math.imul(this.state, 1664525) + 1013904223) >>> 0;
    return Math.floor((this.state / 2 ** 32) * count);
  }

  pick<T>(items: readonly T[]): T {
    return items[this.below(items.length)] as T;
  }

  bits(count: number): bigint {
    let value = 0n;
    for (let have = 0; have < count; have += 16)
      value = (value << 16n) | BigInt(this.below(4) === 0 ? 0 : this.below(0x10000));
    return value & ones(count);
  }

  some<T>(most: number, make: () => T): T[] {
    return Array.from({ length: this.below(most + 1) }, make);
  }
}

const bitsOf = (info: FieldInfo): number => (info.option === undefined ? info.bits : 8 * OPTION_BYTES);
const widthOf = (info: FieldInfo): number => Math.min(info.width, bitsOf(info));

function valueFor(dice: Dice, info: FieldInfo, mayMask: boolean): string {
  if (info.syntax.kind === 'port') return dice.pick(['1', '65279', 'LOCAL', 'controller']);
  if (info.name === 'ip_frag') return dice.pick(['no', 'yes', 'first', 'not_later']);
  const narrow = { nw_tos: 0xfcn, arp_op: 0xffn, nsh_ttl: 63n }[info.name as string] ?? -1n;
  const isMasked =
    mayMask && isMaskable(info) && !/gbp_flags|gtpu|erspan|tun_flags/.test(info.name) && dice.below(2) === 0;
  // ovs-ofctl takes an IPv6 mask that begins with a decimal digit for a prefix length.
  const lead = info.syntax.kind === 'ipv6' ? 0xcn << 124n : 0n;
  const mask = isMasked ? dice.bits(bitsOf(info)) | lead | 1n : undefined;
  return info.syntax.print({ value: dice.bits(bitsOf(info)) & narrow & (mask ?? -1n), mask }, info);
}

function subfieldOf(dice: Dice, info: FieldInfo, bits: number): string {
  const offset = dice.below(widthOf(info) - bits + 1);
  const name = dice.pick([info.names[0], ...info.headers.map((header) => header.name)]);
  return `${name}[${bits === 1 ? offset : `${offset}..${offset + bits - 1}`}]`;
}

function fieldAction(dice: Dice, usable: readonly FieldInfo[]): string {
  const to = dice.pick(
    usable.filter((info) => isWritable(info) && !/^(?:ct_|vlan_|in_port|nw_tos|arp_op|nsh_ttl)/.test(info.name)),
  );
  const from = dice.pick(usable);
  const bits = 1 + dice.below(widthOf(to));
  const shared = Math.min(bits, widthOf(from));
  return dice.pick([
    () => `set_field:${valueFor(dice, to, true)}->${dice.pick(to.names)}`,
    () => `load:0x${dice.bits(bits).toString(16)}->${subfieldOf(dice, to, bits)}`,
    () => `move:${subfieldOf(dice, from, shared)}->${subfieldOf(dice, to, shared)}`,
    () => `push:${subfieldOf(dice, from, shared)},pop:${subfieldOf(dice, to, shared)}`,
    () => `output:${subfieldOf(dice, from, Math.min(shared, 64))}`,
  ])();
}

function isAccepted(text: string): boolean {
  try {
    return parseFlow(text).instructions.length > 0;
  } catch (error) {
    if (error instanceof TextError) return false;
    throw error;
  }
}

function randomFlow(dice: Dice, priority: number): string {
  const context = dice.pick(CONTEXTS);
  const { match } = parseFlow(`${context} actions=`);
  const isEthernet = !context.startsWith('packet_type');
  const usable = ALL_FIELDS.filter(
    (info) =>
      !info.notInOvs &&
      hasOvs(info.sinceOvs) &&
      (info.option ?? 0) < 2 &&
      (isEthernet || !info.inEthernet) &&
      (!info.needs || satisfiesOvs(match, info.needs)),
  );
  const matched = new Set(dice.some(5, () => dice.pick(usable.filter(({ name }) => !NOT_MATCHED.test(name)))));
  const fields = [...matched].map((info) => {
    return `${dice.pick(info.names.filter((name) => !name.startsWith('gtpu')))}=${valueFor(dice, info, true)}`;
  });
  const action = (): string => {
    const example = dice.pick(EXAMPLE_ACTIONS);
    const fits = isEthernet && !/set_vlan/.test(example) && isAccepted(`${context} actions=${example}`);
    return fits && dice.below(2) === 0 ? example : fieldAction(dice, usable);
  };
  const actions = [
    ...dice.some(1, () => 'meter:1'),
    ...dice.some(4, () => (dice.below(5) === 0 ? `clone(${action()},${action()})` : action())),
    ...dice.some(1, () => 'clear_actions'),
    ...dice.some(1, () => 'write_actions(set_field:0x5/0xf->reg1,set_queue:1,output:2)'),
    ...dice.some(1, () => `write_metadata:0x${dice.bits(32).toString(16)}/0xffffffff`),
    ...dice.some(1, () => `goto_table:${20 + dice.below(200)}`),
  ];
  // Open vSwitch 3.1 crashes when it reports the removal of a flow that matches a tunnel option.
  const mayReport = ![...matched].some(({ option }) => option !== undefined);
  const extras = dice.some(2, () =>
    dice.pick([
      `cookie=${dice.bits(63)}`,
      'hard_timeout=3000',
      'idle_timeout=0x1000',
      mayReport ? 'send_flow_rem' : 'no_packet_counts',
      'no_byte_counts',
      `table=${dice.below(20)}`,
    ]),
  );
  return `${[`priority=${priority}`, ...extras, context, ...fields].join(dice.pick([',', ' ', ', ']))} actions=${actions}`;
}

/** Each flow has its own priority. The flows use group 1, meter 1 and tunnel options 0 and 1. */
export function randomFlows(seed: number, count: number): string[] {
  const dice = new Dice(seed);
  return Array.from({ length: count }, (_, index) => randomFlow(dice, index + 1));
}
