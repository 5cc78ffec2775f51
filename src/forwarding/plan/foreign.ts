import type { Rule } from '../rules/rule.js';
import type { DesiredRules } from '../state/desired.js';
import type { InstalledRules } from '../state/installed.js';

const FOREIGN_REASONS = {
  keep: 'config never held it, and the setting foreign is keep',
  report: 'config does not hold it, and the setting audit.foreign is report',
  exempt: 'it is exempt, or a learn action made it',
  'tunnel-option': 'config has no tunnel options for this switch',
  guarded: 'config does not hold it, and the guard holds its removal back',
  respelled:
    'it may be a flow of config, whose unknown fields the switch reads back under other numbers; write them in config as they are here',
  unmanaged: 'the store has never held config for this switch',
} as const;

export interface ForeignRule {
  readonly rule: Rule;
  /** Why the rule stays on the switch. */
  readonly reason: string;
  readonly isExempt: boolean;
}

export function leftOutRules(desired: DesiredRules, installed: InstalledRules | undefined): ForeignRule[] {
  return desired.leftOut.keys().flatMap((key) => {
    const rule = desired.isClaimed(key) ? undefined : installed?.rules.get(key);
    return rule
      ? { rule, reason: `an adoption left it out: ${desired.leftOut.get(key)?.reason}`, isExempt: false }
      : [];
  });
}

/** Returns the rules on a live switch that are not in config, apart from those that an adoption left out. */
export function foreignRules(desired: DesiredRules, installed: InstalledRules, isManaged: boolean): ForeignRule[] {
  const keys = new Set([...installed.foreign.keys(), ...installed.deleteFailed.keys(), ...installed.pinned]);
  return [...keys].flatMap((key) => {
    const rule = installed.rules.get(key);
    const kind = installed.foreign.get(key) ?? 'report';
    if (!rule || desired.isClaimed(key) || kind === 'left-out') return [];
    const isExempt = kind === 'exempt';
    const reason = installed.unremovableReason(key) ?? FOREIGN_REASONS[isExempt || isManaged ? kind : 'unmanaged'];
    return { rule, isExempt, reason };
  });
}
