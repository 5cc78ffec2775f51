import type { Rule } from '../forwarding/rules/rule.js';
import type { Wire } from '../openflow/codec/batch.js';
import { fromWire, toWire, wireIn } from '../openflow/codec/batch.js';
import { OPENFLOW_1_5 } from '../openflow/constants.js';
import type { MessageOf } from '../openflow/messages/message.js';
import { groupIn } from '../openflow/versions.js';
import { withVisiblePauses } from './pauses.js';
import type { Pipeline } from './pipeline.js';
import { readsTranslation } from './reparsing.js';
import { hashesFields, steered, unusedConjunctions } from './select-groups.js';
import type { LoadedRules } from './trace-text.js';
import { readoutRules } from './tunnel-readout.js';

/**
 * How a pipeline is adapted for a private switch so that a trace shows everything it does. The adaptation changes no
 * fate.
 */
export interface Instrumentation extends Pick<LoadedRules, 'helpers' | 'readout' | 'firstDraw' | 'readsTranslation'> {
  /** The OpenFlow version in which the rules are sent. */
  readonly version: number;
  readonly wireOf: (rule: Rule) => Wire;
}

export function instrumentationOf({ rules, version: own }: Pick<Pipeline, 'rules' | 'version'>): Instrumentation {
  const tunnels = readoutRules(rules, own);
  const wireWithReadouts = (rule: Rule): Wire => tunnels?.replacements.get(rule) ?? rule.wire;
  const steeredGroups = new Map<Rule, Wire>();
  for (const rule of rules.filter(({ kind }) => kind === 'group')) {
    const group = fromWire(wireWithReadouts(rule)) as MessageOf<'group_mod'>;
    if (hashesFields(group)) steeredGroups.set(rule, toWire(groupIn(steered(group), OPENFLOW_1_5), OPENFLOW_1_5));
  }
  // Only OpenFlow 1.5 can set a group's selection method.
  const version = steeredGroups.size > 0 ? OPENFLOW_1_5 : own;
  return {
    version,
    helpers: new Set(tunnels?.helpers),
    readout: tunnels?.readout,
    firstDraw: steeredGroups.size > 0 ? unusedConjunctions(rules) : undefined,
    readsTranslation: rules.some(readsTranslation),
    wireOf: (rule) => steeredGroups.get(rule) ?? wireIn(withVisiblePauses(wireWithReadouts(rule)), version),
  };
}
