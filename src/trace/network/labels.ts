import type { FieldName } from '../../openflow/fields.js';
import type { NetworkTrace } from './tracer.js';

// Labels: the VLAN ids, MPLS labels and tunnel ids that switches use to classify packets for each other.

const VLAN_ID = 0xfffn;

/** Returns a text such as `VLAN 100`, or undefined if the field is not a label. */
export function labelOf(field: FieldName, value: bigint): string | undefined {
  if (field === 'mpls_label') return `MPLS label ${value}`;
  if (field === 'tunnel_id') return value === 0n ? undefined : `tunnel id ${value}`;
  const isVlan = (field === 'vlan_vid' || field === 'vlan_tci') && (value & VLAN_ID) !== 0n;
  return isVlan ? `VLAN ${value & VLAN_ID}` : undefined;
}

export const labelsIn = (fields: Iterable<readonly [FieldName, bigint]>): string[] =>
  [...fields].flatMap(([field, value]) => labelOf(field, value) ?? []);

/** Returns the labels that a packet carries between switches. */
export const labelsOnLinks = ({ hops }: NetworkTrace): string[] =>
  hops.slice(1).flatMap(({ packet }) => labelsIn(packet));
