import { parseDuration } from '../common/duration.js';
import type { RuleKey } from '../forwarding/rules/key.js';
import { idlenessOf } from '../inventory/statistics/flow-activity.js';
import type { SwitchStatistics } from '../inventory/statistics/statistics.js';
import type { ModelData } from '../model/data.js';
import { DataError } from '../yang/errors.js';

/** The idle filter of `find-rules`: passes flows that are known to be idle, and counts those that may or may not be. */
export class IdleFilter {
  private readonly forMs: number;
  private readonly readings: SwitchStatistics['traffic']['readings'];
  private unknown: number = 0;

  /** Throws if the switch's counters are stale, because an empty list would then suggest that every flow is in use. */
  constructor(duration: string, statistics: SwitchStatistics | undefined) {
    const forMs = parseDuration(duration);
    if (!forMs) throw new DataError('invalid-value', '"idle" takes a time above 0 and up to ten years, such as 1h');
    const reason = statistics ? statistics.staleReason('flow') : 'the switch is not connected, or is being reconciled';
    if (reason || !statistics)
      throw new DataError('operation-failed', `its idle flows are not known: ${reason}`, undefined, 'stale-counters');
    this.forMs = forMs;
    this.readings = statistics.traffic.readings;
  }

  passes(key: RuleKey): boolean {
    const idleness = idlenessOf(this.readings.get(key), this.forMs);
    if (idleness === 'unknown') this.unknown++;
    return idleness === 'idle';
  }

  flowData(key: RuleKey): ModelData {
    return { 'idle-seconds': Math.floor((this.readings.get(key)?.quietMs ?? 0) / 1000) };
  }

  data(): ModelData {
    return { 'idle-unknown': this.unknown };
  }
}
