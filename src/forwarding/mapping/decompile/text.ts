import { type Action, encodeActions, formatAction, opaqueAction } from '../../../openflow/actions.js';
import { versionOfWire } from '../../../openflow/codec/batch.js';
import { CodecError } from '../../../openflow/codec/bytes.js';
import { opaqueField } from '../../../openflow/match.js';
import { parseActions } from '../../../openflow/text/actions.js';
import { formatFlow } from '../../../openflow/text/flow.js';
import { formatGroup } from '../../../openflow/text/group.js';
import { Span, TextError } from '../../../openflow/text/span.js';
import { actionsIn } from '../../../openflow/versions.js';
import { canonicalActions } from '../../rules/canonical.js';
import { decodeRule, formatRule, type Rule } from '../../rules/rule.js';

function readsBack(action: Action, version: number): boolean {
  const bytesOf = (actions: readonly Action[]): Buffer => encodeActions(canonicalActions(actions, version));
  try {
    const parsed = parseActions(Span.of(formatAction(action)).pairs(), { place: 'flow', packet: undefined, depth: 1 });
    return bytesOf(actionsIn(parsed, version)).equals(bytesOf([action]));
  } catch (error) {
    if (error instanceof TextError || error instanceof CodecError) return false;
    throw error;
  }
}

/**
 * Replaces actions with their hex form. Only top-level actions are replaced, because those inside `ct` parse nowhere
 * else.
 */
function inHex<T extends object>(owner: T, isInHex: (action: Action) => boolean): T {
  if (!('actions' in owner)) return owner;
  return {
    ...owner,
    actions: (owner.actions as readonly Action[]).map((action) => (isInHex(action) ? opaqueAction(action) : action)),
  };
}

/**
 * Yields ways to write a rule, the most readable first: as `ovs-ofctl` prints it, then with hex for each action that
 * loses something in text, and finally all in hex.
 */
export function* spellingsOf(rule: Rule): Generator<string> {
  yield formatRule(rule);
  const message = decodeRule(rule);
  const version = versionOfWire(rule.wire);
  for (const isAll of [false, true]) {
    const isInHex = (action: Action): boolean => isAll || !readsBack(action, version);
    if (message.type === 'group_mod')
      yield formatGroup({ ...message, buckets: message.buckets.map((bucket) => inHex(bucket, isInHex)) });
    if (message.type !== 'flow_mod') continue;
    const match = isAll ? message.match.map((field) => opaqueField(field, version)) : message.match;
    yield formatFlow({ ...message, match, instructions: message.instructions.map((each) => inHex(each, isInHex)) });
  }
}
