import { explainError } from '../../openflow/messages/error-advice.js';
import type { ErrorName } from '../../openflow/messages/errors.js';
import { OPTION_COUNT } from '../../openflow/messages/tunnel-option.js';
import type { Settings } from '../../settings/settings.js';
import { isFlowKey, type RuleKey } from '../rules/key.js';
import { deletedWithLearners, flowsWithCookies, learnerFinder } from '../rules/learned.js';
import { type Rule, type RuleTable, sameRule } from '../rules/rule.js';
import { respellingFinder } from '../rules/spellings.js';
import type { DesiredRules } from './desired.js';
import { numberedId } from './entry-id.js';
import { isExempt } from './exempt.js';

/** The result of one complete read of a switch. */
export interface Dump {
  readonly rules: RuleTable;
  /** When each flow with a timeout was added. */
  readonly installedAt: Map<RuleKey, number>;
  /**
   * The keys that several dumped flows share, because they differ only in something that this OpenFlow version cannot
   * show.
   */
  readonly repeated?: Set<RuleKey>;
}

/**
 * What to do with rules that config never held. `remove` deletes them, `keep` protects them and what they use, and
 * `report` lists them without protecting them. `upgrade` deletes all but exempt and learned flows.
 */
export type ForeignHandling = 'remove' | 'keep' | 'report' | 'upgrade';

/** Whether config has any tunnel option for the switch. If it has none, the switch's TLV map is left alone. */
function hasTunnelOptions({ entries }: DesiredRules): boolean {
  return Array.from({ length: OPTION_COUNT }).some((_, index) => entries.has(numberedId('tunnel-option', index)));
}

/** Why a rule that is not in config stays on the switch. Every kind but `report` also protects what the rule uses. */
type ForeignKind = 'exempt' | 'keep' | 'report' | 'left-out' | 'tunnel-option' | 'guarded' | 'respelled';

/**
 * What a switch holds, or in a window will hold after the commit, and which of those rules are not ours to remove.
 *
 * A `DirectPath` or a window owns it. For a live switch it begins with a complete dump, and changes only when the
 * switch confirms or reports a change, never when we send one. It is dropped with the connection, because the switch
 * may change while we cannot see it.
 */
export class InstalledRules {
  readonly rules: RuleTable;
  readonly installedAt: Map<RuleKey, number>;
  readonly foreign: Map<RuleKey, ForeignKind> = new Map();
  /** The flows that the switch has learned, each with the rules still on the switch that may have learned it. */
  readonly learned: Map<RuleKey, readonly Rule[]> = new Map();
  /** Groups, meters and tunnel options that exempt or kept rules use. Deleting one would delete those too. */
  readonly pinned: Set<RuleKey> = new Set();
  /** Rules that the switch refused to remove, with its error. */
  readonly deleteFailed: Map<RuleKey, ErrorName> = new Map();
  /** For each key where a poll or a preview has found a difference, the rule that the switch had confirmed. */
  readonly drifted: Map<RuleKey, Rule> = new Map();
  /** Previous versions that stay because their edit cannot be installed. */
  keptOldVersions: readonly RuleKey[] = [];

  constructor({ rules, installedAt }: Dump = { rules: new Map(), installedAt: new Map() }) {
    this.rules = rules;
    this.installedAt = installedAt;
  }

  /**
   * Classifies a dump's rules as ours or foreign. The result takes over the dump's maps, so the caller must not reuse
   * them.
   */
  static classify(
    dump: Dump,
    desired: DesiredRules,
    settings: Settings,
    handling: ForeignHandling,
    previous?: InstalledRules,
  ): InstalledRules {
    const installed = new InstalledRules(dump);
    const learnersOf = learnerFinder(dump.rules.values());
    const mayBeWanted = respellingFinder(() => [...desired.keys()].filter((key) => !dump.rules.has(key)));
    for (const [key, rule] of dump.rules) {
      const wanted = desired.desiredRule(key);
      if (wanted && sameRule(wanted, rule)) {
        // Share config's copy, so that memory is not doubled.
        if (wanted !== rule) dump.rules.set(key, wanted);
        continue;
      }
      const wasOurs = previous?.confirmed(key) && !previous.foreign.has(key);
      if (desired.isClaimed(key)) continue;
      if (desired.leftOut.get(key)) {
        installed.foreign.set(key, 'left-out');
        continue;
      }
      if (mayBeWanted(key)) {
        installed.foreign.set(key, 'respelled');
        continue;
      }
      if (wasOurs || desired.retired.get(key)) continue;
      if (isExempt(settings, rule)) {
        installed.foreign.set(key, 'exempt');
        continue;
      }
      const learners = learnersOf(rule);
      const wasLearned = previous?.learned.has(key) && sameRule(rule, previous.rules.get(key));
      if (learners.length > 0 || wasLearned) installed.learned.set(key, learners);
      if (handling === 'upgrade' ? learners.length > 0 : desired.hasLearned(rule)) installed.foreign.set(key, 'exempt');
      else if (handling === 'keep' || handling === 'report') installed.foreign.set(key, handling);
      else if (handling === 'remove' && rule.kind === 'tunnel-option' && !hasTunnelOptions(desired))
        installed.foreign.set(key, 'tunnel-option');
    }
    for (const [key, error] of previous?.deleteFailed ?? [])
      if (dump.rules.has(key)) installed.deleteFailed.set(key, error);
    installed.spareWhatForeignRulesLearn();
    installed.pinWhatForeignRulesUse();
    return installed;
  }

