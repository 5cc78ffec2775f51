import type { Broker } from '../broker/api/broker.js';
import { parsePath } from '../yang/data/path.js';
import { withValuesFrom } from '../yang/data/tree.js';
import { DataError } from '../yang/errors.js';
import type { Ownership } from './ownership.js';

/** The first release stops at a record that it does not know, and it knows none of these. */
const NEWER_RECORDS = ['revisions', 'rollbacks', 'guard', 'unconfirmed', 'events', 'adjustments'].map(
  (name) => `flowkeeper-ledger:${name}`,
);

/** So that members can be upgraded one by one, those records stay as they are while a member of that release runs. */
export function spareOlderMembers({ core, schema }: Broker, ownership: Ownership): void {
  const paths = NEWER_RECORDS.map((name) => parsePath(schema, name));
  core.config.beforeStoring = (before, after) => {
    const older = ownership.peers().find(({ keepsRevisions }) => !keepsRevisions);
    if (!older) return after;
    if (before['flowkeeper-ledger:unconfirmed'] !== after['flowkeeper-ledger:unconfirmed'])
      throw new DataError(
        'operation-not-supported',
        `member ${older.name} runs a release without confirmed commits; upgrade it first`,
      );
    return withValuesFrom(schema.root, after, before, paths);
  };
}
