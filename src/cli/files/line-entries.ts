// From lines to entries, which take the place of those that config has for the same rules.

import { groupBy } from '../../common/collections.js';
import type { Pausable } from '../../common/pausable.js';
import { type Target, targetOf } from '../../forwarding/mapping/compile/target.js';
import type { RuleKey } from '../../forwarding/rules/key.js';
import { flowOf, formatRule, type Rule, sameRule } from '../../forwarding/rules/rule.js';
import type { EntryChange, EntrySource } from '../../forwarding/state/changes.js';
import { dataOf, entryChanges, textOf } from '../../forwarding/state/changes.js';
import { DesiredRules, ruleOf } from '../../forwarding/state/desired.js';
import { type Entry, withPortNames } from '../../forwarding/state/entry.js';
import { compiledEntries, EntryCompiler } from '../../forwarding/state/entry-compiler.js';
import {
  type EntryId,
  entryPath,
  flowEntryId,
  freeIdFor,
  keyLeafOf,
  nodePath,
} from '../../forwarding/state/entry-id.js';
import { listOf, type ModelData } from '../../model/data.js';
import { findUnmet } from '../../openflow/known-packet.js';
import type { DataObject } from '../../yang/data/data.js';
import { sameData } from '../../yang/data/data.js';
import { KeyedList } from '../../yang/data/keyed-list.js';
import { EntryShape } from '../../yang/data/packed.js';
import type { DataPath, PathStep } from '../../yang/data/path.js';
import { valueAt, withValueAt } from '../../yang/data/tree.js';
import type { ListNode, Schema } from '../../yang/schema.js';
import type { PresentSwitch } from '../support/config.js';
import { type Diagnostic, describePosition, type SourcePosition } from './diagnostics.js';
import type { Line } from './lines.js';

const STEP = 64;

/** A table's flows, or all entries of another kind. */
const listOfEntry = (id: EntryId): string => id.slice(0, id.indexOf('/', id.startsWith('flow/') ? 'flow/'.length : 0));

export function desiredOf({ nodeId, node, ports, version }: PresentSwitch): DesiredRules {
  const desired = new DesiredRules();
  for (const entry of compiledEntries(nodeId, node, targetOf(node, version), ports)) desired.set(entry.id, entry);
  return desired;
}

export const portNamesOf = ({ notes }: Entry): string => String(notes.namedPorts.map(({ name }) => name).sort());

