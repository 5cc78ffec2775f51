import type { TraceOutput } from '../../../model/restconf.js';
import { jumpName } from './columns.js';

/** The part of a pipeline that a traced packet passed. */
export interface LitPath {
  readonly tables: ReadonlySet<number>;
  /** The names of the jumps. */
  readonly jumps: ReadonlySet<string>;
  readonly droppedIn: number | undefined;
}

const JUMP = /(?:goto_table:|resubmit\([^,()]*,|\bct\((?:[^()]*,)?table=)(\d+)/g;

/**
 * Steps do not record their origin, and a resubmit returns, so each step is attributed to the latest rule that names
 * its table.
 */
export function pathOf({ step: steps = [], dropped }: TraceOutput): LitPath {
  const tables = new Set<number>();
  const jumps = new Set<string>();
  const namedBy = new Map<number, number>();
  let current = 0;
  for (const { kind, table, rule = '' } of steps) {
    if ((kind === 'flow' || kind === 'miss') && table !== undefined) {
      if (tables.size > 0) jumps.add(jumpName({ from: namedBy.get(table) ?? current, to: table }));
      tables.add(table);
      current = table;
    }
    for (const [, target] of rule.matchAll(JUMP)) namedBy.set(Number(target), current);
  }
  return { tables, jumps, droppedIn: dropped?.table };
}
