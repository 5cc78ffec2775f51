import type { Restconf, RpcResult, Summary, UndoneSwitch } from '../../../model/restconf.js';
import {
  changeTotals,
  counted,
  entryLabel,
  flagChangeLines,
  planTotals,
  reportTotals,
} from '../../../model/summaries.js';
import { Problem } from '../parts.js';
import type { ActionOutcome, Prospect, Question } from '../session.js';
import { SwitchResults } from './results.js';

/** The dialog must not wait long for a switch that hangs. */
const WAIT = '10s';

function forecastFor(summary: Summary | undefined): string {
  const { phase = 'disconnected', 'awaits-commit': awaitsCommit } = summary ?? {};
  if (phase === 'disconnected') return 'the switch is away, and gets nothing now';
  if (phase === 'held') return 'the switch is held, and gets nothing now';
  return phase === 'staging' || awaitsCommit
    ? 'it is staged, and the switch gets it with a commit'
    : 'the switch gets it at once';
}

const blockedText = ({ blocked = [] }: UndoneSwitch): string[] =>
  blocked.slice(0, 3).map(({ path, state, reason }) => `${entryLabel(path)} is ${state}: ${reason}`);

function outcomeOf(answer: RpcResult<'flowkeeper:undo'>): ActionOutcome {
  const { undone, revision, node = [], 'upgrade-in-progress': flag } = answer;
  const lacking = node.filter(({ delivery, blocked }) => delivery !== 'confirmed' || blocked).length;
  const textOf = (each: UndoneSwitch): string =>
    (each.reason ? [changeTotals(each), each.reason] : [reportTotals(each), ...blockedText(each)]).join('; ');
  return {
    isWhole: lacking === 0 && !flag,
    text:
      lacking === 0
        ? `Revision ${undone?.number} is undone, as revision ${revision}.`
        : `Revision ${undone?.number} is undone in config, as revision ${revision}, but ${counted(lacking, 'switch does', 'switches do')} not have that yet.`,
    details: (
      <>
        <SwitchResults results={node.map((each) => ({ id: each.id, text: textOf(each) }))} />
        {flag !== undefined && (
          <p>{flag ? 'An upgrade has begun, so writes are staged from now on.' : 'The upgrade has ended.'}</p>
        )}
      </>
    ),
  };
}

export function undoQuestion(revision: string): Question {
  return {
    title: `Undo revision ${revision}?`,
    verb: 'Undo',
    kind: 'slow',
    async read(reader: Restconf): Promise<Prospect> {
      const planned = await reader.call('flowkeeper:undo', { revision, 'dry-run': true });
      const { 'base-revision': base = '0', node = [], 'upgrade-in-progress': flag } = planned;
      const summaries = new Map((await reader.overview()).node?.map((each) => [each.id, each]));
      const results = node.map((plan) => ({
        id: plan.id,
        text: [planTotals(plan), plan['mass-removal'] ?? [], forecastFor(summaries.get(plan.id)), blockedText(plan)]
          .flat()
          .join('; '),
      }));
      return {
        body: (
          <>
            <p>What it changed in config is put back, as a new revision.</p>
            <Problem>{flagChangeLines(flag).join(' ')}</Problem>
            <SwitchResults results={results} />
          </>
        ),
        facts: [results, flag],
        basis: { revision: base, nodeIds: node.map(({ id }) => id) },
        act: async (restconf) =>
          outcomeOf(
            await restconf.call('flowkeeper:undo', {
              revision,
              'base-revision': base,
              'wait-for-live': true,
              timeout: WAIT,
            }),
          ),
      };
    },
  };
}
