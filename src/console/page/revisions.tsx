import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import type { Revision } from '../../model/restconf.js';
import { changeTotals, counted, planTotals, recordLabel } from '../../model/summaries.js';
import { Changes } from './changes.js';
import { Confirm, type Question } from './confirm.js';
import { restconf, useLive } from './controller.js';
import { Empty, number, Pager, Problem, Time } from './parts.js';

const PAGE = 20;
const SHOWN_CHANGES = 100;

function Difference({ revision }: { revision: string }): VNode {
  const { data, error } = useLive(
    () => restconf.call('flowkeeper:get-revision', { revision, limit: SHOWN_CHANGES }),
    [],
  );
  const { change = [], added = 0, changed = 0, removed = 0 } = data ?? {};
  const unlisted = added + changed + removed - change.length;
  return (
    <>
      <Problem>{error}</Problem>
      <Changes changes={change.map((each) => ({ ...each, rule: `${each.rule}  # ${recordLabel(each.path)}` }))} />
      {unlisted > 0 && (
        <p class="quiet">
          … and {number(unlisted)} more; <code>flowkeeper revisions {revision}</code> lists all.
        </p>
      )}
    </>
  );
}

function UndoPlan({ revision }: { revision: string }): VNode {
  const { data, error } = useLive(() => restconf.call('flowkeeper:undo', { revision, 'dry-run': true }), []);
  return (
    <>
      <p>What it changed in config is put back, as a new revision.</p>
      {data?.node?.map((plan) => (
        <p key={plan.id}>
          <strong>
            {plan.id}: {plan['mass-removal'] ?? planTotals(plan)}
          </strong>
        </p>
      ))}
      <Problem>{error}</Problem>
    </>
  );
}

function undoQuestion(revision: string): Question {
  return {
    title: `Undo revision ${revision}?`,
    verb: 'Undo',
    children: <UndoPlan revision={revision} />,
    act: async () =>
      `Revision ${revision} is undone, as revision ${(await restconf.call('flowkeeper:undo', { revision })).revision}.`,
  };
}

function RevisionCard({
  revision,
  ask,
}: {
  revision: Revision;
  ask: ((question: Question) => void) | undefined;
}): VNode {
  const [isOpen, setOpen] = useState(false);
  const { number: id = '', time, author, message, nodes = [] } = revision;
  return (
    <section class="card window" aria-label={`Revision ${id}`}>
      <div class="tools">
        <h2>{id}</h2>
        <span>{changeTotals(revision)}</span>
        <span class="quiet grow">
          {nodes.length > 0 && `on ${nodes.length > 1 ? counted(nodes.length, 'switch', 'switches') : nodes[0]}, `}by{' '}
          {author}, <Time value={time} />
        </span>
        <button type="button" aria-expanded={isOpen} onClick={() => setOpen(!isOpen)}>
          Changes
        </button>
        <button type="button" disabled={!ask} onClick={() => ask?.(undoQuestion(id))}>
          Undo…
        </button>
      </div>
      {message && <p>{message}</p>}
      {isOpen && <Difference revision={id} />}
    </section>
  );
}

export function RevisionsView({ mayWrite }: { mayWrite: boolean }): VNode {
  const [offset, setOffset] = useState(0);
  const [question, setQuestion] = useState<Question>();
  const [outcome, setOutcome] = useState<string>();
  const { data, error } = useLive(
    () => restconf.call('flowkeeper:get-revisions', { offset, limit: PAGE }),
    [offset, outcome],
  );
  const { total = 0, revision = [] } = data ?? {};
  const close = (text: string | undefined): void => {
    setQuestion(undefined);
    setOutcome(text);
  };
  return (
    <>
      <header>
        <h1>Revisions</h1>
        <span class="quiet grow">{!mayWrite && 'Your role can look, but not undo.'}</span>
        {total > PAGE && <Pager offset={offset} size={PAGE} total={total} onMove={setOffset} />}
      </header>
      <p class="outcome" role="status">
        {outcome}
      </p>
      <Problem>{error}</Problem>
      {data && total === 0 && <Empty title="No revision is kept" />}
      {revision.map((each) => (
        <RevisionCard key={each.number} revision={each} ask={mayWrite ? setQuestion : undefined} />
      ))}
      {question && <Confirm question={question} onClose={close} />}
    </>
  );
}