/** An entry that says the same in another spelling is left as it is, unless only the line's spelling can be sent. */
function saysTheSame(entry: Entry, line: Entry): boolean {
  if (entry.rules === line.rules) return true;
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

export interface LineEntry {
  readonly source: EntrySource;
  readonly at: SourcePosition;
}

interface CompiledLine {
  readonly entry: Entry;
  readonly at: SourcePosition;
}

/** The entries that config has, so that a line can be told to be one of them without compiling either. */
class StoredEntries {
  readonly all: readonly EntryChange[];
  private readonly byText: Map<string | undefined, EntryChange> = new Map();

  constructor({ nodeId, node }: PresentSwitch) {
    this.all = entryChanges({ nodeId, before: undefined, after: node });
    for (const each of this.all) this.byText.set(textOf(each.after) ?? each.id, each);
  }

  /** The one that is written just as the line is. */
  like({ id, data }: Line): EntryChange | undefined {
    const found = this.byText.get((data.text as string | undefined) ?? id);
    const isInPlace = found && (id.endsWith('/') ? found.id.startsWith(id) : found.id === id);
    return isInPlace && (data.text !== undefined || sameData(found.after, data)) ? found : undefined;
  }
}

/** Makes the entry that holds a flow's text. */
function flowMaker(schema: Schema): (id: string, text: string) => EntrySource {
  const { node } = entryPath(nodePath(schema, ''), flowEntryId(0, '')).at(-1) as PathStep;
  const shape = EntryShape.of(node as ListNode, { text: '', id: '' }, []) as EntryShape;
  return (id, text) => shape.pack([text, id]);
}

/** Of two lines for one rule the later counts, as with `ovs-ofctl`. */
function addLine(byKey: Map<RuleKey, CompiledLine>, line: CompiledLine, diagnostics: Diagnostic[]): void {
  const { entry, at } = line;
  const [rule] = entry.rules;
  if (!rule) {
    const { reason = '', inText } = entry.problem ?? {};
    diagnostics.push({
      severity: 'error',
      message: inText?.problem ?? reason,
      at: { ...at, offset: at.offset + (inText?.position ?? 0) },
    });
    return;
  }
  const earlier = byKey.get(rule.key);
  if (earlier && !sameRule(earlier.entry.rules[0], rule))
    diagnostics.push({
      severity: 'warning',
      message: `it has no effect: ${describePosition(at)} takes its place`,
      at: earlier.at,
    });
  byKey.set(rule.key, line);
}

export function* entriesFor(
  schema: Schema,
  lines: readonly Line[],
  present: PresentSwitch,
  prunes: boolean,
  diagnostics: Diagnostic[],
): Pausable<Map<EntryId, LineEntry>> {
  const stored = new StoredEntries(present);
  const likes = lines.map((line) => stored.like(line));
  const entries = new Map<EntryId, LineEntry>();
  // Entries that are all installed are valid, and none shares its rule with another. So only a list with a new line
  // is compiled, unless that is a tunnel option, on which any flow may depend.
  const edited = new Set(lines.flatMap(({ id }, index) => (likes[index] ? [] : listOfEntry(id))));
  const compilesAll = !present.isSettled || edited.has('tunnel-option');
  const isCompiled = (id: EntryId): boolean => compilesAll || (edited.size > 0 && edited.has(listOfEntry(id)));

  const compiler = new EntryCompiler(present.nodeId, targetWith(lines, present), present.ports);
  const compiled = new Map<EntryId, Entry>();
  const claimants = new Map<RuleKey, Entry>();
  for (const { id, after } of stored.all) {
    if (!isCompiled(id)) continue;
    const entry = compiler.compile(id, after as EntrySource);
    for (const { key } of entry.rules) if (!((claimants.get(key)?.id ?? id) < id)) claimants.set(key, entry);
    if (compiled.set(id, entry).size % STEP === 0) yield;
  }
  const flowOfText = flowMaker(schema);
  const sourceOf = (id: EntryId, data: ModelData): EntrySource =>
    id.startsWith('flow/')
      ? flowOfText(id.slice(id.indexOf('/', 'flow/'.length) + 1), data.text as string)
      : { ...data, ...keyLeafOf(id) };
  const byKey = new Map<RuleKey, CompiledLine>();
  for (const [index, { at, id, data }] of lines.entries()) {
    const like = likes[index];
    if (like && !isCompiled(id)) entries.set(like.id, { source: like.after as EntrySource, at });
    else
      addLine(
        byKey,
        { entry: (like && compiled.get(like.id)) ?? compiler.compile(id, sourceOf(id, data)), at },
        diagnostics,
      );
    if (index % STEP === 0) yield;
  }

  const put = (id: EntryId, data: ModelData, at: SourcePosition): void =>
    void entries.set(id, { source: sourceOf(id, data), at });
  const newId = (rule: Rule): EntryId => freeIdFor(rule, 'flow', (id) => compiled.has(id));
  const stays = (entry: Entry): boolean =>
    entry.rules.every(({ key }) => {
      const line = byKey.get(key);
      return line ? saysTheSame(entry, line.entry) : !prunes;
    });
  for (const [key, { entry: line, at }] of byKey) {
    const entry = claimants.get(key);
    if (entry && stays(entry)) entries.set(entry.id, { source: entry.source, at });
    else {
      const text = textOf(line.source);
      const isNew = !entry || entries.has(entry.id);
      put(isNew ? newId(line.rules[0] as Rule) : entry.id, text === undefined ? dataOf(line.source) : { text }, at);
      // One entry can be two flows, and the line replaces only one of them.
      for (const other of prunes || isNew ? [] : entry.rules)
        if (!byKey.has(other.key)) put(newId(other), { text: withPortNames(entry as Entry, formatRule(other)) }, at);
    }
    if (entries.size % STEP === 0) yield;
  }
  return entries;
}

/** A root with these entries in one switch's config. */
export function withEntries(
  schema: Schema,
  root: DataObject,
  node: DataPath,
  entries: ReadonlyMap<EntryId, LineEntry>,
): DataObject {
  let result = root;
  for (const some of groupBy(entries, ([id]) => listOfEntry(id)).values()) {
    const path = entryPath(node, (some[0] as [EntryId, LineEntry])[0]);
    const list = (path.at(-1) as PathStep).node as ListNode;
    const listPath = path.with(-1, { node: list });
    const items = [
      ...((valueAt(result, listPath) as KeyedList | undefined)?.items() ?? []),
      ...some.map(([, { source }]) => source),
    ];
    result = withValueAt(schema.root, result, listPath, KeyedList.of(list.keys, items));
  }
  return result;
}
