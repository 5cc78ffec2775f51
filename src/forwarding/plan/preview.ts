import type { Settings } from '../../settings/settings.js';
import type { SwitchPorts } from '../mapping/compile/switch-ports.js';
import type { RuleTable } from '../rules/rule.js';
import type { DesiredRules } from '../state/desired.js';
import { InstalledRules } from '../state/installed.js';
import { blockedEntries, type EntryStatus, type StatusInput } from './entry-status.js';
import { type ForeignRule, leftOutRules } from './foreign.js';
import { type Demand, demandOf } from './limits.js';
import { massRemoval } from './mass-removal.js';
import { allKeys, changesOf, plan, type RuleChange } from './plan.js';
import type { PlanInput } from './resolver.js';
import { allWarnings, type Warning } from './warnings.js';

/** What a preview takes for each rule that it compares. It is worked out in one turn, so its caller checks the heap first. */
export const PLAN_BYTES_PER_RULE = 200;

/** What would happen to a switch, while nothing does. */
export interface Preview {
  readonly changes: readonly RuleChange[];
  readonly blocked: readonly EntryStatus[];
  readonly warnings: readonly Warning[];
  readonly demand: Demand;
  readonly massRemoval: string | undefined;
  /** The learned flows that would go. Only a read of the switch shows them. */
  readonly learnedRemoved?: readonly RuleChange[];
}

export interface CommitPreview extends Preview {
  /** What the switch holds now. */
  readonly held: RuleTable;
  /** Learned flows are in neither count, and their removals are not among the changes. */
  readonly flowsBefore: number;
  readonly flowsRemoved: number;
  readonly learnedRemoved: readonly RuleChange[];
  /** What stays on the switch, although config does not hold it. */
  readonly leftOut: readonly ForeignRule[];
}

export interface SwitchPreview extends CommitPreview {
  /** What a reconciliation would leave alone, exempt flows aside. */
  readonly foreign: readonly ForeignRule[];
}

/** `installed` is what the switch holds now. */
export function previewCommit(planInput: PlanInput, ports: SwitchPorts, settings: Settings): CommitPreview {
  const { desired, installed } = planInput;
  const whole = plan(planInput, allKeys(planInput));
  const next = { ...whole, oldFlows: whole.oldFlows.filter(({ key }) => !installed.learned.has(key)) };
  installed.keptOldVersions = next.keptOldVersions;
  const flowsBefore = [...installed.rules.values()].filter(
    ({ kind, key }) => kind === 'flow' && !installed.isSpared(key) && !installed.learned.has(key),
  ).length;
  return {
    changes: changesOf(next),
    blocked: blockedEntries(planInput),
    warnings: allWarnings(desired, ports),
    demand: demandOf(planInput, whole, desired.keys()),
    leftOut: leftOutRules(desired, installed),
    massRemoval: massRemoval(next.oldFlows.length, flowsBefore, settings),
    held: installed.rules,
    flowsBefore,
    flowsRemoved: next.oldFlows.length,
    learnedRemoved: whole.oldFlows.filter(({ key }) => installed.learned.has(key)),
  };
}

/** Without a switch to look at, assume that it holds what config asked of it so far. */
export function assumedStatusInput(desired: DesiredRules): StatusInput {
  const planInput = { desired, installed: new InstalledRules(), refusals: new Map(), keepsPrevious: true };
  for (const { key, rule } of changesOf(plan(planInput, allKeys(planInput)))) planInput.installed.record(key, rule);
  return { ...planInput, reached: 'installed', whyPending: '', isInFlight: () => false };
}

export const actionOf = ({ rule, previous }: RuleChange): 'add' | 'change' | 'remove' =>
  rule ? (previous ? 'change' : 'add') : 'remove';
