import type { VNode } from 'preact';
import { useMemo } from 'preact/hooks';
import type { Summary } from '../../../model/restconf.js';
import { counted } from '../../../model/summaries.js';
import { Search } from '../controls.js';
import { dimmedBy, ReadFault } from '../freshness.js';
import { Badge, Counts, Empty } from '../parts.js';
import { switchLink, type ViewParams, viewParams } from '../route.js';
import { useSession } from '../session.js';
import { findSwitches, isNamedBy } from '../switch-search.js';
import { Fates, TraceForm, traceControl, traceFieldsIn } from '../trace.js';
import { MapCanvas } from './canvas.js';
import { type MapData, useMapData, useNetworkTrace } from './data.js';
import type { MapScene } from './elements.js';
import { groupsOf, labelFamilies, type MapSwitch } from './groups.js';
import { Hops } from './hops.js';
import { LinkList } from './links.js';
import { isFaulty } from './load.js';
import { mapPathOf } from './path.js';

/** With more switches the names would be unreadable, so groups start folded. */
const MAX_UNFOLDED = 300;
/** No label can contain parentheses. */
const UNGROUPED = '(none)';

function GroupChoice({
  families,
  family,
  params,
}: {
  families: string[][];
  family: readonly string[];
  params: ViewParams;
}): VNode | null {
  if (families.length === 0) return null;
  return (
    <select
      aria-label="Group by"
      value={family[0] ?? UNGROUPED}
      onChange={({ currentTarget }) => params.set({ group: currentTarget.value, toggled: undefined, view: undefined })}
    >
      {families.map((labels) => (
        <option key={labels[0]} value={labels[0]}>
          group by {labels.slice(0, 3).join(', ')}
          {labels.length > 3 && ', …'}
        </option>
      ))}
      <option value={UNGROUPED}>no groups</option>
    </select>
  );
}

function ChosenSwitch({
  chosen,
  summary,
  onClear,
}: {
  chosen: MapSwitch;
  summary: Summary | undefined;
  onClear(): void;
}): VNode {
  return (
    <div class="tools chosen-switch">
      <a href={switchLink(chosen.id)}>
        <strong>{chosen.name}</strong>
      </a>
      <Badge word={chosen.phase} />
      {summary && <Counts summary={summary} />}
      <span class="quiet grow">{[...chosen.labels, summary?.alarm ?? summary?.reason ?? []].flat().join(', ')}</span>
      <button type="button" onClick={onClear}>
        Deselect
      </button>
    </div>
  );
}

function MapLegend({ switches, links }: MapData): VNode {
  const phases = [...new Set(switches.map(({ phase }) => phase))].sort();
  return (
    <div class="legend">
      <span class="counts">
        {phases.map((phase) => (
          <span key={phase} class={phase === 'disconnected' ? 'badge' : `badge ${phase}`}>
            {phase}
          </span>
        ))}
      </span>
      <span>Red border: needs attention</span>
      {links.length > 0 && <span>Blue and thicker: more load</span>}
      {links.length > 0 && <span>Amber: over 80 % of its speed</span>}
      {links.length > 0 && <span>Red: down or contradicted</span>}
      {links.length > 0 && <span>Dashed: not confirmed by LLDP</span>}
      {links.length === 0 && switches.length > 1 && (
        <span>
          No link is known. Declare them in the network, or let switches send LLDP to the controller, as{' '}
          <code>--table-miss</code> has them do.
        </span>
      )}
    </div>
  );
}

