const FIRST_PAUSE_MS = 100;
/** As Open vSwitch has it. */
const MAX_PAUSE_MS = 8000;

/** The pauses between attempts to dial one switch. Each is twice the last, until a connection has lasted. */
export class Backoff {
  private failures: number = 0;
  /** Connections in a row that ended soon, as those do that fail their reconciliation. */
  private shortLived: number = 0;

  afterFailure(): number {
    return this.pause(this.failures++);
  }

  /** The time that the switch was away before does not count: a handover may close its connection at once. */
  afterConnection(lastedMs: number): number {
    this.failures = 0;
    this.shortLived = lastedMs < MAX_PAUSE_MS ? this.shortLived + 1 : 0;
    return this.pause(0);
  }

  private pause(failures: number): number {
    return Math.min(FIRST_PAUSE_MS * 2 ** (failures + this.shortLived), MAX_PAUSE_MS);
  }
}
