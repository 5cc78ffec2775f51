import { versionOfWire, type Wire } from '../../openflow/codec/batch.js';
import { encoded } from '../../openflow/codec/layout.js';
import { matchField } from '../../openflow/match.js';
import type { RuleKey } from '../rules/key.js';
import { flowMod, flowOf, NO_FLOW_DATA, type Rule } from '../rules/rule.js';
import type { PlannedMod, RuleChange } from './plan.js';

// In OpenFlow 1.0, "no VLAN tag" is `vlan_tci=0`. Open vSwitch dumps such a flow with `vlan_vid=0`, but a strict delete
// or an add treats the two as different flows. So a dumped flow that we change or remove is also deleted in the older
// spelling.

const NO_TAG = encoded(matchField, { field: 'vlan_vid', value: 0n }).toString('latin1');

export const mayBeUntagged = (key: RuleKey): boolean => key.includes(NO_TAG);

function olderRemoval(rule: Rule): Wire | undefined {
  const flow = flowOf(rule);
  if (!flow?.match.some((field) => field.field === 'vlan_vid' && field.value === 0n && field.mask === undefined))
    return undefined;
  const match = flow.match.map((field) =>
    field.field === 'vlan_vid' ? ({ field: 'vlan_tci', value: 0n } as const) : field,
  );
  return flowMod('delete_strict', { ...flow, ...NO_FLOW_DATA, match }, versionOfWire(rule.wire));
}

/**
 * Adds a delete in the older spelling after each step on a key in `found`, the dumped flows that may have that
 * spelling.
 */
export function withOlderRemovals<T extends PlannedMod>(
  steps: readonly T[],
  found: ReadonlySet<RuleKey>,
): readonly T[] {
  if (found.size === 0) return steps;
  const all: T[] = [];
  for (const step of steps) {
    const { previous } = step as PlannedMod & Partial<RuleChange>;
    const wire = previous && found.has(previous.key) ? olderRemoval(previous) : undefined;
    all.push(step);
    if (wire) all.push({ ...step, wire });
  }
  return all;
}
