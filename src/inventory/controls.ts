import type { Cluster } from '../cluster/cluster.js';
import type { Clock } from '../common/clock.js';
import type { Settings } from '../settings/settings.js';
import { SharedValue } from './shared-value.js';

/** For LLDP that the settings have turned off, and an RPC turns on. */
const USUAL_PROBE_INTERVAL_MS = 5000;

/** What RPCs can change of polling and LLDP while the controller runs. */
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
