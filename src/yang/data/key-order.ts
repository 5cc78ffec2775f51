import type { LeafValue } from './leaf-value.js';

/** The keys of an `ordered-by user` list, in order. Versions of the list share it until the order changes. */
export class KeyOrder {
  private places: ReadonlyMap<LeafValue, number> | undefined;

  constructor(readonly keys: readonly LeafValue[]) {}

  indexOf(key: LeafValue): number {
    this.places ??= new Map(this.keys.map((each, index) => [each, index]));
    return this.places.get(key) ?? -1;
  }

  /** A replaced entry keeps its position, and a new one comes last. A change without a value is a removal. */
  after(changes: ReadonlyMap<LeafValue, unknown>, isHeld: (key: LeafValue) => boolean): KeyOrder {
    const added = [...changes.keys()].filter((key) => changes.get(key) && !isHeld(key));
    const removes = [...changes.values()].includes(undefined);
    if (!removes && added.length === 0) return this;
    return new KeyOrder(
      (removes ? this.keys.filter((key) => !changes.has(key) || changes.get(key)) : this.keys).concat(added),
    );
  }

  movedSince(earlier: KeyOrder): LeafValue[] {
    if (earlier === this) return [];
    const was = earlier.keys.filter((key) => this.indexOf(key) >= 0);
    return this.keys.filter((key) => earlier.indexOf(key) >= 0).filter((key, index) => key !== was[index]);
  }
}
