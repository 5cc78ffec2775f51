import type { Logger } from 'pino';
import { CREATORS, OWNER } from '../model/creator-tags.js';
import { decodeBody, encodeBody } from '../storage/body.js';
import type { Pages, RecordWrite, StoredRecord } from '../storage/storage.js';
import { FeatureLevel, LEDGER_PARTS } from './feature-level.js';

/** The releases that an export can be written for, and their feature levels. */
export const OLDER_RELEASES = { '0.2.0': FeatureLevel.REVISIONS } as const;
export type OlderRelease = keyof typeof OLDER_RELEASES;

const LEDGER = '/flowkeeper-ledger:';

const NETWORK = /^\/flowkeeper:network(?:$|\/)/;

/** Per-entry records get no warning, since the warning for their switch covers them. */
const SINGLE_ENTRY = /\/switch=[^/]+\/entry=/;

/** Below level `ROLLBACK_DETAILS`, a reopened window is stored as `committing`. */
function withOlderPhase(record: StoredRecord): StoredRecord {
  const { key, value } = record;
  if (!key.startsWith(`${LEDGER}rollbacks/switch=`)) return record;
  return { key, value: value.replace('"state":"reopened"', '"state":"committing"') };
}

/** Release 0.2.0 would mistake an owner's tag for a service instance's. */
const isOwnerTag = ({ key, value }: RecordWrite): boolean =>
  key.startsWith(`/${CREATORS}/`) && value?.includes(`"${OWNER}`) === true;

/**
 * A revision contains the records that it replaced, and an older release's rollback stops at one that it cannot read.
 */
async function withOlderRevision(record: StoredRecord): Promise<StoredRecord> {
  if (!record.key.startsWith(`${LEDGER}revisions/revision=`)) return record;
  const { owner, ...revision }: { owner?: string[]; part?: { id: string; previous?: string; urgent?: true }[] } =
    JSON.parse(record.value);
  let isChanged = owner !== undefined;
  for (const part of revision.part ?? []) {
    isChanged ||= part.urgent === true;
    part.urgent = undefined;
    if (!part.previous || (part.id !== '' && !owner)) continue;
    const replaced: RecordWrite[] = [];
    for await (const page of decodeBody(Buffer.from(part.previous, 'base64')))
      for (const each of page) replaced.push(each);
    const readable = replaced.filter((each) => !NETWORK.test(each.key) && !isOwnerTag(each));
    if (readable.length === replaced.length) continue;
    part.previous = (await encodeBody([readable])).bytes.toString('base64');
    isChanged = true;
  }
  return isChanged ? { key: record.key, value: JSON.stringify(revision) } : record;
}

/** Converts the records to what a cluster would store while one member runs that release. */
export async function* recordsForRelease(
  release: OlderRelease,
  pages: Pages<StoredRecord>,
  log: Logger,
): AsyncGenerator<StoredRecord[]> {
  const parts = LEDGER_PARTS.flatMap(([level, paths]) => (level > OLDER_RELEASES[release] ? paths : []));
  const unreadable = new RegExp(`^${LEDGER}(?:${parts.join('|')})(?:$|[/=])`);
  let [hasNetwork, hasOwners] = [false, false];
  for await (const page of pages) {
    const kept = page.flatMap((record) => {
      hasNetwork ||= NETWORK.test(record.key);
      hasOwners ||= isOwnerTag(record);
      if (NETWORK.test(record.key) || isOwnerTag(record)) return [];
      if (!unreadable.test(record.key)) return withOlderPhase(record);
      // That release rediscovers links at every start, so dropping them needs no warning.
      if (record.value !== '{}' && !record.key.startsWith(`${LEDGER}links`) && !SINGLE_ENTRY.test(record.key))
        log.warn(`left out ${record.key}, which release ${release} cannot read`);
      return [];
    });
    yield Promise.all(kept.map(withOlderRevision));
  }
  if (hasNetwork) log.warn(`left out the network, which release ${release} cannot read; every switch keeps its config`);
  if (hasOwners) log.warn(`left out the owners, which release ${release} does not know; every entry stays`);
}
