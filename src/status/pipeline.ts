// Summarises a switch's rules as tables and the jumps between them. It does no I/O.

import type { Pausable } from '../common/pausable.js';
import type { SwitchPorts } from '../forwarding/mapping/compile/switch-ports.js';
import { entryStatusReader, type StatusInput } from '../forwarding/plan/entry-status.js';
import { allKeys, changesOf, plan, type RuleChange } from '../forwarding/plan/plan.js';
import { actionOf } from '../forwarding/plan/preview.js';
import type { PlanInput } from '../forwarding/plan/resolver.js';
import { warningsOf } from '../forwarding/plan/warnings.js';
import { type Jump, jumpsOf } from '../forwarding/rules/jumps.js';
import { type RuleKey, tableInKey } from '../forwarding/rules/key.js';
import { actionsOfRule, flowOf, type Rule } from '../forwarding/rules/rule.js';
import { parseId } from '../forwarding/state/entry-id.js';
import type { InstalledRules } from '../forwarding/state/installed.js';
import { listOf, type ModelData, sequenceOf } from '../model/data.js';
import { STUCK_STATES } from '../model/summaries.js';
import { actionsOf } from '../openflow/action-walk.js';

export interface PipelineInput {
  readonly statusInput: StatusInput;
  readonly ports: SwitchPorts | undefined;
  readonly foreign: readonly Rule[];
  /** The rules that the switch holds while it has a window. */
  readonly replaced: InstalledRules | undefined;
  /** The counters of the flows on the switch. */
  readonly counters: ReadonlyMap<RuleKey, { readonly packetCount: bigint }>;
}

type TableCount =
  | (typeof STUCK_STATES)[number]
  | (typeof CHANGE_COUNTS)[keyof typeof CHANGE_COUNTS]
  | 'flows'
  | 'foreign'
  | 'warnings'
  | 'affected';
type TableTally = { [Count in TableCount]?: number } & { packets?: bigint };

interface JumpTally {
  readonly from: number;
  readonly to: number;
  readonly by: Set<Jump['by']>;
  /** How many flows make this jump now, and how many after the commit. */
  before: number;
  after: number;
  packets?: bigint;
}

type CommitSide = 'before' | 'after';

const CHANGE_COUNTS = { add: 'added', change: 'changed', remove: 'removed' } as const;
const KEYS_IN_SLICE = 1000;
const NO_JUMPS: readonly Jump[] = [];

/** Cached, because decoding is most of the work and rules are immutable. */
const knownJumps = new WeakMap<Rule, readonly Jump[]>();

function ownJumps(rule: Rule): readonly Jump[] {
  let jumps = knownJumps.get(rule);
  if (!jumps) {
    const flow = flowOf(rule);
    const found = jumpsOf(flow ? actionsOf(flow.instructions) : actionsOfRule(rule), flow);
    jumps = found.length > 0 ? found : NO_JUMPS;
    knownJumps.set(rule, jumps);
  }
  return jumps;
}

/**
 * Lists the changes of a preview, unordered. Every key is in some slice, so a slice need not include its dependents.
 */
function* planInSlices(planInput: PlanInput): Pausable<RuleChange[]> {
  const keys: RuleKey[] = [];
  for (const key of allKeys(planInput)) yield void keys.push(key);
  const changes: RuleChange[] = [];
  for (let start = 0; start < keys.length; start += KEYS_IN_SLICE) {
    const slice = keys.slice(start, start + KEYS_IN_SLICE);
    changes.push(...changesOf(plan(planInput, { add: () => undefined, [Symbol.iterator]: () => slice.values() })));
    yield;
  }
  return changes;
}

class PipelineTally {
  private readonly tables: Map<number, TableTally> = new Map();
  private readonly jumps: Map<number, JumpTally> = new Map();
  private readonly changes: Map<RuleKey, RuleChange> = new Map();
  private readonly foreign: Map<RuleKey, Rule> = new Map();

  constructor(private readonly input: PipelineInput) {}

