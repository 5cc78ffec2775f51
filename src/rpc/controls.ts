import type { InventoryControls } from '../inventory/controls.js';
import type { RpcRegistrar } from './registrar.js';

/** Modules `lldp-speaker` and `statistics-manager-control`. */
export function serveControlRpcs(
  rpcs: RpcRegistrar,
  { isPolling, isProbing, probeIntervalMs }: InventoryControls,
): void {
  rpcs.global('lldp-speaker:change-operational-status', (input) =>
    isProbing.set(input['operational-status'] === 'RUN'),
  );
  rpcs.global('lldp-speaker:get-operational-status', async () => ({
    'operational-status': isProbing.value ? 'RUN' : 'STANDBY',
  }));
  rpcs.global('lldp-speaker:set-lldp-flood-interval', ({ interval }) => probeIntervalMs.set(Number(interval) * 1000));
  rpcs.global('lldp-speaker:get-lldp-flood-interval', async () => ({
    interval: BigInt(Math.ceil(probeIntervalMs.value / 1000)),
  }));
  rpcs.global('statistics-manager-control:change-statistics-work-mode', ({ mode }) =>
    isPolling.set(mode === 'COLLECT_ALL'),
  );
  rpcs.global('statistics-manager-control:get-statistics-work-mode', async () => ({
    mode: isPolling.value ? 'COLLECT_ALL' : 'FULLY_DISABLED',
  }));
}
