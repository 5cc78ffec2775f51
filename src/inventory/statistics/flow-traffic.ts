import type { RuleKey } from '../../forwarding/rules/key.js';
import { type Rule, sameRule } from '../../forwarding/rules/rule.js';
import { type DesiredRules, ruleOf } from '../../forwarding/state/desired.js';
import type { EntryId } from '../../forwarding/state/entry-id.js';
import type { FlowCounters } from '../../openflow/messages/statistics.js';
import { type FlowReading, nextReading, type TrafficCount } from './flow-activity.js';

/** Reads who owns the entries of a switch now. Undefined if nobody owns any. */
export type OwnersOn = (nodeId: string) => ((id: EntryId) => string | undefined) | undefined;

/** An owner's totals outlast its last flow by this much, so that a scrape still finds what that flow carried. */
const KEEP_OWNER_MS = 300_000;

export interface OwnerTraffic extends TrafficCount {
  flows: number;
}

/** One poll under way. Nothing of it counts unless it is finished. */
export interface FlowTally {
  add(rule: Rule, counters: FlowCounters, readAt: number): void;
  finish(): void;
}

/** The traffic of one connection's flows, from poll to poll. */
export class FlowTraffic {
  readings: Map<RuleKey, FlowReading> = new Map();
  /** What each owner's flows have carried since the first poll. A flow that goes, or starts anew, takes nothing away. */
  readonly byOwner: Map<string, OwnerTraffic & { readonly lastHeldAt: number }> = new Map();
  private polledAt: number | undefined;

  constructor(
    private readonly desired: DesiredRules,
    private readonly readOwners: () => ReturnType<OwnersOn>,
  ) {}

  beginPoll(sentAt: number): FlowTally {
    const readings = new Map<RuleKey, FlowReading>();
    const gains = new Map<string, OwnerTraffic>();
    const ownerOfEntry = this.readOwners();
    // In a window the switch forwards by flows that config has changed or dropped, and they keep the owner that they had.
    const ownerOf = (rule: Rule, former: string): string => {
      const entry = (ownerOfEntry || former) && this.desired.activeEntry(rule.key);
      return entry && sameRule(rule, ruleOf(entry, rule.key)) ? (ownerOfEntry?.(entry.id) ?? '') : former;
    };
    return {
      add: (rule, counters, readAt) => {
        // Flows that differ only in what the version cannot show have one key, and must not be compared with each other.
        if (readings.has(rule.key)) return;
        const previous = this.readings.get(rule.key);
        const owner = ownerOf(rule, previous?.owner ?? '');
        const gain = gains.get(owner) ?? { flows: 0, packets: 0n, bytes: 0n };
        if (gain.flows++ === 0) gains.set(owner, gain);
        readings.set(rule.key, nextReading(previous, counters, { readAt, previousAt: this.polledAt }, owner, gain));
      },
      finish: () => {
        [this.readings, this.polledAt] = [readings, sentAt];
        this.addUp(gains, sentAt);
      },
    };
  }

  private addUp(gains: ReadonlyMap<string, OwnerTraffic>, now: number): void {
    for (const [owner, total] of this.byOwner) {
      total.flows = 0;
      if (!gains.has(owner) && now - total.lastHeldAt > KEEP_OWNER_MS) this.byOwner.delete(owner);
    }
    for (const [owner, gain] of gains) {
      const { packets = 0n, bytes = 0n } = this.byOwner.get(owner) ?? {};
      this.byOwner.set(owner, {
        flows: gain.flows,
        packets: packets + gain.packets,
        bytes: bytes + gain.bytes,
        lastHeldAt: now,
      });
    }
  }
}
