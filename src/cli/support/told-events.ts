import type { FeedEvent } from './event-feed.js';

/** How far apart the clocks of members may be, and so how much older than the newest event an untold one can seem. */
const SKEW_MS = 10_000;
/** An alarm comes both as an event of its switch and as a change of status, at most one sweep apart. */
const SAME_ALARM_MS = 3000;

/** Which events a follower has had, so that it shows each once although the stream and the stored history overlap. */
export class ToldEvents {
  /** The time of each recent event by its identity, in the order in which they came. */
  private readonly recent: Map<string, number> = new Map();
  private newest: number = Number.NEGATIVE_INFINITY;

  /** Of stored events, those that may have been missed. */
  since(stored: readonly FeedEvent[]): FeedEvent[] {
    return stored.filter(({ time }) => Date.parse(time) >= this.newest - SKEW_MS);
  }

  /** Notes an event, and returns whether it is new. */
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
