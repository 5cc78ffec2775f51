// The pure state machine of a switch's upgrade. docs/design/architecture.md has its table.

import type { EventContext, UpgradeEvent } from './events.js';
import {
  canRollBack,
  isStaging,
  isUncommitted,
  type RestorePoint,
  syncModeIn,
  type UpgradePhase,
  type UpgradeState,
  windowStartOf,
} from './state.js';

/** Why a state refuses an event. Each value is also the `error-app-tag` of the error. */
export type TransitionRefusal =
  'rolling-back' | 'no-rollback' | 'no-window' | 'upgrade-window' | 'reverting' | 'rollout';

type EventOf<Type extends UpgradeEvent['type']> = Extract<UpgradeEvent, { type: Type }> & EventContext;
type NextState = UpgradeState | TransitionRefusal;

/** The state of a switch that has no upgrade on record. */
export const NO_UPGRADE = {
  phase: 'idle',
  upgrade: 0,
  since: 0,
  restorePoint: undefined,
  reopenedAt: undefined,
  correction: undefined,
  witnesses: [],
  isOrdered: false,
  rolledBack: undefined,
} as const satisfies Partial<UpgradeState>;

/** Lets writes reach the switch again, even while the upgrade continues for other switches. */
function released(state: UpgradeState): UpgradeState {
  return { ...state, mark: state.isUpgrading ? 'done' : undefined, isGuarded: false };
}

/** Changes the phase and drops any correction, because the old tables that it was for are being replaced. */
function leavingWindow(state: UpgradeState, phase: UpgradePhase, now: number): UpgradeState {
  return phase === state.phase ? state : { ...state, phase, since: now, correction: undefined };
}

function opened(state: UpgradeState, { now, latestRevision, upgrade, isManaged }: EventContext): UpgradeState {
  const { phase, restorePoint } = state;
  if (isStaging(phase)) return { ...state, upgrade };
  const fresh: RestorePoint = { base: latestRevision, reverted: [], wasManaged: isManaged, snapshot: undefined };
  // An abandoned window's writes were never committed, so the new window keeps its base and includes them.
  const start = phase === 'abandoned' ? { ...(windowStartOf(state) as RestorePoint), snapshot: undefined } : fresh;
  const next = { ...state, ...NO_UPGRADE, upgrade, since: now };
  if (state.isUnconfirmed && (phase === 'closed' || state.reopenedAt))
    return { ...next, phase: 'reopened', restorePoint, reopenedAt: start };
  // A switch that was disconnected during its rollback still has the upgrade's tables, and needs the snapshot first.
  const owed = phase === 'rolled-back' ? restorePoint?.snapshot : undefined;
  if (!owed) return { ...next, phase: 'open', restorePoint: start };
  const snapshot = { content: owed.content, wasInSync: false };
  const correction = { needsSnapshot: true, revisions: [] };
  return { ...next, phase: 'open', restorePoint: { ...start, snapshot }, correction };
}

function onOpen(state: UpgradeState, event: EventOf<'open'>): NextState {
  const mode = syncModeIn(state);
  if (state.phase === 'rolling-back') return 'rolling-back';
  if (event.isRequested && mode !== 'window') return opened({ ...state, mark: 'opened' }, event);
  return mode === 'live' ? state : opened(state, event);
}

/**
 * Ignores the snapshot during a commit or with a correction due: the switch's rules are then not the ones a rollback
 * needs.
 */
function onSnapshot(state: UpgradeState, { snapshot, now }: EventOf<'snapshot'>): NextState {
  const start = windowStartOf(state);
  if (!start || (state.phase !== 'open' && state.phase !== 'reopened') || state.correction) return state;
  const since = start.snapshot || state.reopenedAt ? state.since : now;
  return { ...state, since, [state.reopenedAt ? 'reopenedAt' : 'restorePoint']: { ...start, snapshot } };
}

