import type { ManagedNode } from './manager.js';
import type { Rule } from './rule.js';

const WHY_FOREIGN = {
  keep: 'config never held it, and the setting foreign is keep',
  report: 'config does not hold it, and the setting audit.foreign is report',
  exempt: 'it is exempt, or a learn action made it',
  unmanaged: 'the store has never held config for this switch',
} as const;

export interface ForeignRule {
  readonly rule: Rule;
  /** Why it is still there. */
  readonly reason: string;
  readonly isExempt: boolean;
}

/** What a switch on the direct path holds beyond config. */
export function foreignRules({ intent, writer }: ManagedNode): ForeignRule[] {
  const holdings = writer?.direct?.holdings;
  if (!writer || !holdings) return [];
  return [...new Set([...holdings.foreign.keys(), ...holdings.stuck.keys(), ...holdings.pinned])].flatMap((key) => {
    const rule = holdings.rules.get(key);
    const kind = holdings.foreign.get(key) ?? 'report';
    if (!rule || intent.isClaimed(key)) return [];
    const isExempt = kind === 'exempt';
    return {
      rule,
      isExempt,
      reason: holdings.whyUnremovable(key) ?? WHY_FOREIGN[isExempt || writer.standing.isManaged() ? kind : 'unmanaged'],
    };
  });
}
