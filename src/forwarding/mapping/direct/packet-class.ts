import type { Action } from '../../../openflow/actions.js';
import { VLAN_PRESENT } from '../../../openflow/constants.js';
import { ALL_FIELDS, type FieldInfo } from '../../../openflow/fields.js';
import { packetAfter } from '../../../openflow/known-packet.js';
import type { KnownField, Match } from '../../../openflow/match.js';
import { DECIDING_FIELDS, type Prerequisite, satisfiesOvs } from '../../../openflow/prerequisites.js';
import { fieldMeant } from '../../../openflow/text/parse-match.js';
import type { FieldValue } from './field-value.js';

const MAX_CLASSES = 2000;
const IS_DECIDING: readonly boolean[] = ALL_FIELDS.map(({ name }) => DECIDING_FIELDS.includes(name));
export const TAG_BIT: number = Number(VLAN_PRESENT);

/** Reads a deciding field's value, which never has more than 16 bits. */
const numberIn = (bytes: Uint8Array, size: number): number =>
  (bytes[size - 1] as number) | (size > 1 ? (bytes[size - 2] as number) << 8 : 0);

/**
 * A set of packets that agree on all `DECIDING_FIELDS`, so that a word means the same for each of them. Equal classes
 * are one object, which caches the general parser's answers about it.
 */
export class PacketClass {
  private static readonly known: Map<string, PacketClass> = new Map();
  private static count: number = 0;
  private static widest: PacketClass = new PacketClass([]);

  readonly id: number = PacketClass.count++;
  /** The narrower classes, by a field's position and then by its value and mask. */
  private readonly narrower: Map<number, Map<number, PacketClass>> = new Map();
  private readonly meanings: Map<FieldInfo, FieldInfo | undefined> = new Map();
  private readonly verdicts: Map<Prerequisite, boolean> = new Map();

  private constructor(readonly match: Match) {}

  /**
   * Returns the class of all packets. Every other class is reached from it, so replacing it frees them when there are
   * too many.
   */
  static any(): PacketClass {
    if (PacketClass.known.size > MAX_CLASSES) {
      PacketClass.known.clear();
      PacketClass.widest = new PacketClass([]);
    }
    return PacketClass.widest;
  }

  private static of(match: Match): PacketClass {
    const name = (match as KnownField[]).map(({ field, value, mask }) => `${field}=${value}/${mask}`).join();
    const packets = PacketClass.known.get(name) ?? new PacketClass(match);
    PacketClass.known.set(name, packets);
    return packets;
  }

  /** Returns the class of those packets that also match one more field. */
  matching({ name, position, bytes }: FieldInfo, given: FieldValue): PacketClass {
    if (!IS_DECIDING[position]) return this;
    const isTag = name === 'vlan_vid';
    const value = numberIn(given.value, bytes) & (isTag ? TAG_BIT : -1);
    const mask = given.hasMask && !isTag ? numberIn(given.mask, bytes) : 0;
    const key = (mask << 16) | value;
    const known = this.narrower.get(position)?.get(key);
    if (known) return known;
    const field = { field: name, value: BigInt(value), mask: mask === 0 ? undefined : BigInt(mask) };
    const packets = PacketClass.of([...this.match, field]);
    this.narrower.set(position, (this.narrower.get(position) ?? new Map<number, PacketClass>()).set(key, packets));
    return packets;
  }

  after(actions: readonly Action[]): PacketClass {
    const match = actions.reduce(packetAfter, this.match);
    return match === this.match ? this : PacketClass.of(match);
  }

  /**
   * Returns the field that a name stands for in a match on these packets, or undefined if its prerequisite is not met.
   */
  meaningOf(named: FieldInfo): FieldInfo | undefined {
    if (!named.needs && !named.slot) return named;
    if (!this.meanings.has(named)) this.meanings.set(named, fieldMeant(named, this.match));
    return this.meanings.get(named);
  }

  satisfies(needs: Prerequisite): boolean {
    if (!this.verdicts.has(needs)) this.verdicts.set(needs, satisfiesOvs(this.match, needs));
    return this.verdicts.get(needs) as boolean;
  }
}
