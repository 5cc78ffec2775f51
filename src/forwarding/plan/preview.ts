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

/** The heap that a preview needs for each rule. A preview cannot pause, so its caller checks the heap first. */
export const PLAN_BYTES_PER_RULE = 200;

/** What a write, a commit or a reconciliation would do to a switch. Nothing is sent. */
export interface Preview {
  readonly changes: readonly RuleChange[];
  readonly blocked: readonly EntryStatus[];
  readonly warnings: readonly Warning[];
  readonly demand: Demand;
  readonly massRemoval: string | undefined;
  /** The learned flows that would be removed. Set only if the switch has been read. */
  readonly learnedRemoved?: readonly RuleChange[];
}

export interface CommitPreview extends Preview {
  readonly held: RuleTable;
  /** Learned flows are left out of both counts, and their removals are not among `changes`. */
  readonly flowsBefore: number;
  readonly flowsRemoved: number;
  readonly learnedRemoved: readonly RuleChange[];
  /** The rules that an adoption left out, which stay on the switch although config lacks them. */
  readonly leftOut: readonly ForeignRule[];
}

export interface SwitchPreview extends CommitPreview {
  /** The foreign rules that a reconciliation would leave in place, apart from exempt flows. */
  readonly foreign: readonly ForeignRule[];
}

/** Previews a commit. `planInput.installed` must be what the switch holds now, not what its window has staged. */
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

/** Returns a status input for a switch that cannot be read, by assuming that it holds its present config. */
export function assumedStatusInput(desired: DesiredRules): StatusInput {
  const planInput = { desired, installed: new InstalledRules(), refusals: new Map(), keepsPrevious: true };
  for (const { key, rule } of changesOf(plan(planInput, allKeys(planInput)))) planInput.installed.record(key, rule);
  return { ...planInput, reached: 'installed', pendingReason: '', isInFlight: () => false };
}

export const actionOf = ({ rule, previous }: RuleChange): 'add' | 'change' | 'remove' =>
  rule ? (previous ? 'change' : 'add') : 'remove';
