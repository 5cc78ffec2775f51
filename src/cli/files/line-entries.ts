// From lines to entries, which take the place of those that config has for the same rules.

import { type Target, targetOf } from '../../forwarding/mapping/compile/target.js';
import type { RuleKey } from '../../forwarding/rules/key.js';
import { flowOf, formatRule, type Rule, sameRule } from '../../forwarding/rules/rule.js';
import { entryChanges } from '../../forwarding/state/changes.js';
import { DesiredRules, ruleOf } from '../../forwarding/state/desired.js';
import { compileEntry, type Entry } from '../../forwarding/state/entry.js';
import { type EntryId, freeIdFor, keyLeafOf } from '../../forwarding/state/entry-id.js';
import { listOf, type ModelData } from '../../model/data.js';
import { findUnmet } from '../../openflow/known-packet.js';
import type { Line } from './lines.js';

/** The switch that lines are for. */
export interface PresentSwitch {
  readonly nodeId: string;
  /** Its config so far. */
  readonly node: ModelData | undefined;
  readonly version: number;
}

function desiredOf({ nodeId, node }: PresentSwitch, target: Target): DesiredRules {
  const desired = new DesiredRules();
  for (const { id, after } of entryChanges({ nodeId, before: undefined, after: node }))
    desired.set(id, compileEntry(nodeId, id, after as ModelData, target));
  return desired;
}

/** An entry that says the same in another spelling is left as it is, unless only the line's spelling can be sent. */
function saysTheSame(entry: Entry, rule: Rule): boolean {
  const own = ruleOf(entry, rule.key);
  if (!own || !sameRule(own, rule)) return false;
  const flow = own.wire === rule.wire ? undefined : flowOf(own);
  return !flow || !findUnmet(flow);
}

/** With the lengths that the lines give to tunnel options. */
function targetWith(lines: readonly Line[], { node, version }: PresentSwitch): Target {
  const options = new Map(lines.flatMap(({ id, data }) => (id.startsWith('tunnel-option/') ? [[id, data]] : [])));
  const own = targetOf({ 'tunnel-option': listOf('index', [...options.values()]) }, version).optionLengths;
  return { version, optionLengths: Object.assign([...targetOf(node, version).optionLengths], own) };
}

/** The data of each entry by its id. Of two lines for one rule the later counts, as with `ovs-ofctl`. */
export function entriesFor(
  lines: readonly Line[],
  present: PresentSwitch,
  prunes: boolean,
  faults: string[],
): Map<EntryId, ModelData> {
  const target = targetWith(lines, present);
  const desired = desiredOf(present, target);
  const byKey = new Map<RuleKey, { rule: Rule; data: ModelData }>();
  for (const { place, id, data } of lines) {
    const { rules, problem } = compileEntry(present.nodeId, id, { ...keyLeafOf(id), ...data }, target);
    const [rule] = rules;
    if (rule) byKey.set(rule.key, { rule, data });
    else faults.push(`${place}: ${problem?.reason}`);
  }

  const entries = new Map<EntryId, ModelData>();
  const put = (id: EntryId, data: ModelData): void => void entries.set(id, { ...keyLeafOf(id), ...data });
  const isTaken = (id: EntryId): boolean => desired.entries.has(id);
  const putNew = (rule: Rule, data: ModelData): void => put(freeIdFor(rule, 'flow', isTaken), data);
  const stays = (entry: Entry): boolean =>
    entry.rules.every(({ key }) => {
      const line = byKey.get(key);
      return line ? saysTheSame(entry, line.rule) : !prunes;
    });
  for (const [key, { rule, data }] of byKey) {
    const [entry] = desired.claimants(key);
    if (entry && stays(entry)) entries.set(entry.id, entry.source);
    else if (!entry || entries.has(entry.id)) putNew(rule, data);
    else {
      put(entry.id, data);
      // One entry can be two flows, and the line replaces only one of them.
      for (const other of prunes ? [] : entry.rules)
        if (!byKey.has(other.key)) putNew(other, { text: formatRule(other) });
    }
  }
  return entries;
}
