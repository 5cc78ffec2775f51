// Whether the heap has room to take a change back. The figures are the peaks that a rollback and a revert were measured
// to need beyond what is in use after the change.

import { bytesLacking } from '../../common/memory.js';
import { type Rule, type RuleTable, sameRule } from '../rules/rule.js';
import type { DesiredRules } from '../state/desired.js';

const MIB = 1024 * 1024;
/** For a rule that is only compared, one that comes back, and an entry that goes. */
const BYTES = { compared: 500, restored: 1100, dropped: 1000 };
/** A rule that comes back is there as a message and as a record, whose JSON can be nine times as long. */
const COPIES_OF_RULE = 10;

/** How much a way back has to do. */
export interface WayBack {
  compared: number;
  restored: number;
  /** The length of the messages of the rules that come back. */
  restoredBytes: number;
  dropped: number;
}

export const bytesFor = ({ compared, restored, restoredBytes, dropped }: WayBack): number =>
  compared * BYTES.compared + restored * BYTES.restored + restoredBytes * COPIES_OF_RULE + dropped * BYTES.dropped;

export function addRestored(wayBack: WayBack, { wire }: Rule): void {
  wayBack.restored++;
  wayBack.restoredBytes += wire.length;
}

/** For a rollback from `desired` to the tables that a switch holds. */
export function rollbackTo(held: RuleTable, desired: DesiredRules): WayBack {
  const wayBack = { compared: held.size, restored: 0, restoredBytes: 0, dropped: desired.entries.size };
  for (const rule of held.values()) {
    const wanted = desired.desiredRule(rule.key);
    if (wanted) wayBack.dropped--;
    if (!sameRule(rule, wanted)) addRestored(wayBack, rule);
  }
  return wayBack;
}

/** Undefined if it fits. */
export function whyNoWayBack(wayBack: WayBack): string | undefined {
  const lacking = Math.ceil(bytesLacking(bytesFor(wayBack)) / MIB);
  if (lacking === 0) return undefined;
  return `its way back would not fit in memory, which lacks about ${lacking} MiB; change less at a time, or start Node with a larger --max-old-space-size`;
}
