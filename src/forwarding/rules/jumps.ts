import { NO_TABLE } from '../../openflow/actions/control.js';
import type { Action } from '../../openflow/actions.js';
import type { Flow } from '../../openflow/messages/flow.js';

export interface Jump {
  readonly table: number;
  readonly by: 'goto_table' | 'resubmit' | 'ct';
}

/**
 * Returns the jumps of a flow or a group, given its actions at every depth. A resubmit without a table stays in the
 * flow's table.
 */
export function jumpsOf(actions: readonly Action[], flow?: Flow): Jump[] {
  const jumps: Jump[] = [];
  for (const action of actions) {
    if (action.type === 'nx_conntrack') jumps.push({ table: action.tableId, by: 'ct' });
    else if (action.type === 'nx_resubmit')
      jumps.push({ table: action.tableId === NO_TABLE && flow ? flow.tableId : action.tableId, by: 'resubmit' });
  }
  for (const instruction of flow?.instructions ?? [])
    if (instruction.type === 'goto_table') jumps.push({ table: instruction.tableId, by: 'goto_table' });
  return jumps.filter(({ table }) => table !== NO_TABLE);
}
