import type { Broker } from '../../broker/api/broker.js';
import type { Settings } from '../../settings/settings.js';
import type { Entry } from '../state/entry.js';
import { isExempt } from '../state/exempt.js';
import { LedgerEdits } from '../state/ledger.js';

/** An entry before and after a change of its switch's ports. */
export type RecompiledEntry = readonly [before: Entry, after: Entry];

/**
 * A flow that matches on a named port gets another key with that port's number. A new connection would spare the flow
 * under the former key as foreign or exempt, so the ledger notes that it was ours.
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
