// The state machine of a rollout. It is pure: the caller stores the result.

import type { Rollout, RolloutPause } from '../forwarding/upgrade-state/rollout.js';
import { isGoingBack, isUnderWay } from '../forwarding/upgrade-state/rollout.js';

/** The point at which an operator last saw a rollout. A resume is refused if the rollout has moved on from it. */
export interface RolloutPlace {
  readonly number: number;
  readonly position: number;
  readonly isGoingBack: boolean;
}

export type RolloutEvent =
  /** Every switch holds the current position's tables, and the drain time has passed. */
  | { readonly type: 'drained' }
  /** Every window is committed, by the rollout or by an operator. */
  | { readonly type: 'committed' }
  | { readonly type: 'restored' }
  | { readonly type: 'pause'; readonly pause: RolloutPause }
  /** One of the switches has had an urgent write, which the planned steps do not take into account. */
  | { readonly type: 'urgent-write'; readonly cause: string }
  /** With `isGated`, a pending gate stays pending. Without it, resuming a paused rollout turns its gates off. */
  | { readonly type: 'resume'; readonly isGated: boolean; readonly from?: RolloutPlace }
  /** A gate has approved the state at this step and revision. */
  | { readonly type: 'verdict'; readonly step: number; readonly revision: number }
  | { readonly type: 'roll-back'; readonly isForced: boolean };

/** Why an event is refused. Each value is also the `error-app-tag` of the error. */
export type RolloutRefusal = 'no-rollout' | 'stale-verdict' | 'moved-on' | 'stale-plan';

const movedTo = (rollout: Rollout, position: number): Rollout => ({ ...rollout, position, isDrained: false });
const resumed = (rollout: Rollout): Rollout => ({ ...rollout, pause: undefined, resumed: rollout.resumed + 1 });

const isAt = (rollout: Rollout, place: RolloutPlace): boolean =>
  rollout.number === place.number && rollout.position === place.position && isGoingBack(rollout) === place.isGoingBack;

function onDrained(rollout: Rollout): Rollout {
  const { phase, position, steps, isGated, gatePassed, pauseAfter } = rollout;
  if (rollout.pause) return rollout;
  if (phase === 'backward') return position > 0 ? movedTo(rollout, position - 1) : { ...rollout, phase: 'restoring' };
  if (phase !== 'forward') return rollout;
  const drained = { ...rollout, isDrained: true };
  if (isGated && gatePassed < position)
    return {
      ...drained,
      pause: { kind: 'gate', cause: `step ${position} is done, and its gate has not answered yet` },
    };
  if (pauseAfter.includes(position))
    return {
      ...drained,
      pauseAfter: pauseAfter.filter((each) => each !== position),
      pause: { kind: 'step', cause: `it was asked to pause after step ${position}` },
    };
  return position < steps ? movedTo(rollout, position + 1) : { ...drained, phase: 'committing' };
}

/**
 * A step in progress leaves each switch at that step or the one before, so the rollback can begin without finishing it.
 */
function onRollBack(rollout: Rollout, isForced: boolean): Rollout {
  const going = { ...resumed(rollout), isForced: rollout.isForced || isForced };
  return isGoingBack(rollout) ? going : movedTo({ ...going, phase: 'backward' }, Math.max(0, rollout.position - 1));
}

export function nextOf(rollout: Rollout, event: RolloutEvent): Rollout | RolloutRefusal {
  if (event.type === 'roll-back')
    return rollout.phase === 'rolled-back' ? rollout : onRollBack(rollout, event.isForced);
  if (!isUnderWay(rollout)) return 'no-rollout';
  switch (event.type) {
    case 'drained':
      return onDrained(rollout);
    case 'committed':
      return isGoingBack(rollout) ? rollout : { ...rollout, phase: 'done', position: rollout.steps, pause: undefined };
    case 'restored':
      return rollout.phase === 'restoring' ? { ...rollout, phase: 'rolled-back', pause: undefined } : rollout;
    case 'pause':
      // An operator's pause replaces a gate's, so that the gate's verdict does not resume the rollout.
      return rollout.pause && !(rollout.pause.kind === 'gate' && event.pause.kind === 'request')
        ? rollout
        : { ...rollout, pause: event.pause };
    case 'urgent-write':
      // Only a forward rollout pauses: after the last step no rule changes, and a rollback cannot be planned again.
      return rollout.phase === 'forward'
        ? { ...rollout, pause: { kind: 'urgent-write', cause: event.cause } }
        : rollout;
    case 'resume':
      if (event.from && !isAt(rollout, event.from)) return 'moved-on';
      if (rollout.pause?.kind === 'urgent-write') return 'stale-plan';
      return {
        ...(rollout.pause ? resumed(rollout) : rollout),
        isGated: event.isGated || (rollout.isGated && !rollout.pause),
      };
    case 'verdict': {
      const isCurrent =
        rollout.phase === 'forward' &&
        rollout.isDrained &&
        rollout.pause?.kind !== 'urgent-write' &&
        event.step === rollout.position &&
        event.revision === rollout.revision;
      if (!isCurrent) return 'stale-verdict';
      return { ...(rollout.pause?.kind === 'gate' ? resumed(rollout) : rollout), gatePassed: event.step };
    }
  }
}
