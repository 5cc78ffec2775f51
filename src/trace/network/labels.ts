import type { FieldName } from '../../openflow/fields.js';
import type { NetworkTrace } from './tracer.js';

// The values by which the switches of a network tell each other what a packet is.

const VLAN_ID = 0xfffn;

/** Such as `VLAN 100`. Undefined for a field that is no label. */
export function labelOf(field: FieldName, value: bigint): string | undefined {
  if (field === 'mpls_label') return `MPLS label ${value}`;
  if (field === 'tunnel_id') return value === 0n ? undefined : `tunnel id ${value}`;
  const isVlan = (field === 'vlan_vid' || field === 'vlan_tci') && (value & VLAN_ID) !== 0n;
  return isVlan ? `VLAN ${value & VLAN_ID}` : undefined;
}

export const labelsIn = (fields: Iterable<readonly [FieldName, bigint]>): string[] =>
  [...fields].flatMap(([field, value]) => labelOf(field, value) ?? []);

/** Those with which a packet goes from one switch to the next. */
export const labelsOnLinks = ({ hops }: NetworkTrace): string[] =>
  hops.slice(1).flatMap(({ packet }) => labelsIn(packet));
