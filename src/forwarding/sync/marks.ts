import type { Broker } from '../../broker/api/broker.js';
import type { Edit } from '../../broker/commit/edit.js';
import type { Clock } from '../../common/clock.js';
import type { ModelData } from '../../model/data.js';
import { latestRevision } from '../../revisions/log.js';
import type { Schema } from '../../yang/schema.js';
import { isUpgrading, LedgerEdits, ledgerRecords } from '../state/ledger.js';
import { countUpgrade, RollbackEdits, rollbackOf } from '../state/rollback-record.js';

/** Durably takes a switch off the direct path. A window that opens by itself, with no other open, begins an upgrade. */
export async function markSwitch(broker: Broker, nodeId: string, mark: 'opened' | 'held'): Promise<void> {
  await broker.config.update((draft) => {
    const { root } = draft;
    const isFirst = !isUpgrading(root) && ![...(ledgerRecords(root) ?? [])].some(({ upgrade }) => upgrade === 'opened');
    if (mark === 'opened' && isFirst) draft.apply([countUpgrade(broker.schema, root)]);
    draft.apply([new LedgerEdits(broker.schema, nodeId).mark(mark)]);
  });
}

/** From now on the switch reconciles normally, even while the upgrade goes on for the others. */
export function releaseEdits(schema: Schema, root: ModelData, nodeId: string): Edit[] {
  const ledger = new LedgerEdits(schema, nodeId);
  return [ledger.mark(isUpgrading(root) ? 'done' : undefined), ledger.guarded(false)];
}

/** For a switch that has taken the new config, or is about to. */
export async function releaseSwitch(
  { broker: { config, schema }, clock }: { readonly broker: Broker; readonly clock: Clock },
  nodeId: string,
  { committed }: { committed: boolean },
): Promise<void> {
  await config.update((draft) => {
    const { root } = draft;
    if (rollbackOf(root, nodeId)) draft.apply([new RollbackEdits(schema, nodeId, clock).enter('closed')]);
    const ledger = new LedgerEdits(schema, nodeId);
    if (committed) draft.apply([ledger.managed(), ledger.confirmed(latestRevision(root))]);
    draft.apply(releaseEdits(schema, root, nodeId));
  });
}
