// The confirmation dialogs for starting and resuming a rollout.

import type { Restconf, RolloutPlanOutput } from '../../../model/restconf.js';
import { counted, stepTitle } from '../../../model/summaries.js';
import { controllerFor } from '../controller.js';
import { number, SwitchNames } from '../parts.js';
import type { ActionOutcome, Prospect, Question } from '../session.js';
import { Caveats } from '../trace.js';

/** Starting and resuming may have to plan again, which takes longer than other changes. */
const PLANNER = controllerFor('search');

function objectionTo({ safe, refused: [first] = [], obstacle }: RolloutPlanOutput): string | undefined {
  if (first) return `${first.id} cannot be committed: ${first.reason}`;
  if (obstacle) return `No safe plan was found: ${obstacle.reason}. What would help: ${obstacle.advice}.`;
  return safe ? undefined : 'No safe plan was found.';
}

export function startQuestion(nodes: readonly string[]): Question {
  return {
    title: `Roll out to ${counted(nodes.length, 'switch', 'switches')}?`,
    verb: 'Roll out',
    kind: 'search',
    async read(reader: Restconf): Promise<Prospect> {
      const { latest: revision = '0' } = await controllerFor('quick').call('flowkeeper:get-revisions', { limit: 0 });
      const plan = await reader.call('flowkeeper:plan-rollout', { nodes, limit: 0 });
      const { safe, step = [], packets = 0, differing = 0 } = plan;
      const removed = step.flatMap(({ node = [] }) => node).reduce((sum, each) => sum + (each.removed ?? 0), 0);
      return {
        body: safe && (
          <>
            <ul>
              {step.map((each) => (
                <li key={each.number}>
                  {stepTitle(each)}: <SwitchNames ids={each.node?.map(({ id }) => id) ?? []} />
                </li>
              ))}
            </ul>
            <p>
              The steps remove {counted(removed, 'rule')}. They are safe for all of {counted(packets, 'packet')} that
              were tried, which is not a proof.{' '}
              {differing > 0 && <strong>{number(differing)} of those end with another fate than now.</strong>}
            </p>
            <Caveats caveats={plan.caveat} />
            <p class="quiet">This is revision {revision}. The controller rolls out nothing newer.</p>
          </>
        ),
        facts: step,
        basis: { revision, nodeIds: nodes },
        objection: objectionTo(plan),
        async act(): Promise<ActionOutcome> {
          const objection = objectionTo(await PLANNER.call('flowkeeper:start-rollout', { nodes, revision }));
          if (objection) throw new Error(objection);
          return { isWhole: true, text: 'The rollout has begun.' };
        },
      };
    },
  };
}

export const RESUME_QUESTION: Question = {
  title: 'Resume the rollout?',
  verb: 'Resume',
  kind: 'quick',
  async read(reader: Restconf): Promise<Prospect> {
    const { rollout = {} } = await reader.call('flowkeeper:get-rollout', {});
    const { number: own = 0, 'current-step': step = 0, steps, backward, state, pause, cause, gated } = rollout;
    const skipsGates = pause === 'gate';
    return {
      body: state === 'paused' && (
        <>
          <p>
            It is paused at step {step} of {steps}: {cause}. It goes on {backward ? 'backwards' : 'forwards'} from
            there.
          </p>
          {pause === 'urgent-write' && <p>The controller first plans the remaining steps again.</p>}
          {skipsGates && (
            <p>
              <strong>It waits neither for this gate nor for any later one.</strong>
            </p>
          )}
        </>
      ),
      facts: [own, step, backward, state, pause],
      objection: state === 'paused' ? undefined : 'The rollout is no longer paused.',
      async act(): Promise<ActionOutcome> {
        const from = { number: own, 'current-step': step, backward };
        const answer = await PLANNER.call('flowkeeper:resume-rollout', { from, gated: gated && !skipsGates });
        // Only a rollout that had to be planned again answers with a plan.
        if (answer.safe === false) throw new Error(objectionTo(answer));
        return { isWhole: true, text: 'The rollout was resumed.' };
      },
    };
  },
};
