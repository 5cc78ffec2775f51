import type { Broker } from '../../broker/api/broker.js';
import { isUpgrading, LedgerEdits } from '../state/ledger.js';

/** Durably takes a switch off the direct path. */
export async function markSwitch(broker: Broker, nodeId: string, mark: 'opened' | 'held'): Promise<void> {
  await broker.config.update((draft) => draft.apply([new LedgerEdits(broker.schema, nodeId).mark(mark)]));
}

/** From now on the switch reconciles normally, even while the upgrade goes on for the others. */
export async function releaseSwitch(
  broker: Broker,
  nodeId: string,
  { committed }: { committed: boolean },
): Promise<void> {
  const ledger = new LedgerEdits(broker.schema, nodeId);
  await broker.config.update((draft) =>
    draft.apply([ledger.mark(isUpgrading(draft.root) ? 'done' : undefined), ...(committed ? [ledger.managed()] : [])]),
  );
}
