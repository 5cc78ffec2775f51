// The stored rollout: the steps in which several windows are committed together, and its progress.
// `flowkeeper-ledger.yang` describes the records, and `rollout/progress.ts` is the state machine.

import { itemsIn, leafListIn, listIn, type ModelData, numberIn, objectIn, stringIn } from '../../model/data.js';

export const ROLLOUT = 'flowkeeper-ledger:rollout';
export const ROLLOUT_PLAN = 'flowkeeper-ledger:rollout-plan';

/**
 * `forward` and `backward` move through the steps. `committing` follows the last step and commits the windows, and
 * `restoring` follows the last step backwards and restores config. Neither changes a rule, so both go switch by switch.
 */
export type RolloutPhase = 'forward' | 'committing' | 'done' | 'backward' | 'restoring' | 'rolled-back';

export interface RolloutPause {
  readonly kind: 'request' | 'step' | 'gate' | 'fault' | 'urgent-write';
  readonly cause: string;
}

/**
 * The stored progress of a rollout. At most one exists at a time.
 *
 * `RolloutStarter` creates it together with the plan, and replaces the plan if it is planned again. `nextOf`
 * computes every other change. A
 * finished rollout stays stored until one of its switches has another upgrade, so that it can still be rolled back step
 * by step.
 */
export interface Rollout {
  readonly number: number;
  /** The revision of config that the steps lead to. */
  readonly revision: number;
  readonly author: string;
  readonly started: number;
  readonly phase: RolloutPhase;
  readonly steps: number;
  /**
   * The step whose tables every switch should hold; 0 is the old tables. A switch that is not there yet is one step
   * behind, or one step ahead when the rollout goes backwards.
   */
  readonly position: number;
  /** Whether every switch has reached `position` and the packets from before it have drained. */
  readonly isDrained: boolean;
  readonly pause: RolloutPause | undefined;
  /** How many times the rollout has been resumed. */
  readonly resumed: number;
  readonly drainMs: number;
  readonly pauseAfter: readonly number[];
  readonly isGated: boolean;
  /** The last step that a gate has approved. */
  readonly gatePassed: number;
  readonly confirmWithinMs: number | undefined;
  /** Whether going backwards skips the switches that are disconnected or refuse a step. */
  readonly isForced: boolean;
}

/** The rollout's phase as one of its switches sees it. `paused` applies only when going forwards. */
export type RolloutInvolvement = Exclude<RolloutPhase, 'done' | 'rolled-back'> | 'paused';

export const isUnderWay = (
  rollout: Rollout | undefined,
): rollout is Rollout & { phase: Exclude<RolloutInvolvement, 'paused'> } =>
  rollout !== undefined && rollout.phase !== 'done' && rollout.phase !== 'rolled-back';

export const isGoingBack = ({ phase }: Rollout): boolean =>
  phase === 'backward' || phase === 'restoring' || phase === 'rolled-back';

export function rolloutIn(root: ModelData): Rollout | undefined {
  const head = objectIn(root, ROLLOUT);
  if (!head) return undefined;
  const cause = stringIn(head, 'cause');
  return {
    number: Number(head.number),
    revision: Number(head.revision),
    author: String(head.author),
    started: Number(head.time),
    phase: head.phase as RolloutPhase,
    steps: Number(head.steps),
    position: Number(head.position),
    isDrained: head.drained === true,
    pause: cause === undefined ? undefined : { kind: head.pause as RolloutPause['kind'], cause },
    resumed: Number(head.resumed),
    drainMs: Number(head.drain),
    pauseAfter: leafListIn(head, 'pause-after').map(Number),
    isGated: head.gated === true,
    gatePassed: Number(head['gate-passed']),
    confirmWithinMs: numberIn(head, 'confirm-within'),
    isForced: head.forced === true,
  };
}

export function rolloutData(rollout: Rollout): ModelData {
  const { number, author, phase, steps, position, pause, resumed, pauseAfter } = rollout;
  return {
    ...{ number, author, phase, steps, position, resumed },
    revision: BigInt(rollout.revision),
    time: BigInt(Math.floor(rollout.started)),
    drained: rollout.isDrained,
    pause: pause?.kind,
    cause: pause?.cause,
    drain: rollout.drainMs,
    'pause-after': pauseAfter.length > 0 ? pauseAfter : undefined,
    gated: rollout.isGated,
    'gate-passed': rollout.gatePassed,
    'confirm-within': rollout.confirmWithinMs,
    forced: rollout.isForced,
  };
}

/** Returns the stored plan's entries, one for each switch. */
export const rolloutSwitchesIn = (root: ModelData): ModelData[] => itemsIn(objectIn(root, ROLLOUT_PLAN), 'switch');

const planOf = (root: ModelData, nodeId: string): ModelData | undefined =>
  listIn(objectIn(root, ROLLOUT_PLAN), 'switch')?.get(nodeId);

/** Returns undefined unless the switch is in a rollout that is under way. */
export function involvementOf(root: ModelData, nodeId: string): RolloutInvolvement | undefined {
  const rollout = planOf(root, nodeId) && rolloutIn(root);
  if (!isUnderWay(rollout)) return undefined;
  return rollout.pause && !isGoingBack(rollout) ? 'paused' : rollout.phase;
}

export interface StoredStep {
  /** The tables, as an encoded snapshot. */
  readonly content: string;
  /** The step already includes the urgent writes up to this time, and may have changed their rules again. */
  readonly urgentThrough: number;
}

/** Returns the switch's latest step up to `position`, or undefined if it should still have its old tables. */
export function tablesAtStep(root: ModelData, nodeId: string, position: number): StoredStep | undefined {
  const steps = itemsIn(planOf(root, nodeId), 'step').filter(({ number }) => Number(number) <= position);
  const step = steps.toSorted((a, b) => Number(a.number) - Number(b.number)).at(-1);
  return step && { content: String(step.content), urgentThrough: Number(step['urgent-through'] ?? 0) };
}
