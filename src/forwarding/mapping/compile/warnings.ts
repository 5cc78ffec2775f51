// Warns about things that an entry may contain, but that do not do what they seem to.

import { itemsIn, type MemberName, type ModelData, numberIn, objectIn } from '../../../model/data.js';
import { NO_TABLE } from '../../../openflow/actions/control.js';
import { GroupId, NO_BUFFER, Port, VLAN_PRESENT } from '../../../openflow/constants.js';
import { findField, type Match } from '../../../openflow/match.js';
import type { CompileContext } from './context.js';

const VLAN_ID_BITS = 0xfffn;

export function checkVlanMatch(match: Match, isText: boolean, context: CompileContext): void {
  const { value = 0n, mask = -1n } = findField(match, 'vlan_vid') ?? {};
  if ((value & VLAN_ID_BITS) === 0n || (mask & ~value & VLAN_PRESENT) === 0n) return;
  const fix = isText ? `write dl_vlan=${value & VLAN_ID_BITS}` : 'add "vlan-id-present": true';
  context.warn(`it can never match, since it asks for VLAN id ${value & VLAN_ID_BITS} and for no tag; ${fix}`);
}

export function checkFlowLeaves(flow: ModelData, context: CompileContext): void {
  const { out_port: outPort, out_group: outGroup, buffer_id: bufferId } = flow;
  if (outPort && outPort !== BigInt(Port.ANY))
    context.warn('"out_port" has no effect; to send packets use "output-action"');
  if (outGroup && outGroup !== GroupId.ANY)
    context.warn('"out_group" has no effect; to send packets use "group-action"');
  if (bufferId && bufferId !== NO_BUFFER) context.warn('"buffer_id" has no effect in config');
  if (flow.installHw === false) context.warn('"installHw" has no effect: the flow is sent all the same');
  if (flow.cookie_mask && ((flow.cookie ?? 0n) as bigint) & ~(flow.cookie_mask as bigint))
    context.warn('"cookie_mask" has no effect in config: the flow gets the whole cookie');
}

const PUSH_VLAN_FIXES: readonly (readonly [MemberName, string])[] = [
  ['vlan-id', '; set it with a "set-field" after the push'],
  ['pcp', '; set it with a "set-field" after the push'],
  ['cfi', ''],
  ['tag', '; "ethernet-type" says what is pushed'],
];

/**
 * Warns about a missing length. Open vSwitch does not buffer packets and always sends them whole, but other switches
 * may.
 */
export function checkControllerLength(body: ModelData, context: CompileContext): void {
  if (body['max-length'] === undefined)
    context.warn(
      'without "max-length", a switch that buffers packets sends CONTROLLER none of their bytes; 65535 sends all',
    );
}

const NAT_DIRECTIONS = 3;
const NAT_BOUND_LEAVES: readonly MemberName[] = ['ip-address-min', 'ip-address-max', 'port-min', 'port-max'];

function checkConntrack(body: ModelData, context: CompileContext): void {
  if (!body.flags && !body['ct-actions'] && (body['recirc-table'] ?? NO_TABLE) === NO_TABLE)
    context.warn('"nx-conntrack" commits nothing, and the packet goes on untracked; give "recirc-table" or "flags"');
  for (const item of itemsIn(body, 'ct-actions')) {
    const nat = objectIn(item, 'nx-action-nat');
    if (!nat || !NAT_BOUND_LEAVES.some((leaf) => nat[leaf])) continue;
    if (((numberIn(nat, 'flags') ?? 0) & NAT_DIRECTIONS) === 0)
      context.warn('the range of "nx-action-nat" has no effect without "flags" 1 (source) or 2 (destination)');
    else if (nat.range_present === 0)
      context.warn('the range of "nx-action-nat" has no effect with "range_present" 0; leave that out');
  }
}

function checkSetField(body: ModelData, context: CompileContext): void {
  const vlan = objectIn(objectIn(body, 'vlan-match'), 'vlan-id');
  if (vlan && vlan['vlan-id'] === undefined) context.warn('"set-field" without a "vlan-id" sets the VLAN id to 0');
  if (objectIn(body, 'ip-match')?.['ip-proto']) context.warn('"ip-proto" under "set-field" has no effect');
}

export function checkActionLeaves(name: string, body: ModelData, match: Match, context: CompileContext): void {
  switch (name) {
    case 'push-vlan-action':
      for (const [leaf, fix] of PUSH_VLAN_FIXES)
        if (body[leaf]) context.warn(`"${leaf}" under "push-vlan-action" has no effect${fix}`);
      break;
    case 'controller-action':
      checkControllerLength(body, context);
      break;
    case 'set-field':
      checkSetField(body, context);
      break;
    case 'set-tp-src-action':
    case 'set-tp-dst-action': {
      const matched = findField(match, 'ip_proto')?.value;
      if (matched !== undefined && body['ip-protocol'] && body['ip-protocol'] !== Number(matched))
        context.warn(`"ip-protocol" under "${name}" has no effect: the match says ${matched}`);
      break;
    }
    case 'nx-conntrack':
      checkConntrack(body, context);
      break;
    case 'nx-learn':
      if (!body['flow-mods'])
        context.warn('"nx-learn" without "flow-mods" learns a flow that matches every packet, and drops it');
  }
}

export function checkGroupLeaves(group: ModelData, context: CompileContext): void {
  const type = group['group-type'];
  const buckets = itemsIn(objectIn(group, 'buckets'), 'bucket');
  if (type !== 'group-select' && buckets.some(({ weight }) => weight))
    context.warn('"weight" has an effect only in a select group');
  const watches = buckets.some(
    (bucket) => (bucket.watch_port ?? Port.ANY) !== Port.ANY || (bucket.watch_group ?? GroupId.ANY) !== GroupId.ANY,
  );
  if (watches && type !== 'group-select' && type !== 'group-ff')
    context.warn('"watch_port" and "watch_group" have an effect only in a select or fast-failover group');
}

export function checkMeterLeaves(meter: ModelData, context: CompileContext): void {
  for (const band of itemsIn(objectIn(meter, 'meter-band-headers'), 'meter-band-header')) {
    const rate = band['drop-rate'] ?? band['dscp-remark-rate'] ?? band['experimenter-rate'];
    const burst = band['drop-burst-size'] ?? band['dscp-remark-burst-size'] ?? band['experimenter-burst-size'];
    if (band['band-rate'] && band['band-rate'] !== rate) context.warn(`"band-rate" has no effect: the rate is ${rate}`);
    if (band['band-burst-size'] && band['band-burst-size'] !== burst)
      context.warn(`"band-burst-size" has no effect: the burst size is ${burst ?? 'not set'}`);
    if (burst && !String(meter.flags).includes('meter-burst'))
      context.warn('a burst size has no effect without "meter-burst" in "flags"');
  }
}
