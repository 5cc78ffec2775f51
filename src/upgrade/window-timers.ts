import type { Cleanup } from '../common/cleanup.js';
import type { Clock } from '../common/clock.js';

/** The timing and the alarm of an open window, as status shows them. */
export interface WindowTimer {
  readonly opened: number;
  readonly deadline: number | undefined;
  alarm?: string;
  /** Whether this member has noted the window's opening in the switch's history. */
  isAnnounced?: boolean;
  /** Whether the switch was disconnected when the time ran out. The timeout then fires again when it connects. */
  missedTimeout?: boolean;
}

/**
 * The timers of the windows on this member's switches. Each counts from the stored opening time, so neither a restart
 * nor a reconnect resets it.
 */
export class WindowTimers {
  private readonly timers: Map<string, WindowTimer & { cancel?: Cleanup }> = new Map();

  /** A `timeoutMs` of 0 means that windows never time out. */
  constructor(
    private readonly clock: Clock,
    private readonly timeoutMs: number,
    private readonly onTimeout: (nodeId: string) => void,
  ) {}

  get(nodeId: string): WindowTimer | undefined {
    return this.timers.get(nodeId);
  }

  /** Starts the timer of the window that opened at `opened`. Does nothing if that timer is already running. */
  start(nodeId: string, opened: number): void {
    if (this.timers.get(nodeId)?.opened === opened) return;
    this.stop(nodeId);
    this.timers.set(nodeId, { opened, deadline: this.timeoutMs > 0 ? opened + this.timeoutMs : undefined });
    this.schedule(nodeId);
  }

  /** Arms the timeout again. It fires at once if the deadline has passed. */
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
