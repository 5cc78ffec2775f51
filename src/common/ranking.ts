/** Sorting in batches of this size keeps the cost close to one pass. */
const BATCH = 1000;

/** Keeps the highest-scoring items out of many. Items with equal scores stay in order of arrival. */
export class Ranking<Item> {
  /** How many items have been added. */
  count: number = 0;
  private items: Item[] = [];

  constructor(
    private readonly limit: number,
    private readonly scoreOf: (item: Item) => number,
  ) {}

  add(item: Item): void {
    this.count++;
    if (this.items.push(item) > 2 * this.limit + BATCH) this.items = this.top();
  }

  top(): Item[] {
    return this.items.sort((a, b) => this.scoreOf(b) - this.scoreOf(a)).slice(0, this.limit);
  }
}
