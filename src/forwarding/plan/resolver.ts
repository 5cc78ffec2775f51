import { missingPortsOf } from '../mapping/compile/missing-ports.js';
import { isFlowKey, type RuleKey } from '../rules/key.js';
import { type Rule, sameRule } from '../rules/rule.js';
import { type DesiredRules, ruleToSend } from '../state/desired.js';
import { type Entry, rulesToSend } from '../state/entry.js';
import { type EntryId, idOfKey } from '../state/entry-id.js';
import type { InstalledRules } from '../state/installed.js';
import type { Refusal } from '../state/refusals.js';

/** Everything that decides what a switch should hold. */
export interface PlanInput {
  readonly desired: DesiredRules;
  readonly installed: InstalledRules;
  /** By entry id, why the switch refused it. */
  readonly refusals: ReadonlyMap<EntryId, Refusal>;
  /** Whether a previous version stays while its edit cannot be installed. Never in a window, which is all or nothing. */
  readonly keepsPrevious: boolean;
  /** By key, what previous versions become now that their ports have changed. One that is absent must go. */
  readonly replacements?: ReadonlyMap<RuleKey, Rule | undefined>;
}

interface BlockReason {
  readonly state: 'failed' | 'waiting';
  readonly reason: string;
}

/** Works out what each key should hold. It remembers its answers, so it serves one unchanging input. */
export class Resolver {
  /** Set once a group is found to lead back to itself. */
  sawCycle: boolean = false;
  private readonly resolved: Map<RuleKey, Rule | undefined> = new Map();
  private readonly resolving: Set<RuleKey> = new Set();

  constructor(private readonly planInput: PlanInput) {}

  /** The rule of ours that belongs under a key: config's, else a previous version that can stay, else none. */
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
    // Only a cycle leads back to a key that is being resolved, and then what the switch has must serve.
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
    // The number that it had for the port may be another port's by now.
    if (successor && missingPortsOf(successor.notes).length > 0) return undefined;
    const editIsBlocked = successor !== undefined && this.blockReason(successor) !== undefined;
    return editIsBlocked && held.needs.every((needed) => this.isAvailable(needed)) ? held : undefined;
  }

  /** Walks with a stack of its own, since a chain of groups may be longer than the call stack is deep. */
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

  /** The cycle that a new or changed group would close. One that the switch already holds closes none. */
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
