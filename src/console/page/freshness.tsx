// Shows how old the page's data is.

import type { VNode } from 'preact';
import { useEffect, useState } from 'preact/hooks';
import { type Live, oldestReadAt } from './live.js';

function useNow(): number {
  const [, tick] = useState(0);
  useEffect(() => {
    const timer = setInterval(() => tick(Date.now()), 1000);
    return () => clearInterval(timer);
  }, []);
  return Date.now();
}

export function ageText(ms: number): string {
  const seconds = Math.max(0, Math.round(ms / 1000));
  if (seconds < 120) return `${seconds} s`;
  return seconds < 7200 ? `${Math.round(seconds / 60)} min` : `${Math.round(seconds / 3600)} h`;
}

/** Shows the age of the oldest polled data on the page. */
export function PageAge(): VNode {
  const [now, readAt] = [useNow(), oldestReadAt()];
  return <span class="quiet age">{readAt && `read ${ageText(now - readAt)} ago`}</span>;
}

function OldAge({ readAt }: { readAt: number }): VNode {
  // A screen reader must not announce every second.
  return <span aria-live="off"> What you see is out of date: it was read {ageText(useNow() - readAt)} ago.</span>;
}

/** Shows a warning when a poll has failed or is overdue. */
export function ReadFault({ live: { error, isLate, readAt } }: { live: Live<unknown> }): VNode | null {
  if (!error && !isLate) return null;
  return (
    <p class="problem read-fault" role="alert">
      {error ?? 'The controller has not answered yet'}.{readAt && <OldAge readAt={readAt} />}
    </p>
  );
}

/** Returns the class that dims polled content while it is not current. */
export const dimmedBy = ({ error, isLate, isLoading }: Live<unknown>): string =>
  error || isLate || isLoading ? 'dimmed' : '';
