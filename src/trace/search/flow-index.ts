import { groupBy } from '../../common/collections.js';
import type { Pausable } from '../../common/pausable.js';
import type { RuleKey } from '../../forwarding/rules/key.js';
import type { Rule } from '../../forwarding/rules/rule.js';
import { flowOf } from '../../forwarding/rules/rule.js';
import { actionsOf, fieldsOf } from '../../openflow/action-walk.js';
import type { Action, ActionOf } from '../../openflow/actions.js';
import { formatAction } from '../../openflow/actions.js';
import type { Wire } from '../../openflow/codec/batch.js';
import { instructionsIn } from '../../openflow/codec/flow-bytes.js';
import type { Instruction } from '../../openflow/instructions.js';
import type { KnownField, Match } from '../../openflow/match.js';
import { findField, narrowRegisters, normalMatch } from '../../openflow/match.js';
import type { Flow } from '../../openflow/messages/flow.js';
import { formatMatch } from '../../openflow/text/format-match.js';
import { writtenBy } from '../../openflow/versions.js';
import type { ChangedRule } from '../changes.js';
import type { Pipeline } from '../pipeline.js';
import { isRegister } from './contents.js';
import type { Numbering } from './numbering.js';

/** Bit flags, so that a flow can be in both pipelines. */
export const Side = { OLD: 1, NEW: 2 } as const;

/** In a network, an unchanged flow may be the mistake, because it sends what the next switch no longer expects. */
export type SearchExtent = 'switch' | 'network';

/** The fields that switches use to classify packets for each other. */
export const LABEL_FIELDS = ['vlan_vid', 'mpls_label', 'tunnel_id'] as const;

/** A flow of either pipeline, as the search sees it. */
export interface IndexedFlow {
  readonly rule: Rule;
  readonly table: number;
  readonly priority: number;
  readonly match: Match;
  readonly instructions: readonly Instruction[];
  sides: number;
  /** Equal for flows of one table that have the same effect. */
  readonly effect: number;
  /** Whether the flow sends packets on to another table or a group. */
  readonly leadsOn: boolean;
  /** The `conj_id` that the flow matches. */
  readonly conjunction: number | undefined;
  readonly clauses: readonly ActionOf<'nx_conjunction'>[];
  /** The change under the flow's own key, if any. */
  readonly change: ChangedRule | undefined;
  /** Whether the flow or one of its dependencies has changed. */
  isTarget: boolean;
  /**
   * Whether the other pipeline has the same flow, apart from the cookie and the numbers of tables, registers and
   * labels.
   */
  isRenumbered: boolean;
  /** Whether the flow is a target, or sets a register to a value that a wanted flow matches. */
  isWanted: boolean;
  /**
   * The goal that reaching the flow achieves. Each target, and each flow of a network, is its own goal. Other flows
   * share one per effect.
   */
  goal: number;
}

const LEADS_ON: readonly string[] = ['nx_resubmit', 'nx_conntrack', 'group'];
/** Beyond this many comparisons, the search stops looking for the flows that set up registers for a target. */
const MAX_COMPARISONS = 2_000_000;

function registerWrites(instructions: readonly Instruction[]): KnownField[] {
  const metadata = instructions.flatMap((each): KnownField | [] =>
    each.type === 'write_metadata' ? { field: 'metadata', value: each.metadata, mask: each.mask } : [],
  );
  const written = actionsOf(instructions).flatMap((action) => writtenBy(action) ?? []);
  return [...metadata, ...written.flatMap(narrowRegisters)].filter(({ field, value }) => isRegister(field) && value);
}

/** A value may be moved to another register on its way, so equal values count in any register. */
function provides(write: KnownField, wanted: KnownField): boolean {
  if (write.field !== wanted.field) return write.value === wanted.value;
  const both = (write.mask ?? -1n) & (wanted.mask ?? -1n);
  return (write.value & both) !== 0n && (write.value & both) === (wanted.value & both);
}

/** Returns a flow's text without the parts that a renumbering changes. */
function shapeOf({ priority, match, instructions }: IndexedFlow, extent: SearchExtent): string {
  const isNumber = (field: string): boolean =>
    isRegister(field) || (extent === 'network' && [...LABEL_FIELDS, 'vlan_tci'].includes(field));
  const isNumbering = (action: Action): boolean =>
    action.type === 'nx_resubmit' || 'nested' in action || fieldsOf(action).some(({ name }) => isNumber(name));
  const actions = actionsOf(instructions).map((action) => (isNumbering(action) ? action.type : formatAction(action)));
  const headers = formatMatch(match.filter(({ field }) => !isNumber(field)));
  return `${priority} ${match.length} ${headers} ${instructions.map(({ type }) => type)} ${actions}`;
}

