// Computes the position of each switch. Boxes never overlap, and the same network always gives the same picture.

import { groupBy } from '../../../common/collections.js';
import type { Point } from '../point.js';
import { type Edge, hopCounter, placeByForces } from './forces.js';
import { groupId, type MapSwitch, type SwitchGroup } from './groups.js';

export interface MapExtent {
  readonly width: number;
  readonly height: number;
}

/** Positions relative to the top left corner of their block. */
interface PlacedBlock extends MapExtent {
  readonly places: ReadonlyMap<string, Point>;
}

export interface MapMetrics {
  /** The space for one switch, including the gaps around it. */
  readonly cell: MapExtent;
  /** The desired ratio of the picture's width to its height. */
  readonly aspect: number;
}

export const FOLDED_BOX: MapExtent = { width: 170, height: 64 };
/**
 * Up to this many switches are placed by forces. A larger network would be too spread out to read, so it is packed into
 * a grid.
 */
const MAX_LOOSE = 16;
const GROUP_MARGIN = 26;
const TIER_GAP = 44;
const MIN_COLUMNS = 6;

function gridOf(rows: readonly (readonly string[])[], { width, height }: MapExtent): PlacedBlock {
  const columns = Math.max(...rows.map(({ length }) => length));
  const places = rows.flatMap((row, down) =>
    row.map(
      (id, across) => [id, { x: (across + (columns - row.length + 1) / 2) * width, y: (down + 0.5) * height }] as const,
    ),
  );
  return { width: columns * width, height: rows.length * height, places: new Map(places) };
}

function chunksOf<T>(items: readonly T[], size: number): T[][] {
  return Array.from({ length: Math.ceil(items.length / size) }, (_, index) =>
    items.slice(index * size, (index + 1) * size),
  );
}

/** Stacks rows of blocks, each row centred. */
function stacked(rows: readonly (readonly PlacedBlock[])[], gap: number): PlacedBlock {
  const widthOf = (row: readonly PlacedBlock[]): number => row.reduce((sum, { width }) => sum + width, 0);
  const width = Math.max(0, ...rows.map(widthOf));
  const places = new Map<string, Point>();
  let top = 0;
  for (const row of rows) {
    let left = (width - widthOf(row)) / 2;
    for (const block of row) {
      for (const [id, { x, y }] of block.places) places.set(id, { x: left + x, y: top + y });
      left += block.width;
    }
    top += Math.max(...row.map(({ height }) => height)) + gap;
  }
  return { width, height: top - gap, places };
}

function around(places: ReadonlyMap<string, Point>, room: MapExtent): PlacedBlock {
  const [xs, ys] = [[...places.values()].map(({ x }) => x), [...places.values()].map(({ y }) => y)];
  const [left, top] = [Math.min(...xs) - room.width / 2, Math.min(...ys) - room.height / 2];
  return {
    width: Math.max(...xs) + room.width / 2 - left,
    height: Math.max(...ys) + room.height / 2 - top,
    places: new Map(Array.from(places, ([id, { x, y }]) => [id, { x: x - left, y: y - top }])),
  };
}

/**
 * Splits members into tiers by their other labels, smallest tier on top, unless a link joins two of one tier. A pod
 * thus has its spines above its leaves.
 */
function tiersOf(members: readonly MapSwitch[], edges: readonly Edge[]): string[][] | undefined {
  const roles = new Map(members.map(({ id, labels }) => [id, edges.length > 0 ? String(labels.toSorted()) : '']));
  const tiers = [...groupBy(roles.keys(), (id) => roles.get(id)).values()];
  if (tiers.length > 3 || edges.some(({ source, target }) => roles.get(source) === roles.get(target))) return undefined;
  return tiers.sort((a, b) => a.length - b.length);
}

