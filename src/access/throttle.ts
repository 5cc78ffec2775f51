import ipaddr from 'ipaddr.js';
import PQueue from 'p-queue';
import type { Clock } from '../common/clock.js';
import { Signal } from '../common/signal.js';
import { DataError } from '../yang/errors.js';

const FREE_FAILURES = 3;
const FIRST_DELAY_MS = 250;
/** The longest delay. A full queue must still finish within the login timeout. */
const MAX_DELAY_MS = 3000;
const MAX_WAITING = 8;
const FORGET_MS = 600_000;
const MAX_ADDRESSES = 10_000;

interface Attempts {
  readonly queue: PQueue;
  failures: number;
  failedAt: number;
}

/** IPv6 addresses are grouped by /64, since one host can own a whole one. */
function networkOf(address: string): string {
  if (!ipaddr.isValid(address)) return address;
  const parsed = ipaddr.process(address);
  return parsed.kind() === 'ipv4' ? String(parsed) : String(parsed.toByteArray().slice(0, 8));
}

function delayAfter(failures: number): number {
  return failures < FREE_FAILURES ? 0 : Math.min(MAX_DELAY_MS, FIRST_DELAY_MS * 2 ** (failures - FREE_FAILURES));
}

/**
 * Slows down the password checks of an address that keeps failing. The delay comes before the check, so disconnecting
 * early gains a guesser nothing. The delay is bounded, so the right password always gets in.
 */
export class LoginThrottle {
  /** Least recently used first. */
  private readonly byNetwork: Map<string, Attempts> = new Map();
  /** Checks run one at a time, so that they never starve the store of threads. */
  private readonly checks: PQueue = new PQueue({ concurrency: 1 });
  private readonly closing: Signal;
  private isClosed: boolean = false;

  constructor(private readonly clock: Clock) {
    this.closing = new Signal(clock);
  }

  /** A check fails by returning undefined. A success does not reset the delay, since a guesser may have an account. */
  run<T>(address: string, check: () => Promise<T | undefined>): Promise<T | undefined> {
    const { clock } = this;
    const attempts = this.attemptsOf(networkOf(address));
    if (attempts.queue.size + attempts.queue.pending >= MAX_WAITING)
      throw new DataError('resource-denied', 'too many passwords from this address are being checked; try again');
    return attempts.queue.add(async () => {
      if (clock.now() - attempts.failedAt >= FORGET_MS) attempts.failures = 0;
      const delay = delayAfter(attempts.failures);
      const wait = Math.min(delay, attempts.failedAt + delay - clock.now());
      if (wait > 0 && !this.isClosed) await this.closing.wait(wait);
      if (this.isClosed) return undefined;
      const result = await this.checks.add(check, { priority: -attempts.failures });
      if (result === undefined) Object.assign(attempts, { failures: attempts.failures + 1, failedAt: clock.now() });
      return result;
    });
  }

  close(): void {
    this.isClosed = true;
    this.closing.notify();
  }

  private attemptsOf(network: string): Attempts {
    const { byNetwork } = this;
    const attempts = byNetwork.get(network) ?? { queue: new PQueue({ concurrency: 1 }), failures: 0, failedAt: 0 };
    byNetwork.delete(network);
    byNetwork.set(network, attempts);
    if (byNetwork.size > MAX_ADDRESSES) byNetwork.delete(byNetwork.keys().next().value as string);
    return attempts;
  }
}
