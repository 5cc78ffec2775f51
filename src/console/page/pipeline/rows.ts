// Folds a pipeline's columns into rows that fit the page, since a real pipeline is fifty tables long. Every second row
// runs backwards and upside down, so the jumps between rows form nested curves that never cross.

import type { Point } from '../point.js';
import { type ColumnCell, type Columns, jumpName, type Lane, TABLE_BOX, TAG_BOX } from './columns.js';

export interface Route {
  /** The SVG paths of the arrow's line and head. */
  readonly path: string;
  readonly head: string;
  /** The tag at which the arrow ends, unless it ends at its table. */
  readonly tag: (Point & { readonly text: string }) | undefined;
}

export interface Folded {
  readonly width: number;
  readonly height: number;
  /** The centre of each table's box. */
  readonly places: ReadonlyMap<number, Point>;
  /** Keyed by the jump's name. */
  readonly routes: ReadonlyMap<string, Route>;
}

interface Spot extends Point {
  readonly row: number;
  /** 1 in a row that runs to the right, and -1 in the others. */
  readonly heading: number;
}

const HEAD_LENGTH = 7;
/** The gap between columns, which grows to fill the width. */
const GAP = { min: 32, max: 70 };
const ROW_GAP = 26;
/** The space beside the rows, for the curves. */
const MARGIN = 36;
/** The space above and below, for the marks on a box's edge. */
const PADDING = 14;

/** Returns the top and bottom of each row's content, before folding. */
function extentsOf({ tables, lanes }: Columns, perRow: number): { top: number; bottom: number }[] {
  const extents: { top: number; bottom: number }[] = [];
  const include = ({ column, y }: ColumnCell, height: number): void => {
    const row = Math.floor(column / perRow);
    const { top, bottom } = extents[row] ?? { top: y, bottom: y };
    extents[row] = { top: Math.min(top, y - height / 2), bottom: Math.max(bottom, y + height / 2) };
  };
  for (const cell of tables.values()) include(cell, TABLE_BOX.height);
  for (const { cells, course } of lanes)
    for (const cell of cells) include(cell, course === 'near' ? 0 : TAG_BOX.height);
  return extents;
}

function routeOf({ cells, course, to }: Lane, spotOf: (cell: ColumnCell) => Spot): Route {
  const spots = cells.map(spotOf);
  const last = spots.at(-1) as Spot;
  const parts = spots.slice(1).map((next, index) => {
    const spot = spots[index] as Spot;
    const start = spot.x + (spot.heading * TABLE_BOX.width) / 2;
    const end = next.x - next.heading * (TABLE_BOX.width / 2 + (next === last ? HEAD_LENGTH : 0));
    const fall = next.y - spot.y;
    // A longer curve swings wider, so that it stays clear of the curves inside it.
    const reach = spot.row === next.row ? Math.abs(end - start) * 0.6 : (1.7 * MARGIN * fall) / (fall + 120);
    const curve = `C${start + spot.heading * reach},${spot.y} ${end - next.heading * reach},${next.y} ${end},${next.y}`;
    return `${index === 0 ? 'M' : 'L'}${start},${spot.y} ${curve}`;
  });
  const tip = last.x - (last.heading * TABLE_BOX.width) / 2;
  const text = course === 'back' ? `back to ${to}` : `to ${to}`;
  return {
    path: parts.join(' '),
    head: `M${tip},${last.y} l${-last.heading * (HEAD_LENGTH + 1)},-4.5 v9 Z`,
    tag: course === 'near' ? undefined : { x: tip + (last.heading * TAG_BOX.width) / 2, y: last.y, text },
  };
}

export function fold(columns: Columns, room: number): Folded {
  const { tables, lanes, loose } = columns;
  const cells = [...tables.values(), ...lanes.flatMap((lane) => lane.cells)];
  const needed = Math.max(loose.length, ...cells.map(({ column }) => column + 1));
  const fitting = Math.floor((room - 2 * MARGIN + GAP.min) / (TABLE_BOX.width + GAP.min));
  const perRow = Math.max(2, Math.min(needed, fitting));
  const gap = (room - 2 * MARGIN - perRow * TABLE_BOX.width) / (perRow - 1);
  const pitch = TABLE_BOX.width + Math.max(GAP.min, Math.min(GAP.max, gap));
  const xOf = (place: number): number => MARGIN + TABLE_BOX.width / 2 + place * pitch;

  let bottom = PADDING;
  const rows = extentsOf(columns, perRow).map((extent) => {
    const start = bottom;
    bottom += extent.bottom - extent.top + ROW_GAP;
    return { ...extent, start };
  });
  const spotOf = ({ column, y }: ColumnCell): Spot => {
    const [row, place] = [Math.floor(column / perRow), column % perRow];
    const extent = rows[row] as (typeof rows)[number];
    return row % 2 === 0
      ? { row, heading: 1, x: xOf(place), y: extent.start + y - extent.top }
      : { row, heading: -1, x: xOf(perRow - 1 - place), y: extent.start + extent.bottom - y };
  };

  const places = new Map<number, Point>([...tables].map(([id, cell]) => [id, spotOf(cell)]));
  const looseHeight = TABLE_BOX.height + ROW_GAP;
  for (const [index, id] of loose.entries())
    places.set(id, {
      x: xOf(index % perRow),
      y: bottom + Math.floor(index / perRow) * looseHeight + TABLE_BOX.height / 2,
    });
  return {
    width: xOf(perRow - 1) + TABLE_BOX.width / 2 + MARGIN,
    height: bottom + Math.ceil(loose.length / perRow) * looseHeight - ROW_GAP + PADDING,
    places,
    routes: new Map(lanes.map((lane) => [jumpName(lane), routeOf(lane, spotOf)])),
  };
}
