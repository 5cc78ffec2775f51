import { missingPortsOf } from '../mapping/compile/missing-ports.js';
import { isFlowKey, type RuleKey } from '../rules/key.js';
import { type Rule, sameRule } from '../rules/rule.js';
import { type DesiredRules, ruleToSend } from '../state/desired.js';
import { type Entry, rulesToSend } from '../state/entry.js';
import { type EntryId, idOfKey } from '../state/entry-id.js';
import type { InstalledRules } from '../state/installed.js';
import type { Refusal } from '../state/refusals.js';

export interface PlanInput {
  readonly desired: DesiredRules;
  readonly installed: InstalledRules;
  /** By entry id, why the switch refused the entry. */
  readonly refusals: ReadonlyMap<EntryId, Refusal>;
  /**
   * Whether a previous version stays while its edit cannot be installed. False in a window, which is all or nothing.
   */
  readonly keepsPrevious: boolean;
  /**
   * By key, the kept previous versions with their new port numbers. An undefined value means that the version must go.
   */
  readonly replacements?: ReadonlyMap<RuleKey, Rule | undefined>;
}

interface BlockReason {
  readonly state: 'failed' | 'waiting';
  readonly reason: string;
}

/**
 * Decides which rule belongs under each key, taking into account refusals and the groups, meters and options that a
 * rule needs. It caches its answers, so it must be discarded when its input changes.
 */
export class Resolver {
  /** Set once a cycle of groups has been found. */
  sawCycle: boolean = false;
  private readonly resolved: Map<RuleKey, Rule | undefined> = new Map();
  private readonly resolving: Set<RuleKey> = new Set();

  constructor(private readonly planInput: PlanInput) {}

  /**
   * Returns the rule that belongs under a key: the desired rule, or else a previous version that can stay, or
   * undefined.
   */
  target(key: RuleKey): Rule | undefined {
    if (isFlowKey(key)) return this.choose(key);
    if (!this.resolved.has(key)) this.resolveFromLeaves(key);
    return this.resolved.get(key);
  }

  blockReason(entry: Entry): BlockReason | undefined {
    if (entry.problem?.kind === 'absent-port') return { state: 'waiting', reason: entry.problem.reason };
    const { refusals } = this.planInput;
    const refusal = entry.problem?.reason ?? (refusals.size > 0 ? refusals.get(entry.id)?.reason : undefined);
    if (refusal !== undefined) return { state: 'failed', reason: refusal };
    for (const rule of rulesToSend(entry)) {
      if (rule.needs.length === 0) continue;
      const missing = rule.needs.filter((key) => !this.isAvailable(key));
      const cycle = this.cycleThrough(rule);
      if (cycle) return { state: 'waiting', reason: `groups form a cycle: ${cycle.join(' -> ')}` };
      if (missing.length > 0)
        return {
          state: 'waiting',
          reason: `waits for ${missing.map((key) => this.describeMissing(key)).join(', and for ')}`,
        };
    }
    return undefined;
  }

  private describeMissing(key: RuleKey): string {
    const inConfig = this.planInput.desired.entries.has(idOfKey(key));
    return `${key}, which ${inConfig ? 'is failed or waiting itself' : 'is not in config'}`;
  }

  private isAvailable(key: RuleKey): boolean {
    // Only a cycle leads back to a key that is being resolved. The group then counts as available if the switch has it.
    if (this.resolving.has(key)) return this.planInput.installed.rules.has(key);
    return this.target(key) !== undefined;
  }

  private choose(key: RuleKey): Rule | undefined {
    const { desired, installed, keepsPrevious, replacements } = this.planInput;
    const active = desired.activeEntry(key);
    if (active && !this.blockReason(active)) return ruleToSend(active, key);
    const held = (replacements?.has(key) ? replacements : installed.rules).get(key);
    if (!held || !keepsPrevious || installed.foreign.has(key)) return undefined;
    const successor = active ?? desired.successorOf(key);
    // The previous version must go, because its number for the missing port may belong to another port by now.
    if (successor && missingPortsOf(successor.notes).length > 0) return undefined;
    const editIsBlocked = successor !== undefined && this.blockReason(successor) !== undefined;
    return editIsBlocked && held.needs.every((needed) => this.isAvailable(needed)) ? held : undefined;
  }

  /**
   * Resolves a key after all that it needs. It uses an explicit stack, because a chain of groups can overflow the call
   * stack.
   */
  private resolveFromLeaves(start: RuleKey): void {
    const stack = [start];
    for (let key = stack.at(-1); key !== undefined; key = stack.at(-1)) {
      this.resolving.add(key);
      const needs = this.planInput.desired.desiredRule(key)?.needs ?? [];
      this.sawCycle ||= needs.some((needed) => this.resolving.has(needed));
      const next = needs.find((needed) => !this.resolved.has(needed) && !this.resolving.has(needed));
      if (next !== undefined) {
        stack.push(next);
        continue;
      }
      this.resolved.set(key, this.choose(key));
      this.resolving.delete(key);
      stack.pop();
    }
  }

  /** Returns the cycle that a new or changed group would close. A group that the switch already holds closes none. */
  private cycleThrough(rule: Rule): string[] | undefined {
    const { desired, installed } = this.planInput;
    if (!this.sawCycle || rule.kind !== 'group' || sameRule(rule, installed.rules.get(rule.key))) return undefined;
    const routes = new Map<RuleKey, string[]>([[rule.key, [rule.key]]]);
    for (const [key, route] of routes) {
      for (const needed of desired.desiredRule(key)?.needs ?? []) {
        if (needed === rule.key) return [...route, needed];
        if (!routes.has(needed))
          routes.set(needed, route.length < MAX_NAMED_HOPS ? [...route, needed] : route.with(-1, '...'));
      }
    }
    return undefined;
  }
}

const MAX_NAMED_HOPS = 16;
