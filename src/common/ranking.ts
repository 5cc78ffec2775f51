/** Sorting in batches of this many keeps the cost near that of one pass. */
const BATCH = 1000;

/** Keeps the items with the highest scores out of many. Of equal ones, the first that came stays first. */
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