function NetworkMap({ data, classes }: { data: MapData; classes: string }): VNode {
  const { switches: summaries } = useSession();
  const { switches, links, declared, nameOf } = data;
  const params = viewParams();
  const tracer = traceControl(withoutView(params), useNetworkTrace(traceFieldsIn(params), data));
  const { answer } = tracer;
  const trace = answer.change ? undefined : answer.data;
  const [search, grouping, toggled] = [
    params.text('search').trim(),
    params.text('group'),
    params.text('toggled').split(',').filter(Boolean),
  ];
  const chosen = switches.find(({ id }) => id === params.text('switch'));
  const families = useMemo(() => labelFamilies(switches), [data]);
  const family =
    grouping === UNGROUPED ? [] : (families.find((labels) => labels.includes(grouping)) ?? families[0] ?? []);
  const { scene, focus } = useMemo((): { scene: MapScene; focus: string[] } => {
    const known = switches.map(({ id, name }) => summaries.get(id) ?? { id, name, phase: 'disconnected' as const });
    const hits = search ? findSwitches(known, search, declared) : [];
    const named = hits.filter((each) => isNamedBy(search, each));
    const found = search ? new Set((named.length > 0 ? named : hits).map(({ id }) => String(id))) : undefined;
    const path = trace && mapPathOf(trace, links);
    const wanted = new Set(found?.size && found.size <= MAX_UNFOLDED ? found : path?.hops.keys());
    const isFolded = (label: string, members: readonly MapSwitch[]): boolean =>
      switches.length > MAX_UNFOLDED !== toggled.includes(label) &&
      !members.some(({ id }) => wanted.has(id) || path?.hops.has(id) || id === chosen?.id);
    const groups = groupsOf(switches, family, isFolded);
    return {
      scene: { groups, links, path, found, chosen: chosen?.id ?? (found?.size === 1 ? [...found][0] : undefined) },
      focus: [...wanted],
    };
  }, [data, trace, search, grouping, String(toggled), chosen?.id]);
  const onChoose = ({ nodeId, group }: { nodeId?: string; group?: string }): void => {
    if (group === undefined) params.set({ switch: nodeId, 'links.offset': undefined });
    else
      params.set({
        toggled: String(toggled.includes(group) ? toggled.filter((each) => each !== group) : [...toggled, group]),
        switch: undefined,
        view: undefined,
      });
  };
  const isListed = (node: string = ''): boolean => (chosen ? node === chosen.id : (scene.found?.has(node) ?? true));
  const faulty = links.filter(isFaulty).length;
  return (
    <>
      <header>
        <h1>
          {counted(switches.length, 'switch', 'switches')}, {counted(links.length, 'link')}
        </h1>
        {faulty > 0 && <span class="badge failed">{counted(faulty, 'link is', 'links are')} faulty</span>}
        <span class="grow" />
        <Search label="Search the map" hint="Name, label or id" params={withoutView(params)} isMain />
        {scene.found && (
          <span class="quiet" role="status">
            {scene.found.size} found
          </span>
        )}
        <GroupChoice families={families} family={family} params={params} />
      </header>
      <section class={`card ${classes}`} aria-label="Map">
        <TraceForm tracer={tracer} entrance={chosen?.name ?? ''} />
        <Fates answer={answer} />
        <MapCanvas
          label="The switches and their links, which are also listed below"
          scene={scene}
          focus={focus}
          params={params}
          onChoose={onChoose}
        />
        {chosen && <ChosenSwitch chosen={chosen} summary={summaries.get(chosen.id)} onClear={() => onChoose({})} />}
        <MapLegend {...data} />
        <Hops answer={answer} fields={tracer.fields} params={viewParams('hops')} />
      </section>
      {links.length > 0 && (
        <div class={classes}>
          <LinkList
            title={chosen ? `Links of ${chosen.name}` : 'Links'}
            links={links.filter(({ from, to }) => isListed(from?.node) || isListed(to?.node))}
            nameOf={nameOf}
          />
        </div>
      )}
    </>
  );
}

/** A new search or trace clears the zoom, so that its switches come into view. */
function withoutView(params: ViewParams): ViewParams {
  return { ...params, set: (changes, how) => params.set({ ...changes, view: undefined }, how) };
}

export function NetworkView(): VNode {
  const live = useMapData();
  const { data } = live;
  return (
    <>
      <ReadFault live={live} />
      {!data && !live.error && <Empty title="Loading…" />}
      {data?.switches.length === 0 && <Empty title="No network is declared, and no switch has connected" />}
      {data && data.switches.length > 0 && <NetworkMap data={data} classes={dimmedBy(live)} />}
    </>
  );
}
