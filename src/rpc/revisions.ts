import type { WriteEffects } from '../broker/api/effects.js';
import type { Commit } from '../broker/commit/commit.js';
import type { UpdateFn } from '../broker/commit/draft.js';
import { optimistically } from '../broker/commit/optimistic.js';
import { ownerTermsOf } from '../broker/commit/owner-terms.js';
import { encodeRecord, type RecordChange } from '../broker/commit/records.js';
import type { CommitNote } from '../broker/commit/request.js';
import type { Caller } from '../broker/scope.js';
import { timeText } from '../common/clock.js';
import { parseDuration } from '../common/duration.js';
import type { ForwardingManager } from '../forwarding/manager/manager.js';
import { revertEdits } from '../forwarding/restore/displaced.js';
import { formatRule } from '../forwarding/rules/rule.js';
import { textOf } from '../forwarding/state/changes.js';
import { compileEntry, withPortNames } from '../forwarding/state/entry.js';
import { entryIdAt } from '../forwarding/state/entry-id.js';
import { isUpgrading } from '../forwarding/upgrade-state/stored.js';
import {
  itemsIn,
  leafListIn,
  listIn,
  listOf,
  type ModelData,
  numberIn,
  objectIn,
  sequenceOf,
  stringIn,
} from '../model/data.js';
import { longSequenceOf } from '../model/long-sequence.js';
import { compareNodeIds } from '../model/node-id.js';
import { latestRevision, numberOf, OTHER_CONFIG, partsOf, revisionsAfter } from '../revisions/log.js';
import { commitRestoration } from '../revisions/restore.js';
import { changesIn, checkUndoable, lastOfClients, requiredRevision } from '../revisions/undo.js';
import type { Data, DataObject } from '../yang/data/data.js';
import { DataError } from '../yang/errors.js';
import { boundedPacer } from '../yang/heap.js';
import { withNamesResolved } from './node-ref.js';

// The RPCs that list, show and undo revisions.
export function revisionData(revision: ModelData): ModelData {
  const parts = itemsIn(revision, 'part');
  const sum = (member: 'added' | 'changed' | 'removed'): number =>
    parts.reduce((total, part) => total + Number(part[member]), 0);
  const nodes = partsOf(revision).filter((id) => id !== OTHER_CONFIG);
  return {
    number: revision.number,
    time: timeText(Number(revision.time)),
    author: revision.author,
    message: revision.message,
    nodes: nodes.length > 0 ? nodes.sort(compareNodeIds) : undefined,
    owners: revision.owner,
    urgent: parts.some(({ urgent }) => urgent) || undefined,
    added: sum('added'),
    changed: sum('changed'),
    removed: sum('removed'),
  };
}

function changeData({ key, path, node, before, after }: RecordChange): ModelData {
  const id = entryIdAt(path);
  const ruleText = (data: Data | undefined): string | undefined => {
    if (!id || data === undefined) return undefined;
    const entry = compileEntry(String(path[1]?.keys?.[0]), id, data as ModelData);
    return entry.rules.map((rule) => withPortNames(entry, formatRule(rule))).join('; ') || textOf(entry.source);
  };
  const [was, is] = [ruleText(before), ruleText(after)];
  // Show the record instead if the change does not affect the rule, as with a new name.
  const [previous, rule] = [was !== is && was, was !== is && is].map(
    (text, side) => text || encodeRecord(node, side === 0 ? before : after),
  );
  if (before === undefined) return { action: 'add', path: key, rule };
  return after === undefined
    ? { action: 'remove', path: key, rule: previous }
    : { action: 'change', path: key, rule, previous };
}

/** Reports the upgrade flag, if the commit changes it. */
const flagChange = ({ before, after }: Commit): ModelData => ({
  'upgrade-in-progress': isUpgrading(before) === isUpgrading(after) ? undefined : isUpgrading(after),
});

/** Waits until each live switch has confirmed the commit or failed to, and reports the outcomes. */
async function settledReport(effects: WriteEffects, commit: Commit, timeoutMs: number | undefined): Promise<ModelData> {
  const read = async (): Promise<ModelData> => objectIn(await effects.report(commit, false), 'flowkeeper:report') ?? {};
  const endings = new Map<unknown, ModelData>();
  const settle = async ({ id, delivery }: ModelData): Promise<void> => {
    try {
      if (delivery === 'pending') await effects.confirm(commit, timeoutMs, String(id));
      if (delivery === 'pending') endings.set(id, { delivery: 'confirmed' });
    } catch (error) {
      if (!(error instanceof DataError)) throw error;
      endings.set(id, { reason: error.message });
    }
  };
  await Promise.all(itemsIn(await read(), 'node').map(settle));
  // Read again, because a switch may have disconnected or got a window during the wait.
  const report = await read();
  const node = itemsIn(report, 'node').map((each) => ({
    ...each,
    ...(each.delivery === 'pending' && endings.get(each.id)),
  }));
  return { ...report, node: listOf('id', node) };
}

