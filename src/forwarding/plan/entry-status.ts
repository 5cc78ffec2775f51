import type { ENTRY_STATES } from '../../model/summaries.js';
import { sameRule } from '../rules/rule.js';
import { type Entry, entryName } from '../state/entry.js';
import { Resolver, type Situation } from './resolver.js';

export type EntryState = (typeof ENTRY_STATES)[number];

export interface Fate {
  readonly entry: Entry;
  readonly state: EntryState;
  /** Absent only when installed. */
  readonly reason?: string;
}

/** A situation, and what its holdings are worth as evidence. */
export interface Standpoint extends Situation {
  /** The state of an entry whose rules are all in the holdings. */
  readonly reached: 'installed' | 'staged';
  readonly whyPending: string;
  isInFlight(key: string): boolean;
}

/** What keeps an entry off the switch, however long one waits for the switch itself. */
function hindrance(entry: Entry, { intent }: Situation, resolver: Resolver): Fate | undefined {
  const expired = entry.lifetimes?.findIndex((lifetime) => lifetime?.expired) ?? -1;
  if (expired >= 0)
    return { entry, state: 'expired', reason: 'it timed out on the switch, and stays out until it is written again' };
  for (const { key } of entry.rules) {
    const winner = intent.winner(key);
    if (winner && winner !== entry)
      return { entry, state: 'shadowed', reason: `${entryName(winner.id)} has the same priority and match` };
  }
  const obstacle = resolver.obstacle(entry);
  return obstacle && { entry, ...obstacle };
}

/** States are worked out from the evidence on every reading, and never stored, so none can go stale. */
export function fateReader(standpoint: Standpoint): (entry: Entry) => Fate {
  const resolver = new Resolver(standpoint);
  const { holdings, reached, whyPending } = standpoint;
  return (entry) => {
    const hindered = hindrance(entry, standpoint, resolver);
    if (hindered) return hindered;
    const isHeld = entry.rules.every(
      (rule) => sameRule(rule, holdings.rules.get(rule.key)) && !standpoint.isInFlight(rule.key),
    );
    if (!isHeld) return { entry, state: 'pending', reason: whyPending };
    return reached === 'installed'
      ? { entry, state: reached }
      : { entry, state: reached, reason: 'it awaits the commit' };
  };
}

/** The entries that fail a commit. */
export function blockedEntries(situation: Situation): Fate[] {
  const resolver = new Resolver(situation);
  const { intent } = situation;
  const blocked: Fate[] = [];
  const refused = [...situation.refusals.keys()].flatMap((id) => intent.entries.get(id) ?? []);
  for (const entry of new Set([...refused, ...intent.conditional])) {
    const obstacle = resolver.obstacle(entry);
    if (obstacle && (entry.problem || entry.rules.some(({ key }) => intent.winner(key) === entry)))
      blocked.push({ entry, ...obstacle });
  }
  return blocked;
}

export function describeFate({ entry, state, reason }: Fate): string {
  return `${entryName(entry.id)} is ${state}: ${reason}`;
}
