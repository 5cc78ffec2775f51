import { findUnmet } from '../../openflow/known-packet.js';
import type { ModError } from '../../switch/mod-stream.js';
import type { Plan, PlannedMod, RuleChange } from '../plan/plan.js';
import { planTables, type TablesPlan } from '../plan/tables.js';
import { conflictingOptionRemovals } from '../plan/unbundled.js';
import type { RuleKey } from '../rules/key.js';
import { flowOf, formatRule, type Rule, type RuleTable, ruleIn, ruleOfWire, sameRule } from '../rules/rule.js';
import type { InstalledRules } from '../state/installed.js';
import type { Refusal } from '../state/refusals.js';
import type { Connection } from './context.js';
import { converge, type Goal } from './converge.js';
import { refusalOf } from './refusals.js';
import type { SendObserver } from './sender.js';

/** A goal of whole tables, such as a snapshot's. These rules have no entries, so refusals are recorded by key. */
class TablesGoal implements Goal, SendObserver {
  /** Every refusal so far, as text. */
  readonly errors: string[] = [];
  private latest: TablesPlan | undefined;
  private readonly refusals: Map<RuleKey, Refusal> = new Map();
  private mayHaveRoom: boolean = false;

  constructor(
    private readonly rules: RuleTable,
    readonly installed: InstalledRules,
  ) {}

  get failures(): string[] {
    return Array.from(
      this.latest?.blocked ?? [],
      ([key, reason]) => `${formatRule(this.rules.get(key) as Rule)}: ${reason}`,
    );
  }

  desiredRule(key: RuleKey): Rule | undefined {
    return this.rules.get(key);
  }

  plan(): Plan {
    this.latest = planTables(this.rules, this.installed, this.refusals);
    return this.latest.plan;
  }

  retry(): boolean {
    const { size } = this.refusals;
    for (const [key, { endsWith }] of this.mayHaveRoom ? this.refusals : [])
      if (endsWith === 'room') this.refusals.delete(key);
    this.mayHaveRoom = false;
    return this.refusals.size < size;
  }

  noteTaken(changes: readonly RuleChange[]): void {
    this.mayHaveRoom ||= changes.some(({ rule, previous }) => previous && rule?.kind !== 'flow');
  }

  noteRefused(errors: readonly ModError<PlannedMod>[]): void {
    for (const { mod, error } of errors) {
      const { rule, previous } = mod as RuleChange;
      const subject = rule ?? previous;
      this.errors.push(subject ? `${formatRule(subject)}: ${error.message}` : error.message);
      const blamed = this.blamedFor(mod as RuleChange);
      const refusal = refusalOf(blamed, error);
      if (refusal) for (const { key } of blamed) this.refusals.set(key, refusal);
    }
  }

  /** Returns the rules that a failed change blocks. A tunnel option that cannot be removed blocks its replacements. */
  private blamedFor({ key, rule }: RuleChange): Rule[] {
    if (rule) return [rule];
    const isKeptOut = (change: RuleChange): boolean =>
      conflictingOptionRemovals([change], this.installed.rules, this).some((removal) => removal.key === key);
    return (this.latest?.plan.unbundled ?? []).filter(isKeptOut).map((change) => change.rule as Rule);
  }
}

/**
 * Returns a form of a dumped rule that can be sent. A switch may refuse a flow from OpenFlow 1.0 as it dumps it, and
 * accept its canonical form.
 */
function sendable(rule: Rule, version: number): Rule {
  const flow = rule.canonical === rule.wire ? undefined : flowOf(rule);
  return ruleIn(flow && findUnmet(flow) ? ruleOfWire(rule.canonical) : rule, version);
}

/**
 * Makes a switch hold rules that need not be in config. It sends meters and tunnel options, and then one bundle with
 * the difference. Rules that `installed` spares stay, as do the flows that an unchanged rule has learned. Resolves to
 * the refusals as text. With `isAllOrNothing`, one refusal keeps the whole bundle from being applied.
 */
export async function restoreRules(
  connection: Connection,
  installed: InstalledRules,
  given: Iterable<Rule>,
  isAllOrNothing: boolean = false,
): Promise<string[]> {
  const { version } = connection.session.channel;
  const rules: RuleTable = new Map();
  for (const rule of given)
    rules.set(rule.key, sameRule(rule, installed.rules.get(rule.key)) ? rule : sendable(rule, version));
  installed.releaseLearned((key) => rules.get(key));
  const goal = new TablesGoal(rules, installed);
  const outcome = await converge(connection, goal, goal, isAllOrNothing ? 'all-or-nothing' : 'bundle');
  if (outcome === 'converged') return goal.failures;
  return goal.errors.length > 0 ? goal.errors : ['the switch refused to open a bundle, or dropped it'];
}
