import type { Cleanup } from '../common/cleanup.js';
import type { Clock } from '../common/clock.js';

/** A window as an operator sees it. */
export interface WindowTimer {
  readonly opened: number;
  readonly deadline: number | undefined;
  alarm?: string;
  /** This member has noted its opening in the switch's history. */
  isAnnounced?: boolean;
  /** The switch was away when the time ran out, so the timeout is repeated when it connects. */
  missedTimeout?: boolean;
}

/** The windows of this member's switches. Each is timed from when it opened, whatever has restarted or reconnected since. */
export class WindowTimers {
  private readonly timers: Map<string, WindowTimer & { cancel?: Cleanup }> = new Map();

  /** A timeout of 0 never ends. */
  constructor(
    private readonly clock: Clock,
    private readonly timeoutMs: number,
    private readonly onTimeout: (nodeId: string) => void,
  ) {}

  get(nodeId: string): WindowTimer | undefined {
    return this.timers.get(nodeId);
  }

  /** Does nothing if that window has its timer already. */
  start(nodeId: string, opened: number): void {
    if (this.timers.get(nodeId)?.opened === opened) return;
    this.stop(nodeId);
    this.timers.set(nodeId, { opened, deadline: this.timeoutMs > 0 ? opened + this.timeoutMs : undefined });
    this.schedule(nodeId);
  }

  /** Asks for the timeout again, at once if it has passed. */
  schedule(nodeId: string): void {
    const timer = this.timers.get(nodeId);
    if (timer?.deadline === undefined) return;
    timer.cancel?.();
    timer.missedTimeout = false;
    timer.cancel = this.clock.after(Math.max(0, timer.deadline - this.clock.now()), () => this.onTimeout(nodeId));
  }

  stop(nodeId: string): void {
    this.timers.get(nodeId)?.cancel?.();
    this.timers.delete(nodeId);
  }

  close(): void {
    for (const nodeId of this.timers.keys()) this.stop(nodeId);
  }
}
