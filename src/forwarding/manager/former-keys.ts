import type { Broker } from '../../broker/api/broker.js';
import type { Settings } from '../../settings/settings.js';
import type { Entry } from '../state/entry.js';
import { isExempt } from '../state/exempt.js';
import { LedgerEdits } from '../state/ledger.js';

export type RecompiledEntry = readonly [before: Entry, after: Entry];

/**
 * Retires the keys that recompiled entries no longer have. A flow that matches on a named port gets a new key when the
 * port's number changes. A later connection would spare the flow under the old key as foreign or exempt, unless the
 * ledger records that it was ours.
 */
export async function retireFormerKeys(
  { config, schema }: Broker,
  settings: Settings,
  nodeId: string,
  recompiled: readonly RecompiledEntry[],
): Promise<void> {
  const ledger = new LedgerEdits(schema, nodeId);
  const edits = recompiled.flatMap(([before, after]) => {
    const wasSent = !before.problem && before.notes.namedPorts.every(({ found }) => typeof found === 'number');
    return (wasSent ? before.rules : [])
      .filter(({ key }) => !after.rules.some((rule) => rule.key === key))
      .filter((rule) => settings.foreign === 'keep' || isExempt(settings, rule))
      .map(({ key }) => ledger.retire(key, after.id));
  });
  if (edits.length > 0) await config.update((draft) => draft.apply(edits));
}
