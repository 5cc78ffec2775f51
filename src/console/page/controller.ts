// The page's connection to the controller that served it.

import PQueue from 'p-queue';
import { Restconf } from '../../model/restconf.js';

interface RequestLimits {
  readonly timeoutMs: number;
  /** After this time the page says that it is still waiting. */
  readonly usualMs: number;
  /**
   * A browser opens six connections to a host. Requests that can hang on a switch are queued, to leave one for the
   * overview.
   */
  readonly queue?: PQueue;
}

const MINUTE_MS = 60_000;

/** The timeouts for traces and searches are slightly longer than the controller's own. */
export const REQUEST_LIMITS = {
  quick: { timeoutMs: 10_000, usualMs: 3000 },
  slow: { timeoutMs: MINUTE_MS, usualMs: 10_000, queue: new PQueue({ concurrency: 3 }) },
  trace: { timeoutMs: 3 * MINUTE_MS, usualMs: MINUTE_MS, queue: new PQueue({ concurrency: 1 }) },
  search: { timeoutMs: 21 * MINUTE_MS, usualMs: MINUTE_MS, queue: new PQueue({ concurrency: 1 }) },
  change: { timeoutMs: 2 * MINUTE_MS, usualMs: MINUTE_MS },
} as const satisfies Record<string, RequestLimits>;

export type RequestKind = keyof typeof REQUEST_LIMITS;

/** No answer came, but the request may have been carried out. */
export class NoAnswerError extends Error {}

/** Returns a client whose requests are aborted by `signal`. The controller then also stops its search. */
export function controllerFor(kind: RequestKind, signal?: AbortSignal): Restconf {
  const { timeoutMs, queue }: RequestLimits = REQUEST_LIMITS[kind];
  return new Restconf(({ method, path, body }) => {
    const send = async (): Promise<{ status: number; text: string }> => {
      const timeout = new AbortController();
      const timer = setTimeout(() => timeout.abort(), timeoutMs);
      try {
        // A browser refuses a relative URL on a page whose own URL contains a password.
        const response = await fetch(location.origin + path, {
          method,
          body: body?.text,
          headers: body && { 'content-type': body.type },
          cache: 'no-store',
          signal: signal ? AbortSignal.any([signal, timeout.signal]) : timeout.signal,
        });
        return { status: response.status, text: await response.text() };
      } catch {
        throw new NoAnswerError(
          timeout.signal.aborted
            ? `The controller has not answered within ${timeoutMs / 1000} s`
            : 'The controller does not answer',
        );
      } finally {
        clearTimeout(timer);
      }
    };
    return queue ? queue.add(send) : send();
  });
}
