// Finds the leaves from which OpenDaylight builds a different rule than flowkeeper, or none.

import { registerOf } from '../../../forwarding/mapping/compile/bindings.js';
import { TrustingContext } from '../../../forwarding/mapping/compile/context.js';
import { readFields } from '../../../forwarding/mapping/compile/match.js';
import { itemsIn, type MemberName, type ModelData, objectIn } from '../../../model/data.js';
import { IpProtocol, VLAN_PRESENT } from '../../../openflow/constants.js';
import type { KnownField } from '../../../openflow/match.js';
import { type Data, isDataObject } from '../../../yang/data/data.js';
import { KeyedList } from '../../../yang/data/keyed-list.js';

/** Receives a member's value and the object that holds it. */
type Test = (value: ModelData, parent: ModelData) => boolean;

const ALL_32_BITS = 0xffffffff;

/** The extensions that OpenDaylight sends only with a mask, and the mask of an exact match. */
export const NEEDED_MASKS: ReadonlyMap<string, number> = new Map([
  ['nxm-nx-ct-state', ALL_32_BITS],
  ['nxm-nx-ct-mark', ALL_32_BITS],
  ...['nx-ct-tp', 'of-tcp', 'of-udp'].flatMap((name) =>
    ['src', 'dst'].map((end): [string, number] => [`nxm-${name}-${end}`, 0xffff]),
  ),
]);

const always: Test = () => true;
const lacks =
  (...leaves: MemberName[]): Test =>
  (body) =>
    leaves.some((leaf) => body[leaf] === undefined);

const PORT = /^(?:openflow:\d+:)?(?:\d+|0x[\da-fA-F]+|IN_?PORT|TABLE|NORMAL|FLOOD|ALL|CONTROLLER|LOCAL|ANY)$/;
const isOwnPortSpelling: Test = (port) => !PORT.test(String(port));
const isHighRegister: Test = (identity) => Number(/\d+$/.exec(String(identity))) > 7;

const fieldsIn = (body: ModelData): KnownField[] => readFields(body, new TrustingContext());

const PORT_PROTOCOLS: readonly unknown[] = [IpProtocol.TCP, IpProtocol.UDP, IpProtocol.ICMP, IpProtocol.ICMPV6];
const lacksProtocol: Test = (body) => !PORT_PROTOCOLS.includes(body['ip-protocol']);
const lacksRange: Test = (place, action) => place.ofs_nbits === undefined && lacks('start', 'end')(place, action);

/** OpenDaylight chooses the field by the extension's key, and flowkeeper by its container. */
const hasOtherKey: Test = (extension, item) => {
  const register = objectIn(extension, 'nxm-nx-reg')?.reg;
  const [member, ...others] = Object.keys(extension);
  const name = register ? `nxm-nx-${registerOf(String(register))}` : member?.replace(/^eric-of-/, '');
  return others.length > 0 || !String(item['extension-key']).endsWith(`${name}-key`);
};

const MISREADINGS: Readonly<Partial<Record<MemberName, Test>>> = {
  // OpenDaylight skips these members, or gives them another meaning.
  'flood-action': always,
  'flood-all-action': always,
  'controller-action': always,
  'strip-vlan-action': always,
  'tunnel-ipv4-source': always,
  'tunnel-ipv4-destination': always,
  'nxm-of-ip-src': always,
  'nxm-of-ip-dst': always,
  'nxm-of-icmp-type': always,
  'nxm-of-arp-spa': always,
  'nxm-of-arp-tpa': always,
  'ip-address-min': (address) => String(address).includes(':'),
  'nxm-nx-pkt-mark': ({ mask = ALL_32_BITS }) => mask !== ALL_32_BITS,
  'output-node-connector': isOwnPortSpelling,
  'in-port': (port, parent) => typeof port === 'string' && isOwnPortSpelling(port, parent),
  'in-phy-port': isOwnPortSpelling,
  reg: isHighRegister,
  'nx-reg': isHighRegister,
  extension: hasOtherKey,
  match: (match) => fieldsIn(match).some(({ value, mask = value }) => (value & ~mask) !== 0n),
  'set-field': (body) => {
    const fields = fieldsIn(body);
    return (
      fields.length > 1 ||
      fields.some(({ field, value, mask }) => field === 'vlan_vid' && (mask !== undefined || !(value & VLAN_PRESENT)))
    );
  },
  'apply-actions': (body) => {
    const actions = itemsIn(body, 'action');
    return actions.some((each) => each['push-vlan-action']) && actions.some((each) => each['set-vlan-id-action']);
  },

  // OpenDaylight has no default for these leaves, or a different one.
  'set-tp-src-action': lacksProtocol,
  'set-tp-dst-action': lacksProtocol,
  'write-metadata': lacks('metadata-mask'),
  ...Object.fromEntries([...NEEDED_MASKS.keys()].map((member) => [member, lacks('mask')])),
  buckets: (buckets, group) =>
    group['group-type'] === 'group-select' && itemsIn(buckets, 'bucket').some(({ weight }) => weight === undefined),
  'meter-band-header': (band) =>
    !objectIn(band, 'meter-band-types')?.flags ||
    (band['drop-burst-size'] ?? band['dscp-remark-burst-size'] ?? band['experimenter-burst-size']) === undefined,
  'meter-band-headers': (_, { flags }) => !/kbps|pktps/.test(String(flags)),
  src: lacksRange,
  dst: lacksRange,
  'nx-output-reg': lacks('max_len'),
  'nx-multipath': lacks('arg'),
  'nx-action-fin-timeout': lacks('fin-idle-timeout', 'fin-hard-timeout'),
  'nx-encap': lacks('packet-type'),
  'nx-decap': lacks('packet-type'),
  'nx-conntrack': lacks('flags', 'zone-src', 'conntrack-zone', 'recirc-table'),
  'nx-action-nat': lacks('flags', 'range_present'),
  'nx-learn': lacks(
    'priority',
    'cookie',
    'flags',
    'idle-timeout',
    'hard-timeout',
    'fin-idle-timeout',
    'fin-hard-timeout',
  ),
  'flow-mod-add-match-from-field': lacks('src-ofs', 'dst-ofs'),
  'flow-mod-add-match-from-value': lacks('src-ofs'),
  'flow-mod-copy-field-into-field': lacks('src-ofs', 'dst-ofs'),
  'flow-mod-copy-value-into-field': lacks('dst-ofs'),
  'flow-mod-output-to-port': lacks('src-ofs'),
};

/** Returns the first member of a valid entry that OpenDaylight would misread, with its value if it is a leaf. */
export function misreadMember(parent: ModelData): string | undefined {
  for (const [member, value] of Object.entries<Data | undefined>(parent)) {
    for (const each of value instanceof KeyedList ? value : value === undefined ? [] : [value]) {
      if (MISREADINGS[member as MemberName]?.(each as ModelData, parent))
        return isDataObject(each) ? `"${member}"` : `"${member}" ${each}`;
      const inner = isDataObject(each) ? misreadMember(each) : undefined;
      if (inner) return inner;
    }
  }
  return undefined;
}
