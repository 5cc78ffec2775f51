/** Prints each check's outcome, and sums them up. */
export class Checks {
  private passed = 0;
  private failed = 0;

  get allPassed(): boolean {
    return this.failed === 0;
  }

  /** The run goes on after a failure, since later checks help to explain it. */
  async that(claim: string, check: () => unknown): Promise<void> {
    try {
      await check();
      this.passed++;
      console.log(`ok      ${claim}`);
    } catch (error) {
      this.fail(claim, error);
    }
  }

  fail(claim: string, error: unknown): void {
    this.failed++;
    console.log(`FAILED  ${claim}\n${String(error).replace(/^/gm, '        ')}`);
  }

  summary(): string {
    return `${this.passed} passed, ${this.failed} failed`;
  }
}
