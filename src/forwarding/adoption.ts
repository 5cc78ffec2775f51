// From what a switch holds to the config that asks for exactly that.

import { createHash } from 'node:crypto';
import type { Edit } from '../broker/edit.js';
import { groupBy } from '../common/collections.js';
import type { Work } from '../common/work.js';
import type { Flow } from '../openflow/flow.js';
import { bindValue } from '../yang/bind.js';
import type { DataObject } from '../yang/data.js';
import { DataError } from '../yang/errors.js';
import type { DataPath } from '../yang/path.js';
import type { Schema } from '../yang/schema.js';
import { ruleData } from './decompile/rule.js';
import { compileEntry, entryPath, nodePath } from './entry.js';
import type { Intent } from './intent.js';
import type { ForwardingPolicy } from './policy.js';
import { isExempt } from './policy.js';
import type { Rule, RuleTable } from './rule.js';
import { flowOf, idInKey, learnMark, sameRule, tableInKey } from './rule.js';

export interface Adoption {
  readonly taken: readonly { readonly rule: Rule; readonly edit: Edit }[];
  /** A rule that is `atRisk` would become foreign on a switch that has config, and so could be removed. */
  readonly left: readonly { readonly rule: Rule; readonly reason: string; readonly atRisk: boolean }[];
}

/** A flow's id comes from its table, priority and match, so it is the same on every run. */
function idFor({ kind, key }: Rule): string {
  if (kind !== 'flow') return `${kind}/${idInKey(key)}`;
  return `flow/${tableInKey(key)}/adopted-${createHash('sha256').update(key, 'latin1').digest('hex').slice(0, 16)}`;
}

/** The entry that compiles to the very rule, or why there is none. */
function entryFor(schema: Schema, nodeId: string, node: DataPath, rule: Rule): Edit | string {
  const id = idFor(rule);
  const path = entryPath(node, id);
  const { unmodelled, cookie_mask: _, ...data } = ruleData(rule);
  if (unmodelled !== undefined) return 'the model cannot express all of it';
  try {
    const value = bindValue(schema, path, data) as DataObject;
    const { rules, problem } = compileEntry(nodeId, id, value);
    if (rules.length === 1 && sameRule(rules[0], rule)) return { operation: 'create', path, value };
    if (problem) return `config would refuse it: ${problem.reason}`;
    return rule.timeouts
      ? 'it has a timeout and lacks send_flow_rem, so it would have to be sent again'
      : 'it would have to be sent again in another form';
  } catch (error) {
    if (error instanceof DataError) return `config would refuse it: ${error.message}`;
    throw error;
  }
}

export function* adoptionOf(
  schema: Schema,
  nodeId: string,
  held: RuleTable,
  intent: Intent,
  policy: ForwardingPolicy,
): Work<Adoption> {
  const node = nodePath(schema, nodeId);
  const learned = new Set([...held.values()].flatMap(({ learns }) => learns));
  const isLearned = (rule: Rule): boolean =>
    learned.size > 0 && rule.kind === 'flow' && learned.has(learnMark(flowOf(rule) as Flow));
  const taken: Adoption['taken'][number][] = [];
  const left: Adoption['left'][number][] = [];
  for (const [key, rule] of held) {
    yield;
    if (sameRule(rule, intent.wanted(key))) continue;
    if (intent.isClaimed(key)) left.push({ rule, reason: 'config has another version of it', atRisk: false });
    else if (isExempt(policy, rule) || isLearned(rule))
      left.push({ rule, reason: 'it is exempt, or a learn action made it', atRisk: false });
    else {
      const outcome = entryFor(schema, nodeId, node, rule);
      if (typeof outcome === 'string') left.push({ rule, reason: outcome, atRisk: true });
      else taken.push({ rule, edit: outcome });
    }
  }
  // An entry without its group or meter would wait, and be taken off the switch meanwhile.
  for (let lacking = new Set(left.filter(({ atRisk }) => atRisk).map(({ rule }) => rule.key)); lacking.size > 0; ) {
    const groups = groupBy(taken.splice(0), ({ rule }) => rule.needs.some((key) => lacking.has(key)));
    for (const each of groups.get(false) ?? []) taken.push(each);
    for (const { rule } of groups.get(true) ?? [])
      left.push({ rule, reason: 'it uses a group or a meter that is left out', atRisk: true });
    lacking = new Set(groups.get(true)?.map(({ rule }) => rule.key));
  }
  return { taken, left };
}
