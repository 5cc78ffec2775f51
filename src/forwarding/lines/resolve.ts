// Computes what a text of lines does to one switch's config. The controller and `flowkeeper check` both use this.

import type { Edit } from '../../broker/commit/edit.js';
import { type Pausable, runNow } from '../../common/pausable.js';
import { type Network, NO_NETWORK } from '../../fleet/network.js';
import { listIn, listOf, type ModelData } from '../../model/data.js';
import { PackedEntry } from '../../yang/data/packed.js';
import type { RequestBudget } from '../../yang/encoding/budget.js';
import type { Schema } from '../../yang/schema.js';
import { sameTarget, type Target, targetOf } from '../mapping/compile/target.js';
import type { RuleKey } from '../rules/key.js';
import type { RuleKind } from '../rules/rule.js';
import { dataOf, type EntryChange, type EntrySource, entryChanges } from '../state/changes.js';
import { compileEntry, type Entry, hasPortsOf, type SwitchFacts } from '../state/entry.js';
import { type EntryId, flowIdIn, nodePath, parseId, tableInId } from '../state/entry-id.js';
import { editsFor } from './edits.js';
import { entriesFor, type LineBase, type LineEntries } from './entries.js';
import { type Line, type OnBadLine, readLines } from './read.js';
import { textWithVariables } from './variables.js';

const STEP = 256;

export interface LinesInput extends SwitchFacts {
  readonly nodeId: string;
  readonly text: string;
  /** Resolves the names in the text's directives, and its variables. */
  readonly network?: Network;
  /** Removes everything that the lines do not have from the switch's config. */
  readonly prunes: boolean;
  /** Limits a prune to the entries that this function accepts. */
  isPrunable?(id: EntryId): boolean;
  /** The switch's config before the transaction. `node` is its config after the transaction's earlier edits. */
  readonly before: ModelData | undefined;
  readonly node: ModelData | undefined;
  /** An already compiled version of the switch's config. Any version will do, and only the differences are compiled. */
  readonly known?: Pick<LineBase, 'entries' | 'sharedKeys'> & { readonly node: ModelData | undefined };
  /** Whether an entry must be written again even though its line changes nothing. */
  isRewritten?(id: EntryId): boolean;
  readonly budget?: RequestBudget;
}

export interface ResolvedLines extends Omit<LineEntries, 'others'> {
  readonly edits: readonly Edit[];
  /**
   * Returns the edits to append if other clients have committed meanwhile. `latest` is the switch's config without the
   * transaction.
   */
  editsSince(latest: ModelData | undefined): Edit[];
  /** The entries that `edits` write. */
  readonly written: readonly Entry[];
  /** The lines' unchanged entries, except those that an earlier edit of the transaction wrote. */
  readonly kept: readonly Entry[];
  /** The number of the lines' entries by kind, except those that an earlier edit of the transaction wrote. */
  readonly counts: Readonly<Record<RuleKind, number>>;
}

/** Returns the switch's target, with the lengths that the lines give to tunnel options. */
function targetWith(lines: readonly Line[], { node, version }: LinesInput): Target {
  const options = new Map(lines.filter(({ data }) => data.text === undefined).map(({ id, data }) => [id, data]));
  const own = targetOf({ 'tunnel-option': listOf('index', [...options.values()]) }, version).optionLengths;
  return { version, optionLengths: Object.assign([...targetOf(node, version).optionLengths], own) };
}

function* sharedKeysOf(entries: readonly Entry[]): Pausable<RuleKey[]> {
  const [seen, shared] = [new Set<RuleKey>(), [] as RuleKey[]];
  for (const [index, { rules }] of entries.entries()) {
    for (const { key } of rules) if (seen.size === seen.add(key).size) shared.push(key);
    if (index % STEP === 0) yield;
  }
  return shared;
}

/** Returns the switch's entries, plus those that the transaction has removed, so that a line can keep their ids. */
function* baseEntries(
  { nodeId, node, known, ports }: LinesInput,
  dropped: readonly EntryChange[],
  target: Target,
  compile: LineBase['compile'],
): Pausable<Pick<LineBase, 'entries' | 'sharedKeys'>> {
  const changes = new Map<EntryId, EntrySource | undefined>();
  for (const { id, after } of entryChanges({ nodeId, before: known?.node, after: node })) changes.set(id, after);
  for (const { id, before } of dropped) changes.set(id, before);
  const entries: Entry[] = [];
  for (const entry of known?.entries ?? []) {
    if (changes.size > 0 && changes.has(entry.id)) continue;
    if (!sameTarget(entry.target, target) || !hasPortsOf(entry, ports)) changes.set(entry.id, entry.source);
    else if (entries.push(entry) % STEP === 0) yield;
  }
  for (const [id, source] of changes) if (source && entries.push(compile(id, source)) % STEP === 0) yield;
  return { entries, sharedKeys: known && changes.size === 0 ? known.sharedKeys : yield* sharedKeysOf(entries) };
}

