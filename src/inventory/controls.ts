import type { Cluster } from '../cluster/cluster.js';
import type { Clock } from '../common/clock.js';
import type { Settings } from '../settings/settings.js';
import { SharedValue } from './shared-value.js';

/** The interval when the settings turn LLDP off and an RPC turns it on. */
const USUAL_PROBE_INTERVAL_MS = 5000;

/** The polling and LLDP options that RPCs can change at run time. */
export class InventoryControls {
  readonly isPolling: SharedValue<boolean>;
  readonly isProbing: SharedValue<boolean>;
  readonly probeIntervalMs: SharedValue<number>;

  constructor(settings: Settings, cluster: Cluster, clock: Clock) {
    const intervalMs = settings['topology.interval'];
    this.isPolling = new SharedValue('polling', true, cluster, clock);
    this.isProbing = new SharedValue('probing', intervalMs > 0, cluster, clock);
    this.probeIntervalMs = new SharedValue('probe-interval', intervalMs || USUAL_PROBE_INTERVAL_MS, cluster, clock);
  }

  close(): void {
    for (const value of [this.isPolling, this.isProbing, this.probeIntervalMs]) value.close();
  }
}
