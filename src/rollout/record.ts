import type { Broker } from '../broker/api/broker.js';
import type { Draft } from '../broker/commit/draft.js';
import type { Edit } from '../broker/commit/edit.js';
import { timeText } from '../common/clock.js';
import { groupBy } from '../common/collections.js';
import { listSome, storable } from '../common/text.js';
import { nameOf, networkOf, switchLabel } from '../fleet/network.js';
import type { Rollout } from '../forwarding/upgrade-state/rollout.js';
import {
  isGoingBack,
  isUnderWay,
  ROLLOUT,
  ROLLOUT_PLAN,
  rolloutData,
  rolloutIn,
  rolloutSwitchesIn,
} from '../forwarding/upgrade-state/rollout.js';
import { upgradeStateOf } from '../forwarding/upgrade-state/stored.js';
import { isUrgentOn } from '../forwarding/upgrade-state/urgent.js';
import { itemsIn, type ModelData, sequenceOf } from '../model/data.js';
import { compareNodeIds } from '../model/node-id.js';
import { parsePath } from '../yang/data/path.js';
import { DataError } from '../yang/errors.js';
import type { Schema } from '../yang/schema.js';
import type { RolloutEvent, RolloutRefusal } from './progress.js';
import { nextOf } from './progress.js';

// Reads and updates the stored rollout.

const REFUSALS: Readonly<Record<RolloutRefusal, string>> = {
  'no-rollout': 'no rollout is under way',
  'moved-on':
    'the rollout is no longer at the step that was given, or has changed direction; "flowkeeper status" shows where it is',
  'stale-verdict':
    'the verdict is for another step or revision than the current one; "flowkeeper status" shows where the rollout is',
  'stale-plan': 'another urgent write has come since the rollout was planned again; resume it once more',
};

export const noWindows = (): DataError =>
  new DataError(
    'invalid-value',
    'no switch has an upgrade window; run "flowkeeper upgrade begin" first',
    undefined,
    'no-window',
  );

const rolloutRefusal = (refusal: RolloutRefusal): DataError =>
  new DataError('in-use', REFUSALS[refusal], undefined, refusal);

export const rolloutNodeIds = (root: ModelData): string[] =>
  rolloutSwitchesIn(root)
    .map(({ id }) => String(id))
    .sort(compareNodeIds);

export function putRollout(draft: Draft, schema: Schema, rollout: Rollout, plan?: ModelData): void {
  const put = (path: string, value: ModelData): Edit => ({
    operation: 'replace',
    path: parsePath(schema, path),
    value,
  });
  draft.apply([put(ROLLOUT, rolloutData(rollout)), ...(plan ? [put(ROLLOUT_PLAN, plan)] : [])]);
}

/**
 * Applies an event to the stored rollout, and throws if it is refused. With `seen`, the event is dropped if the rollout
 * has moved on from that state, for example because another member stored the event first.
 */
export async function storeEvent({ config, schema }: Broker, event: RolloutEvent, seen?: Rollout): Promise<void> {
  await config.update((draft) => {
    const rollout = rolloutIn(draft.root);
    if (seen && !isSameProgress(rollout, seen)) return;
    const next = rollout ? nextOf(rollout, event) : 'no-rollout';
    if (typeof next === 'string') throw rolloutRefusal(next);
    if (next !== rollout) putRollout(draft, schema, next);
  });
}

/** Pauses the rollout in the same commit as an urgent write to one of its switches. */
export function pauseForUrgentWrites({ core, schema, scope }: Broker): void {
  core.config.handlers.add((commit, caller, { note }) => {
    const rollout = note?.isUrgent ? rolloutIn(commit.after) : undefined;
    const written = rollout ? rolloutNodeIds(commit.after).filter((nodeId) => isUrgentOn(commit, nodeId)) : [];
    if (!rollout || written.length === 0) return undefined;
    const labels = listSome(written.map((nodeId) => switchLabel(networkOf(commit.after), nodeId)));
    const cause = storable(`${note?.author ?? caller.name} has made an urgent write to ${labels}`);
    const next = nextOf(rollout, { type: 'urgent-write', cause });
    if (typeof next === 'string' || next === rollout) return undefined;
    const edit: Edit = { operation: 'replace', path: parsePath(schema, ROLLOUT), value: rolloutData(next) };
    return { scope, what: 'the rollout', ask: () => ({ edits: [edit] }) };
  });
}

export const isSameProgress = (a: Rollout | undefined, b: Rollout): boolean =>
  a?.number === b.number &&
  a.phase === b.phase &&
  a.position === b.position &&
  a.resumed === b.resumed &&
  a.pause?.kind === b.pause?.kind;

/** Whether a finished rollout is still the latest upgrade of every one of its switches. */
export function isLatestUpgrade(root: ModelData, { phase: ending }: Rollout): boolean {
  return rolloutSwitchesIn(root).every(({ id, upgrade, base }) => {
    const state = upgradeStateOf(root, String(id));
    const hasEndedSo =
      ending === 'done' ? state.phase === 'closed' : state.phase === 'rolled-back' || state.phase === 'rolling-back';
    return hasEndedSo && state.upgrade === upgrade && state.restorePoint?.base === Number(base);
  });
}

/** Returns a rollout in the form that status and notifications show. */
export function rolloutSummary(rollout: Rollout): ModelData {
  const { number, author, phase, position, steps, pause } = rollout;
  const going = isGoingBack(rollout) ? 'rolling-back' : phase === 'committing' ? phase : 'running';
  return {
    number,
    revision: BigInt(rollout.revision),
    author,
    started: timeText(rollout.started),
    state: !isUnderWay(rollout) ? phase : pause ? 'paused' : going,
    backward: isGoingBack(rollout) || undefined,
    gated: (rollout.isGated && isUnderWay(rollout)) || undefined,
    'current-step': position,
    steps,
    pause: pause?.kind,
    cause: pause?.cause,
  };
}

/** Lists the steps, with the number of rules that each adds, changes and removes on each switch. */
export function stepsData(root: ModelData): ModelData['step'] {
  const network = networkOf(root);
  const shares = rolloutSwitchesIn(root).flatMap((each) =>
    itemsIn(each, 'step').map((step) => ({ id: String(each.id), step })),
  );
  const steps = Array.from(
    groupBy(
      shares.filter(({ step }) => step.kind),
      ({ step }) => Number(step.number),
    ),
    ([number, own]) => ({
      number,
      kind: own[0]?.step.kind,
      node: sequenceOf(
        own
          .sort((a, b) => compareNodeIds(a.id, b.id))
          .map(({ id, step: { added, changed, removed } }) => ({
            id,
            name: nameOf(network, id),
            added,
            changed,
            removed,
          })),
      ),
    }),
  );
  return sequenceOf(steps.sort((a, b) => a.number - b.number));
}