function onCommitStart(state: UpgradeState, event: EventOf<'commit-start'>): NextState {
  if (state.phase === 'rolling-back') return 'rolling-back';
  if (!isStaging(state.phase) || state.mark === 'held') return 'no-window';
  if (state.correction) return 'reverting';
  // A commit that is still in doubt keeps its witnesses, because they were chosen against the stored snapshot.
  const witnesses = state.phase === 'committing' ? state.witnesses : event.witnesses;
  const isUnconfirmed = state.isUnconfirmed || event.needsConfirmation;
  return { ...state, phase: 'committing', witnesses, isOrdered: event.isOrdered, isUnconfirmed };
}

/** Most phases accept this event, because `commit-start` may not have been stored while an older member runs. */
function onCommitDone(state: UpgradeState, { now }: EventContext): NextState {
  if (state.phase === 'rolling-back') return 'rolling-back';
  if (state.phase === 'rolled-back') return 'no-window';
  return released(state.phase === 'idle' ? state : leavingWindow(state, 'closed', now));
}

/**
 * Drops only this commit's deadline. An earlier commit keeps its deadline, as does a commit that may have taken effect.
 */
function onCommitFailed(state: UpgradeState, { wasWiped }: EventOf<'commit-failed'>): NextState {
  if (state.phase !== 'committing') return state;
  if (state.reopenedAt) return { ...state, phase: 'reopened' };
  return { ...state, phase: 'open', isUnconfirmed: state.isUnconfirmed && wasWiped };
}

function onConfirm(state: UpgradeState): NextState {
  if (!state.isUnconfirmed) return state;
  // A rollback that has begun keeps its restore point.
  const restorePoint = state.phase === 'rolling-back' ? state.restorePoint : windowStartOf(state);
  const phase = state.phase === 'reopened' ? 'open' : state.phase;
  return { ...state, phase, isUnconfirmed: false, restorePoint, reopenedAt: undefined };
}

function onGuard(state: UpgradeState, { guardTripped, now }: EventOf<'guard' | 'reconcile'>): UpgradeState {
  const next = { ...state, isGuarded: guardTripped };
  return state.phase === 'abandoned' && !guardTripped ? leavingWindow(next, 'closed', now) : next;
}

function onReconcile(state: UpgradeState, event: EventOf<'reconcile'>): NextState {
  if (state.phase === 'rolling-back') return 'rolling-back';
  const next = onGuard(state, event);
  // A window that opened after the guard's check has not been checked, so it stays open.
  const isChecked = (windowStartOf(state)?.base ?? 0) <= event.checkedRevision;
  if (syncModeIn(state) !== 'uncommitted' || !isChecked) return next;
  return leavingWindow(next, event.guardTripped ? 'abandoned' : 'closed', event.now);
}

function onRelease(state: UpgradeState, { now }: EventContext): NextState {
  if (state.phase === 'rolling-back') return 'rolling-back';
  if (syncModeIn(state) === 'window') return 'upgrade-window';
  return released(isUncommitted(state.phase) ? leavingWindow(state, 'closed', now) : state);
}

function onRevert(state: UpgradeState, { revisions, snapshot: content }: EventOf<'revert'>): NextState {
  const point = state.restorePoint;
  if (state.phase === 'rolling-back') return 'rolling-back';
  if (!point) return state;
  const snapshot = point.snapshot && content !== undefined ? { ...point.snapshot, content } : point.snapshot;
  const added = (earlier: readonly number[] = []): number[] => [...earlier, ...revisions].sort((a, b) => a - b);
  const { needsSnapshot = false, revisions: missed } = state.correction ?? {};
  return {
    ...state,
    restorePoint: { ...point, snapshot, reverted: added(point.reverted) },
    correction: isStaging(state.phase) ? { needsSnapshot, revisions: added(missed) } : undefined,
  };
}

