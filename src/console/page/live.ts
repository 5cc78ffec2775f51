// Hooks that poll the controller or ask it once, and track the age of the answers.

import { useEffect, useState } from 'preact/hooks';
import type { Restconf } from '../../model/restconf.js';
import { controllerFor, REQUEST_LIMITS, type RequestKind } from './controller.js';

export type Ask<T> = (restconf: Restconf) => Promise<T>;

export interface Live<T> {
  /** The last good answer. */
  readonly data?: T;
  /** When the last good answer was requested. */
  readonly readAt?: number;
  /** Why the latest request failed. */
  readonly error?: string;
  /** Whether an answer is overdue. */
  readonly isLate?: boolean;
  /** Whether the question has changed, so that `data` still answers the previous one. */
  readonly isLoading?: boolean;
}

export interface Asked<T> {
  readonly data?: T;
  readonly error?: string;
  readonly isBusy: boolean;
  again(): void;
}

const MIN_PAUSE_MS = 1000;
/** Each poll of an open console uses at most about this share of the controller's time. */
const SHARE = 0.1;
/** An answer that takes longer was waiting for a switch, and not using the controller's time. */
const MAX_PAUSE_MS = 30_000;

/** For each poll on the page: the function that runs it now, and when it last succeeded. */
const polls = new Map<() => void, number | undefined>();

/** Call this after a change, so that no part of the page keeps showing the old state. */
export function refreshAll(): void {
  for (const poll of polls.keys()) poll();
}

export function oldestReadAt(): number | undefined {
  const times = [...polls.values()].filter((time) => time !== undefined);
  return times.length > 0 ? Math.min(...times) : undefined;
}

document.addEventListener('visibilitychange', () => document.hidden || refreshAll());

/** Polls while the page is visible, and at once when `question` changes. Without `ask` there is no answer. */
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
      // The data of a page that was hidden may be hours old.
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

/** Asks once for each `question`. Use this for data that is too costly to poll, or that cannot change. */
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
