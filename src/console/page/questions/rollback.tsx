import type { VNode } from 'preact';
import type { Restconf, RpcResult } from '../../../model/restconf.js';
import { changeTotals, counted, isRolloutUnderWay, summaryLabel } from '../../../model/summaries.js';
import { number, SwitchNames } from '../parts.js';
import type { ActionOutcome, Prospect, Question } from '../session.js';
import { SwitchResults } from './results.js';

type RollbackAnswer = RpcResult<'flowkeeper:rollback'>;

interface RollbackChoice {
  /** If absent, all switches of the last upgrade are rolled back. */
  readonly only?: { readonly id?: string; readonly name?: string };
  /** Runs a rollout backwards without the switches that block it. */
  readonly force?: true;
}

const SHOWN_WRITES = 10;

function DroppedWrites({ answer, verb }: { answer: RollbackAnswer; verb: string }): VNode {
  const { 'dropped-writes': total = 0, dropped = [] } = answer;
  return (
    <>
      <p>
        It {verb} {total > 0 ? `${counted(total, 'write')} from config:` : 'no write that is still on record.'}
      </p>
      <ul>
        {dropped.slice(0, SHOWN_WRITES).map((each) => (
          <li key={each.number}>
            Revision {each.number} by {each.author}: {changeTotals(each)}
            {each.message && <span class="quiet"> ({each.message})</span>}
          </li>
        ))}
        {total > SHOWN_WRITES && <li class="quiet">… and {number(total - SHOWN_WRITES)} older</li>}
      </ul>
    </>
  );
}

function outcomeOf(answer: RollbackAnswer): ActionOutcome {
  const { node = [] } = answer;
  const rest = node.filter(({ outcome }) => outcome !== 'rolled-back');
  const back = node.length - rest.length;
  return {
    isWhole: rest.length === 0 && back > 0,
    text: `${rest.length > 0 ? `${number(back)} of ` : ''}${counted(node.length, 'switch', 'switches')} ${back === 1 ? 'is' : 'are'} rolled back.`,
    details: (
      <>
        <SwitchResults results={rest.map(({ id, outcome, reason }) => ({ id, text: `${outcome}: ${reason}` }))} />
        <DroppedWrites answer={answer} verb="has dropped" />
      </>
    ),
  };
}

export function rollbackQuestion({ only, force }: RollbackChoice = {}): Question {
  const nodes = only && [String(only.id)];
  return {
    title: only ? `Roll back ${summaryLabel(only)}?` : 'Roll back the upgrade?',
    verb: 'Roll back',
    kind: 'quick',
    async read(reader: Restconf): Promise<Prospect> {
      const [planned, { rollout, 'upgrade-in-progress': isUpgrading }] = await Promise.all([
        reader.call('flowkeeper:rollback', { nodes, 'dry-run': true }),
        reader.overview(),
      ]);
      const { revision = '0', node = [] } = planned;
      const nodeIds = node.map(({ id }) => id);
      const refused = node.filter(({ outcome }) => outcome === 'failed');
      const remarks = [
        !only && isRolloutUnderWay(rollout) && "The rollout's steps run backwards first.",
        force && 'It goes on without the switches that are away or refuse, so packets may be lost.',
        !only && isUpgrading && 'It clears the upgrade flag, and so ends the upgrade.',
        only && 'The other switches stay as they are.',
      ].filter(Boolean);
      return {
        body: (
          <>
            <div>
              It gives <strong>{counted(node.length, 'switch', 'switches')}</strong> the tables and the config from
              before the upgrade: <SwitchNames ids={nodeIds} />
            </div>
            <SwitchResults results={refused.map(({ id, reason }) => ({ id, text: `cannot go back: ${reason}` }))} />
            <DroppedWrites answer={planned} verb="drops" />
            <p>{remarks.join(' ')}</p>
          </>
        ),
        facts: [node, planned['dropped-writes'], remarks],
        basis: { revision, nodeIds },
        objection: refused.length < node.length ? undefined : 'There is nothing that can be rolled back.',
        act: async (restconf) =>
          outcomeOf(
            await restconf.call('flowkeeper:rollback', {
              nodes,
              revision,
              'expected-nodes': nodeIds,
              force,
              report: true,
            }),
          ),
      };
    },
  };
}
