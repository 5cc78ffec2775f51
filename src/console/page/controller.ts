// The page's line to the controller that served it.

import { useEffect, useRef, useState } from 'preact/hooks';
import { Restconf } from '../../model/restconf.js';

export interface Live<T> {
  /** The last good answer. */
  readonly data?: T;
  /** Why the latest question failed. */
  readonly error?: string;
}

/** The answer to the latest question that the user has put. */
export interface Asked<T> extends Live<T> {
  readonly isBusy?: boolean;
}

const MIN_PAUSE_MS = 1000;
/** An open console takes no more than about this share of the controller's time for each thing that it shows. */
const SHARE = 0.1;
/** An answer that takes longer has been waiting for a switch, not working. */
const MAX_PAUSE_MS = 30_000;

export const restconf = new Restconf(async ({ method, path, body }) => {
  // A browser refuses a relative URL on a page whose own has a password in it.
  const response = await fetch(location.origin + path, {
    method,
    body: body?.text,
    headers: body && { 'content-type': body.type },
  }).catch(() => Promise.reject(new Error('The controller does not answer')));
  return { status: response.status, text: await response.text() };
});

/** Asks again and again while the page is visible. A change of `question` asks at once. */
export function useLive<T>(ask: () => Promise<T>, question: readonly unknown[]): Live<T> {
  const [live, setLive] = useState<Live<T>>({});
  useEffect(() => {
    let isCurrent = true;
    let timer: number | undefined;
    const poll = async (): Promise<void> => {
      const start = performance.now();
      try {
        const data = document.hidden && timer !== undefined ? undefined : await ask();
        if (isCurrent && data !== undefined) setLive({ data });
      } catch (error) {
        if (isCurrent) setLive(({ data }) => ({ data, error: (error as Error).message }));
      }
      const pause = Math.min(MAX_PAUSE_MS, Math.max(MIN_PAUSE_MS, (performance.now() - start) / SHARE));
      if (isCurrent) timer = window.setTimeout(poll, pause);
    };
    void poll();
    return () => {
      isCurrent = false;
      clearTimeout(timer);
    };
  }, [...question]);
  return live;
}

/** For what is too costly to poll. The second result asks, or with no question forgets the answer. */
export function useAsked<T>(): [Asked<T>, (ask?: () => Promise<T>) => void] {
  const [asked, setAsked] = useState<Asked<T>>({});
  const latest = useRef(0);
  const put = (ask?: () => Promise<T>): void => {
    const turn = ++latest.current;
    const settle = (answer: Asked<T>): void => void (turn === latest.current && setAsked(answer));
    setAsked({ isBusy: ask !== undefined });
    ask?.().then(
      (data) => settle({ data }),
      (error: Error) => settle({ error: error.message }),
    );
  };
  return [asked, put];
}
