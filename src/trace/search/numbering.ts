/** Gives each text a small number, the same each time. */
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

  /** A numbering in which the same text gets another number. No number is given by both. */
  separate(): Numbering {
    return new Numbering(this.counter);
  }
}
