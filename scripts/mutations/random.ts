/** A random number generator that makes the same choices for the same seed. */
export class Chance {
  constructor(private state: number) {}

  below(limit: number): number {
    this.state = (Math.imul(this.state, 1664525) + 1013904223) >>> 0;
    return Math.floor((this.state / 2 ** 32) * limit);
  }

  of<T>(items: readonly T[]): T {
    return items[this.below(items.length)] as T;
  }

  bits(mask: bigint): bigint {
    let value = 0n;
    for (let rest = mask; rest > 0n; rest >>= 16n) value = (value << 16n) | BigInt(this.below(0x10000));
    return value & mask;
  }
}
