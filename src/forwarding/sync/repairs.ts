import type { Cleanup } from '../../common/cleanup.js';
import type { Clock } from '../../common/clock.js';
import { counted } from '../../model/summaries.js';
import type { Session } from '../../switch/session.js';
import { alteredFlowFinder } from '../rules/adjustment.js';
import type { RuleKey } from '../rules/key.js';
import type { Rule, RuleTable } from '../rules/rule.js';
import { sameRule } from '../rules/rule.js';
import type { DesiredRules } from '../state/desired.js';
import type { Entry } from '../state/entry.js';
import type { Refusals } from '../state/refusals.js';
import type { History } from './history.js';

/** A rule that the switch confirmed, and what it holds instead. `kept` is undefined if the rule is gone. */
export interface Drift {
  readonly sent: Rule;
  readonly kept: Rule | undefined;
}

interface Repair {
  readonly rule: Rule;
  /** How many audits in a row have found the rule missing or altered. */
  findings: number;
  /** How many times the repair has been held back, which sets the next delay. */
  setbacks: number;
  due: number;
}

interface RepairContext {
  readonly session: Session;
  readonly desired: DesiredRules;
  readonly refusals: Refusals;
  readonly history: History;
  readonly clock: Clock;
}

const MAX_FINDINGS = 3;
const FIRST_DELAY_MS = 2000;
const DELAY_FACTOR = 4;
const MAX_DELAY_MS = 60 * 60_000;

export const repairAlarm = (nodeId: string, count: number): string =>
  `${counted(count, 'rule does', 'rules do')} not stay on the switch as sent, so repairs are slowed down; ` +
  `"flowkeeper status ${nodeId}" shows what it holds instead`;

/**
 * Backs off from repairing rules that a switch does not keep, so that the two do not fight for ever.
 *
 * A repair is held back if a read right after it finds it undone, or if three audits in a row have to make it. The
 * entry then counts as refused, so the switch keeps its own version until the next attempt. The delay grows each time.
 * The state belongs to one connection, and a rule's record ends when the rule stays or config changes it.
 */
export class Repairs {
  /** Called when a held-back repair is due. The writer sets it to run an audit. */
  onDue: (() => void) | undefined;
  private readonly byKey: Map<RuleKey, Repair> = new Map();
  private timer: { readonly due: number; readonly cancel: Cleanup } | undefined;

  constructor(private readonly context: RepairContext) {}

  /** The number of rules whose repair is backed off. */
  get failures(): number {
    let count = 0;
    for (const repair of this.byKey.values()) if (repair.setbacks > 0 && this.isWanted(repair)) count++;
    return count;
  }

  /** Returns the rules that are being repaired and are not yet known to stay. */
  underRepair(): Rule[] {
    return [...this.byKey.values()]
      .filter((repair) => this.isWanted(repair) && !this.isHeldBack(repair))
      .map(({ rule }) => rule);
  }

  /**
   * Takes in an audit's findings. Holds back the rules that were repaired too often, and releases those whose delay is
   * over.
   */
  review(drift: readonly Drift[], installed: RuleTable): void {
    const { desired, refusals, clock } = this.context;
    const found = new Set(drift.map(({ sent }) => sent.key));
    for (const [key, repair] of this.byKey) {
      const isThere = sameRule(repair.rule, installed.get(key));
      if (this.isWanted(repair) && this.isHeldBack(repair) && (isThere || clock.now() >= repair.due)) {
        refusals.retry((desired.activeEntry(key) as Entry).id);
        this.auditAt(clock.now() + this.delayOf(repair));
      } else if (!this.isWanted(repair) || (isThere && !found.has(key))) this.byKey.delete(key);
      else if (this.isHeldBack(repair)) this.auditAt(repair.due);
    }
    this.holdBack(
      drift.filter(({ sent }) => ++this.repairOf(sent).findings >= MAX_FINDINGS),
      installed,
    );
  }

  /** Holds back the repair of rules that the switch did not keep, and schedules the next attempt. */
  holdBack(drift: readonly Drift[], installed: RuleTable): void {
    const { session, desired, refusals, history, clock } = this.context;
    if (drift.length === 0) return;
    const wasQuiet = this.failures === 0;
    const isAnyMissing = drift.some(({ kept }) => !kept);
    const lookalikeOf = alteredFlowFinder(
      isAnyMissing
        ? [...installed.values()].filter(({ key }) => !desired.isClaimed(key) && !desired.successorOf(key))
        : [],
    );
    for (const { sent, kept = lookalikeOf(sent) } of drift) {
      const repair = this.repairOf(sent);
      if (!this.isWanted(repair)) continue;
      repair.due = clock.now() + this.delayOf(repair);
      repair.setbacks++;
      const reason = `the switch confirms it, and then ${kept ? 'holds another version' : 'does not hold it'}`;
      refusals.set((desired.activeEntry(sent.key) as Entry).id, { reason, endsWith: 'repair', kept });
      this.auditAt(repair.due);
    }
    if (wasQuiet && this.failures > 0)
      history.note(session.nodeId, 'alarm', repairAlarm(session.nodeId, this.failures));
  }

  stop(): void {
    this.timer?.cancel();
    this.onDue = undefined;
  }

  private repairOf(rule: Rule): Repair {
    const known = this.byKey.get(rule.key);
    const repair = known && sameRule(known.rule, rule) ? known : { rule, findings: 0, setbacks: 0, due: 0 };
    this.byKey.set(rule.key, repair);
    return repair;
  }

  private delayOf({ setbacks }: Repair): number {
    return Math.min(FIRST_DELAY_MS * DELAY_FACTOR ** setbacks, MAX_DELAY_MS);
  }

  private isWanted({ rule }: Repair): boolean {
    return sameRule(rule, this.context.desired.desiredRule(rule.key));
  }

  isHeldBack({ rule }: Pick<Repair, 'rule'>): boolean {
    const { desired, refusals } = this.context;
    const entry = desired.activeEntry(rule.key);
    return entry !== undefined && refusals.get(entry.id)?.endsWith === 'repair';
  }

  private auditAt(due: number): void {
    const { clock } = this.context;
    if (!this.onDue || (this.timer && this.timer.due <= due)) return;
    this.timer?.cancel();
    const cancel = clock.after(Math.max(1, due - clock.now()), () => {
      this.timer = undefined;
      this.onDue?.();
    });
    this.timer = { due, cancel };
  }
}
