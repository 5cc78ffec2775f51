import { findUnmet } from '../../openflow/known-packet.js';
import { explainError } from '../../openflow/messages/error-advice.js';
import type { ErrorName } from '../../openflow/messages/errors.js';
import type { ModError } from '../../switch/mod-stream.js';
import { sameData } from '../../yang/data/data.js';
import { describeUnmet } from '../mapping/compile/consistency.js';
import type { KeySet, PlannedMod } from '../plan/plan.js';
import { flowOf, type Rule } from '../rules/rule.js';
import type { EntryId } from '../state/entry-id.js';
import { entryName } from '../state/entry-id.js';
import type { Refusal } from '../state/refusals.js';
import type { WriterContext } from './context.js';

/** Errors about the bundle itself, whichever message they answer. No entry is to blame for them. */
const BUNDLE_FAULTS: readonly ErrorName[] = ['OFPBFC_BAD_ID', 'OFPBFC_BUNDLE_CLOSED', 'OFPBFC_TIMEOUT'];

/**
 * Refusals whose cause can go away, and what ends each. A switch does not announce a new queue or the end of an unknown
 * error, so those are retried together with `room`.
 */
const TEMPORARY_REFUSALS: Partial<Record<ErrorName, Refusal['endsWith']>> = {
  OFPFMFC_TABLE_FULL: 'room',
  OFPFMFC_OVERLAP: 'room',
  OFPFMFC_UNKNOWN: 'room',
  OFPGMFC_OUT_OF_GROUPS: 'room',
  OFPGMFC_OUT_OF_BUCKETS: 'room',
  OFPMMFC_OUT_OF_METERS: 'room',
  OFPMMFC_OUT_OF_BANDS: 'room',
  OFPMMFC_UNKNOWN: 'room',
  OFPBAC_BAD_QUEUE: 'room',
  NXTTMFC_TABLE_FULL: 'room',
  NXTTMFC_DUP_ENTRY: 'room',
  OFPBAC_BAD_OUT_PORT: 'port',
  OFPGMFC_BAD_WATCH: 'port',
};

/** Lifts the entries' refusals and adds their keys to `keys`, so that the next plan sends them again. */
export function retry({ desired, refusals }: WriterContext, ids: readonly EntryId[], keys: KeySet): void {
  for (const id of ids) {
    refusals.retry(id);
    for (const { key } of desired.entries.get(id)?.rules ?? []) keys.add(key);
  }
}

/**
 * Converts a switch's error to a refusal. Returns undefined for an error about the bundle, and throws if we are no
 * longer master.
 */
export function refusalOf(rules: readonly Rule[], error: ModError<PlannedMod>['error']): Refusal | undefined {
  const { errorName } = error;
  if (errorName === 'OFPBRC_IS_SLAVE') throw error;
  if (BUNDLE_FAULTS.includes(errorName)) return undefined;
  const flows = errorName === 'OFPBAC_MATCH_INCONSISTENT' ? rules.flatMap((rule) => flowOf(rule) ?? []) : [];
  const unmet = flows.map(findUnmet).find(Boolean);
  const cause = unmet ? `${errorName} (${describeUnmet(unmet)})` : explainError(errorName);
  return { reason: `the switch refused it: ${cause}`, endsWith: TEMPORARY_REFUSALS[errorName] };
}

/** Records each error as a refusal of its entry, and returns them as text. Throws if we are no longer master. */
export function recordRefusals(context: WriterContext, errors: readonly ModError<PlannedMod>[]): string[] {
  const { desired, refusals, history, session } = context;
  const described: string[] = [];
  const news: string[] = [];
  for (const { mod, error } of errors) {
    const refusal = refusalOf(mod.entry?.rules ?? [], error);
    if (!mod.entry || !refusal) continue;
    const { id, source } = mod.entry;
    const { reason } = refusal;
    described.push(`${entryName(id)}: ${reason}`);
    if (refusals.retried.get(id)?.reason !== reason) news.push(`${entryName(id)}: ${reason}`);
    // If the entry has been edited meanwhile, the refusal does not apply to the new version.
    if (sameData(source, desired.entries.get(id)?.source)) refusals.set(id, refusal);
  }
  const more = news.length > 1 ? `, and ${news.length - 1} more were refused` : '';
  if (news.length > 0) history.note(session.nodeId, 'error', news[0] + more);
  return described;
}
