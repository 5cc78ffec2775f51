import { Writer } from '../../openflow/codec/bytes.js';
import { matchFields, normalMatch } from '../../openflow/match.js';
import type { Flow } from '../../openflow/messages/flow.js';

/**
 * A rule's identity on a switch: a flow's table, priority and match, or a kind and a number, as in `group 5`. The
 * ledger stores keys, so their form is fixed, and the same in every version of OpenFlow.
 */
export type RuleKey = string & { readonly brand: 'RuleKey' };

const FLOW_KEY_LEAD = 'f'.charCodeAt(0);
const keyWriter = new Writer();

/**
 * Starts a flow's key, and returns the writer for the fields of its normal match. The writer is shared, and the next
 * call resets it.
 */
export function startFlowKey(tableId: number, priority: number): Writer {
  keyWriter.length = 0;
  keyWriter.uint(1, FLOW_KEY_LEAD);
  keyWriter.uint(1, tableId);
  keyWriter.uint(2, priority);
  return keyWriter;
}

/** `fields` are the encoded fields of a normal match, in OpenFlow 1.3. */
export function flowKeyOf(tableId: number, priority: number, fields: string): RuleKey {
  return (String.fromCharCode(FLOW_KEY_LEAD, tableId, priority >> 8, priority & 0xff) + fields) as RuleKey;
}

export function flowKey({ tableId, priority, match }: Pick<Flow, 'tableId' | 'priority' | 'match'>): RuleKey {
  const writer = startFlowKey(tableId, priority);
  matchFields.write(writer, normalMatch(match));
  return writer.toLatin1() as RuleKey;
}

export const numberedKey = (kind: 'group' | 'meter' | 'tunnel-option', id: number): RuleKey =>
  `${kind} ${id}` as RuleKey;
/** Returns the number in the key of a group, a meter or a tunnel option. */
export const idInKey = (key: RuleKey): number => Number(key.slice(key.indexOf(' ')));
export const tableInKey = (key: RuleKey): number => key.charCodeAt(1);
export const priorityInKey = (key: RuleKey): number => key.charCodeAt(2) * 256 + key.charCodeAt(3);
export const isOptionKey = (key: RuleKey): boolean => key.startsWith('tunnel-option');
export const isFlowKey = (key: RuleKey): boolean => key.startsWith('f');
