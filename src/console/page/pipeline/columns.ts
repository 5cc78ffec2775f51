// Arranges a pipeline's tables in columns, in the order in which packets pass them.

import { Graph, layout } from '@dagrejs/dagre';
import { groupBy } from '../../../common/collections.js';

export interface JumpEnds {
  readonly from: number;
  readonly to: number;
}

export interface ColumnCell {
  readonly column: number;
  readonly y: number;
}

/**
 * A jump that leads back, or far ahead, ends at a tag with its table's number, because such a line would be hard to
 * follow.
 */
export type Course = 'near' | 'far' | 'back';

export interface Lane extends JumpEnds {
  /** The lane's position in each column that it touches. */
  readonly cells: readonly ColumnCell[];
  readonly course: Course;
}

export interface Columns {
  readonly tables: ReadonlyMap<number, ColumnCell>;
  readonly lanes: readonly Lane[];
  /** The tables that no jump leads to or from. */
  readonly loose: readonly number[];
}

/** The part of dagre's graph that is used here. dagre's own declarations do not resolve under Node's module rules. */
interface Drawing {
  setGraph(options: { rankdir: 'LR'; align: 'UL'; nodesep: number; edgesep: number }): void;
  setNode(name: string, size: { width: number; height: number }): void;
  setEdge(from: string, to: string, options: { weight: number }): void;
  hasNode(name: string): boolean;
  node(name: string): { rank: number; y: number };
  edge(from: string, to: string): { points: { y: number }[] };
}

export const TABLE_BOX = { width: 92, height: 54 };
export const TAG_BOX = { width: 80, height: 20 };
const MAX_NEAR_COLUMNS = 5;
/** The layout's time grows much faster than the number of jumps. */
const MAX_JUMPS = 300;

export const jumpName = ({ from, to }: JumpEnds): string => `${from}-${to}`;

/** If there are too many jumps, keeps only the shortest forward jump into each table. */
function drawnOf(jumps: readonly JumpEnds[]): readonly JumpEnds[] {
  if (jumps.length <= MAX_JUMPS) return jumps;
  const forward = jumps.filter(({ from, to }) => from < to);
  return [...new Map(forward.map((jump) => [jump.to, jump])).values()];
}

/** Sorts each table before the tables that it jumps to. A cycle is cut where it returns towards the lowest table. */
function inOrderOfPassing(leaving: ReadonlyMap<number, readonly JumpEnds[]>): number[] {
  const order: number[] = [];
  const seen = new Set<number>();
  const visit = (table: number): void => {
    if (seen.has(table)) return;
    seen.add(table);
    for (const { to } of leaving.get(table) ?? []) visit(to);
    order.unshift(table);
  };
  for (const table of leaving.keys()) visit(table);
  return order;
}

/**
 * Classifies jumps by the longest path to each table. The layout could tell too, but long jumps are what makes it slow.
 */
function coursesOf(jumps: readonly JumpEnds[]): Map<JumpEnds, Course> {
  const leaving = groupBy(jumps, ({ from }) => from);
  const order = inOrderOfPassing(leaving);
  const isBack = ({ from, to }: JumpEnds): boolean => order.indexOf(to) <= order.indexOf(from);
  const aheadOf = (table: number): number[] =>
    leaving.get(table)?.flatMap((jump) => (isBack(jump) ? [] : jump.to)) ?? [];
  const depths = new Map<number, number>();
  const depthOf = (table: number): number => depths.get(table) ?? 0;
  for (const table of order) for (const to of aheadOf(table)) depths.set(to, Math.max(depthOf(to), depthOf(table) + 1));
  // A table that nothing jumps to is placed beside the table that it leads to.
  for (const table of order.filter((each) => !depths.has(each) && aheadOf(each).length > 0))
    depths.set(table, Math.min(...aheadOf(table).map(depthOf)) - 1);
  const isFar = ({ from, to }: JumpEnds): boolean => depthOf(to) - depthOf(from) > MAX_NEAR_COLUMNS;
  return new Map(jumps.map((jump) => [jump, isBack(jump) ? 'back' : isFar(jump) ? 'far' : 'near']));
}

const targetOf = (jump: JumpEnds, course: Course): string => (course === 'near' ? String(jump.to) : jumpName(jump));

function drawingOf(courses: ReadonlyMap<JumpEnds, Course>): Drawing {
  const graph: Drawing = new Graph();
  graph.setGraph({ rankdir: 'LR', align: 'UL', nodesep: 18, edgesep: 10 });
  for (const [jump, course] of courses) {
    const { from, to } = jump;
    for (const table of [from, to]) graph.setNode(String(table), { ...TABLE_BOX });
    if (course !== 'near') graph.setNode(jumpName(jump), { ...TAG_BOX });
    // Consecutively numbered tables are usually the main path, which should be straight.
    graph.setEdge(String(from), targetOf(jump, course), { weight: to === from + 1 ? 4 : 1 });
  }
  layout(graph, { useDynamic: false });
  return graph;
}

/** dagre uses every second rank, and so every second point of an edge, for labels. */
function cellOf(graph: Drawing, name: string): ColumnCell {
  const { rank, y } = graph.node(name);
  return { column: rank / 2, y };
}

function laneOf(graph: Drawing, jump: JumpEnds, course: Course): Lane {
  const [source, target] = [String(jump.from), targetOf(jump, course)];
  const first = cellOf(graph, source);
  const between = graph
    .edge(source, target)
    .points.slice(1, -1)
    .filter((_, index) => index % 2 === 1)
    .map(({ y }, index) => ({ column: first.column + index + 1, y }));
  return { ...jump, course, cells: [first, ...between, cellOf(graph, target)] };
}

/** `jumps` must be sorted by their tables. */
export function columnsOf(tableIds: readonly number[], jumps: readonly JumpEnds[]): Columns {
  const courses = coursesOf(drawnOf(jumps));
  const graph = drawingOf(courses);
  const isJoined = (id: number): boolean => graph.hasNode(String(id));
  return {
    tables: new Map(tableIds.filter(isJoined).map((id) => [id, cellOf(graph, String(id))])),
    lanes: Array.from(courses, ([jump, course]) => laneOf(graph, jump, course)),
    loose: tableIds.filter((id) => !isJoined(id)),
  };
}
