import type { VNode } from 'preact';
import { useRef, useState } from 'preact/hooks';
import type { PreviewOutput, Summary } from '../../model/restconf.js';
import { entryLabel, NOT_ATOMIC, planTotals, switchRef } from '../../model/summaries.js';
import { Changes } from './changes.js';
import type { Question } from './confirm.js';
import { type Live, restconf, useAsked, useLive } from './controller.js';
import { Badge, Counts, number, Problem, switchLink, Time } from './parts.js';
import { Pipeline } from './pipeline/pipeline.js';
import { RehearsalReport, type Rehearsed, rehearse } from './rehearsal.js';
import { useTracer } from './trace.js';

interface WindowCardProps {
  readonly summary: Summary;
  /** With several windows on the page, each shows its pipeline only on request. */
  readonly isAlone: boolean;
  /** Undefined for a user who may not change anything. */
  readonly ask: ((question: Question) => void) | undefined;
}

const SHOWN_CHANGES = 100;

function usePreview(nodeId: string, limit: number): Live<PreviewOutput> {
  return useLive(() => restconf.call('flowkeeper:preview', { ...switchRef(nodeId), limit }), []);
}

/** It reads the switch anew, so that nobody confirms an old diff. */
function Consequences({ nodeId }: { nodeId: string }): VNode {
  const { data, error } = usePreview(nodeId, 0);
  const removed = data?.['flows-removed'];
  return (
    <>
      <p>
        {data?.atomic === false ? `The commit is ${NOT_ATOMIC}. ` : 'Its tables are swapped in one step. '}
        <code>flowkeeper upgrade rollback</code> brings the old tables back.
      </p>
      <p>
        <strong>{data ? planTotals(data) : 'Reading the switch…'}</strong>
      </p>
      <Problem>
        {error ?? (removed ? `${number(removed)} of its ${number(data['flows-before'])} flows will go.` : '')}
      </Problem>
    </>
  );
}

function commitQuestion(nodeId: string): Question {
  return {
    title: `Commit ${nodeId}?`,
    verb: 'Commit',
    children: <Consequences nodeId={nodeId} />,
    async act(): Promise<string> {
      const { result } = await restconf.call('arbitrator-reconcile:commit-active-bundle', switchRef(nodeId));
      if (!result) throw new Error('Nothing was committed: the window is no longer open.');
      return `${nodeId} is committed.`;
    },
  };
}

function discardQuestion(nodeId: string): Question {
  return {
    title: `Discard the window of ${nodeId}?`,
    verb: 'Discard',
    children: (
      <p>
        The switch keeps its present tables, and is held: no write reaches it until it is released. Config stays as it
        is.
      </p>
    ),
    async act(): Promise<string> {
      const { result } = await restconf.call('flowkeeper:discard-bundle', switchRef(nodeId));
      if (!result) throw new Error('Nothing was discarded: the window is no longer open.');
      return `The window of ${nodeId} is discarded, and the switch is held.`;
    },
  };
}

/** What must be read before a commit, and so stands above the pipeline. */
function Objections({ preview }: { preview: PreviewOutput }): VNode {
  const { blocked = [] } = preview;
  return (
    <>
      <Problem>{preview['mass-removal']}</Problem>
      {preview.atomic === false && <p class="reason">Warning: the commit is {NOT_ATOMIC}.</p>}
      {blocked.map(({ path, state, reason }) => (
        <Problem key={path}>
          {entryLabel(path)} is {state}: {reason}
        </Problem>
      ))}
    </>
  );
}

function Diff({ preview }: { preview: PreviewOutput }): VNode {
  const { change = [], warning = [], added = 0, changed = 0, removed = 0 } = preview;
  const unlisted = added + changed + removed - change.length;
  return (
    <>
      {warning.map(({ order, path, text }) => (
        <p key={order} class="reason">
          Warning: {entryLabel(path)}: {text}
        </p>
      ))}
      <Changes changes={change} />
      {unlisted > 0 && (
        <p class="quiet">
          … and {number(unlisted)} more; <code>flowkeeper upgrade preview</code> lists all.
        </p>
      )}
    </>
  );
}

/** One switch's upgrade window. */
export function WindowCard({ summary: { id = '', phase, counts, window }, isAlone, ask }: WindowCardProps): VNode {
  const { data, error } = usePreview(id, SHOWN_CHANGES);
  const [rehearsal, askRehearsal] = useAsked<Rehearsed>();
  const [wantsPipeline, setWantsPipeline] = useState(false);
  const tracer = useTracer(id);
  const pipeline = useRef<HTMLDivElement>(null);
  const trace = (packet: string, live: boolean): void => {
    setWantsPipeline(true);
    tracer.run({ packet, live, ct: '' });
    pipeline.current?.scrollIntoView();
  };
  return (
    <section class="card window" aria-label={id}>
      <div class="tools">
        <h2>
          <a href={switchLink(id)}>{id}</a>
        </h2>
        <Badge word={phase} />
        <Counts counts={counts} />
        <span class="quiet grow">
          open since <Time value={window?.opened} />
        </span>
        <button type="button" disabled={!ask} onClick={() => ask?.(discardQuestion(id))}>
          Discard…
        </button>
        <button
          type="button"
          aria-disabled={rehearsal.isBusy}
          onClick={() => rehearsal.isBusy || askRehearsal(() => rehearse(id))}
        >
          {rehearsal.isBusy ? 'Rehearsing…' : 'Rehearse'}
        </button>
        <button type="button" class="primary" disabled={!ask} onClick={() => ask?.(commitQuestion(id))}>
          Commit…
        </button>
      </div>
      <Problem>{window?.alarm}</Problem>
      <Problem>{error}</Problem>
      {!error && <p>{data ? planTotals(data) : 'Reading the switch…'}</p>}
      {!error && data && <Objections preview={data} />}
      <Problem>{rehearsal.error && `The rehearsal failed: ${rehearsal.error}`}</Problem>
      {rehearsal.data && <RehearsalReport nodeId={id} {...rehearsal.data} onTrace={trace} />}
      <div ref={pipeline} class="window-pipeline">
        {isAlone || wantsPipeline ? (
          <Pipeline nodeId={id} tracer={tracer} />
        ) : (
          <button type="button" onClick={() => setWantsPipeline(true)}>
            Show the pipeline
          </button>
        )}
      </div>
      {!error && data && <Diff preview={data} />}
    </section>
  );
}