function onCorrected(state: UpgradeState, event: EventOf<'corrected'>): NextState {
  if (state.phase === 'rolled-back')
    return { ...state, restorePoint: { ...(state.restorePoint as RestorePoint), snapshot: undefined } };
  if (!state.correction) return state;
  const revisions = state.correction.revisions.filter((number) => !event.revisions.includes(number));
  return { ...state, correction: revisions.length > 0 ? { needsSnapshot: false, revisions } : undefined };
}

function onRollbackStart(state: UpgradeState, { now }: EventContext): NextState {
  if (!canRollBack(state)) return 'no-rollback';
  return { ...leavingWindow(state, 'rolling-back', now), mark: 'held' };
}

function onRollbackDone(state: UpgradeState, event: EventOf<'rollback-done'>): NextState {
  if (state.phase !== 'rolling-back') return 'no-rollback';
  const point = state.restorePoint as RestorePoint;
  return released({
    ...leavingWindow(state, 'rolled-back', event.now),
    isUnconfirmed: false,
    restorePoint: { ...point, reverted: [], snapshot: event.keepsSnapshot ? point.snapshot : undefined },
    reopenedAt: undefined,
    rolledBack: { through: event.through, wasUntouched: event.wasUntouched },
  });
}

function onRolloutStart(state: UpgradeState): NextState {
  if (state.phase === 'rolling-back') return 'rolling-back';
  if (state.phase !== 'open' || state.mark === 'held' || !state.restorePoint?.snapshot) return 'no-window';
  return state.correction ? 'reverting' : { ...state, mark: 'opened' };
}

/**
 * Overrides events for a switch in a rollout. The switch may hold a step's tables, so its snapshot must not change and
 * only the rollout may move it on. An operator may still commit it while the rollout is paused. Returns undefined for
 * an event that is handled as usual.
 */
function inRollout(state: UpgradeState, event: UpgradeEvent): NextState | undefined {
  const { rollout, phase } = state;
  switch (event.type) {
    case 'snapshot':
    case 'expire':
      return state;
    case 'open':
      if (isStaging(phase)) return state;
      return event.isRequested ? 'rollout' : state;
    case 'discard':
      return rollout === 'backward' || rollout === 'restoring' ? undefined : 'rollout';
    case 'commit-start':
      return rollout === 'committing' || rollout === 'paused' ? undefined : 'rollout';
    case 'rollback-start':
      return rollout === 'restoring' ? undefined : 'rollout';
    case 'release':
    case 'revert':
    case 'rollout-start':
      return 'rollout';
    default:
      return undefined;
  }
}

/** Returns the state after an event, or the refusal. An event that has no effect may return the same object. */
export function next(state: UpgradeState, event: UpgradeEvent & EventContext): NextState {
  const overridden = state.rollout && inRollout(state, event);
  if (overridden) return overridden;
  switch (event.type) {
    case 'flag':
      return state.mark === 'done' ? { ...state, mark: undefined } : state;
    case 'open':
      return onOpen(state, event);
    case 'snapshot':
      return onSnapshot(state, event);
    case 'discard':
      return state.phase === 'rolling-back' ? 'rolling-back' : { ...state, mark: 'held' };
    case 'commit-start':
      return onCommitStart(state, event);
    case 'commit-done':
      return onCommitDone(state, event);
    case 'commit-failed':
      return onCommitFailed(state, event);
    case 'confirm':
      return onConfirm(state);
    case 'reconcile':
      return onReconcile(state, event);
    case 'release':
      return onRelease(state, event);
    case 'guard':
      return onGuard(state, event);
    case 'revert':
      return onRevert(state, event);
    case 'corrected':
      return onCorrected(state, event);
    case 'rollback-start':
      return onRollbackStart(state, event);
    case 'rollback-done':
      return onRollbackDone(state, event);
    case 'rollout-start':
      return onRolloutStart(state);
    case 'expire':
      return (state.phase === 'closed' || state.phase === 'rolled-back') && !state.isUnconfirmed
        ? { ...state, ...NO_UPGRADE }
        : state;
  }
}