async function undo(
  { broker: { config, schema }, settings }: ForwardingManager,
  effects: WriteEffects,
  input: ModelData,
  asker: Caller,
): Promise<ModelData> {
  const timeoutMs = input.timeout === undefined ? undefined : parseDuration(String(input.timeout));
  // The rules that a write replaced on a switch are recorded just after it, and that commit may still be queued.
  await config.update(() => undefined);
  await config.sync();
  const owners = ownerTermsOf(asker, { owner: stringIn(input, 'owner') })?.own;
  // An undo for an owner has the same limits as a user who is bound to that owner.
  const caller = owners ? { name: asker.name, owners } : asker;
  const revision =
    input.revision === undefined
      ? lastOfClients(config.root, owners)
      : requiredRevision(config.root, Number(input.revision));
  const undone = revisionData(revision);
  const note = {
    author: caller.name,
    message: stringIn(input, 'message') ?? `Undo of revision ${revision.number}`,
    isUrgent: input.now === true,
    baseRevision: input['base-revision'] === undefined ? undefined : Number(input['base-revision']),
  };
  const updateFor = async (root: DataObject): Promise<{ update: UpdateFn; note: CommitNote }> => {
    const latest = requiredRevision(root, numberOf(revision));
    await checkUndoable(schema, root, latest);
    const edits = await revertEdits(
      schema,
      root,
      partsOf(latest).map((id) => ({ revision: latest, id })),
      settings,
    );
    if (edits.length === 0)
      throw new DataError(
        'in-use',
        `config is already as it was before revision ${revision.number}`,
        undefined,
        'undo-refused',
      );
    return { update: optimistically(root, edits), note };
  };
  if (input['dry-run']) {
    const { update } = await updateFor(config.root);
    const rehearsed = await config.revise(update, { ...note, isRestore: true }, caller, 'dry-run');
    return { undone, ...flagChange(rehearsed), ...objectIn(await effects.plan(rehearsed), 'flowkeeper:plan') };
  }
  const commit = await commitRestoration(config, updateFor, caller);
  if (input.wait) await effects.confirm(commit, timeoutMs);
  const report =
    input['wait-for-live'] && !input.wait
      ? await settledReport(effects, commit, timeoutMs)
      : objectIn(await effects.report(commit, input.wait === true), 'flowkeeper:report');
  return { undone, ...flagChange(commit), ...report };
}

export function serveRevisions(manager: ForwardingManager, effects: WriteEffects): void {
  const { config, rpcs, schema } = manager.broker;
  rpcs.implement('flowkeeper:get-revisions', async (input) => {
    await config.sync();
    const nodeIds = withNamesResolved(config.root, [input.node, ...leafListIn(input, 'nodes')].filter(Boolean));
    const offset = numberIn(input, 'offset') ?? 0;
    const all = revisionsAfter(config.root, Number(input.after ?? 0)).filter(
      (each) =>
        (nodeIds.length === 0 || nodeIds.some((id) => listIn(each, 'part')?.get(id))) &&
        (input.owner === undefined || leafListIn(each, 'owner').includes(String(input.owner))),
    );
    const page = all.reverse().slice(offset).slice(0, numberIn(input, 'limit'));
    return {
      latest: BigInt(latestRevision(config.root)),
      total: all.length,
      revision: sequenceOf(page.map(revisionData)),
    };
  });
  rpcs.implement('flowkeeper:get-revision', async (input) => {
    await config.sync();
    const { root } = config;
    const revision = requiredRevision(root, Number(input.revision));
    const change: ModelData[] = [];
    const pause = boundedPacer();
    const offset = numberIn(input, 'offset') ?? 0;
    const end = offset + (numberIn(input, 'limit') ?? Number.POSITIVE_INFINITY);
    for (const each of (await changesIn(schema, root, revision, end)).slice(offset)) {
      change.push(changeData(each));
      await pause();
    }
    return { ...revisionData(revision), change: longSequenceOf(change) };
  });
  rpcs.implement('flowkeeper:undo', (input, caller) => undo(manager, effects, input, caller));
}
