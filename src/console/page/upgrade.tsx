import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import type { Overview } from '../../model/restconf.js';
import { counted } from '../../model/summaries.js';
import { Confirm, type Question } from './confirm.js';
import { Empty, Pager } from './parts.js';
import { WindowCard } from './window.js';

/** Each that is shown has its switch read again and again. */
const PAGE = 5;

export function UpgradeView({ overview, mayWrite }: { overview: Overview; mayWrite: boolean }): VNode {
  const [offset, setOffset] = useState(0);
  const [question, setQuestion] = useState<Question>();
  const [outcome, setOutcome] = useState<string>();
  const { node = [], 'upgrade-in-progress': isUpgrading } = overview;
  const windows = node.filter(({ window }) => window);
  const held = node.filter(({ phase }) => phase === 'held').length;
  const close = (text: string | undefined): void => {
    setQuestion(undefined);
    setOutcome(text);
  };
  return (
    <>
      <header>
        <h1>Upgrade</h1>
        <span class={`badge ${isUpgrading ? 'staging' : ''}`}>{isUpgrading ? 'in progress' : 'not in progress'}</span>
        {held > 0 && <span class="badge held">{counted(held, 'switch', 'switches')} held</span>}
        <span class="quiet grow">{!mayWrite && 'Your role can look, but not commit or discard.'}</span>
        {windows.length > PAGE && <Pager offset={offset} size={PAGE} total={windows.length} onMove={setOffset} />}
      </header>
      <p class="outcome" role="status">
        {outcome}
      </p>
      {windows.length === 0 && (
        <Empty title="No switch has an upgrade window">
          <p>
            {isUpgrading
              ? 'A switch that has not been committed gets one when it connects. When all are done, end the upgrade.'
              : 'In a window, writes are staged while the present tables keep forwarding, until you commit them.'}
          </p>
          <code>flowkeeper upgrade {isUpgrading ? 'end' : 'begin'}</code>
        </Empty>
      )}
      {(windows.length > PAGE ? windows.slice(offset, offset + PAGE) : windows).map((summary) => (
        <WindowCard
          key={summary.id}
          summary={summary}
          isAlone={windows.length === 1}
          ask={mayWrite ? setQuestion : undefined}
        />
      ))}
      {question && <Confirm question={question} onClose={close} />}
    </>
  );
}