function hasFlow(node: ModelData | undefined, id: EntryId): boolean {
  const table = node && listIn(node, 'table')?.get(parseId(id).number);
  return listIn(table, 'flow')?.item(flowIdIn(id)) !== undefined;
}

/** Copies an entry and its source, because a commit detects a write by the identity of the source. */
function writtenAgain(entry: Entry): Entry {
  const { source } = entry;
  const copy = source instanceof PackedEntry ? source.withKey(source.key) : { ...dataOf(source) };
  return { ...entry, source: copy, lifetimes: undefined };
}

export function* resolveLines(schema: Schema, input: LinesInput, onBadLine: OnBadLine): Pausable<ResolvedLines> {
  const { nodeId, prunes, before, node, budget, network = NO_NETWORK } = input;
  const { text, onBad } = textWithVariables(input.text, network, nodeId, onBadLine);
  const lines: Line[] = [];
  for (const line of readLines(text, nodeId, onBad, network)) {
    budget?.countEntry();
    if (lines.push(line) % STEP === 0) yield;
  }
  const earlier = entryChanges({ nodeId, before, after: node });
  const edited = new Map(earlier.map(({ id, after }): [EntryId, EntrySource | undefined] => [id, after]));
  const isDropped = (id: EntryId): boolean => edited.size > 0 && edited.has(id) && !edited.get(id);
  const isPruned = (id: EntryId): boolean => prunes && (input.isPrunable?.(id) ?? true);
  const target = targetWith(lines, input);
  const compile: LineBase['compile'] = (id, source) => compileEntry(nodeId, id, source, target, input.ports);
  const dropped = earlier.filter(({ after }) => !after);
  const base: LineBase = {
    ...(yield* baseEntries(input, dropped, target, compile)),
    compile,
    has: (id) => hasFlow(node, id) || isDropped(id),
    isPruned: (id) => isPruned(id) || isDropped(id),
  };
  const { entries, others, superseded } = yield* entriesFor(schema, lines, base, onBad);

  const removed = prunes ? others.map(({ id }) => id).filter(isPruned) : [];
  const [added, replaced, kept]: [Entry[], Entry[], Entry[]] = [[], [], []];
  const counts = { flow: 0, group: 0, meter: 0, 'tunnel-option': 0 };
  const tables = new Set<number>();
  let count = 0;
  for (const { entry, stored } of entries) {
    const { id } = entry;
    const kind = id.startsWith('flow/') ? 'flow' : parseId(id).kind;
    const isAbsent = !stored || isDropped(id);
    const isEdited = edited.size > 0 && edited.get(id) !== undefined;
    if (isAbsent || stored !== entry || input.isRewritten?.(id))
      (isAbsent ? added : replaced).push(stored === entry ? writtenAgain(entry) : entry);
    else if (!isEdited) kept.push(entry);
    if (!isEdited) counts[kind]++;
    if (kind === 'flow') tables.add(tableInId(id));
    if (++count % STEP === 0) yield;
  }
  const changes = { added, replaced, removed, tables: prunes && !input.isPrunable ? tables : undefined };
  const path = nodePath(schema, nodeId);
  const editsSince = (latest: ModelData | undefined): Edit[] => {
    const concurrent = entryChanges({ nodeId, before, after: latest });
    const own = new Map(concurrent.length > 0 ? entries.map(({ entry }) => [entry.id, entry]) : []);
    const since = {
      added: [],
      replaced: concurrent.flatMap(({ id }) => own.get(id) ?? []).map(writtenAgain),
      removed: concurrent.flatMap(({ id }) => (isPruned(id) && !own.has(id) ? id : [])),
      tables: changes.tables,
    };
    return latest === before ? [] : runNow(editsFor(path, latest, since));
  };
  const edits = yield* editsFor(path, node, changes);
  return { entries, superseded, counts, edits, editsSince, kept, written: added.concat(replaced) };
}
