import type { VNode } from 'preact';
import type { ListedStep, RolloutOutput } from '../../model/restconf.js';
import { changeTotals, isRolloutUnderWay, rolloutText, stepTitle } from '../../model/summaries.js';
import { failureText } from './confirm.js';
import { controllerFor } from './controller.js';
import { dimmedBy, ReadFault } from './freshness.js';
import { refreshAll, useLive } from './live.js';
import { Time } from './parts.js';
import { SwitchResults } from './questions/results.js';
import { rollbackQuestion } from './questions/rollback.js';
import { RESUME_QUESTION } from './questions/rollout.js';
import { useSession } from './session.js';

const STEP_TONES = {
  done: 'committed',
  running: 'staging',
  'going back': 'staging',
  paused: 'held',
  'to come': '',
  'not in place': '',
} as const;

const STATE_TONES = {
  running: 'staging',
  committing: 'staging',
  'rolling-back': 'staging',
  paused: 'held',
  done: 'committed',
  'rolled-back': '',
} as const;

/**
 * The current step is the one whose tables the switches are getting, so during a rollback the step after it is being
 * removed.
 */
function progressOf(step: number, rollout: RolloutOutput): keyof typeof STEP_TONES {
  const { state, backward, pause, 'current-step': current = 0 } = rollout;
  if (state === 'rolled-back') return 'not in place';
  if (state === 'done' || state === 'committing' || step < current) return 'done';
  if (backward)
    return step === current ? 'done' : step > current + 1 ? 'not in place' : pause ? 'paused' : 'going back';
  if (step > current) return 'to come';
  return pause === 'step' || pause === 'gate' ? 'done' : pause ? 'paused' : 'running';
}

function StepItem({ step, rollout }: { step: ListedStep; rollout: RolloutOutput }): VNode {
  const progress = progressOf(step.number ?? 0, rollout);
  return (
    <li class={STEP_TONES[progress]}>
      <span class="badge">{progress}</span> <strong>{stepTitle(step)}</strong>
      <SwitchResults results={step.node?.map((each) => ({ id: each.id, text: changeTotals(each) })) ?? []} />
    </li>
  );
}

/** Shows the rollout that is under way, or that was the last upgrade. */
export function RolloutCard(): VNode | null {
  const { mayAdminister, ask, tell } = useSession();
  const live = useLive((restconf) => restconf.call('flowkeeper:get-rollout', { 'with-steps': true }), null);
  const { rollout, step: steps = [] } = live.data ?? {};
  if (!rollout) return <ReadFault live={live} />;
  const { state = 'running', author, started, backward, pause } = rollout;
  // A pause leaves the network safe and must be quick, so it needs no confirmation.
  const onPause = (): void =>
    void controllerFor('change')
      .call('flowkeeper:pause-rollout', {})
      .catch((error) => tell({ isWhole: false, text: `The pause has failed: ${failureText(error)}` }))
      .finally(refreshAll);
  const button = (text: string, onClick: () => void): VNode => (
    <button key={text} type="button" disabled={!mayAdminister} onClick={onClick}>
      {text}
    </button>
  );
  return (
    <section class="card rollout" aria-label="Rollout">
      <div class="tools">
        <h2>Rollout</h2>
        <span class={`badge ${STATE_TONES[state]}`}>{state.replace('-', ' ')}</span>
        <span class="quiet grow">
          begun by {author}, <Time value={started} />
        </span>
        {isRolloutUnderWay(rollout) && (!pause || pause === 'gate') && button('Pause', onPause)}
        {state === 'paused' && button('Resume…', () => ask(RESUME_QUESTION))}
        {backward && pause === 'fault' && button('Roll back by force…', () => ask(rollbackQuestion({ force: true })))}
      </div>
      <ReadFault live={live} />
      <p class={pause === 'fault' ? 'problem' : undefined} role="status">
        {rolloutText(rollout)}
      </p>
      <ol class={dimmedBy(live)}>
        {steps.map((step) => (
          <StepItem key={step.number} step={step} rollout={rollout} />
        ))}
      </ol>
    </section>
  );
}
