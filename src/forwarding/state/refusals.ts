import type { Rule } from '../rules/rule.js';
import type { EntryId } from './entry-id.js';

/** Why a switch does not hold an entry. An edit, a new connection and a requested reconciliation end any refusal. */
export interface Refusal {
  readonly reason: string;
  /** What else may end it: room on the switch, a new port, or the time for the next repair. */
  readonly endsWith?: 'room' | 'port' | 'repair';
  /** What the switch made of it. */
  readonly kept?: Rule | undefined;
}

/** One connection's refusals, by entry id. */
export class Refusals extends Map<EntryId, Refusal> {
  /** Those that the running job has lifted for another try. Status goes on showing them, so that it does not flicker. */
  readonly retried: Map<EntryId, Refusal> = new Map();

  get shown(): ReadonlyMap<EntryId, Refusal> {
    return this.retried.size > 0 ? new Map([...this.retried, ...this]) : this;
  }

  endingWith(...ends: Refusal['endsWith'][]): EntryId[] {
    const ids: EntryId[] = [];
    for (const [id, { endsWith }] of this) if (ends.includes(endsWith)) ids.push(id);
    return ids;
  }

  retry(id: EntryId): void {
    const refusal = this.get(id);
    if (refusal) this.retried.set(id, refusal);
    this.delete(id);
  }

  forget(id: EntryId): void {
    this.delete(id);
    this.retried.delete(id);
  }
}
