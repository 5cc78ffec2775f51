import type { VNode } from 'preact';
import { nodeIdIn } from '../../model/node-id.js';
import type { Summary } from '../../model/restconf.js';
import { summaryLabel } from '../../model/summaries.js';
import { dimmedBy, ReadFault } from './freshness.js';
import { useLive } from './live.js';
import { Badge, Counts, Empty, Problem, Time } from './parts.js';
import { Pipeline } from './pipeline/pipeline.js';
import { linkTo, viewParams } from './route.js';
import { Rules } from './rules.js';
import { useSession } from './session.js';
import { hexadecimalId } from './switch-search.js';
import { useTracer } from './trace.js';

function History({ nodeId }: { nodeId: string }): VNode {
  const live = useLive((restconf) => restconf.history(nodeId), nodeId);
  return (
    <aside class="card history">
      <h2>History</h2>
      <ReadFault live={live} />
      {live.data?.length === 0 && <p class="quiet">Nothing has happened yet.</p>}
      <ol class={dimmedBy(live)}>
        {live.data?.toReversed().map(({ time, kind, text, by }) => (
          <li key={`${time} ${text}`}>
            <Badge word={kind} /> <Time value={time} />
            <div>{[text !== kind && text, by && `asked for by ${by}`].filter(Boolean).join(', ')}</div>
          </li>
        ))}
      </ol>
    </aside>
  );
}

function KnownSwitch({ summary }: { summary: Summary }): VNode {
  const { id: nodeId = '', phase, peer, reason, alarm, window } = summary;
  const params = viewParams();
  const tracer = useTracer(nodeId, params);
  return (
    <>
      <header>
        <h1>{summaryLabel(summary)}</h1>
        <Badge word={phase} />
        <Counts summary={summary} />
        <span class="quiet grow">{[`datapath ${hexadecimalId(nodeId)}`, peer].filter(Boolean).join(', ')}</span>
        {(window || phase === 'held') && <a href={linkTo('/upgrade', { search: nodeId })}>Review its upgrade</a>}
        <a href={linkTo('/network', { switch: nodeId, search: nodeId })}>On the map</a>
        <a href={linkTo('/revisions', { switch: nodeId })}>Its revisions</a>
      </header>
      {[alarm, window?.alarm, reason].map((text) => (
        <Problem key={text}>{text}</Problem>
      ))}
      <section class="card" aria-label="Pipeline">
        <Pipeline
          nodeId={nodeId}
          tracer={tracer}
          chosen={params.count('table')}
          onChoose={(table) => params.set({ table, offset: undefined })}
        />
      </section>
      <div class="columns">
        <Rules nodeId={nodeId} params={params} />
        <History nodeId={nodeId} />
      </div>
    </>
  );
}

/** `word` is the switch's name, or its id in any form. */
export function SwitchView({ word }: { word: string }): VNode {
  const { switches } = useSession();
  const summary = switches.get(nodeIdIn(word) ?? word) ?? [...switches.values()].find(({ name }) => name === word);
  if (summary) return <KnownSwitch key={summary.id} summary={summary} />;
  return (
    <Empty title={`${word} has no config, and has not connected`}>
      <a href="#/">All switches</a>
    </Empty>
  );
}
