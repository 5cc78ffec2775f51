// From lines to entries, which take the place of those that config has for the same rules.

import type { Pausable } from '../../common/pausable.js';
import type { ModelData } from '../../model/data.js';
import { findUnmet } from '../../openflow/known-packet.js';
import { EntryShape, type PackedEntry } from '../../yang/data/packed.js';
import type { PathStep } from '../../yang/data/path.js';
import type { ListNode, Schema } from '../../yang/schema.js';
import type { RuleKey } from '../rules/key.js';
import { flowOf, formatRule, type Rule, sameRule } from '../rules/rule.js';
import { textOf } from '../state/changes.js';
import { ruleOf } from '../state/desired.js';
import { type Entry, portNamesOf, withPortNames } from '../state/entry.js';
import type { EntryCompiler } from '../state/entry-compiler.js';
import { type EntryId, entryPath, flowEntryId, flowIdIn, freeIdFor, keyLeafOf, nodePath } from '../state/entry-id.js';
import type { Line, OnBadLine } from './read.js';

const STEP = 64;

/** What the lines are laid over. */
export interface LineBase {
  /** The entries whose ids a line can take. */
  readonly entries: ReadonlyMap<EntryId, Entry>;
  readonly compiler: EntryCompiler;
  /** Whether an entry goes unless a line asks for it. */
  isPruned(id: EntryId): boolean;
}

/** The entry that config is to have for a line. It is one of the base's, if that says the same. */
export interface LineEntry {
  readonly entry: Entry;
  readonly line: number;
}

export interface LineEntries {
  readonly entries: readonly LineEntry[];
  /** The lines that have no effect, since a later one gives their rule otherwise. */
  readonly superseded: readonly { readonly line: number; readonly by: number }[];
}

/** Who asks for one key. */
interface KeyClaim {
  /** The lowest id of the base. */
  stored: Entry | undefined;
  /** The last line for it, compiled. */
  entry: Entry | undefined;
  line: number;
}

/** An entry that says the same in another spelling is left as it is, unless only the line's spelling can be sent. */
function saysTheSame(entry: Entry, line: Entry): boolean {
  if (entry.rules === line.rules) return true;
  const rule = line.rules[0] as Rule;
  const own = ruleOf(entry, rule.key);
  if (!own || !sameRule(own, rule) || portNamesOf(entry) !== portNamesOf(line)) return false;
  const flow = own.wire === rule.wire ? undefined : flowOf(own);
  return !flow || !findUnmet(flow);
}

class LineMatcher {
  private readonly claims: Map<RuleKey, KeyClaim> = new Map();
  /** So that a line which is written just as an entry is need not be compiled. */
  private readonly byText: Map<string | undefined, Entry> = new Map();
  private readonly flowShape: EntryShape;

  constructor(
    schema: Schema,
    private readonly base: LineBase,
  ) {
    const { node } = entryPath(nodePath(schema, ''), flowEntryId(0, '')).at(-1) as PathStep;
    this.flowShape = EntryShape.of(node as ListNode, { text: '', id: '' }, []) as EntryShape;
  }

  *indexBase(): Pausable<void> {
    let count = 0;
    for (const entry of this.base.entries.values()) {
      this.byText.set(textOf(entry.source), entry);
      for (const { key } of entry.rules) {
        const claim = this.claimOf(key);
        if (!claim.stored || entry.id < claim.stored.id) claim.stored = entry;
      }
      if (++count % STEP === 0) yield;
    }
  }

  /** Of two lines for one rule the later counts, as with `ovs-ofctl`. */
  *take(lines: readonly Line[], onBad: OnBadLine): Pausable<LineEntries['superseded']> {
    const superseded: { line: number; by: number }[] = [];
    let count = 0;
    for (const { line, id, data } of lines) {
      if (++count % STEP === 0) yield;
      const like = data.text === undefined || this.byText.size === 0 ? undefined : this.byText.get(data.text as string);
      const isInPlace = like && (id.endsWith('/') ? like.id.startsWith(id) : like.id === id);
      const entry = isInPlace ? like : this.compile(id, data);
      const rule = entry.rules[0];
      if (!rule) {
        const { reason = '', inText } = entry.problem ?? {};
        onBad(line, inText?.position ?? 0, inText?.problem ?? reason);
        continue;
      }
      const claim = this.claimOf(rule.key);
      if (claim.entry && !sameRule(claim.entry.rules[0], rule)) superseded.push({ line: claim.line, by: line });
      claim.entry = entry;
      claim.line = line;
    }
    return superseded;
  }

  *entries(): Pausable<LineEntry[]> {
    const entries: LineEntry[] = [];
    /** The entries of two flows that a line has been given. */
    const shared = new Set<Entry>();
    let count = 0;
    for (const { stored, entry, line } of this.claims.values()) {
      if (++count % STEP === 0) yield;
      if (!entry) continue;
      const stays = stored !== undefined && this.stays(stored);
      const isFirst = stored !== undefined && !shared.has(stored);
      if (isFirst && stored.rules.length > 1) shared.add(stored);
      if (stays && !isFirst) continue;
      if (stays) entries.push({ entry: stored, line });
      else {
        entries.push({ entry: this.renamed(entry, isFirst ? stored.id : this.newId(entry.rules[0] as Rule)), line });
        for (const rest of isFirst ? this.restOf(stored) : []) entries.push({ entry: rest, line });
      }
    }
    return entries;
  }

  private claimOf(key: RuleKey): KeyClaim {
    let claim = this.claims.get(key);
    if (!claim) {
      claim = { stored: undefined, entry: undefined, line: 0 };
      this.claims.set(key, claim);
    }
    return claim;
  }

  private compile(id: EntryId, data: ModelData): Entry {
    const source = id.startsWith('flow/')
      ? this.flowShape.pack([data.text as string, flowIdIn(id)])
      : { ...data, ...keyLeafOf(id) };
    return this.base.compiler.compile(id, source);
  }

  /** A flow's id never reaches the switch, so one that was compiled without it keeps its rules. */
  private renamed(entry: Entry, id: EntryId): Entry {
    if (entry.id === id) return entry;
    if (this.base.entries.size > 0 && this.base.entries.get(entry.id) === entry)
      return this.compile(id, { text: textOf(entry.source) });
    return { ...entry, id, source: (entry.source as PackedEntry).withKey(flowIdIn(id)) };
  }

  private newId(rule: Rule): EntryId {
    const { entries } = this.base;
    return freeIdFor(rule, 'flow', (id) => entries.size > 0 && entries.has(id));
  }

  private stays(entry: Entry): boolean {
    for (const { key } of entry.rules) {
      const line = this.claims.get(key)?.entry;
      if (line ? !saysTheSame(entry, line) : this.base.isPruned(entry.id)) return false;
    }
    return true;
  }

  /** One entry can be two flows, and a line replaces only one of them. */
  private restOf(entry: Entry): Entry[] {
    if (this.base.isPruned(entry.id)) return [];
    return entry.rules
      .filter(({ key }) => !this.claims.get(key)?.entry)
      .map((rule) => this.compile(this.newId(rule), { text: withPortNames(entry, formatRule(rule)) }));
  }
}

export function* entriesFor(
  schema: Schema,
  lines: readonly Line[],
  base: LineBase,
  onBad: OnBadLine,
): Pausable<LineEntries> {
  const matcher = new LineMatcher(schema, base);
  yield* matcher.indexBase();
  const superseded = yield* matcher.take(lines, onBad);
  return { entries: yield* matcher.entries(), superseded };
}
