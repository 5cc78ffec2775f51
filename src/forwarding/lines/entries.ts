// Matches lines with the entries in config. A line for a rule that config already has takes over that entry's id.

import type { Pausable } from '../../common/pausable.js';
import type { ModelData } from '../../model/data.js';
import { findUnmet } from '../../openflow/known-packet.js';
import { EntryShape, type PackedEntry } from '../../yang/data/packed.js';
import type { PathStep } from '../../yang/data/path.js';
import type { ListNode, Schema } from '../../yang/schema.js';
import { numberedKey, type RuleKey } from '../rules/key.js';
import { flowOf, formatRule, type Rule, sameRule } from '../rules/rule.js';
import { type EntrySource, textOf } from '../state/changes.js';
import { ruleOf } from '../state/desired.js';
import { type Entry, portNamesOf, withPortNames } from '../state/entry.js';
import {
  type EntryId,
  entryPath,
  flowEntryId,
  flowIdIn,
  freeIdFor,
  keyLeafOf,
  nodePath,
  parseId,
} from '../state/entry-id.js';
import { isUnnamed, type Line, type OnBadLine } from './read.js';
import { TextIndex } from './text-index.js';

const STEP = 64;

/** The existing config that the lines are matched against. */
export interface LineBase {
  /** The entries whose ids a line can take. */
  readonly entries: readonly Entry[];
  /** The keys that several of those entries claim. */
  readonly sharedKeys: Iterable<RuleKey>;
  compile(id: EntryId, source: EntrySource): Entry;
  has(id: EntryId): boolean;
  /** Whether an entry is removed unless a line asks for it. */
  isPruned(id: EntryId): boolean;
}

interface CompiledLine {
  readonly entry: Entry;
  readonly line: number;
}

/** The entry that config should have for a line. */
export interface LineEntry extends CompiledLine {
  /** The base's entry with the same id. It is `entry` itself if the line changes nothing. */
  readonly stored: Entry | undefined;
}

export interface LineEntries {
  readonly entries: readonly LineEntry[];
  /** The entries of the base that no line matched. */
  readonly others: readonly Entry[];
  /** The lines that have no effect, because a later line gives a different rule for the same key. */
  readonly superseded: readonly { readonly line: number; readonly by: number }[];
}

/** The lines and the stored entry that claim one key. */
interface KeyClaim {
  /** The base's entry with the lowest id. */
  stored: Entry | undefined;
  /** The last line, which is the one that counts. `earlier` has the others. */
  last: CompiledLine | undefined;
  earlier: CompiledLine[] | undefined;
}

/**
 * Whether an entry means the same as a line, and can stay as it is. It cannot if only the line's spelling can be sent.
 */
function isEquivalent(entry: Entry, line: Entry): boolean {
  if (entry.rules === line.rules) return true;
  const rule = line.rules[0] as Rule;
  const own = ruleOf(entry, rule.key);
  if (!own || !sameRule(own, rule) || portNamesOf(entry) !== portNamesOf(line)) return false;
  const flow = own.wire === rule.wire ? undefined : flowOf(own);
  return !flow || !findUnmet(flow);
}

/**
 * Returns the keys that an entry claims. The key of a group, meter or option comes from its id, even if it does not
 * compile.
 */
function claimedBy({ id, rules }: Entry): readonly Pick<Rule, 'key'>[] {
  if (rules.length > 0) return rules;
  const { kind, number } = parseId(id);
  return kind === 'flow' ? [] : [{ key: numberedKey(kind, number) }];
}

function addLine(claim: KeyClaim, line: CompiledLine): void {
  const { last } = claim;
  claim.last = last && last.line > line.line ? last : line;
  if (!last) return;
  claim.earlier ??= [];
  claim.earlier.push(claim.last === last ? line : last);
}

/** Returns the lines that a later line overrides. The last line for a rule wins, as in `ovs-ofctl`. */
function supersededIn({ earlier = [], last }: KeyClaim): LineEntries['superseded'] {
  const all = [...earlier.sort((a, b) => a.line - b.line), last as CompiledLine];
  return earlier.flatMap(({ entry, line }, index) => {
    const next = all[index + 1] as CompiledLine;
    return sameRule(entry.rules[0], next.entry.rules[0]) ? [] : { line, by: next.line };
  });
}

/**
 * Matches one text's lines with one base: call `take`, and then `match`. A line that has exactly the text of an entry,
 * and whose key nothing else claims, is neither compiled nor indexed. That makes applying an unchanged file cheap.
 */
class LineMatcher {
  private readonly claims: Map<RuleKey, KeyClaim> = new Map();
  /** For each entry of the base, by position, the number of the last line with exactly its text, or 0. */
  private readonly likeLines: Uint32Array;
  private readonly flowShape: EntryShape;

