// Estimates whether the heap has room to undo a change. The figures are the measured peaks of a rollback and a revert,
// above the memory in use after the change.

import { bytesLacking } from '../../common/memory.js';
import { type Rule, type RuleTable, sameRule } from '../rules/rule.js';
import type { DesiredRules } from '../state/desired.js';

const MIB = 1024 * 1024;
/** Bytes for each rule that is compared, each rule that is restored, and each entry that is dropped. */
const BYTES = { compared: 500, restored: 1100, dropped: 1000 };
/** A restored rule exists both as a message and as a stored record, whose JSON can be nine times as long. */
const COPIES_OF_RULE = 10;

/** The amount of work in a rollback or a revert, as counts of rules and entries. */
export interface UndoCost {
  compared: number;
  restored: number;
  /** The total length of the restored rules' messages. */
  restoredBytes: number;
  dropped: number;
}

export const bytesFor = ({ compared, restored, restoredBytes, dropped }: UndoCost): number =>
  compared * BYTES.compared + restored * BYTES.restored + restoredBytes * COPIES_OF_RULE + dropped * BYTES.dropped;

export function addRestored(undoCost: UndoCost, { wire }: Rule): void {
  undoCost.restored++;
  undoCost.restoredBytes += wire.length;
}

/** Counts the work of a rollback from `desired` to the tables in `held`. */
export function rollbackCostOf(held: RuleTable, desired: DesiredRules): UndoCost {
  const undoCost = { compared: held.size, restored: 0, restoredBytes: 0, dropped: desired.entries.size };
  for (const rule of held.values()) {
    const wanted = desired.desiredRule(rule.key);
    if (wanted) undoCost.dropped--;
    if (!sameRule(rule, wanted)) addRestored(undoCost, rule);
  }
  return undoCost;
}

/** Returns a reason to refuse a change whose undo would not fit in the heap, or undefined if it fits. */
export function undoRefusalReason(undoCost: UndoCost): string | undefined {
  const lacking = Math.ceil(bytesLacking(bytesFor(undoCost)) / MIB);
  if (lacking === 0) return undefined;
  return `undoing the change would not fit in memory: it needs about ${lacking} MiB more; change less at a time, or start Node with a larger --max-old-space-size`;
}
