import type { Logger } from 'pino';
import type { Pages, StoredRecord } from '../storage/storage.js';
import { FeatureLevel, LEDGER_PARTS } from './feature-level.js';

/** The releases that an export can be written for, and their levels. */
export const OLDER_RELEASES = { '0.2.0': FeatureLevel.REVISIONS } as const;
export type OlderRelease = keyof typeof OLDER_RELEASES;

const LEDGER = '/flowkeeper-ledger:';

/** Below `ROLLBACK_DETAILS`, a window that has been reopened is stored as `committing`. */
function withOlderPhase(record: StoredRecord): StoredRecord {
  const { key, value } = record;
  if (!key.startsWith(`${LEDGER}rollbacks/switch=`)) return record;
  return { key, value: value.replace('"state":"reopened"', '"state":"committing"') };
}

/** The records as a cluster would store them while a member runs that release. */
export async function* recordsForRelease(
  release: OlderRelease,
  pages: Pages<StoredRecord>,
  log: Logger,
): AsyncGenerator<StoredRecord[]> {
  const parts = LEDGER_PARTS.flatMap(([level, paths]) => (level > OLDER_RELEASES[release] ? paths : []));
  const unreadable = new RegExp(`^${LEDGER}(?:${parts.join('|')})(?:$|[/=])`);
  for await (const page of pages) {
    yield page.flatMap((record) => {
      if (!unreadable.test(record.key)) return withOlderPhase(record);
      if (record.value !== '{}') log.warn(`left out ${record.key}, which release ${release} cannot read`);
      return [];
    });
  }
}
