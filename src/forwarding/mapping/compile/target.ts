import { itemsIn, type ModelData, numberIn } from '../../../model/data.js';
import { type Rewrite, withActions } from '../../../openflow/action-walk.js';
import type { Action } from '../../../openflow/actions.js';
import { formatHex, ones } from '../../../openflow/addresses.js';
import { OPENFLOW_1_3 } from '../../../openflow/constants.js';
import { FIELDS } from '../../../openflow/fields.js';
import type { MatchField } from '../../../openflow/match.js';
import type { Flow } from '../../../openflow/messages/flow.js';
import type { Group } from '../../../openflow/messages/group.js';
import { OptionTooShort } from './invalid.js';

/** What an entry's encoding depends on, besides the entry itself. */
export interface Target {
  /** The wire version of the switch's connection. */
  readonly version: number;
  /** The lengths in bytes of the tunnel options in the switch's config, by index. */
  readonly optionLengths: readonly (number | undefined)[];
}

export const DEFAULT_TARGET: Target = { version: OPENFLOW_1_3, optionLengths: [] };

export function targetOf(node: ModelData | undefined, version: number): Target {
  const optionLengths: (number | undefined)[] = [];
  for (const option of itemsIn(node, 'tunnel-option'))
    optionLengths[numberIn(option, 'index') ?? 0] = numberIn(option, 'length');
  return { version, optionLengths };
}

export function sameTarget(a: Target, b: Target): boolean {
  const { length } = a.optionLengths;
  if (a.version !== b.version || length !== b.optionLengths.length) return false;
  for (let index = 0; index < length; index++) if (a.optionLengths[index] !== b.optionLengths[index]) return false;
  return true;
}

/**
 * Fits a tunnel metadata field to its option's length. A mask that covers the whole option is dropped, as the switch's
 * dump does.
 */
function fitted(field: MatchField, { optionLengths }: Target): MatchField {
  const length = field.field === 'unknown' ? undefined : optionLengths[FIELDS[field.field].option ?? -1];
  if (field.field === 'unknown' || length === undefined) return field;
  const whole = ones(8 * length);
  const { value, mask = whole } = field;
  if (value > whole)
    throw new OptionTooShort(
      `${formatHex(value)} does not fit in ${field.field}, whose tunnel option has ${length} bytes`,
    );
  return (mask & whole) === whole && length > 0
    ? { field: field.field, value }
    : { field: field.field, value, mask: mask & whole };
}

export function fitting(target: Target): Rewrite {
  return (action: Action) => {
    if (!('field' in action)) return action;
    const field = fitted(action.field, target);
    return field === action.field ? action : { ...action, field };
  };
}

export function flowFor(flow: Flow, target: Target): Flow {
  if (target.optionLengths.length === 0) return flow;
  const instructions = flow.instructions.map((instruction) => withActions(instruction, fitting(target)));
  return { ...flow, match: flow.match.map((field) => fitted(field, target)), instructions };
}

export function groupFor(group: Group, target: Target): Group {
  return { ...group, buckets: group.buckets.map((bucket) => withActions(bucket, fitting(target))) };
}
