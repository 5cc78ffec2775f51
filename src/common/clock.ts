import type { Cleanup } from './cleanup.js';
import { deferred } from './deferred.js';

/** The only source of time, so that tests can control it. */
export interface Clock {
  /** Milliseconds since the epoch. */
  now(): number;
  after(ms: number, action: () => void): Cleanup;
}

/** Node fires a longer timer immediately. */
export const MAX_TIMER_MS = 2 ** 31 - 1;

export const systemClock: Clock = {
  now: () => Date.now(),
  after(ms: number, action: () => void): Cleanup {
    let timer: NodeJS.Timeout;
    const wait = (rest: number): void => {
      timer = rest > MAX_TIMER_MS ? setTimeout(wait, MAX_TIMER_MS, rest - MAX_TIMER_MS) : setTimeout(action, rest);
    };
    wait(ms);
    return () => clearTimeout(timer);
  },
};

/** Repeats an action. A stalled process gets one late tick, never a burst. */
export function every(clock: Clock, ms: number, action: () => void): Cleanup {
  const tick = (): void => {
    cancel = clock.after(ms, tick);
    action();
  };
  let cancel = clock.after(ms, tick);
  return () => cancel();
}

/** Resolves to the promise's value, or to undefined after the timeout. */
export async function within<T>(clock: Clock, ms: number, promise: Promise<T>): Promise<T | undefined> {
  const timeout = deferred<undefined>();
  const cancel = clock.after(ms, () => timeout.resolve(undefined));
  try {
    return await Promise.race([promise, timeout.promise]);
  } finally {
    cancel();
  }
}

export function sleep(clock: Clock, ms: number): Promise<void> {
  return new Promise((resolve) => clock.after(ms, resolve));
}

/** Formats a time as YANG's date-and-time. */
export function timeText(ms: number): string;
export function timeText(ms: number | undefined): string | undefined;
export function timeText(ms: number | undefined): string | undefined {
  return ms === undefined ? undefined : new Date(ms).toISOString();
}
