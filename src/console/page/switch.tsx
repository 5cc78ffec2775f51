import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import type { Summary } from '../../model/restconf.js';
import { summaryLabel } from '../../model/summaries.js';
import { restconf, useLive } from './controller.js';
import { Badge, Counts, Empty, Problem, Time } from './parts.js';
import { Pipeline } from './pipeline/pipeline.js';
import { Rules } from './rules.js';
import { useTracer } from './trace.js';

function History({ nodeId }: { nodeId: string }): VNode {
  const { data, error } = useLive(() => restconf.history(nodeId), []);
  return (
    <aside class="card history">
      <h2>History</h2>
      <Problem>{error}</Problem>
      {data?.length === 0 && <p class="quiet">Nothing has happened yet.</p>}
      <ol>
        {data?.toReversed().map(({ time, kind, text, by }) => (
          <li key={`${time} ${text}`}>
            <Badge word={kind} /> <Time value={time} />
            <div>{[text !== kind && text, by && `asked for by ${by}`].filter(Boolean).join(', ')}</div>
          </li>
        ))}
      </ol>
    </aside>
  );
}

export function SwitchView({ nodeId, summary }: { nodeId: string; summary: Summary | undefined }): VNode {
  const [table, setTable] = useState<number>();
  const tracer = useTracer(nodeId);
  if (!summary)
    return (
      <Empty title={`${nodeId} has no config, and has not connected`}>
        <a href="#/">All switches</a>
      </Empty>
    );
  const { phase, counts, peer, reason, alarm, window } = summary;
  return (
    <>
      <header>
        <h1>{summaryLabel(summary)}</h1>
        <Badge word={phase} />
        <Counts counts={counts} />
        <span class="quiet">{peer}</span>
        {window && <a href="#/upgrade">Review its upgrade</a>}
      </header>
      <Problem>{alarm ?? window?.alarm ?? reason}</Problem>
      <section class="card" aria-label="Pipeline">
        <Pipeline nodeId={nodeId} tracer={tracer} chosen={table} onChoose={setTable} />
      </section>
      <div class="columns">
        <Rules nodeId={nodeId} table={table} onAllTables={() => setTable(undefined)} />
        <History nodeId={nodeId} />
      </div>
    </>
  );
}
