import ipaddr from 'ipaddr.js';
import PQueue from 'p-queue';
import type { Clock } from '../common/clock.js';
import { Signal } from '../common/signal.js';
import { DataError } from '../yang/errors.js';

const FREE_FAILURES = 3;
const FIRST_DELAY_MS = 250;
/** A full queue must still be through within the time for a login. */
const MAX_DELAY_MS = 3000;
const MAX_WAITING = 8;
const FORGET_MS = 600_000;
const MAX_ADDRESSES = 10_000;

interface Attempts {
  readonly queue: PQueue;
  failures: number;
  failedAt: number;
}

/** One host can have all of a /64. */
function networkOf(address: string): string {
  if (!ipaddr.isValid(address)) return address;
  const parsed = ipaddr.process(address);
  return parsed.kind() === 'ipv4' ? String(parsed) : String(parsed.toByteArray().slice(0, 8));
}

function delayAfter(failures: number): number {
  return failures < FREE_FAILURES ? 0 : Math.min(MAX_DELAY_MS, FIRST_DELAY_MS * 2 ** (failures - FREE_FAILURES));
}

/**
 * Spaces out the password checks of an address that keeps failing. The wait comes before the check, so that hanging up
 * gains a guesser nothing, and it is bounded, so that the right password always gets in.
 */
export class LoginThrottle {
  /** The least recently used first. */
  private readonly byNetwork: Map<string, Attempts> = new Map();
  /** Checks run one by one, so that they never starve the store. */
  private readonly checks: PQueue = new PQueue({ concurrency: 1 });
  private readonly closing: Signal;
  private isClosed: boolean = false;

  constructor(private readonly clock: Clock) {
    this.closing = new Signal(clock);
  }

  /** A check that gives undefined has failed. A success forgives nothing, since a guesser may have an account. */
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
