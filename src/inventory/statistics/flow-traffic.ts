import type { RuleKey } from '../../forwarding/rules/key.js';
import { type Rule, sameRule } from '../../forwarding/rules/rule.js';
import { type DesiredRules, ruleOf } from '../../forwarding/state/desired.js';
import type { EntryId } from '../../forwarding/state/entry-id.js';
import type { FlowCounters } from '../../openflow/messages/statistics.js';
import { type FlowReading, nextReading, type TrafficCount } from './flow-activity.js';

/** Returns a lookup of the current owners of a switch's entries, or undefined if no entry has one. */
export type OwnersOn = (nodeId: string) => ((id: EntryId) => string | undefined) | undefined;

/** How long an owner's totals are kept after its last flow is gone, so that a scrape still sees that flow's traffic. */
const KEEP_OWNER_MS = 300_000;

export interface OwnerTraffic extends TrafficCount {
  flows: number;
}

/** A poll in progress. Its results count only after `finish`. */
export interface FlowTally {
  add(rule: Rule, counters: FlowCounters, readAt: number): void;
  finish(): void;
}

/** Tracks the traffic of one connection's flows from poll to poll. */
export class FlowTraffic {
  readings: Map<RuleKey, FlowReading> = new Map();
  /** The traffic of each owner's flows since the first poll. Removing or replacing a flow never lowers the totals. */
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
    // During a window the switch still has flows that config has changed or removed. They keep their former owner.
    const ownerOf = (rule: Rule, former: string): string => {
      const entry = (ownerOfEntry || former) && this.desired.activeEntry(rule.key);
      return entry && sameRule(rule, ruleOf(entry, rule.key)) ? (ownerOfEntry?.(entry.id) ?? '') : former;
    };
    return {
      add: (rule, counters, readAt) => {
        // Flows that differ only in fields that this OpenFlow version hides share a key, and must not be compared.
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
