// The stored rollout: the steps in which several windows are committed together, and how far they have come.
// `flowkeeper-ledger.yang` describes its records. `rollout/progress.ts` is the only code that changes the head.

import { itemsIn, leafListIn, listIn, type ModelData, numberIn, objectIn, stringIn } from '../../model/data.js';

export const ROLLOUT = 'flowkeeper-ledger:rollout';
export const ROLLOUT_PLAN = 'flowkeeper-ledger:rollout-plan';

/**
 * `forward` and `backward` move through the steps. After the last step the windows are committed, and after the way back
 * config is restored, each switch by itself, since neither changes a rule any more.
 */
export type RolloutPhase = 'forward' | 'committing' | 'done' | 'backward' | 'restoring' | 'rolled-back';

export interface RolloutPause {
  readonly kind: 'request' | 'step' | 'gate' | 'fault' | 'urgent-write';
  readonly cause: string;
}

/** There is one at a time. It stays on record after its end, for as long as it is its switches' latest upgrade. */
export interface Rollout {
  readonly number: number;
  /** The config that its steps lead to. */
  readonly revision: number;
  readonly author: string;
  readonly started: number;
  readonly phase: RolloutPhase;
  readonly steps: number;
  /** Every switch is to hold its tables as of this step. One that does not yet has those of the step before, or on the way back of the one after. */
  readonly position: number;
  /** Every switch has had this position, and the packets from before have left. */
  readonly isDrained: boolean;
  readonly pause: RolloutPause | undefined;
  /** How often it has been resumed. */
  readonly resumed: number;
  readonly drainMs: number;
  readonly pauseAfter: readonly number[];
  readonly isGated: boolean;
  /** The last step that a gate has let through. */
  readonly gatePassed: number;
  readonly confirmWithinMs: number | undefined;
  /** On the way back it passes over the switches that are away or refuse. */
  readonly isForced: boolean;
}

/** A switch's view of the rollout that it is in. `paused` is only for the way forward. */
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

/** The plan's entries, one for each switch. */
export const rolloutSwitchesIn = (root: ModelData): ModelData[] => itemsIn(objectIn(root, ROLLOUT_PLAN), 'switch');

const planOf = (root: ModelData, nodeId: string): ModelData | undefined =>
  listIn(objectIn(root, ROLLOUT_PLAN), 'switch')?.get(nodeId);

/** Undefined unless the switch is in a rollout that is under way. */
export function involvementOf(root: ModelData, nodeId: string): RolloutInvolvement | undefined {
  const rollout = planOf(root, nodeId) && rolloutIn(root);
  if (!isUnderWay(rollout)) return undefined;
  return rollout.pause && !isGoingBack(rollout) ? 'paused' : rollout.phase;
}

/** A switch's tables as of a step. */
export interface StoredStep {
  /** That of a snapshot. */
  readonly content: string;
  /** The steps were planned after the urgent writes up to this time, and may have changed their rules again. */
  readonly urgentThrough: number;
}

/** Undefined while the switch has its old tables. */
export function tablesAtStep(root: ModelData, nodeId: string, position: number): StoredStep | undefined {
  const steps = itemsIn(planOf(root, nodeId), 'step').filter(({ number }) => Number(number) <= position);
  const step = steps.toSorted((a, b) => Number(a.number) - Number(b.number)).at(-1);
  return step && { content: String(step.content), urgentThrough: Number(step['urgent-through'] ?? 0) };
}
