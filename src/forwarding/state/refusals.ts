import type { Rule } from '../rules/rule.js';
import type { EntryId } from './entry-id.js';

/**
 * Why a switch does not hold an entry. Every refusal ends with an edit, a new connection or a requested reconciliation.
 */
export interface Refusal {
  readonly reason: string;
  /** What else may end the refusal: free space on the switch, a new port, or the time for the next repair. */
  readonly endsWith?: 'room' | 'port' | 'repair';
  /** The version that the switch keeps instead, if it altered the rule. */
  readonly kept?: Rule | undefined;
}

/** One connection's refusals, by entry id. Plans leave these entries out until the refusal is lifted. */
export class Refusals extends Map<EntryId, Refusal> {
  /** The refusals that the running job has lifted for a retry. Status still shows them, so that it does not flicker. */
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
