import { forceCollide, forceLink, forceManyBody, forceSimulation, forceX, forceY } from 'd3-force';
import { groupBy } from '../../../common/collections.js';
import type { Point } from '../point.js';

export interface Edge {
  readonly source: string;
  readonly target: string;
}

const MAX_TICKS = 300;
const MIN_TICKS = 60;
/** The limit on simulation ticks times switches, so that a thousand switches do not block the page for seconds. */
const WORK = 60_000;
const EDGE_LENGTH = 170;

/** Returns the angle of the axis along which the points are spread most. */
function mainAxis(points: readonly Point[]): number {
  const sum = (term: (point: Point) => number): number => points.reduce((total, point) => total + term(point), 0);
  const covariance = sum(({ x, y }) => x * y);
  const spread = sum(({ x, y }) => x * x - y * y);
  return Math.atan2(2 * covariance, spread) / 2;
}

/** Returns a function that gives the hop count from a start to every reachable switch, nearest first. */
export function hopCounter(edges: readonly Edge[]): (start: string) => Map<string, number> {
  const leaving = groupBy(
    edges.flatMap((edge) => [edge, { source: edge.target, target: edge.source }]),
    ({ source }) => source,
  );
  return (start) => {
    const hops = new Map([[start, 0]]);
    for (const [id, count] of hops)
      for (const { target } of leaving.get(id) ?? []) hops.set(target, hops.get(target) ?? count + 1);
    return hops;
  };
}

/**
 * Arranges switches in columns by their hop count from an outermost switch. From this start, the forces seldom cross
 * edges.
 */
function columnsOf(nodeIds: readonly string[], edges: readonly Edge[]): string[][] {
  const hopsFrom = hopCounter(edges);
  const columns: string[][] = [];
  const placed = new Set<string>();
  for (const first of nodeIds) {
    if (placed.has(first)) continue;
    const outermost = [...hopsFrom(first).keys()].at(-1) as string;
    const left = columns.length;
    for (const [id, hops] of hopsFrom(outermost)) {
      columns[left + hops] = [...(columns[left + hops] ?? []), id];
      placed.add(id);
    }
  }
  return columns;
}

/**
 * Places switches near their neighbours, with the long axis horizontal. The same network always gives the same picture.
 */
export function placeByForces(nodeIds: readonly string[], edges: readonly Edge[]): Map<string, Point> {
  const nodes = columnsOf(nodeIds, edges).flatMap((column, across, { length }) =>
    column.map((id, down) => ({
      id,
      x: (across - (length - 1) / 2) * EDGE_LENGTH,
      // The offset lets the forces move switches that would otherwise lie on one exact line.
      y: (down - (column.length - 1) / 2) * EDGE_LENGTH + (across % 3),
    })),
  );
  const links = forceLink<(typeof nodes)[number], { source: string; target: string }>(
    edges.map(({ source, target }) => ({ source, target })),
  );
  const ticks = Math.max(MIN_TICKS, Math.min(MAX_TICKS, Math.round(WORK / nodes.length)));
  forceSimulation(nodes)
    .alphaDecay(1 - 0.001 ** (1 / ticks))
    .force('links', links.id(({ id }) => id).distance(EDGE_LENGTH))
    .force('charge', forceManyBody().strength(-900))
    .force('room', forceCollide(70))
    .force('x', forceX().strength(0.02))
    .force('y', forceY().strength(0.16))
    .stop()
    .tick(ticks);
  const angle = mainAxis(nodes);
  const [cos, sin] = [Math.cos(angle), Math.sin(angle)];
  return new Map(nodes.map(({ id, x, y }) => [id, { x: x * cos + y * sin, y: y * cos - x * sin }]));
}
