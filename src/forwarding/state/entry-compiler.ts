import type { ModelData } from '../../model/data.js';
import { splitAtLiterals } from '../../openflow/text/literals.js';
import type { LeafValue } from '../../yang/data/data.js';
import { type EntryShape, leafOfItem, PackedEntry } from '../../yang/data/packed.js';
import type { SwitchPorts } from '../mapping/compile/switch-ports.js';
import type { Target } from '../mapping/compile/target.js';
import type { EntrySource } from './changes.js';
import { entryChanges } from './changes.js';
import type { Entry } from './entry.js';
import { compileEntry, hasPortsOf } from './entry.js';
import type { EntryId } from './entry-id.js';
import { FlowPattern } from './flow-pattern.js';

/** The flows of one table that have one shape, and in text the same words. */
interface FlowFamily {
  /** The positions whose values make another pattern, such as a port or a prefix length. */
  readonly fixed: number[];
  patterns: Map<string, FlowPattern>;
  /** How often an address has had no slot. */
  doubts: number;
}

const MAX_PATTERNS = 5000;
/** A probe costs a compilation, so flows that never repeat must seldom pay for one. */
const MISSES_PER_PROBE = 3;
const MAX_DOUBTS = 8;
/** They never reach the switch. */
const LABELS = ['id', 'flow-name'];

/** By what all of a switch's entries are compiled with, and then by shape. */
const FAMILIES: Map<string, Map<EntryShape, Map<string, FlowFamily>>> = new Map();
let patternCount = 0;

/** Gives what `compileEntry` gives. A flow that is like an earlier one is made from its pattern, at a tenth of the cost. */
export class EntryCompiler {
  private readonly scope: string;

  constructor(
    private readonly nodeId: string,
    private readonly target: Target,
    private readonly ports: SwitchPorts | undefined,
  ) {
    this.scope = `${nodeId} ${target.version} ${target.optionLengths}`;
  }

  compile(id: EntryId, source: EntrySource): Entry {
    if (!(source instanceof PackedEntry) || !id.startsWith('flow/')) return this.anew(id, source);
    const { shape, values } = source;
    const textAt = shape.places.get('text');
    const parts = textAt === undefined ? [] : splitAtLiterals(values[textAt] as string);
    let words = id.slice(0, id.indexOf('/', 'flow/'.length));
    for (let index = 0; index < parts.length; index++) {
      if (index % 2 === 0) words += `\0${parts[index]}`;
      else values.push(parts[index] as string);
    }
    for (const member of LABELS) if (shape.places.has(member)) values[shape.places.get(member) as number] = '';
    if (textAt !== undefined) values[textAt] = '';
    // A leaf has its prefix length behind its address.
    else
      for (let position = 0; position < values.length; position++) {
        const value = values[position];
        const slash = typeof value === 'string' && value !== shape.values[position] ? value.indexOf('/') : -1;
        if (slash >= 0) words += position + (value as string).slice(slash);
      }
    const family = this.familyOf(shape, words);
    let variant = '';
    for (const position of family.fixed) variant += `${values[position]}\0`;
    const pattern = family.patterns.get(variant);
    if (!pattern || !hasPortsOf(pattern.entry, this.ports)) {
      const entry = this.anew(id, source);
      const cookieMask = (leafOfItem(source, 'cookie_mask') as bigint | undefined) || -1n;
      if (FlowPattern.fits(entry)) family.patterns.set(variant, new FlowPattern(entry, values, cookieMask));
      patternCount++;
      return entry;
    }
    const rule = pattern.ruleWith(values);
    if (rule) {
      const { notes } = pattern.entry;
      return { id, source, target: this.target, rules: [rule], problem: undefined, notes, lifetimes: undefined };
    }
    const position = ++pattern.misses % MISSES_PER_PROBE === 0 ? pattern.untriedIn(values) : -1;
    if (position >= 0) this.probe(family, pattern, position, values[position] as LeafValue, parts);
    return this.anew(id, source);
  }

  private anew(id: EntryId, source: EntrySource): Entry {
    return compileEntry(this.nodeId, id, source, this.target, this.ports);
  }

  private familyOf(shape: EntryShape, words: string): FlowFamily {
    if (patternCount > MAX_PATTERNS) {
      FAMILIES.clear();
      patternCount = 0;
    }
    const byShape = FAMILIES.get(this.scope) ?? new Map<EntryShape, Map<string, FlowFamily>>();
    if (byShape.size === 0) FAMILIES.set(this.scope, byShape);
    const byWords = byShape.get(shape) ?? new Map<string, FlowFamily>();
    if (byWords.size === 0) byShape.set(shape, byWords);
    let family = byWords.get(words);
    if (!family) {
      family = { fixed: [], patterns: new Map(), doubts: 0 };
      byWords.set(words, family);
    }
    return family;
  }

  /** `parts` are those of any text of the family. */
  private probe(
    family: FlowFamily,
    pattern: FlowPattern,
    position: number,
    value: LeafValue,
    parts: readonly string[],
  ): void {
    const { id, source } = pattern.entry;
    const { shape } = source as PackedEntry;
    const values = pattern.values.with(position, value);
    const literals = values.splice(shape.values.length);
    const textAt = shape.places.get('text');
    if (textAt !== undefined)
      values[textAt] = parts.map((part, index) => (index % 2 ? literals[index >> 1] : part)).join('');
    if (pattern.learn(position, value, this.anew(id, shape.treeWith(values))) !== 'fixed') return;
    // More likely one of the two has bits beyond its mask.
    const isAddress = /[.:]/.test(String(value));
    if (!isAddress || ++family.doubts > MAX_DOUBTS) family.fixed.push(position);
    family.patterns = new Map();
  }
}

/** All of a switch's config. */
export function* compiledEntries(
  nodeId: string,
  node: ModelData | undefined,
  target: Target,
  ports?: SwitchPorts,
): Generator<Entry> {
  const compiler = new EntryCompiler(nodeId, target, ports);
  for (const { id, after } of entryChanges({ nodeId, before: undefined, after: node }))
    yield compiler.compile(id, after as EntrySource);
}
