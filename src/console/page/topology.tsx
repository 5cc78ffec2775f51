import type { VNode } from 'preact';
import { useMemo } from 'preact/hooks';
import type { ContentOf, ItemOf, Summary } from '../../model/restconf.js';
import { troubleOf } from '../../model/summaries.js';
import { restconf, useLive } from './controller.js';
import { type Edge, layOut, type Point } from './layout.js';
import { Problem, switchLink } from './parts.js';

type DiscoveredTopology = ItemOf<ContentOf<'network-topology:network-topology'>, 'topology'>;

interface DrawnLink extends Edge {
  readonly ports: readonly [string, string];
}

/** More would be a blur. */
export const MAX_DRAWN = 200;

const LINKS = '/rests/data/network-topology:network-topology/topology=flow:1?fields=link';
const BOX = { width: 116, height: 46 };
const MIN_VIEW = { width: 1100, height: 200 };
const MAX_LABEL = 14;

/** One for each cable, in whichever directions it has been seen. */
async function readLinks(): Promise<DrawnLink[]> {
  const [network] = (await restconf.find<DiscoveredTopology[]>(LINKS)) ?? [];
  const links = new Map<string, DrawnLink>();
  for (const { source, destination } of network?.link ?? []) {
    const ports = [String(source?.['source-tp']), String(destination?.['dest-tp'])].sort() as [string, string];
    const [from, to] = ports.map((port) => port.slice(0, port.lastIndexOf(':'))) as [string, string];
    links.set(String(ports), { source: from, target: to, ports });
  }
  return [...links.values()];
}

function viewBoxOf(points: readonly Point[]): string {
  const span = (axis: keyof Point, side: keyof typeof BOX): [number, number] => {
    const values = points.map((point) => point[axis]);
    const [low, high] = [Math.min(...values), Math.max(...values)];
    const length = Math.max(MIN_VIEW[side], high - low + 2 * BOX[side]);
    return [(low + high - length) / 2, length];
  };
  const [left, width] = span('x', 'width');
  const [top, height] = span('y', 'height');
  return `${left} ${top} ${width} ${height}`;
}

/** Just outside the box at `from`, on the way to `to`. */
function beside(from: Point, to: Point): Point {
  const [dx, dy] = [to.x - from.x, to.y - from.y];
  const share = Math.min((BOX.width / 2 + 12) / Math.abs(dx), (BOX.height / 2 + 12) / Math.abs(dy), 0.45);
  return { x: from.x + dx * share, y: from.y + dy * share };
}

function LinkShape({ wire: { ports }, ends: [a, b] }: { wire: DrawnLink; ends: [Point, Point] }): VNode {
  return (
    <g class="wire">
      <title>{ports.join(' – ')}</title>
      <line x1={a.x} y1={a.y} x2={b.x} y2={b.y} />
      {[beside(a, b), beside(b, a)].map((place, end) => (
        <text key={ports[end]} {...place}>
          {ports[end]?.split(':').at(-1)}
        </text>
      ))}
    </g>
  );
}

function SwitchShape({ summary, place: { x, y } }: { summary: Summary; place: Point }): VNode {
  const { id = '', phase } = summary;
  const trouble = troubleOf(summary);
  return (
    <a href={switchLink(id)} class={`switch ${phase}`} aria-label={`${id}, ${phase}`}>
      <title>{trouble ? `${id}: ${trouble}` : id}</title>
      <rect x={x - BOX.width / 2} y={y - BOX.height / 2} {...BOX} rx={9} />
      <text x={x} y={y - 8} class="name">
        {id.length > MAX_LABEL ? `…${id.slice(2 - MAX_LABEL)}` : id}
      </text>
      <text x={x} y={y + 10}>
        {phase}
      </text>
      {trouble && <circle cx={x + BOX.width / 2 - 2} cy={y - BOX.height / 2 + 2} r={7} />}
    </a>
  );
}

export function Topology({ switches }: { switches: readonly Summary[] }): VNode {
  const { data = [], error } = useLive(readLinks, []);
  const nodeIds = switches.map(({ id }) => String(id));
  const links = data.filter(({ source, target }) => nodeIds.includes(source) && nodeIds.includes(target));
  const places = useMemo(() => layOut(nodeIds, links), [JSON.stringify([nodeIds, links])]);
  const placeOf = (id: string | undefined): Point => places.get(String(id)) as Point;
  return (
    <figure class="card topology">
      <Problem>{error}</Problem>
      <svg viewBox={viewBoxOf([...places.values()])} aria-label="Topology">
        {links.map((wire) => (
          <LinkShape key={String(wire.ports)} wire={wire} ends={[placeOf(wire.source), placeOf(wire.target)]} />
        ))}
        {switches.map((summary) => (
          <SwitchShape key={summary.id} summary={summary} place={placeOf(summary.id)} />
        ))}
      </svg>
      {links.length === 0 && switches.length > 1 && (
        <figcaption>
          No link has been found. For that, switches must send LLDP to the controller, as <code>--table-miss</code> has
          them do.
        </figcaption>
      )}
    </figure>
  );
}
