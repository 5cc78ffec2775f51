import type { VNode } from 'preact';
import { useRef } from 'preact/hooks';
import type { PreviewOutput, Summary } from '../../model/restconf.js';
import {
  downPortText,
  entryLabel,
  NOT_ATOMIC,
  PLAN_SIGNS,
  planTotals,
  summaryLabel,
  switchRef,
} from '../../model/summaries.js';
import { Changes } from './changes.js';
import { Choice, offsetIn, Pager, Search } from './controls.js';
import { dimmedBy, ReadFault } from './freshness.js';
import { type Live, useLive } from './live.js';
import { useOutdatable } from './outdating.js';
import { Badge, Counts, number, Problem, Time } from './parts.js';
import { Pipeline } from './pipeline/pipeline.js';
import { commitQuestion, discardQuestion } from './questions/window.js';
import { LISTED_DIFFERENCES, RehearsalReport, SwitchExample } from './rehearsal.js';
import { switchLink, type ViewParams, viewParams } from './route.js';
import { asText } from './rules.js';
import { useSession } from './session.js';
import { NO_TRACE, useTracer } from './trace.js';

interface WindowCardProps {
  readonly summary: Summary;
  /** With several windows on the page, each shows its pipeline only on request, and fewer changes at a time. */
  readonly isAlone: boolean;
}

const ACTIONS = Object.keys(PLAN_SIGNS) as (keyof typeof PLAN_SIGNS)[];
const CHANGES_ON_A_PAGE = { alone: 100, among: 20 };
const SHOWN_FAULTS = 5;

function EntryLink({ nodeId, path }: { nodeId: string; path: string | undefined }): VNode {
  const label = entryLabel(path);
  const [, table, kind, id = ''] = /^(?:table=(\d+)\/)?([\w-]+)=(.*)$/s.exec(label) ?? [];
  return <a href={switchLink(nodeId, { table, kind, search: asText(id) })}>{label}</a>;
}

/** The problems to read before a commit, shown above the pipeline. */
function Objections({ nodeId, preview }: { nodeId: string; preview: PreviewOutput }): VNode {
  const { blocked = [], warning = [], warnings = 0 } = preview;
  return (
    <>
      <Problem>{preview['mass-removal']}</Problem>
      <Problem>{blocked.length === 0 && preview.objection && `The window is not ready: ${preview.objection}`}</Problem>
      {preview.atomic === false && <p class="notice held">The commit is {NOT_ATOMIC}.</p>}
      {blocked.slice(0, SHOWN_FAULTS).map(({ path, state, reason }) => (
        <Problem key={path}>
          <EntryLink nodeId={nodeId} path={path} /> is {state}: {reason}
        </Problem>
      ))}
      {blocked.length > SHOWN_FAULTS && (
        <p class="quiet">More entries are blocked. The badges above lead to all of them.</p>
      )}
      {warning.slice(0, SHOWN_FAULTS).map(({ order, path, text }) => (
        <p key={order} class="reason">
          Warning: <EntryLink nodeId={nodeId} path={path} />: {text}
        </p>
      ))}
      {warnings > SHOWN_FAULTS && (
        <p class="reason">
          <a href={switchLink(nodeId, { state: 'warned' })}>… and {number(warnings - SHOWN_FAULTS)} more warnings</a>
        </p>
      )}
    </>
  );
}

function Diff({ live, params, size }: { live: Live<PreviewOutput>; params: ViewParams; size: number }): VNode | null {
  const { change = [], added = 0, changed = 0, removed = 0, found = added + changed + removed } = live.data ?? {};
  if (added + changed + removed === 0) return null;
  return (
    <div class="window-diff">
      <div class="tools">
        <Search label="Search changes" params={params} />
        <Choice label="Action" params={params} name="action" values={ACTIONS} any="any action" />
        <Pager params={params} size={size} total={found} />
      </div>
      <div class={dimmedBy(live)}>
        <Changes changes={change} />
      </div>
    </div>
  );
}

/** One switch's upgrade window. */
export function WindowCard({ summary, isAlone }: WindowCardProps): VNode {
  const { id = '', phase, window, reason, 'down-ports': downPorts } = summary;
  const { mayAdminister, ask } = useSession();
  const scope = switchRef(id)['node-id'];
  const params = viewParams(scope);
  const size = isAlone ? CHANGES_ON_A_PAGE.alone : CHANGES_ON_A_PAGE.among;
  const query = {
    ...switchRef(id),
    search: params.text('search') || undefined,
    action: params.choice('action', ACTIONS),
    offset: offsetIn(params) || undefined,
    limit: size,
  };
  const isAway = phase === 'disconnected';
  const preview = useLive(isAway ? undefined : (restconf) => restconf.call('flowkeeper:preview', query), query, 'slow');
  const isRehearsed = params.text('rehearse') !== '';
  const rehearsal = useOutdatable(
    isRehearsed
      ? (restconf) => restconf.call('flowkeeper:rehearse', { ...switchRef(id), limit: LISTED_DIFFERENCES })
      : undefined,
    id,
    'search',
    { nodeId: id },
  );
  const tracer = useTracer(id, params);
  const pipeline = useRef<HTMLDivElement>(null);
  const trace = (packet: string, live: boolean): void => {
    tracer.run({ ...NO_TRACE, packet, live });
    pipeline.current?.scrollIntoView();
  };
  const rehearse = (): void => (isRehearsed ? rehearsal.again() : params.set({ rehearse: true }));
  return (
    <section class="card window" aria-label={id}>
      <div class="tools">
        <h2>
          <a href={switchLink(id)}>{summaryLabel(summary)}</a>
        </h2>
        <Badge word={phase} />
        <Counts summary={summary} />
        <span class="quiet grow">{window && ['open since ', <Time key="time" value={window.opened} />]}</span>
        <span class="tools">
          <button type="button" disabled={!mayAdminister} onClick={() => ask(discardQuestion(summary))}>
            Discard…
          </button>
          <button
            type="button"
            disabled={isAway}
            aria-disabled={rehearsal.isBusy}
            onClick={() => rehearsal.isBusy || rehearse()}
          >
            {rehearsal.isBusy ? 'Rehearsing…' : 'Rehearse'}
          </button>
          <button
            type="button"
            class="primary"
            disabled={!mayAdminister || isAway}
            onClick={() => ask(commitQuestion(summary))}
          >
            Commit…
          </button>
        </span>
      </div>
      <Problem>{summary.alarm}</Problem>
      <Problem>{window?.alarm}</Problem>
      <Problem>{downPorts && downPortText(downPorts)}</Problem>
      <Problem>{isAway && `It cannot be previewed or committed, because ${reason}.`}</Problem>
      <ReadFault live={preview} />
      {!preview.data && !preview.error && !isAway && <p>The switch is being read…</p>}
      {preview.data && (
        <div class={dimmedBy({ ...preview, isLoading: false })}>
          <p>{planTotals(preview.data)}</p>
          <Objections nodeId={id} preview={preview.data} />
        </div>
      )}
      <RehearsalReport
        answer={rehearsal}
        params={viewParams(`${scope}.rehearsal`)}
        exampleOf={(example) => <SwitchExample key={example.packet} example={example} onTrace={trace} />}
      />
      <div ref={pipeline} class="window-pipeline">
        {isAlone || params.text('pipeline') || tracer.fields.packet ? (
          <Pipeline nodeId={id} tracer={tracer} />
        ) : (
          <button type="button" onClick={() => params.set({ pipeline: true })}>
            Show the pipeline
          </button>
        )}
      </div>
      <Diff live={preview} params={params} size={size} />
    </section>
  );
}
