import type { FeedEvent } from './event-feed.js';

/** The tolerated clock skew between members: a missed event can seem this much older than the newest event. */
const SKEW_MS = 10_000;
/** An alarm arrives twice, as a switch event and as a status change, at most one status sweep apart. */
const SAME_ALARM_MS = 3000;

/**
 * Remembers the events that `--follow` has printed, so that each is printed once although the stream and the history
 * overlap.
 */
export class ToldEvents {
  /** The time of each recent event by its key, in order of arrival. */
  private readonly recent: Map<string, number> = new Map();
  private newest: number = Number.NEGATIVE_INFINITY;

  /** Returns the stored events that may have been missed. */
  since(stored: readonly FeedEvent[]): FeedEvent[] {
    return stored.filter(({ time }) => Date.parse(time) >= this.newest - SKEW_MS);
  }

  /** Records an event, and returns whether it is new. */
  add({ time, kind, node, text, member, revision }: FeedEvent): boolean {
    const at = Date.parse(time);
    const alarmKey = JSON.stringify([node, text, member]);
    const key = JSON.stringify([node, revision ?? text, member, kind, at]);
    if (this.recent.has(key)) return false;
    const isEcho = kind === 'alarm' && Math.abs(at - (this.recent.get(alarmKey) ?? 0)) <= SAME_ALARM_MS;
    this.recent.set(key, at);
    if (kind === 'alarm' || kind === 'alarm-ended') this.recent.delete(alarmKey);
    if (kind === 'alarm') this.recent.set(alarmKey, at);
    this.newest = Math.max(this.newest, at);
    for (const [oldKey, oldAt] of this.recent) {
      if (oldAt >= this.newest - SKEW_MS) break;
      this.recent.delete(oldKey);
    }
    return !isEcho;
  }
}
