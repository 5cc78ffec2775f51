// The confirmation dialogs for committing and discarding a window.

import type { VNode } from 'preact';
import { removedTrafficText } from '../../../model/rates.js';
import type { PreviewOutput, Restconf, Summary } from '../../../model/restconf.js';
import { isRolloutUnderWay, NOT_ATOMIC, planTotals, summaryLabel, switchRef } from '../../../model/summaries.js';
import { number, Problem } from '../parts.js';
import type { ActionOutcome, Prospect, Question } from '../session.js';

function Consequences({ preview }: { preview: PreviewOutput }): VNode {
  const { atomic, 'flows-removed': removed, 'flows-before': before, revision, 'removed-traffic': traffic } = preview;
  return (
    <>
      <p>
        <strong>{planTotals(preview)}</strong>
      </p>
      <Problem>{removed ? `${number(removed)} of its ${number(before)} flows will be removed.` : ''}</Problem>
      {traffic && <p>{removedTrafficText([traffic])}</p>}
      <p>
        {atomic === false ? `The commit is ${NOT_ATOMIC}.` : 'Its tables are swapped in one step.'} A rollback brings
        the old tables back.
      </p>
      {revision && <p class="quiet">This is revision {revision}. The controller commits nothing newer.</p>}
    </>
  );
}

const AHEAD_OF_ROLLOUT = 'This commits the switch ahead of its rollout, so packets may be lost.';

export function commitQuestion(summary: Summary): Question {
  const [nodeId, label] = [String(summary.id), summaryLabel(summary)];
  return {
    title: `Commit ${label}?`,
    verb: 'Commit',
    kind: 'slow',
    async read(reader: Restconf): Promise<Prospect> {
      const preview = await reader.call('flowkeeper:preview', { ...switchRef(nodeId), limit: 1 });
      // Learned flows and traffic change all the time, so they must not make the dialog stale.
      const { revision, 'learned-removed': _, 'removed-traffic': _traffic, ...facts } = preview;
      const { rollout, nodes } = await reader.call('flowkeeper:get-rollout', { 'with-steps': true });
      const isAhead = isRolloutUnderWay(rollout) && nodes?.includes(nodeId);
      const cause = preview.objection ?? 'it is no longer open';
      // Only a commit can show whether the switch now accepts an entry that it refused.
      const isRetry = revision !== undefined && preview.blocked?.[0]?.state === 'failed';
      return {
        body: (
          <>
            <Consequences preview={preview} />
            <Problem>
              {isRetry && `The counts leave out entries that have failed, and the commit tries those again: ${cause}`}
            </Problem>
            <Problem>{isAhead && AHEAD_OF_ROLLOUT}</Problem>
          </>
        ),
        facts: [facts, isAhead],
        basis: revision === undefined ? undefined : { revision, nodeIds: [nodeId] },
        objection: preview.ready || isRetry ? undefined : `The window is not ready: ${cause}`,
        async act(restconf: Restconf): Promise<ActionOutcome> {
          const { result } = await restconf.call('arbitrator-reconcile:commit-active-bundle', {
            ...switchRef(nodeId),
            revision,
          });
          if (!result) throw new Error('Nothing was committed: the window is no longer open.');
          const details = preview.atomic === false && <p>The commit was {NOT_ATOMIC}.</p>;
          return { isWhole: true, text: `${label} is committed.`, details };
        },
      };
    },
  };
}

/** A held switch gets no window by itself, even if the upgrade flag is set. */
export function WaysOutOfHolding({ word }: { word: string }): VNode {
  return (
    <ul class="ways-out">
      <li>A rollback drops the staged writes from config, and releases the switch with its old tables.</li>
      <li>
        <code>flowkeeper upgrade begin {word}</code> stages them again in a new window.
      </li>
      <li>
        <code>flowkeeper reconcile {word}</code> sends them to the switch at once, without a window or a commit.
      </li>
    </ul>
  );
}

export function discardQuestion(summary: Summary): Question {
  const [nodeId, label] = [String(summary.id), summaryLabel(summary)];
  const waysOut = <WaysOutOfHolding word={summary.name ?? nodeId} />;
  return {
    title: `Discard the window of ${label}?`,
    verb: 'Discard',
    kind: 'quick',
    async read(reader: Restconf): Promise<Prospect> {
      const { latest: revision = '0' } = await reader.call('flowkeeper:get-revisions', { limit: 0 });
      const now = (await reader.overview()).node?.find(({ id }) => id === nodeId);
      return {
        body: (
          <>
            <p>
              The switch keeps its present tables and is held, so no write reaches it.{' '}
              <strong>Config keeps the staged writes.</strong> The switch stays held until you choose one of these:
            </p>
            {waysOut}
          </>
        ),
        facts: now?.window?.opened,
        basis: { revision, nodeIds: [nodeId] },
        objection: now?.window || now?.['awaits-commit'] ? undefined : 'The window is no longer open.',
        async act(restconf: Restconf): Promise<ActionOutcome> {
          const { result } = await restconf.call('flowkeeper:discard-bundle', { ...switchRef(nodeId), revision });
          if (!result) throw new Error('Nothing was discarded: the window is no longer open.');
          return {
            isWhole: true,
            text: `The window of ${label} is discarded. The switch is held, and config still has the staged writes.`,
          };
        },
      };
    },
  };
}