  *run(): Pausable<ModelData> {
    const { statusInput, ports, foreign, replaced, counters } = this.input;
    const { desired, refusals } = statusInput;
    const changes = replaced
      ? yield* planInSlices({ desired, installed: replaced, refusals, keepsPrevious: true })
      : [];
    for (const change of changes) yield void this.changes.set(change.key, change);
    for (const rule of foreign) yield void this.foreign.set(rule.key, rule);

    const statusOf = entryStatusReader(statusInput);
    for (const entry of [...desired.entries.values()]) {
      const { kind, number: table } = parseId(entry.id);
      if (kind !== 'flow') continue;
      const { state } = statusOf(entry);
      const stuck = STUCK_STATES.find((each) => each === state);
      this.count(table, 'flows');
      if (stuck) this.count(table, stuck);
      if (warningsOf(entry, ports).length > 0) this.count(table, 'warnings');
      for (const rule of entry.rules) if (desired.activeEntry(rule.key) === entry) this.addFlow(rule);
      yield;
    }
    for (const rule of foreign) {
      if (rule.kind !== 'flow') continue;
      this.count(tableInKey(rule.key), 'foreign');
      yield this.addFlow(rule);
    }
    for (const change of changes) {
      if (change.kind !== 'flow') continue;
      this.count(tableInKey(change.key), CHANGE_COUNTS[actionOf(change)]);
      yield change.previous && this.addJumps(change.previous, 'before');
    }
    for (const [key, { packetCount }] of counters) {
      const table = this.table(tableInKey(key));
      table.packets = (table.packets ?? 0n) + packetCount;
      yield;
    }
    return this.data();
  }

  private table(id: number): TableTally {
    if (!this.tables.has(id)) this.tables.set(id, {});
    return this.tables.get(id) as TableTally;
  }

  private count(id: number, what: TableCount): void {
    const table = this.table(id);
    table[what] = (table[what] ?? 0) + 1;
  }

  private ruleAt(key: RuleKey, side: CommitSide): Rule | undefined {
    const change = this.changes.get(key);
    if (change) return side === 'before' ? change.previous : change.rule;
    return this.input.statusInput.desired.desiredRule(key) ?? this.foreign.get(key);
  }

  /** Returns the groups, meters and tunnel options that a flow uses, directly or through its groups. */
  private usedBy(flow: Rule, side: CommitSide): RuleKey[] {
    if (flow.needs.length === 0) return [];
    const keys = new Set(flow.needs);
    for (const key of keys) for (const next of this.ruleAt(key, side)?.needs ?? []) keys.add(next);
    return [...keys];
  }

  private addFlow(flow: Rule): void {
    this.addJumps(flow, 'after');
    if (this.changes.has(flow.key)) return;
    this.addJumps(flow, 'before');
    if (this.usedBy(flow, 'after').some((key) => this.changes.has(key))) this.count(tableInKey(flow.key), 'affected');
  }

  private addJumps(flow: Rule, side: CommitSide): void {
    const from = tableInKey(flow.key);
    const rules = [flow, ...this.usedBy(flow, side).flatMap((key) => this.ruleAt(key, side) ?? [])];
    const made = new Set<JumpTally>();
    for (const rule of rules) {
      for (const { table: to, by } of ownJumps(rule)) {
        const jump = this.jumps.get(from * 256 + to) ?? { from, to, by: new Set(), before: 0, after: 0 };
        this.jumps.set(from * 256 + to, jump);
        this.table(to);
        jump.by.add(by);
        made.add(jump);
      }
    }
    const packets = side === 'before' ? this.input.counters.get(flow.key)?.packetCount : undefined;
    for (const jump of made) {
      jump[side]++;
      if (packets !== undefined) jump.packets = (jump.packets ?? 0n) + packets;
    }
  }

  private data(): ModelData {
    const jumps = [...this.jumps.values()].sort((a, b) => a.from - b.from || a.to - b.to);
    return {
      table: listOf(
        'id',
        [...this.tables].sort(([a], [b]) => a - b).map(([id, tally]) => ({ id, ...tally })),
      ),
      jump: sequenceOf(
        jumps.map(({ by, before, after, ...jump }) => ({
          ...jump,
          by: [...by].sort(),
          flows: after,
          action: before === 0 ? 'add' : after === 0 ? 'remove' : undefined,
        })),
      ),
    };
  }
}

/** Returns the output of `flowkeeper:get-pipeline`. */
export const pipelineOf = (input: PipelineInput): Pausable<ModelData> => new PipelineTally(input).run();
