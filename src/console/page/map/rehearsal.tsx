// Shows the network rehearsal of all windows, with each packet's old path beside its new one.

import type { VNode } from 'preact';
import { useMemo } from 'preact/hooks';
import type { NetworkTraceOutput } from '../../../model/restconf.js';
import { counted } from '../../../model/summaries.js';
import { ReadFault } from '../freshness.js';
import { useLive } from '../live.js';
import { type Outdatable, Outdated, useOutdatable } from '../outdating.js';
import { Empty, Problem } from '../parts.js';
import { LISTED_DIFFERENCES, RehearsalReport, type ShownExample } from '../rehearsal.js';
import { viewParams } from '../route.js';
import { RuleText } from '../rule-text.js';
import { NO_TRACE, type TraceFields } from '../trace.js';
import { MapCanvas } from './canvas.js';
import { type MapData, useMapData, useNetworkTrace } from './data.js';
import type { MapScene } from './elements.js';
import { groupsOf } from './groups.js';
import { Hops } from './hops.js';
import { mapPathOf } from './path.js';

interface TracedSide {
  readonly title: string;
  readonly fields: TraceFields;
  readonly answer: Outdatable<NetworkTraceOutput>;
}

/** Both maps show the switches of both paths, so that only the path differs. */
function PathPair({ example: { node = '', packet = '' }, data }: { example: ShownExample; data: MapData }): VNode {
  const [live, staged] = [true, false].map((isLive) => ({ ...NO_TRACE, from: node, packet, live: isLive })) as [
    TraceFields,
    TraceFields,
  ];
  const sides: TracedSide[] = [
    { title: 'Before', fields: live, answer: useNetworkTrace(live, data) },
    { title: 'After', fields: staged, answer: useNetworkTrace(staged, data) },
  ];
  const traces = sides.map(({ answer }) => answer.data);
  const scenes = useMemo((): MapScene[] => {
    const passed = new Set(traces.flatMap((trace) => trace?.hop?.map((hop) => hop.node) ?? []));
    const groups = groupsOf(
      data.switches.filter(({ id }) => passed.has(id)),
      [],
      () => false,
    );
    const links = data.links.filter(({ from, to }) => passed.has(from?.node) && passed.has(to?.node));
    return traces.map((trace) => ({ groups, links, path: trace && mapPathOf(trace, links) }));
  }, [data, ...traces]);
  const isBusy = sides.some(({ answer }) => answer.isBusy);
  return (
    <div class="pair">
      {sides.map(({ title, fields, answer }, index) => (
        <section key={title} aria-label={`${title} the commit`}>
          <Problem>{answer.error}</Problem>
          <Outdated answer={answer} noun="trace" verb="Trace" />
          {isBusy && <p class="quiet">The packet is being traced…</p>}
          {!isBusy && answer.data && (
            <MapCanvas label={`The path ${title.toLowerCase()} the commit`} scene={scenes[index] as MapScene} />
          )}
          <Hops answer={answer} fields={fields} params={viewParams(title.toLowerCase())} />
        </section>
      ))}
    </div>
  );
}

function NetworkExample({ example, isOpen, data }: { example: ShownExample; isOpen: boolean; data: MapData }): VNode {
  const { node, packet, before, after } = example;
  const sides = [
    ['Before', before, example['before-route']],
    ['After', after, example['after-route']],
  ];
  return (
    <div class="example">
      <div class="tools">
        <strong>{data.nameOf(node)}</strong>
        <div class="grow">
          <RuleText text={packet} />
        </div>
        {!isOpen && (
          <button type="button" onClick={() => viewParams().set({ from: node, packet })}>
            Show both paths
          </button>
        )}
      </div>
      <div class="pair">
        {sides.map(([title, fate, route]) => (
          <div key={title} class="route">
            <strong>{title}:</strong> {route}
            <RuleText text={fate} />
          </div>
        ))}
      </div>
      {isOpen && <PathPair example={example} data={data} />}
    </div>
  );
}

function RehearsalOfNetwork({ data }: { data: MapData }): VNode {
  const params = viewParams();
  const progressId = useMemo(() => `console ${Math.random()}`, []);
  const answer = useOutdatable(
    (restconf) =>
      restconf.call('flowkeeper:rehearse-network', { limit: LISTED_DIFFERENCES, 'progress-id': progressId }),
    null,
    'search',
    { links: data.linkStamp },
  );
  const { data: progress } = useLive(
    answer.isBusy ? (restconf) => restconf.call('flowkeeper:get-progress', { 'progress-id': progressId }) : undefined,
    null,
  );
  const examples = answer.data?.difference?.flatMap(({ example = [] }) => example) ?? [];
  const open =
    examples.find(({ node, packet }) => node === params.text('from') && packet === params.text('packet')) ??
    examples[0];
  return (
    <>
      <header>
        <h1>Rehearsal of the network</h1>
        <span class="quiet grow">
          It compares what the switches hold with what the commit of every window would leave.
        </span>
        <button type="button" aria-disabled={answer.isBusy} onClick={() => answer.isBusy || answer.again()}>
          {answer.isBusy ? 'Rehearsing…' : 'Rehearse'}
        </button>
      </header>
      <section class="card">
        {answer.isBusy && (
          <Empty title="Rehearsing…">
            {progress?.stage && `${progress.stage}, ${counted(progress.packets ?? 0, 'packet')} so far`}
          </Empty>
        )}
        <RehearsalReport
          answer={answer}
          params={params}
          exampleOf={(example) => (
            <NetworkExample
              key={`${example.node} ${example.packet}`}
              example={example}
              isOpen={example === open}
              data={data}
            />
          )}
        />
      </section>
    </>
  );
}

export function NetworkRehearsalView(): VNode {
  const live = useMapData();
  return (
    <>
      <ReadFault live={live} />
      {live.data && <RehearsalOfNetwork data={live.data} />}
    </>
  );
}
