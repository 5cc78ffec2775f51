// Actions whose numbers differ from flow to flow, so that caching their words would gain little. Each is read only in
// the spelling that a dump uses, and is passed to its row's encoder.

import { CtFlag } from '../../../openflow/actions/conntrack.js';
import { MAX_CLAUSES, NO_TABLE } from '../../../openflow/actions/control.js';
import type { KnownAction } from '../../../openflow/actions.js';
import type { Scanner } from '../../../openflow/text/scanner.js';
import { LAST_SHORT_PORT } from '../../../openflow/text/values.js';

const NOTHING_NESTED = Buffer.alloc(0);

function scanOutput(scanner: Scanner): KnownAction | undefined {
  const port = scanner.decimal(LAST_SHORT_PORT);
  return port > 0 ? { type: 'output', port, maxLength: 0 } : undefined;
}

function scanConjunction(scanner: Scanner): KnownAction | undefined {
  const id = scanner.decimal(0xffffffff);
  const clause = scanner.take(',') ? scanner.decimal(MAX_CLAUSES) : -1;
  const clauseCount = scanner.take('/') ? scanner.decimal(MAX_CLAUSES) : -1;
  const isValid = id >= 0 && clause >= 1 && clauseCount >= Math.max(2, clause) && scanner.take(')');
  return isValid ? { type: 'nx_conjunction', clause: clause - 1, clauseCount, id } : undefined;
}

function scanConntrack(scanner: Scanner): KnownAction | undefined {
  const flags = scanner.take('commit,') ? CtFlag.COMMIT : 0;
  const hasTable = scanner.take('table=');
  const tableId = hasTable ? scanner.decimal(NO_TABLE - 1) : NO_TABLE;
  const zone = scanner.take(hasTable ? ',zone=' : 'zone=') ? scanner.decimal(0xffff) : -1;
  if (tableId < 0 || zone < 0 || !scanner.take(')')) return undefined;
  return { type: 'nx_conntrack', flags, zoneHeader: 0, zone, tableId, alg: 0, nested: NOTHING_NESTED };
}

function scanAction(scanner: Scanner): KnownAction | undefined {
  if (scanner.take('output:')) return scanOutput(scanner);
  if (scanner.take('conjunction(')) return scanConjunction(scanner);
  return scanner.take('ct(') ? scanConntrack(scanner) : undefined;
}

/**
 * Reads such an action. It is always canonical, is the same in every version, needs no other rule, and keeps the packet
 * class.
 */
export function scanNumberedAction(scanner: Scanner): KnownAction | undefined {
  const action = scanAction(scanner);
  return scanner.isAtWordEnd ? action : undefined;
}
