import { dataOf } from '../../forwarding/state/changes.js';

// From lines to entries, which take the place of those that config has for the same rules.

import type { Pausable } from '../../common/pausable.js';
import { type Target, targetOf } from '../../forwarding/mapping/compile/target.js';
import type { RuleKey } from '../../forwarding/rules/key.js';
import { flowOf, formatRule, type Rule, sameRule } from '../../forwarding/rules/rule.js';
import { entryChanges } from '../../forwarding/state/changes.js';
import { DesiredRules, ruleOf } from '../../forwarding/state/desired.js';
import { compileEntry, type Entry, withPortNames } from '../../forwarding/state/entry.js';
import { type EntryId, freeIdFor, keyLeafOf } from '../../forwarding/state/entry-id.js';
import { listOf, type ModelData } from '../../model/data.js';
import { findUnmet } from '../../openflow/known-packet.js';
import type { PresentSwitch } from '../support/config.js';
import { type Diagnostic, describePosition, type SourcePosition } from './diagnostics.js';
import type { Line } from './lines.js';

export function desiredOf(
  present: PresentSwitch,
  target: Target = targetOf(present.node, present.version),
): DesiredRules {
  const { nodeId, node, ports } = present;
  const desired = new DesiredRules();
  for (const { id, after } of entryChanges({ nodeId, before: undefined, after: node }))
    desired.set(id, compileEntry(nodeId, id, after as ModelData, target, ports));
  return desired;
}

export const portNamesOf = ({ notes }: Entry): string => String(notes.namedPorts.map(({ name }) => name).sort());

/** An entry that says the same in another spelling is left as it is, unless only the line's spelling can be sent. */
function saysTheSame(entry: Entry, line: Entry): boolean {
  const rule = line.rules[0] as Rule;
  const own = ruleOf(entry, rule.key);
  if (!own || !sameRule(own, rule) || portNamesOf(entry) !== portNamesOf(line)) return false;
  const flow = own.wire === rule.wire ? undefined : flowOf(own);
  return !flow || !findUnmet(flow);
}

/** With the lengths that the lines give to tunnel options. */
function targetWith(lines: readonly Line[], { node, version }: PresentSwitch): Target {
  const options = new Map(lines.flatMap(({ id, data }) => (id.startsWith('tunnel-option/') ? [[id, data]] : [])));
  const own = targetOf({ 'tunnel-option': listOf('index', [...options.values()]) }, version).optionLengths;
  return { version, optionLengths: Object.assign([...targetOf(node, version).optionLengths], own) };
}

export interface LineEntries {
  readonly entries: ReadonlyMap<EntryId, ModelData>;
  readonly positions: ReadonlyMap<EntryId, SourcePosition>;
}

/** Of two lines for one rule the later counts, as with `ovs-ofctl`. */
function* compileLines(
  lines: readonly Line[],
  present: PresentSwitch,
  target: Target,
  diagnostics: Diagnostic[],
): Pausable<Map<RuleKey, { entry: Entry; at: SourcePosition }>> {
  const byKey = new Map<RuleKey, { entry: Entry; at: SourcePosition }>();
  for (const { at, id, data } of lines) {
    const entry = compileEntry(present.nodeId, id, { ...keyLeafOf(id), ...data }, target, present.ports);
    const {
      rules: [rule],
      problem: { reason = '', inText } = {},
    } = entry;
    const earlier = rule && byKey.get(rule.key);
    if (earlier && !sameRule(earlier.entry.rules[0], rule))
      diagnostics.push({
        severity: 'warning',
        message: `it has no effect: ${describePosition(at)} takes its place`,
        at: earlier.at,
      });
    if (rule) byKey.set(rule.key, { entry, at });
    else
      diagnostics.push({
        severity: 'error',
        message: inText?.problem ?? reason,
        at: { ...at, offset: at.offset + (inText?.position ?? 0) },
      });
    yield;
  }
  return byKey;
}

export function* entriesFor(
  lines: readonly Line[],
  present: PresentSwitch,
  prunes: boolean,
  diagnostics: Diagnostic[],
): Pausable<LineEntries> {
  const target = targetWith(lines, present);
  const desired = desiredOf(present, target);
  const byKey = yield* compileLines(lines, present, target, diagnostics);
  const entries = new Map<EntryId, ModelData>();
  const positions = new Map<EntryId, SourcePosition>();
  const put = (id: EntryId, data: ModelData, at: SourcePosition): void => {
    entries.set(id, { ...data, ...keyLeafOf(id) });
    positions.set(id, at);
  };
  const newId = (rule: Rule): EntryId => freeIdFor(rule, 'flow', (id) => desired.entries.has(id));
  const stays = (entry: Entry): boolean =>
    entry.rules.every(({ key }) => {
      const line = byKey.get(key);
      return line ? saysTheSame(entry, line.entry) : !prunes;
    });
  for (const [key, { entry: line, at }] of byKey) {
    const entry = desired.firstClaimant(key);
    if (entry && stays(entry)) put(entry.id, dataOf(entry.source), at);
    else if (!entry || entries.has(entry.id)) put(newId(line.rules[0] as Rule), dataOf(line.source), at);
    else {
      put(entry.id, dataOf(line.source), at);
      // One entry can be two flows, and the line replaces only one of them.
      for (const other of prunes ? [] : entry.rules)
        if (!byKey.has(other.key)) put(newId(other), { text: withPortNames(entry, formatRule(other)) }, at);
    }
    yield;
  }
  return { entries, positions };
}
