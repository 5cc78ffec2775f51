import type { FieldName } from '../../openflow/fields.js';
import type { FieldBits } from '../../openflow/match-relations.js';
import type { Packet } from '../packet.js';

/** The bits that a packet must have when it enters. */
export type Demands = ReadonlyMap<FieldName, FieldBits>;

export const NO_DEMANDS: Demands = new Map();

const clashes = (a: FieldBits, b: FieldBits | undefined): boolean =>
  b !== undefined && ((a.value ^ b.value) & a.mask & b.mask) !== 0n;

export function areCompatible(some: Demands, others: Demands): boolean {
  for (const [field, bits] of some) if (clashes(bits, others.get(field))) return false;
  return true;
}

function implies(some: Demands, others: Demands): boolean {
  for (const [field, { value, mask }] of others) {
    const own = some.get(field);
    if (!own || (own.mask & mask) !== mask || (own.value & mask) !== value) return false;
  }
  return true;
}

/** Where the demands conflict, the later ones win. */
export function joinDemands(earlier: Demands, later: Demands): Demands {
  if (later.size === 0 || earlier.size === 0) return later.size === 0 ? earlier : later;
  if (implies(earlier, later)) return earlier;
  const all = new Map(earlier);
  for (const [field, { value, mask }] of later) {
    const kept = all.get(field) ?? { value: 0n, mask: 0n };
    all.set(field, { value: (kept.value & ~mask) | value, mask: kept.mask | mask });
  }
  return all;
}

export function meets(packet: Packet, demands: Demands): boolean {
  for (const [field, { value, mask }] of demands) if (((packet.get(field) ?? 0n) & mask) !== value) return false;
  return true;
}