function placeMembers(
  members: readonly MapSwitch[],
  edges: readonly Edge[],
  { cell, aspect }: MapMetrics,
): PlacedBlock {
  const fitting = Math.ceil(Math.sqrt((members.length * aspect * cell.height) / cell.width));
  const columns = Math.max(aspect > 1 ? MIN_COLUMNS : 2, fitting);
  const tiers = tiersOf(members, edges);
  if (tiers)
    return stacked(
      tiers.map((tier) => [gridOf(chunksOf(tier, Math.ceil(tier.length / Math.ceil(tier.length / columns))), cell)]),
      cell.height / 2,
    );
  const loose = [
    ...placeByForces(
      members.map(({ id }) => id),
      edges,
    ),
  ].map(([id, { x, y }]) => [id, aspect > 1 ? { x, y } : { x: y, y: x }] as const);
  if (members.length <= MAX_LOOSE) {
    const stretch = Math.max(1, cell.width / 160);
    return around(new Map(loose.map(([id, { x, y }]) => [id, { x: x * stretch, y }])), cell);
  }
  const rows = chunksOf(
    loose.sort(([, a], [, b]) => a.y - b.y),
    columns,
  );
  return gridOf(
    rows.map((row) => row.sort(([, a], [, b]) => a.x - b.x).map(([id]) => id)),
    cell,
  );
}

/** Orders groups by their distance from the smallest linked group, which is usually the core. */
function groupTiers(groups: readonly SwitchGroup[], between: readonly Edge[]): SwitchGroup[][] {
  const linked = new Set(between.flatMap(({ source, target }) => [source, target]));
  const [core] = groups.filter((each) => linked.has(groupId(each))).sort((a, b) => a.members.length - b.members.length);
  const hops = core ? hopCounter(between)(groupId(core)) : new Map<string, number>();
  const tiers = groupBy(groups, (each) => hops.get(groupId(each)) ?? groups.length);
  return [...tiers].sort(([a], [b]) => a - b).map(([, tier]) => tier);
}

function wrapped(blocks: readonly PlacedBlock[], width: number): PlacedBlock[][] {
  const rows: PlacedBlock[][] = [];
  let used = Number.POSITIVE_INFINITY;
  for (const block of blocks) {
    if (used + block.width / 2 > width) used = 0;
    if (used === 0) rows.push([]);
    rows.at(-1)?.push(block);
    used += block.width;
  }
  return rows;
}

/** Returns the centre of each switch and of each folded group. `edges` join switches. */
export function layOut(
  groups: readonly SwitchGroup[],
  edges: readonly Edge[],
  metrics: MapMetrics,
): ReadonlyMap<string, Point> {
  const homes = new Map(groups.flatMap((group) => group.members.map(({ id }) => [id, groupId(group)])));
  const homeOf = (id: string): string => homes.get(id) as string;
  const inner = groupBy(edges, ({ source, target }) =>
    homeOf(source) === homeOf(target) ? homeOf(source) : undefined,
  );
  const blockOf = (group: SwitchGroup): PlacedBlock => {
    const own = (inner.get(groupId(group)) ?? []).filter(({ source, target }) => source !== target);
    const { width, height, places } = group.isFolded
      ? gridOf([[groupId(group)]], FOLDED_BOX)
      : placeMembers(group.members, own, metrics);
    return {
      width: width + 2 * GROUP_MARGIN,
      height,
      places: new Map(Array.from(places, ([id, { x, y }]) => [id, { x: x + GROUP_MARGIN, y }])),
    };
  };
  const between = (inner.get(undefined) ?? []).map(({ source, target }) => ({
    source: homeOf(source),
    target: homeOf(target),
  }));
  const tiers = groupTiers(groups, between).map((tier) => tier.map(blockOf));
  const area = tiers.flat().reduce((sum, { width, height }) => sum + width * (height + TIER_GAP), 0);
  return stacked(
    tiers.flatMap((tier) => wrapped(tier, Math.sqrt(area * metrics.aspect))),
    TIER_GAP,
  ).places;
}
