import type { VNode } from 'preact';
import type { PipelineJump, PipelineTable } from '../../../model/restconf.js';
import { counted, PLAN_SIGNS, STUCK_STATES } from '../../../model/summaries.js';
import { number } from '../parts.js';
import type { Point } from '../point.js';
import { TABLE_BOX, TAG_BOX } from './columns.js';
import type { Route } from './rows.js';

interface TableShapeProps {
  readonly table: PipelineTable;
  readonly place: Point;
  /** From 0 to 1. */
  readonly load: number;
  readonly light: 'lit' | 'dropped' | undefined;
  readonly isChosen: boolean;
  onChoose?(): void;
  onPoint(isPointed: boolean): void;
}

interface JumpShapeProps {
  readonly jump: PipelineJump;
  readonly route: Route;
  readonly load: number;
  readonly isLit: boolean;
  /** Whether the jump leads to or from the table under the pointer. */
  readonly isNear: boolean;
}

interface Mark {
  readonly tone: string;
  readonly text: string;
}

const COMPACT = new Intl.NumberFormat('en', { notation: 'compact' });
const compact = (value: number | string): string => COMPACT.format(Number(value));
const classes = (...names: (string | false | undefined)[]): string => names.filter(Boolean).join(' ');
const packetsText = (packets: string | undefined): string | false =>
  packets !== undefined && counted(Number(packets), 'packet');
const MARK_HEIGHT = 15;

function describeTable(table: PipelineTable): string {
  const { id, flows = 0, foreign, packets, warnings, added, changed, removed, affected } = table;
  const facts = [
    counted(flows, 'flow'),
    foreign && `${number(foreign)} foreign`,
    packetsText(packets),
    ...STUCK_STATES.map((state) => table[state] && `${number(table[state])} ${state}`),
    warnings && `${number(warnings)} with a warning`,
    added && `${number(added)} to add`,
    changed && `${number(changed)} to change`,
    removed && `${number(removed)} to remove`,
    affected && `${number(affected)} with a group, meter or option that changes`,
  ];
  return `Table ${id}: ${facts.filter(Boolean).join(', ')}`;
}

function changeMarks({ added = 0, changed = 0, removed = 0, affected = 0 }: PipelineTable): Mark[] {
  const counts = [
    ['add', added],
    ['change', changed + affected],
    ['remove', removed],
  ] as const;
  return counts.flatMap(([tone, count]) => (count > 0 ? { tone, text: PLAN_SIGNS[tone] + compact(count) } : []));
}

function problemMarks({ failed = 0, waiting = 0, shadowed = 0, warnings = 0 }: PipelineTable): Mark[] {
  const stuck = failed + waiting + shadowed;
  return [
    ...(stuck > 0 ? [{ tone: 'failed', text: `${compact(stuck)} stuck` }] : []),
    ...(warnings > 0 ? [{ tone: 'waiting', text: `! ${compact(warnings)}` }] : []),
  ];
}

/** Draws marks side by side, starting at the right corner of a box. */
function Marks({ marks, y }: { marks: readonly Mark[]; y: number }): VNode {
  let right = TABLE_BOX.width + 3;
  return (
    <>
      {marks.toReversed().map(({ tone, text }) => {
        const width = 8 + 7 * text.length;
        right -= width + 1;
        return (
          <g key={tone} class={`mark ${tone}`}>
            <rect x={right} y={y - MARK_HEIGHT / 2} width={width} height={MARK_HEIGHT} rx={MARK_HEIGHT / 2} />
            <text x={right + width / 2} y={y}>
              {text}
            </text>
          </g>
        );
      })}
    </>
  );
}

export function TableShape({ table, place, load, light, isChosen, onChoose, onPoint }: TableShapeProps): VNode {
  const { id, flows = 0, foreign = 0, packets = '0' } = table;
  const { width, height } = TABLE_BOX;
  const count = flows + foreign;
  const lines = [
    count === 0 ? 'empty' : `${compact(count)} ${count === 1 ? 'flow' : 'flows'}`,
    ...(packets === '0' ? [] : [`${compact(packets)} ${packets === '1' ? 'pkt' : 'pkts'}`]),
  ];
  const top = lines.length > 1 ? 13 : 19;
  const onKeyDown = (event: KeyboardEvent): void => {
    if (event.key !== 'Enter' && event.key !== ' ') return;
    event.preventDefault();
    onChoose?.();
  };
  const control =
    onChoose && ({ role: 'button', tabindex: 0, 'aria-pressed': isChosen, onClick: onChoose, onKeyDown } as const);
  return (
    <g
      class={classes('table', count === 0 && 'vacant', light && 'lit', light === 'dropped' && light)}
      data-table={id}
      transform={`translate(${place.x - width / 2} ${place.y - height / 2})`}
      {...control}
      onPointerEnter={() => onPoint(true)}
      onPointerLeave={() => onPoint(false)}
    >
      <title>{describeTable(table)}</title>
      <rect class="box" {...TABLE_BOX} rx={7} />
      <rect class="load" {...TABLE_BOX} rx={7} fill-opacity={0.2 * load} />
      <text class="name" x={width / 2} y={top}>
        table {id}
      </text>
      {lines.map((line, index) => (
        <text key={line} x={width / 2} y={top + 15 + 13 * index}>
          {line}
        </text>
      ))}
      <Marks marks={problemMarks(table)} y={-2} />
      <Marks marks={changeMarks(table)} y={height + 2} />
    </g>
  );
}

export function JumpShape({ jump, route: { path, tag, head }, load, isLit, isNear }: JumpShapeProps): VNode {
  const { from, to, by = [], flows = 0, packets, action } = jump;
  const facts = [by.join(' and '), counted(flows, 'flow'), packetsText(packets), action && `to ${action}`];
  return (
    <g
      class={classes('jump', action, by.includes('ct') && 'ct', load > 0 && 'busy', isLit && 'lit', isNear && 'near')}
      data-jump={`${from}-${to}`}
    >
      <title>{`From table ${from} to ${to}: ${facts.filter(Boolean).join(', ')}`}</title>
      <path class="line" d={path} stroke-width={Math.max(isLit ? 2.5 : 1.2, 3.2 * load)} />
      <path class="head" d={head} />
      {tag && (
        <rect x={tag.x - TAG_BOX.width / 2} y={tag.y - TAG_BOX.height / 2} {...TAG_BOX} rx={TAG_BOX.height / 2} />
      )}
      {tag && (
        <text x={tag.x} y={tag.y}>
          {tag.text}
        </text>
      )}
    </g>
  );
}