  /** The number of flows, not counting learned ones. */
  get flowCount(): number {
    let count = 0;
    for (const key of this.rules.keys()) if (isFlowKey(key) && !this.learned.has(key)) count++;
    return count;
  }

  /**
   * Stops sparing the learned flows that will not survive an upgrade, which begins with all of them spared. Without
   * `next` that is all of them. With `next`, which gives each key's new rule, it is those whose learning rule changes
   * or goes.
   */
  releaseLearned(next?: (key: RuleKey) => Rule | undefined): void {
    if (this.learned.size === 0) return;
    const after = (key: RuleKey): Rule | undefined =>
      next?.(key) ?? (this.isSpared(key) ? this.rules.get(key) : undefined);
    const isDeleted = deletedWithLearners(this.rules.values(), after);
    for (const [key, learners] of this.learned) {
      const stays = next && learners.every((learner) => sameRule(learner, after(learner.key)));
      if (!stays || isDeleted(this.rules.get(key) as Rule)) this.foreign.delete(key);
    }
  }

  /**
   * When the last `delete_learned` action for a table and cookie is removed, Open vSwitch silently deletes every flow
   * with that table and cookie, even one that the same bundle has added. This forgets the wanted ones among those
   * flows, so that they are sent again, and returns their keys.
   */
  forgetDeletedWithLearners(cookies: ReadonlySet<string>, wanted: (key: RuleKey) => Rule | undefined): RuleKey[] {
    const flows = flowsWithCookies(cookies, this.rules).filter((rule) => sameRule(rule, wanted(rule.key)));
    for (const { key } of flows) this.record(key, undefined);
    return flows.map(({ key }) => key);
  }

  isSpared(key: RuleKey): boolean {
    return this.foreign.has(key) || this.pinned.has(key) || this.deleteFailed.has(key);
  }

  /** Returns why a rule cannot be removed although config does not want it, or undefined if it can be. */
  unremovableReason(key: RuleKey): string | undefined {
    const error = this.deleteFailed.get(key);
    if (error) return `the switch refused to remove it: ${explainError(error)}`;
    return this.pinned.has(key) && this.rules.has(key) ? 'an exempt or kept rule uses it' : undefined;
  }

  /** Records a change that the switch has confirmed. An undefined `rule` is a removal. */
  record(key: RuleKey, rule: Rule | undefined, sentAt?: number): void {
    if (rule) this.rules.set(key, rule);
    else this.rules.delete(key);
    if (rule?.timeouts && sentAt !== undefined) this.installedAt.set(key, sentAt);
    else this.installedAt.delete(key);
    if (this.foreign.size + this.deleteFailed.size + this.drifted.size + this.learned.size > 0) this.adopt(key);
  }

  /** Records what a read outside an audit has shown under one of our keys. */
  noteSeen(key: RuleKey, seen: Rule | undefined): void {
    const confirmed = this.confirmed(key) as Rule;
    if (sameRule(confirmed, seen)) this.drifted.delete(key);
    else this.drifted.set(key, confirmed);
    if (seen) this.rules.set(key, seen);
    else this.rules.delete(key);
  }

  /** Returns the rule that the switch last confirmed or showed in an audit, ignoring drift seen since. */
  confirmed(key: RuleKey): Rule | undefined {
    return this.drifted.get(key) ?? this.rules.get(key);
  }

  /** Marks a rule that a client has added by RPC as foreign. */
  markForeign(rule: Rule, settings: Settings): void {
    const kind = isExempt(settings, rule) ? 'exempt' : settings.foreign === 'keep' ? 'keep' : 'report';
    this.foreign.set(rule.key, kind);
    if (kind !== 'report') for (const needed of rule.needs) this.pinned.add(needed);
  }

  /** Records the rules that an adoption has just left out, and protects them. */
  markLeftOut(rules: readonly Rule[]): void {
    for (const rule of rules) {
      this.rules.set(rule.key, rule);
      this.foreign.set(rule.key, 'left-out');
    }
    this.pinWhatForeignRulesUse();
  }

  markGuarded(keys: readonly RuleKey[]): void {
    for (const key of keys) this.foreign.set(key, 'guarded');
    this.spareWhatForeignRulesLearn();
    this.pinWhatForeignRulesUse();
  }

  guardedKeys(): RuleKey[] {
    return [...this.foreign].flatMap(([key, kind]) => (kind === 'guarded' ? key : []));
  }

  /** Makes the rule under this key ours, by clearing every mark on it. */
  adopt(key: RuleKey): void {
    this.foreign.delete(key);
    this.deleteFailed.delete(key);
    this.drifted.delete(key);
    this.learned.delete(key);
  }

  copy(): InstalledRules {
    const copy = new InstalledRules({ rules: new Map(this.rules), installedAt: new Map(this.installedAt) });
    for (const [key, kind] of this.foreign) copy.foreign.set(key, kind);
    for (const [key, learners] of this.learned) copy.learned.set(key, learners);
    for (const key of this.pinned) copy.pinned.add(key);
    return copy;
  }

  private spareWhatForeignRulesLearn(): void {
    for (const [key, learners] of this.learned)
      if (learners.some((learner) => this.foreign.has(learner.key))) this.foreign.set(key, 'exempt');
  }

  private pinWhatForeignRulesUse(): void {
    const pin = (key: RuleKey): void => {
      for (const needed of this.rules.get(key)?.needs ?? []) this.pinned.add(needed);
    };
    for (const [key, kind] of this.foreign) if (kind !== 'report') pin(key);
    for (const key of this.pinned) pin(key);
  }
}
