import fc from 'fast-check';
import { expect, test } from 'vitest';
import { columnsOf, TABLE_BOX, TAG_BOX } from '../../src/console/page/pipeline/columns.js';
import { pathOf } from '../../src/console/page/pipeline/path.js';
import { fold } from '../../src/console/page/pipeline/rows.js';

const upTo = (count: number) => [...Array(count).keys()];
const jumpsIn = (pairs: number[][]) =>
  pairs.map(([from, to]) => ({ from, to })).sort((a, b) => a.from - b.from || a.to - b.to);

test('any pipeline fits the width, has every jump, and no box or tag lies on another', () => {
  const pairs = fc.uniqueArray(fc.tuple(fc.nat(19), fc.nat(19)), { selector: String, maxLength: 40, size: 'max' });
  const property = fc.property(pairs, fc.integer({ min: 300, max: 1500 }), (given, room) => {
    const { width, height, places, routes } = fold(columnsOf(upTo(20), jumpsIn(given)), room);
    expect([places.size, routes.size]).toEqual([20, given.length]);
    expect(Math.round(width)).toBeLessThanOrEqual(room);
    expect([...routes.values()].map(({ path }) => path).join()).not.toContain('NaN');
    const boxes = [
      ...[...places.values()].map((place) => ({ ...place, ...TABLE_BOX })),
      ...[...routes.values()].flatMap(({ tag }) => (tag ? { ...tag, ...TAG_BOX } : [])),
    ];
    const isOutside = (a: (typeof boxes)[0]) =>
      Math.abs(2 * a.x - width) + a.width > width || Math.abs(2 * a.y - height) + a.height > height;
    const isCovered = (a: (typeof boxes)[0]) =>
      boxes.some(
        (b) => a !== b && 2 * Math.abs(a.x - b.x) < a.width + b.width && 2 * Math.abs(a.y - b.y) < a.height + b.height,
      );
    expect(boxes.filter((box) => isOutside(box) || isCovered(box))).toEqual([]);
  });
  fc.assert(property, { numRuns: 40 });
});

test('a long pipeline is folded, and jumps back or far ahead end at a tag', () => {
  const chain = upTo(49).map((table) => [table, table + 1]);
  const { height, routes } = fold(columnsOf(upTo(50), jumpsIn([...chain, [0, 40], [3, 6], [7, 7], [49, 8]])), 1200);
  expect(height).toBeLessThan(700);
  expect([...routes].flatMap(([name, { tag }]) => (tag ? `${name} ${tag.text}` : []))).toEqual([
    '0-40 to 40',
    '7-7 back to 7',
    '49-8 back to 8',
  ]);
});

test('of tables that all jump to each other, one way through is drawn', () => {
  const all = upTo(254).flatMap((from) => upTo(254).map((to) => [from, to]));
  const { places, routes } = fold(columnsOf(upTo(254), jumpsIn(all)), 1200);
  expect([places.size, routes.size]).toEqual([254, 253]);
});

test('a lit path follows resubmits that return, groups and recirculation', () => {
  const flow = (table: number, actions: string) => ({
    kind: 'flow' as const,
    table,
    rule: `table=${table}, priority=1 actions=${actions}`,
  });
  const { tables, jumps, droppedIn } = pathOf({
    step: [
      flow(0, 'resubmit(,7),goto_table:1'),
      flow(7, 'learn(table=1,output:NXM_OF_IN_PORT[])'),
      flow(1, 'group:1,resubmit(,8)'),
      { kind: 'group', rule: 'group_id=1,type=all,bucket=actions=ct(commit,table=2,nat(dst=10.0.0.1))' },
      flow(8, 'drop'),
      { kind: 'recirculation' },
      { kind: 'miss', table: 2 },
    ],
    dropped: { table: 2 },
  });
  expect([[...tables], [...jumps], droppedIn]).toEqual([[0, 7, 1, 8, 2], ['0-7', '0-1', '1-8', '1-2'], 2]);
});
