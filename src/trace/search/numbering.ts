/** Assigns each distinct text a small number. */
export class Numbering {
  private readonly numbers: Map<string, number> = new Map();

  constructor(private readonly counter: { next: number } = { next: 0 }) {}

  of(text: string): number {
    let number = this.numbers.get(text);
    if (number === undefined) {
      number = this.counter.next++;
      this.numbers.set(text, number);
    }
    return number;
  }

  /** Returns a numbering with its own texts. The two numberings never assign the same number. */
  separate(): Numbering {
    return new Numbering(this.counter);
  }
}
