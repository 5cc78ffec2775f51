import type { RefObject, VNode } from 'preact';
import { useLayoutEffect, useMemo, useRef, useState } from 'preact/hooks';
import type { PipelineJump, PipelineOutput } from '../../../model/restconf.js';
import { counted, switchRef } from '../../../model/summaries.js';
import { dimmedBy, ReadFault } from '../freshness.js';
import { useLive } from '../live.js';
import { number } from '../parts.js';
import type { Point } from '../point.js';
import { Fates, type TraceControl, TraceForm, TraceResult } from '../trace.js';
import { columnsOf, type JumpEnds, jumpName } from './columns.js';
import { type LitPath, pathOf } from './path.js';
import { fold } from './rows.js';
import { JumpShape, TableShape } from './shapes.js';

interface Choosing {
  /** The table whose rules are listed. */
  readonly chosen?: number;
  onChoose?(table: number | undefined): void;
}

interface PictureProps extends Choosing {
  readonly pipeline: PipelineOutput;
  readonly lit: LitPath | undefined;
}

const endsOf = ({ from = 0, to = 0 }: PipelineJump): JumpEnds => ({ from, to });

function useWidth(element: RefObject<HTMLElement | null>): number {
  const [width, setWidth] = useState(0);
  useLayoutEffect(() => {
    const observer = new ResizeObserver(([entry]) => setWidth(Math.floor(entry?.contentRect.width ?? 0)));
    if (element.current) observer.observe(element.current);
    return () => observer.disconnect();
  }, []);
  return width;
}

function Legend({ table: tables = [], jump: jumps = [] }: PipelineOutput): VNode {
  const hasChanges = tables.some(({ added, changed, removed, affected }) => added || changed || removed || affected);
  return (
    <>
      {tables.some(({ packets = '0' }) => packets !== '0') && <span>Deeper blue and thicker: more packets</span>}
      {jumps.some(({ by }) => by?.includes('ct')) && <span>Dashed: some or all by ct</span>}
      {tables.some(({ warnings }) => warnings) && <span>!: flows with a warning</span>}
      {hasChanges && (
        <span>
          The commit will <span class="badge add">+ add</span> <span class="badge change">~ change</span>{' '}
          <span class="badge remove">- remove</span>
        </span>
      )}
    </>
  );
}

function Picture({ pipeline, lit, chosen, onChoose }: PictureProps): VNode {
  const { table: tables = [], jump: jumps = [] } = pipeline;
  const figure = useRef<HTMLElement>(null);
  const room = useWidth(figure);
  const [pointed, setPointed] = useState<number>();
  const [ids, ends] = [tables.map(({ id = 0 }) => id), jumps.map(endsOf)];
  // Counters change at every poll, so they are excluded: the boxes must not move.
  const columns = useMemo(() => columnsOf(ids, ends), [JSON.stringify([ids, ends])]);
  const { width, height, places, routes } = useMemo(() => fold(columns, room), [columns, room]);
  const most = Math.max(1, ...tables.map(({ packets = 0 }) => Number(packets)));
  // The scale is logarithmic, or one busy path would make all others look idle.
  const loadOf = ({ packets = '0' }: { packets?: string }): number =>
    Math.min(1, Math.log1p(Number(packets)) / Math.log1p(most));
  const focus = pointed ?? chosen;
  return (
    <figure ref={figure} class={lit ? 'pipeline traced' : 'pipeline'}>
      <svg width={width} viewBox={`0 0 ${width} ${height}`} aria-label="Tables and jumps">
        {jumps.map((jump) => {
          const name = jumpName(endsOf(jump));
          const route = routes.get(name);
          const isNear = focus === jump.from || focus === jump.to;
          const isLit = lit?.jumps.has(name) === true;
          return route && <JumpShape key={name} {...{ jump, route, isLit, isNear }} load={loadOf(jump)} />;
        })}
        {tables.map((table) => {
          const { id = 0 } = table;
          return (
            <TableShape
              key={id}
              table={table}
              place={places.get(id) as Point}
              load={loadOf(table)}
              light={lit?.droppedIn === id ? 'dropped' : lit?.tables.has(id) ? 'lit' : undefined}
              isChosen={id === chosen}
              onChoose={onChoose && (() => onChoose(id === chosen ? undefined : id))}
              onPoint={(isPointed) => setPointed(isPointed ? id : undefined)}
            />
          );
        })}
      </svg>
      <figcaption>
        <span>
          {counted(tables.length, 'table')}, {counted(jumps.length, 'jump')}
          {routes.size < jumps.length && `, of which ${number(routes.size)} are drawn`}
        </span>
        <Legend {...pipeline} />
      </figcaption>
    </figure>
  );
}

/** Shows a switch's tables and jumps, and the trace of a packet through them. */
export function Pipeline({ nodeId, tracer, ...choosing }: Choosing & { nodeId: string; tracer: TraceControl }): VNode {
  const live = useLive((restconf) => restconf.call('flowkeeper:get-pipeline', switchRef(nodeId)), nodeId, 'slow');
  const { answer } = tracer;
  // A stale path is not drawn, since the packet may no longer pass those tables.
  const lit = answer.data && !answer.change ? pathOf(answer.data) : undefined;
  return (
    <>
      <TraceForm tracer={tracer}>
        <h2>Pipeline</h2>
      </TraceForm>
      <Fates answer={answer} />
      <ReadFault live={live} />
      <div class={dimmedBy(live)}>{live.data?.table && <Picture pipeline={live.data} lit={lit} {...choosing} />}</div>
      <TraceResult nodeId={nodeId} answer={answer} />
    </>
  );
}
