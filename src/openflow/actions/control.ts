import { empty, type Layout, mapped, pad, rest, struct, u8, u16, u32 } from '../codec/layout.js';
import { NEEDS_CONNECTION, NEEDS_TCP } from '../prerequisites.js';
import { joined, readArguments, type Span } from '../text/span.js';
import { decimal, hexBytes, inRange, printDotted, printShortPort, shortPort, uint16, uint32 } from '../text/values.js';
import { bare, nicira, row } from './row.js';

// Actions that control the lookup, or concern the flow itself.

/** Means "no table" in `nx_resubmit` and `nx_conntrack`. */
export const NO_TABLE = 0xff;
export const SAME_PORT = 0xfff8;
export const MAX_CLAUSES = 64;

export interface Resubmit {
  readonly inPort: number;
  readonly tableId: number;
  /** If set, the lookup sees the addresses and ports of the connection's first packet. */
  readonly withOriginal?: true;
}

const toTable: Layout<Resubmit> = struct({ inPort: u16, tableId: u8 });
const withOriginal: Layout<Resubmit> = mapped(
  toTable,
  (action) => ({ ...action, withOriginal: true }),
  (action) => action,
);
const toPort: Layout<Resubmit> = mapped(
  u16,
  (inPort) => ({ inPort, tableId: NO_TABLE }),
  ({ inPort }) => inPort,
);

function parseResubmit(span: Span): Resubmit {
  const [port, afterPort] = span.cut(',');
  const [table, option] = afterPort?.cut(',') ?? [];
  const given = (part: Span | undefined): Span | undefined => (part?.trim().isEmpty ? undefined : part?.trim());
  const [inPort, tableId] = [given(port), given(table)];
  const action = {
    inPort: inPort ? shortPort(inPort) : SAME_PORT,
    tableId: tableId ? decimal(tableId, NO_TABLE) : NO_TABLE,
  };
  if (action.inPort === SAME_PORT && action.tableId === NO_TABLE) span.expected('a port, a table or both');
  return given(option)?.oneOf(['ct']) === undefined ? action : { ...action, withOriginal: true };
}

function printResubmit(action: Resubmit): string {
  const port = action.inPort === SAME_PORT ? '' : printShortPort(action.inPort);
  const table = action.tableId === NO_TABLE ? '' : String(action.tableId);
  if (action.withOriginal) return `resubmit(${port},${table},ct)`;
  return port && !table ? `resubmit:${port}` : `resubmit(${port},${table})`;
}

export const CONTROL_ROWS = {
  nx_resubmit: row({
    forms: [nicira(14, toTable, (action) => !action.withOriginal), nicira(44, withOriginal), nicira(1, toPort)],
    keywords: ['resubmit'],
    parse: parseResubmit,
    print: printResubmit,
    requires: (action) => [action.withOriginal === true && NEEDS_CONNECTION],
    inSet: true,
    yang: {
      container: 'nx-resubmit',
      leaves: { inPort: 'in-port', tableId: 'table' },
      defaults: { inPort: SAME_PORT, tableId: NO_TABLE },
    },
    example: 'ct_state=+est,ip actions=resubmit:2,resubmit(,10),resubmit(LOCAL,11,ct)',
  }),
  nx_clone: row({
    forms: [nicira(42, struct({ _pad: pad(6), nested: rest }))],
    keywords: ['clone'],
    parse: (value, context) => ({ nested: context.nested(value.pairs(), 'clone') }),
    print: ({ nested }, printNested) => `clone(${printNested(nested).join(',') || 'drop'})`,
    example: 'actions=clone(set_field:02:00:00:00:00:01->eth_dst,clone(output:2)),output:3',
  }),
  nx_exit: row({ forms: [nicira(17, empty)], ...bare('exit'), example: 'actions=output:2,exit' }),
  /** `clause` counts from 0, while text counts from 1. */
  nx_conjunction: row({
    forms: [nicira(34, struct({ clause: u8, clauseCount: u8, id: u32 }))],
    keywords: ['conjunction'],
    parse(value: Span) {
      const [id, share] = value.cut(',');
      const [clause, count] = share?.cut('/') ?? [];
      if (!clause || !count) return value.expected('ID,CLAUSE/CLAUSES');
      const clauseCount = decimal(count.trim(), MAX_CLAUSES, 2);
      return { clause: inRange(clause.trim(), 1, clauseCount) - 1, clauseCount, id: uint32(id.trim()) };
    },
    print: ({ id, clause, clauseCount }) => `conjunction(${id},${clause + 1}/${clauseCount})`,
    example: 'ip actions=conjunction(1234,1/2),conjunction(7,3/3)',
  }),
  /** The switch keeps the padding as part of the note. */
  nx_note: row({
    forms: [nicira(8, struct({ data: rest }))],
    keywords: ['note'],
    parse: (value) => ({ data: hexBytes(value) }),
    print: ({ data }) => `note:${printDotted(data)}`,
    example: 'actions=note:01.02.03.04.05.06',
  }),
  nx_fin_timeout: row({
    forms: [nicira(19, struct({ idleTimeout: u16, hardTimeout: u16 }))],
    keywords: ['fin_timeout'],
    parse(value: Span) {
      const given = readArguments(value, { idle_timeout: uint16, hard_timeout: uint16 });
      return { idleTimeout: given.idle_timeout ?? 0, hardTimeout: given.hard_timeout ?? 0 };
    },
    print: ({ idleTimeout, hardTimeout }) =>
      `fin_timeout(${joined([idleTimeout && `idle_timeout=${idleTimeout}`, hardTimeout && `hard_timeout=${hardTimeout}`])})`,
    needs: NEEDS_TCP,
    yang: {
      container: 'nx-action-fin-timeout',
      leaves: { idleTimeout: 'fin-idle-timeout', hardTimeout: 'fin-hard-timeout' },
      defaults: { idleTimeout: 0, hardTimeout: 0 },
    },
    example: 'tcp actions=fin_timeout(idle_timeout=5,hard_timeout=60)',
  }),
};
