import { forceCollide, forceLink, forceManyBody, forceSimulation, forceX, forceY } from 'd3-force';

export interface Point {
  readonly x: number;
  readonly y: number;
}

export interface Cable {
  readonly source: string;
  readonly target: string;
}

const TICKS = 300;
const CABLE_LENGTH = 170;

/** The angle of the line along which the points are spread most. */
function mainAxis(points: readonly Point[]): number {
  const sum = (term: (point: Point) => number): number => points.reduce((total, point) => total + term(point), 0);
  return (
    Math.atan2(
      2 * sum(({ x, y }) => x * y),
      sum(({ x, y }) => x * x - y * y),
    ) / 2
  );
}

/** Places switches near those that they are cabled to, lying along the page. The same network gives the same picture. */
export function layOut(nodeIds: readonly string[], cables: readonly Cable[]): Map<string, Point> {
  const nodes: { id: string; x?: number; y?: number }[] = nodeIds.map((id) => ({ id }));
  const links = forceLink<(typeof nodes)[number], { source: string; target: string }>(
    cables.map(({ source, target }) => ({ source, target })),
  );
  forceSimulation(nodes)
    .force('links', links.id(({ id }) => id).distance(CABLE_LENGTH))
    .force('charge', forceManyBody().strength(-900))
    .force('room', forceCollide(70))
    .force('x', forceX().strength(0.04))
    .force('y', forceY().strength(0.16))
    .stop()
    .tick(TICKS);
  const points = nodes.map(({ x = 0, y = 0 }) => ({ x, y }));
  const angle = mainAxis(points);
  const [cos, sin] = [Math.cos(angle), Math.sin(angle)];
  return new Map(
    points.map(({ x, y }, index) => [nodeIds[index] as string, { x: x * cos + y * sin, y: y * cos - x * sin }]),
  );
}
