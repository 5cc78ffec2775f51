// Finds the actions that Open vSwitch accepts in a rule, and then never executes.

import { ACTIONS, type Action, formatAction, isOpaque } from '../../openflow/actions.js';
import { Port } from '../../openflow/constants.js';
import { findField } from '../../openflow/match.js';
import type { Flow } from '../../openflow/messages/flow.js';
import { writtenBy } from '../../openflow/versions.js';
import { decodeRule, type Rule } from '../rules/rule.js';

/** An action set ends with one final action: the last one of the first of these kinds that the set has. */
const FINAL_ACTIONS: readonly Action['type'][] = ['group', 'output', 'nx_resubmit', 'nx_ct_clear', 'nx_conntrack'];
/** An action set runs only the last action of each of these kinds. */
const ONCE_IN_SET = /^(?:push_|pop_|dec_|nx_dec_|nx_(?:en|de)cap$)/;

const skipped = (action: Action, cause: string): string => `the switch skips ${formatAction(action)}: ${cause}`;

function skippedInSet(actions: readonly Action[], place: string): string[] {
  const finalType = FINAL_ACTIONS.find((type) => actions.some((action) => action.type === type));
  const final = actions.findLast(({ type }) => type === finalType);
  const fix = place === 'a bucket' ? 'use a bucket for each, or resubmit to a table' : 'apply it instead';
  return actions.flatMap((action, index) => {
    if (isOpaque(action) || action === final || action.type === 'nx_note') return [];
    if (!ACTIONS[action.type].inSet)
      return skipped(action, `${place} is an action set, which cannot hold it; resubmit to a table that has it`);
    if (final && FINAL_ACTIONS.includes(action.type))
      return skipped(action, `${place} is an action set, which ends with ${formatAction(final)} alone; ${fix}`);
    const isRepeated =
      ONCE_IN_SET.test(action.type) && actions.slice(index + 1).some(({ type }) => type === action.type);
    return isRepeated ? skipped(action, `${place} is an action set, which runs only the last of its kind`) : [];
  });
}

/** Whether an action may change the packet's ingress port. */
function mayChangeIngress(action: Action): boolean {
  const written = writtenBy(action)?.field;
  if (written) return written.endsWith('in_port');
  return isOpaque(action) || /resubmit|group|move|pop$|load/.test(action.type);
}

function skippedInList(actions: readonly Action[], { match }: Flow): string[] {
  const ingress = Number(findField(match, 'in_port')?.value);
  const [changesAt, exitsAt] = [
    actions.findIndex(mayChangeIngress),
    actions.findIndex(({ type }) => type === 'nx_exit'),
  ];
  return actions.flatMap((action, index) => {
    if (exitsAt >= 0 && index > exitsAt) return action.type === 'nx_note' ? [] : skipped(action, 'it comes after exit');
    const isBack =
      action.type === 'output' &&
      action.port === ingress &&
      ingress !== Port.CONTROLLER &&
      (changesAt < 0 || index < changesAt);
    return isBack ? skipped(action, 'the packet came in by that port; to send it back write in_port') : [];
  });
}

export function skippedActionsIn(rule: Rule): string[] {
  const mod = decodeRule(rule);
  if (mod.type === 'group_mod') return mod.buckets.flatMap(({ actions }) => skippedInSet(actions, 'a bucket'));
  if (mod.type !== 'flow_mod') return [];
  return mod.instructions.flatMap((instruction) => {
    if (instruction.type === 'apply_actions') return skippedInList(instruction.actions, mod);
    return instruction.type === 'write_actions' ? skippedInSet(instruction.actions, 'write_actions') : [];
  });
}
