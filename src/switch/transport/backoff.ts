const FIRST_PAUSE_MS = 100;
/** The same limit as Open vSwitch's. */
const MAX_PAUSE_MS = 8000;

/** The pauses between attempts to dial one switch. Each is twice the previous one, until a connection lasts. */
export class Backoff {
  private failures: number = 0;
  /** The number of consecutive short-lived connections, such as those that fail reconciliation. */
  private shortLived: number = 0;

  afterFailure(): number {
    return this.pause(this.failures++);
  }

  /** Earlier failures are forgotten even after a short connection, since a handover may close it at once. */
  afterConnection(lastedMs: number): number {
    this.failures = 0;
    this.shortLived = lastedMs < MAX_PAUSE_MS ? this.shortLived + 1 : 0;
    return this.pause(0);
  }

  private pause(failures: number): number {
    return Math.min(FIRST_PAUSE_MS * 2 ** (failures + this.shortLived), MAX_PAUSE_MS);
  }
}
