import { forceCollide, forceLink, forceManyBody, forceSimulation, forceX, forceY } from 'd3-force';

export interface Point {
  readonly x: number;
  readonly y: number;
}

export interface Edge {
  readonly source: string;
  readonly target: string;
}

const TICKS = 300;
const EDGE_LENGTH = 170;

/** The angle of the line along which the points are spread most. */
function mainAxis(points: readonly Point[]): number {
  const sum = (term: (point: Point) => number): number => points.reduce((total, point) => total + term(point), 0);
  const covariance = sum(({ x, y }) => x * y);
  const spread = sum(({ x, y }) => x * x - y * y);
  return Math.atan2(2 * covariance, spread) / 2;
}

/** Columns by the number of hops from an outermost switch. Starting from these, the forces seldom cross edges. */
function columnsOf(nodeIds: readonly string[], edges: readonly Edge[]): string[][] {
  const neighbours = new Map(nodeIds.map((id) => [id, [] as string[]]));
  for (const { source, target } of edges) {
    neighbours.get(source)?.push(target);
    neighbours.get(target)?.push(source);
  }
  const hopsFrom = (start: string): Map<string, number> => {
    const hops = new Map([[start, 0]]);
    for (const [id, count] of hops)
      for (const next of neighbours.get(id) ?? []) hops.set(next, hops.get(next) ?? count + 1);
    return hops;
  };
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

/** Places switches near those that they are cabled to, lying along the page. The same network gives the same picture. */
export function layOut(nodeIds: readonly string[], edges: readonly Edge[]): Map<string, Point> {
  const nodes = columnsOf(nodeIds, edges).flatMap((column, across, { length }) =>
    column.map((id, down) => ({
      id,
      x: (across - (length - 1) / 2) * EDGE_LENGTH,
      // Switches in one exact line could never leave it.
      y: (down - (column.length - 1) / 2) * EDGE_LENGTH + (across % 3),
    })),
  );
  const links = forceLink<(typeof nodes)[number], { source: string; target: string }>(
    edges.map(({ source, target }) => ({ source, target })),
  );
  forceSimulation(nodes)
    .force('links', links.id(({ id }) => id).distance(EDGE_LENGTH))
    .force('charge', forceManyBody().strength(-900))
    .force('room', forceCollide(70))
    .force('x', forceX().strength(0.02))
    .force('y', forceY().strength(0.16))
    .stop()
    .tick(TICKS);
  const angle = mainAxis(nodes);
  const [cos, sin] = [Math.cos(angle), Math.sin(angle)];
  return new Map(nodes.map(({ id, x, y }) => [id, { x: x * cos + y * sin, y: y * cos - x * sin }]));
}
