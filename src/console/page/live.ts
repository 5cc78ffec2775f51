// Asking the controller, again and again or once, and knowing how old the answers are.

import { useEffect, useState } from 'preact/hooks';
import type { Restconf } from '../../model/restconf.js';
import { controllerFor, REQUEST_LIMITS, type RequestKind } from './controller.js';

export type Ask<T> = (restconf: Restconf) => Promise<T>;

export interface Live<T> {
  /** The last good answer. */
  readonly data?: T;
  /** When that was asked for. */
  readonly readAt?: number;
  /** Why the latest question failed. */
  readonly error?: string;
  /** An answer is overdue. */
  readonly isLate?: boolean;
  /** The question has changed, and `data` still answers the one before. */
  readonly isLoading?: boolean;
}

export interface Asked<T> {
  readonly data?: T;
  readonly error?: string;
  readonly isBusy: boolean;
  again(): void;
}

const MIN_PAUSE_MS = 1000;
/** An open console takes no more than about this share of the controller's time for each thing that it shows. */
const SHARE = 0.1;
/** An answer that takes longer has been waiting for a switch, not working. */
const MAX_PAUSE_MS = 30_000;

/** For each live answer on the page, what asks for it now, and when it was last read. */
const polls = new Map<() => void, number | undefined>();

/** After a change, so that nothing goes on showing what was before it. */
export function refreshAll(): void {
  for (const poll of polls.keys()) poll();
}

export function oldestReadAt(): number | undefined {
  const times = [...polls.values()].filter((time) => time !== undefined);
  return times.length > 0 ? Math.min(...times) : undefined;
}

document.addEventListener('visibilitychange', () => document.hidden || refreshAll());

/** Asks again and again while the page is visible. A change of `question` asks at once. Without `ask` there is no answer. */
export function useLive<T>(ask: Ask<T> | undefined, question: unknown, kind: RequestKind = 'quick'): Live<T> {
  const key = JSON.stringify([question, ask !== undefined]);
  const [live, setLive] = useState<Live<T> & { key?: string }>({});
  useEffect(() => {
    if (!ask) {
      setLive({});
      return undefined;
    }
    let current: AbortController | undefined;
    let timer: number | undefined;
    const stop = (): void => {
      current?.abort();
      clearTimeout(timer);
    };
    const run = async (signal: AbortSignal): Promise<void> => {
      const readAt = Date.now();
      const markLate = (): void => setLive((old) => ({ ...old, isLate: true }));
      // What a hidden page has kept may be hours old.
      if (readAt - (polls.get(poll) ?? readAt) > 2 * MAX_PAUSE_MS) markLate();
      timer = window.setTimeout(markLate, REQUEST_LIMITS[kind].usualMs);
      const answer: Live<T> = await ask(controllerFor(kind, signal)).then(
        (data) => ({ data, readAt }),
        (error: Error) => ({ error: error.message }),
      );
      if (signal.aborted) return;
      clearTimeout(timer);
      if (answer.readAt) polls.set(poll, readAt);
      setLive((old) => ({ ...(old.key === key && { data: old.data, readAt: old.readAt }), ...answer, key }));
      const pause = answer.error ? 0 : Math.min(MAX_PAUSE_MS, (Date.now() - readAt) / SHARE);
      timer = window.setTimeout(() => document.hidden || poll(), Math.max(MIN_PAUSE_MS, pause));
    };
    const poll = (): void => {
      stop();
      current = new AbortController();
      void run(current.signal);
    };
    polls.set(poll, undefined);
    poll();
    return () => {
      polls.delete(poll);
      stop();
    };
  }, [key]);
  if (!ask) return {};
  return live.key === key ? live : { ...live, error: undefined, isLoading: true };
}

/** For what is too costly to poll, or cannot change. It asks once for each `question`. */
export function useAsked<T>(ask: Ask<T> | undefined, question: unknown, kind: RequestKind): Asked<T> {
  const [turn, setTurn] = useState(0);
  const key = JSON.stringify([question, turn, ask !== undefined]);
  const [answer, setAnswer] = useState<{ key?: string; data?: T; error?: string }>({});
  useEffect(() => {
    const asking = new AbortController();
    setAnswer({});
    ask?.(controllerFor(kind, asking.signal)).then(
      (data) => asking.signal.aborted || setAnswer({ key, data }),
      (error: Error) => asking.signal.aborted || setAnswer({ key, error: error.message }),
    );
    return () => asking.abort();
  }, [key]);
  const isAnswered = answer.key === key;
  return {
    ...(isAnswered && answer),
    isBusy: ask !== undefined && !isAnswered,
    again: () => setTurn((old) => old + 1),
  };
}