/** The flows of both pipelines, by table. */
export class FlowIndex {
  readonly targets: IndexedFlow[] = [];
  /** Each table's flows, by descending priority. */
  readonly tables: Map<number, IndexedFlow[]> = new Map();
  private readonly byContent: Map<Wire, IndexedFlow> = new Map();

  private constructor(
    readonly numbers: Numbering,
    private readonly extent: SearchExtent,
  ) {}

  static *of(
    before: Pipeline,
    after: Pipeline,
    changes: ReadonlyMap<RuleKey, ChangedRule>,
    numbers: Numbering,
    extent: SearchExtent,
  ): Pausable<FlowIndex> {
    const index = new FlowIndex(numbers, extent);
    const affected = new Set(changes.keys());
    const groups = [...before.rules, ...after.rules].filter(({ kind }) => kind === 'group');
    for (let size = 0; size < affected.size; ) {
      size = affected.size;
      for (const { key, needs, watches } of groups)
        if ([...needs, ...watches].some((used) => affected.has(used))) affected.add(key);
    }
    for (const rule of before.rules) yield index.add(rule, Side.OLD, affected, changes.get(rule.key));
    for (const rule of after.rules) yield index.add(rule, Side.NEW, affected, changes.get(rule.key));
    for (const flows of index.tables.values()) flows.sort((a, b) => b.priority - a.priority);
    yield* index.markRenumbered();
    yield* index.markWanted();
    return index;
  }

  find(rule: Rule): IndexedFlow | undefined {
    return this.byContent.get(rule.canonical);
  }

  private add(rule: Rule, side: number, affected: ReadonlySet<RuleKey>, change: ChangedRule | undefined): void {
    const known = this.find(rule);
    if (known) known.sides |= side;
    if (known || rule.kind !== 'flow') return;
    const { tableId: table, priority, match, instructions } = flowOf(rule) as Flow;
    const actions = actionsOf(instructions);
    const effect = this.numbers.of(`${table} ${instructionsIn(rule.canonical)}`);
    const isTarget = [rule.key, ...rule.needs].some((key) => affected.has(key));
    const flow: IndexedFlow = {
      rule,
      table,
      priority,
      match: normalMatch(match),
      instructions,
      sides: side,
      effect,
      change,
      leadsOn: instructions.at(-1)?.type === 'goto_table' || actions.some(({ type }) => LEADS_ON.includes(type)),
      conjunction: Number(findField(match, 'conj_id')?.value) || undefined,
      clauses: actions.filter((action) => action.type === 'nx_conjunction'),
      isTarget,
      isWanted: isTarget,
      isRenumbered: false,
      goal: isTarget || this.extent === 'network' ? this.numbers.of(rule.canonical) : effect,
    };
    this.byContent.set(rule.canonical, flow);
    if (isTarget) this.targets.push(flow);
    if (this.tables.get(table)?.push(flow) === undefined) this.tables.set(table, [flow]);
  }

  private *markRenumbered(): Pausable<void> {
    const shapes = new Map<IndexedFlow, string>();
    for (const flow of this.targets) yield void shapes.set(flow, shapeOf(flow, this.extent));
    for (const flows of groupBy(this.targets, (flow) => shapes.get(flow)).values()) {
      const on = (side: number): number => flows.filter(({ sides }) => sides === side).length;
      const isEven = 2 * on(Side.OLD) === flows.length && on(Side.OLD) === on(Side.NEW);
      for (const flow of flows) flow.isRenumbered = isEven;
    }
  }

  private *markWanted(): Pausable<void> {
    const writes: [IndexedFlow, KnownField][] = [];
    for (const flow of this.byContent.values()) {
      if (!flow.isWanted) for (const write of registerWrites(flow.instructions)) writes.push([flow, write]);
      yield;
    }
    const asked = new Set<string>();
    const wanted = [...this.targets];
    for (const { match } of wanted) {
      for (const need of match as KnownField[]) {
        const text = `${need.field} ${need.value} ${need.mask}`;
        if (!isRegister(need.field) || !need.value || asked.has(text)) continue;
        if (asked.add(text).size * writes.length > MAX_COMPARISONS) return;
        for (const [flow, write] of writes) {
          if (flow.isWanted || !provides(write, need)) continue;
          flow.isWanted = true;
          wanted.push(flow);
        }
        yield;
      }
    }
  }
}
