import type { VNode } from 'preact';
import type { Revision } from '../../model/restconf.js';
import { changeTotals, counted, recordLabel } from '../../model/summaries.js';
import { Changes } from './changes.js';
import { offsetIn, Pager } from './controls.js';
import { dimmedBy, ReadFault } from './freshness.js';
import { useAsked, useLive } from './live.js';
import { Empty, Problem, Time } from './parts.js';
import { undoQuestion } from './questions/undo.js';
import { type ViewParams, viewParams } from './route.js';
import { useSession } from './session.js';

const PAGE = 20;
const CHANGES_ON_A_PAGE = 100;

/** A revision never changes, so it is read only once. */
function Difference({ revision, params }: { revision: Revision; params: ViewParams }): VNode {
  const { number = '', added = 0, changed = 0, removed = 0 } = revision;
  const query = { revision: number, offset: offsetIn(params), limit: CHANGES_ON_A_PAGE };
  const { data, error, isBusy } = useAsked(
    (restconf) => restconf.call('flowkeeper:get-revision', query),
    query,
    'slow',
  );
  return (
    <div class="window-diff">
      <Pager params={params} size={CHANGES_ON_A_PAGE} total={added + changed + removed} isQuiet />
      <Problem>{error}</Problem>
      {isBusy && <p class="quiet">The changes are being read…</p>}
      <Changes
        changes={data?.change?.map((each) => ({ ...each, rule: `${each.rule}  # ${recordLabel(each.path)}` })) ?? []}
      />
    </div>
  );
}

function RevisionCard({ revision }: { revision: Revision }): VNode {
  const { user, nameOf, ask } = useSession();
  const { number: id = '', time, author, message, nodes = [] } = revision;
  const params = viewParams(id);
  const isOpen = params.text('open') !== '';
  return (
    <section class="card window" aria-label={`Revision ${id}`}>
      <div class="tools">
        <h2>{id}</h2>
        <span>{changeTotals(revision)}</span>
        {revision.urgent && <span class="badge held">urgent</span>}
        <span class="quiet grow">
          {nodes.length > 0 &&
            `on ${nodes.length > 1 ? counted(nodes.length, 'switch', 'switches') : nameOf(nodes[0])}, `}
          by {author}, <Time value={time} />
        </span>
        <span class="tools">
          <button type="button" aria-expanded={isOpen} onClick={() => params.set({ open: !isOpen, offset: undefined })}>
            Changes
          </button>
          <button type="button" disabled={user.role !== 'admin'} onClick={() => ask(undoQuestion(id))}>
            Undo…
          </button>
        </span>
      </div>
      {message && <p>{message}</p>}
      {isOpen && <Difference revision={revision} params={params} />}
    </section>
  );
}

export function RevisionsView(): VNode {
  const { user, nameOf } = useSession();
  const params = viewParams();
  const query = { node: params.text('switch') || undefined, offset: offsetIn(params), limit: PAGE };
  const live = useLive((restconf) => restconf.call('flowkeeper:get-revisions', query), query);
  const { total = 0, revision = [] } = live.data ?? {};
  return (
    <>
      <header>
        <h1>Revisions</h1>
        {query.node && (
          <button
            type="button"
            class="chosen"
            title="List those of all config"
            onClick={() => params.set({ switch: undefined, offset: undefined })}
          >
            {nameOf(query.node)} ×
          </button>
        )}
        <span class="quiet grow">{user.role !== 'admin' && 'Your role can view revisions, but not undo them.'}</span>
        {live.data && <Pager params={params} size={PAGE} total={total} isQuiet />}
      </header>
      <ReadFault live={live} />
      {live.data && total === 0 && <Empty title="No revisions are stored" />}
      <div class={`stack ${dimmedBy(live)}`}>
        {revision.map((each) => (
          <RevisionCard key={each.number} revision={each} />
        ))}
      </div>
    </>
  );
}
