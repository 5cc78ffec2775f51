// Shows named switches once if their output is the same apart from the values of their variables.

import { groupBy } from '../../common/collections.js';
import { type Network, nodeIdsWithLabel, switchLabel, switchOf } from '../../fleet/network.js';
import { compareNodeIds } from '../../model/node-id.js';
import { counted } from '../../model/summaries.js';

/** The output for one switch. The order of the items is not significant. */
export interface SwitchBlock {
  readonly id: string;
  readonly summary: string;
  readonly items: readonly string[];
}

type Variables = Readonly<Record<string, string>>;

/** One way in which a rule prints a variable's value. `suffix` follows the variable's name in the output. */
interface ValueSpelling {
  readonly suffix: string;
  of(value: string): string | undefined;
}

interface VariableSlot {
  readonly name: string;
  readonly spelling: ValueSpelling;
}

type ItemTemplate = readonly (string | VariableSlot)[];

/** Separates the lines of one item. A line feed would not do, because a rule's own text may contain one. */
export const ITEM_BREAK = '\0';

const MAX_NAMED = 5;
/** Each slot doubles the number of templates for an item. */
const MAX_SLOTS = 8;
const VLAN_PRESENT = 4096n;

const integerIn = (value: string): bigint | undefined =>
  /^(?:\d+|0x[\da-f]+)$/i.test(value) ? BigInt(value) : undefined;

const SPELLINGS: readonly ValueSpelling[] = [
  {
    suffix: '',
    of: (value) =>
      integerIn(value)?.toString() ??
      (/^[\da-f:./]+$/i.test(value) ? value.toLowerCase().replace(/^([\d.]+)\/32$/, '$1') : value),
  },
  { suffix: '', of: (value) => (integerIn(value) === undefined ? undefined : `0x${BigInt(value).toString(16)}`) },
  {
    suffix: '+4096',
    of: (value) => (integerIn(value) === undefined ? undefined : String(BigInt(value) + VLAN_PRESENT)),
  },
];

function filled(template: ItemTemplate, variables: Variables): string | undefined {
  let text = '';
  for (const part of template) {
    const piece =
      typeof part === 'string'
        ? part
        : Object.hasOwn(variables, part.name)
          ? part.spelling.of(variables[part.name] as string)
          : undefined;
    if (piece === undefined) return undefined;
    text += piece;
  }
  return text;
}

const shown = (template: ItemTemplate): string =>
  template.map((part) => (typeof part === 'string' ? part : `\${${part.name}}${part.spelling.suffix}`)).join('');

/** Lists every way to read an item as text and variables, with the fewest variables first. */
function templatesOf(item: string, variables: Variables): ItemTemplate[] {
  const places: (VariableSlot & { readonly start: number; readonly end: number })[] = [];
  const splitsNumber = (at: number): boolean => /^\d\d$/.test(item.slice(Math.max(at - 1, 0), at + 1));
  for (const [name, value] of Object.entries(variables))
    for (const spelling of SPELLINGS) {
      const text = spelling.of(value);
      for (let start = text ? item.indexOf(text) : -1; text && start >= 0; start = item.indexOf(text, start + 1))
        if (!splitsNumber(start) && !splitsNumber(start + text.length))
          places.push({ name, spelling, start, end: start + text.length });
    }
  const longest = places.sort((a, b) => b.end - b.start - (a.end - a.start)).slice(0, MAX_SLOTS);
  const from = (at: number): ItemTemplate[] => [
    [item.slice(at)],
    ...longest
      .filter(({ start }) => start >= at)
      .flatMap((place) => from(place.end).map((rest) => [item.slice(at, place.start), place, ...rest])),
  ];
  return from(0).sort((a, b) => a.length - b.length);
}

/** A group of blocks that one set of templates reproduces exactly. */
class AlikeGroup {
  readonly nodeIds: string[];
  /** For each item of the first block, the templates that fit every block so far. They are built on first use. */
  private templates: (readonly ItemTemplate[] | undefined)[] = [];
  /**
   * The item at which the last rejected block differed. It is tried first, since the next block probably differs there
   * too.
   */
  private telltale: number = 0;

  constructor(
    readonly first: SwitchBlock,
    private readonly variables: Variables,
  ) {
    this.nodeIds = [first.id];
  }

  get items(): string[] {
    return this.first.items.map((item, index) => shown(this.templates[index]?.[0] ?? [item]));
  }

  /** Adds the switch to the group if its items fit the templates. */
  admit(nodeId: string, items: ReadonlySet<string | undefined>, variables: Variables): boolean {
    const fitting = (index: number): ItemTemplate[] => {
      this.templates[index] ??= templatesOf(this.first.items[index] as string, this.variables);
      return this.templates[index].filter((template) => items.has(filled(template, variables)));
    };
    if (this.first.items.length > 0 && fitting(this.telltale).length === 0) return false;
    const narrowed = this.first.items.map((_, index) => fitting(index));
    const misfit = narrowed.findIndex(({ length }) => length === 0);
    if (misfit >= 0) this.telltale = misfit;
    if (misfit >= 0 || new Set(narrowed.map(([best = []]) => filled(best, variables))).size !== items.size)
      return false;
    this.templates = narrowed;
    this.nodeIds.push(nodeId);
    return true;
  }
}

/** Describes switches by a label with a few exceptions, if one fits, and otherwise by the first few names. */
export function describeSwitches(network: Network, nodeIds: readonly string[]): string {
  const listed = (some: readonly string[]): string => some.map((id) => switchLabel(network, id)).join(', ');
  if (nodeIds.length <= MAX_NAMED) return listed(nodeIds);
  const [chosen, count] = [new Set(nodeIds), counted(nodeIds.length, 'switch', 'switches')];
  const [closest] = (switchOf(network, nodeIds[0] as string)?.labels ?? [])
    .map((label) => ({ label, all: nodeIdsWithLabel(network, label) }))
    .map(({ label, all }) => ({ label, all, others: all.filter((id) => !chosen.has(id)) }))
    .filter(({ all, others }) => all.length - others.length === nodeIds.length && others.length <= MAX_NAMED)
    .sort((a, b) => a.others.length - b.others.length);
  if (!closest) return `${count} (${listed(nodeIds.slice(0, MAX_NAMED))} and ${nodeIds.length - MAX_NAMED} more)`;
  return `${count} with label ${closest.label}${closest.others.length > 0 ? ` (all but ${listed(closest.others)})` : ''}`;
}

/** Returns a heading and item lines for each group. A switch without a name is never grouped. */
export function onceForAlike(network: Network, blocks: readonly SwitchBlock[]): string[][] {
  const groups = new Map<SwitchBlock, AlikeGroup>();
  for (const similar of groupBy(blocks, ({ summary, items }) => `${items.length} ${summary}`).values()) {
    const open: AlikeGroup[] = [];
    for (const block of similar) {
      const variables = switchOf(network, block.id)?.variables;
      const items = new Set(variables && block.items);
      if (variables && open.some((group) => group.admit(block.id, items, variables))) continue;
      const group = new AlikeGroup(block, variables ?? {});
      groups.set(block, group);
      if (variables) open.push(group);
    }
  }
  return blocks.flatMap((block) => {
    const group = groups.get(block);
    if (!group) return [];
    const nodeIds = group.nodeIds.sort(compareNodeIds);
    const heading = `${describeSwitches(network, nodeIds)}${nodeIds.length > 1 ? ', each' : ''}: ${block.summary}`;
    return [[heading, ...group.items.flatMap((item) => item.split(ITEM_BREAK))]];
  });
}
