import type { Cleanup } from '../../common/cleanup.js';
import type { Clock } from '../../common/clock.js';
import { counted } from '../../model/summaries.js';
import type { Session } from '../../switch/session.js';
import { lookalikesAmong } from '../rules/adjustment.js';
import type { RuleKey } from '../rules/key.js';
import type { Rule, RuleTable } from '../rules/rule.js';
import { sameRule } from '../rules/rule.js';
import type { DesiredRules } from '../state/desired.js';
import type { Entry } from '../state/entry.js';
import type { Refusals } from '../state/refusals.js';
import type { History } from './history.js';

/** A rule that the switch confirmed, and what it holds in its place. */
export interface Drift {
  readonly sent: Rule;
  readonly kept: Rule | undefined;
}

interface Repair {
  readonly rule: Rule;
  /** The audits in a row that found it missing or altered. */
  findings: number;
  /** How often it has been held back. */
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
 * Backs off from repairs that do not stick: those that a read right after them finds undone, and those that three audits
 * in a row have to make. Meanwhile the entry counts as refused, so whatever the switch made of it stays.
 */
export class Repairs {
  /** Asks for an audit. */
  onDue: (() => void) | undefined;
  private readonly byKey: Map<RuleKey, Repair> = new Map();
  private timer: { readonly due: number; readonly cancel: Cleanup } | undefined;

  constructor(private readonly context: RepairContext) {}

  /** How many rules are being backed off from. */
  get failures(): number {
    let count = 0;
    for (const repair of this.byKey.values()) if (repair.setbacks > 0 && this.isWanted(repair)) count++;
    return count;
  }

  /** The rules that are repaired and not yet known to stay. */
  underRepair(): Rule[] {
    return [...this.byKey.values()]
      .filter((repair) => this.isWanted(repair) && !this.isHeldBack(repair))
      .map(({ rule }) => rule);
  }

  /** For an audit's findings. Holds back what has been repaired too often, and lets go of what has waited its time. */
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

  /** For rules that did not stick. */
  holdBack(drift: readonly Drift[], installed: RuleTable): void {
    const { session, desired, refusals, history, clock } = this.context;
    if (drift.length === 0) return;
    const wasQuiet = this.failures === 0;
    const isAnyMissing = drift.some(({ kept }) => !kept);
    const lookalikeOf = lookalikesAmong(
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