  constructor(
    schema: Schema,
    private readonly base: LineBase,
  ) {
    const { node } = entryPath(nodePath(schema, ''), flowEntryId(0, '')).at(-1) as PathStep;
    this.flowShape = EntryShape.of(node as ListNode, { text: '', id: '' }, []) as EntryShape;
    this.likeLines = new Uint32Array(base.entries.length);
    for (const key of base.sharedKeys) this.claimOf(key);
  }

  *take(lines: readonly Line[], onBad: OnBadLine): Pausable<void> {
    const { entries } = this.base;
    const texts = new TextIndex(entries);
    let count = 0;
    for (const { line, id, data } of lines) {
      if (++count % STEP === 0) yield;
      if (texts.needsBuilding) yield* texts.build();
      const index = texts.find(data.text as string | undefined);
      const like = index === undefined ? undefined : (entries[index] as Entry).id;
      if (like && (isUnnamed(id) ? like.startsWith(id.slice(0, -1)) : like === id)) {
        this.likeLines[index as number] = line;
        continue;
      }
      const entry = this.compile(id, data);
      const [rule] = entry.rules;
      const { reason = '', inText } = entry.problem ?? {};
      if (rule) addLine(this.claimOf(rule.key), { entry, line });
      else onBad(line, inText?.position ?? 0, inText?.problem ?? reason);
    }
  }

  *match(): Pausable<LineEntries> {
    const entries: LineEntry[] = [];
    const superseded: LineEntries['superseded'][number][] = [];
    const unmatched = yield* this.placeBase(entries);
    const taken = new Set<Entry>();
    let count = 0;
    for (const claim of this.claims.values()) {
      if (++count % STEP === 0) yield;
      if (!claim.last) continue;
      for (const each of claim.earlier ? supersededIn(claim) : []) superseded.push(each);
      const { entry, line } = claim.last;
      const stays = claim.stored !== undefined && this.stays(claim.stored);
      const stored = claim.stored && !taken.has(claim.stored) ? claim.stored : undefined;
      if (stored) taken.add(stored);
      if (stored && stays) entries.push({ entry: stored, line, stored });
      if (stays) continue;
      entries.push({ entry: this.renamed(entry, stored?.id ?? this.newId(entry.rules[0] as Rule)), line, stored });
      for (const rest of stored ? this.restOf(stored) : []) entries.push({ entry: rest, line, stored: undefined });
    }
    return { entries, superseded, others: unmatched.filter((entry) => !taken.has(entry)) };
  }

  /**
   * Adds to `kept` each entry of the base that has an identical line and no rival. The others join the claims of their
   * keys, and are returned.
   */
  private *placeBase(kept: LineEntry[]): Pausable<Entry[]> {
    const rest: Entry[] = [];
    for (let index = 0; index < this.likeLines.length; index++) {
      const [entry, line] = [this.base.entries[index] as Entry, this.likeLines[index] as number];
      let hasRival = false;
      for (const { key } of this.claims.size > 0 ? claimedBy(entry) : []) {
        const claim = this.claims.get(key);
        if (!claim) continue;
        hasRival = true;
        if (!claim.stored || entry.id < claim.stored.id) claim.stored = entry;
        if (line > 0) addLine(claim, { entry, line });
      }
      if (line > 0 && !hasRival) kept.push({ entry, line, stored: entry });
      else rest.push(entry);
      if (index % STEP === 0) yield;
    }
    return rest;
  }

  private claimOf(key: RuleKey): KeyClaim {
    let claim = this.claims.get(key);
    if (!claim) {
      claim = { stored: undefined, last: undefined, earlier: undefined };
      this.claims.set(key, claim);
    }
    return claim;
  }

  private compile(id: EntryId, data: ModelData): Entry {
    const source = id.startsWith('flow/')
      ? this.flowShape.pack([data.text as string, flowIdIn(id)])
      : { ...data, ...keyLeafOf(id) };
    return this.base.compile(id, source);
  }

  /** Gives an entry another id. A flow's id never reaches the switch, so an unnamed flow need not be compiled again. */
  private renamed(entry: Entry, id: EntryId): Entry {
    if (entry.id === id) return entry;
    if (!isUnnamed(entry.id)) return this.compile(id, { text: textOf(entry.source) });
    return { ...entry, id, source: (entry.source as PackedEntry).withKey(flowIdIn(id)) };
  }

  private newId(rule: Rule): EntryId {
    return freeIdFor(rule, 'flow', this.base.has);
  }

  private stays(entry: Entry): boolean {
    for (const { key } of entry.rules) {
      const line = this.claims.get(key)?.last?.entry;
      if (line ? !isEquivalent(entry, line) : this.base.isPruned(entry.id)) return false;
    }
    return entry.rules.length > 0;
  }

  /** Keeps the other half of an entry that compiles to two flows, when a line replaces only one of them. */
  private restOf(entry: Entry): Entry[] {
    if (this.base.isPruned(entry.id)) return [];
    return entry.rules
      .filter(({ key }) => !this.claims.get(key)?.last?.entry)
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
  yield* matcher.take(lines, onBad);
  return yield* matcher.match();
}
