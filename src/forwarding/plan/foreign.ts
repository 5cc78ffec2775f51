import type { ManagedNode } from '../manager.js';
import type { Rule } from '../rules/rule.js';
import type { Intent } from '../state/desired.js';
import type { Holdings } from '../state/installed.js';

const WHY_FOREIGN = {
  keep: 'config never held it, and the setting foreign is keep',
  report: 'config does not hold it, and the setting audit.foreign is report',
  exempt: 'it is exempt, or a learn action made it',
  'tunnel-option': 'config has no tunnel options for this switch',
  unmanaged: 'the store has never held config for this switch',
} as const;

export interface ForeignRule {
  readonly rule: Rule;
  /** Why it is still there. */
  readonly reason: string;
  readonly isExempt: boolean;
}

export function leftOutRules(intent: Intent, holdings: Holdings | undefined): ForeignRule[] {
  return intent.leftOut.keys().flatMap((key) => {
    const rule = intent.isClaimed(key) ? undefined : holdings?.rules.get(key);
    return rule ? { rule, reason: `an adoption left it out: ${intent.leftOut.get(key)?.reason}`, isExempt: false } : [];
  });
}

/** What a switch holds beyond config. Off the direct path, only what an adoption left out. */
export function foreignRules({ intent, writer }: ManagedNode): ForeignRule[] {
  const holdings = writer?.direct?.holdings;
  const leftOut = leftOutRules(intent, writer?.lastKnown ?? writer?.window?.holdings);
  if (!writer || !holdings) return leftOut;
  const others = [...new Set([...holdings.foreign.keys(), ...holdings.stuck.keys(), ...holdings.pinned])].flatMap(
    (key) => {
      const rule = holdings.rules.get(key);
      const kind = holdings.foreign.get(key) ?? 'report';
      if (!rule || intent.isClaimed(key) || kind === 'left-out') return [];
      const isExempt = kind === 'exempt';
      return {
        rule,
        isExempt,
        reason:
          holdings.whyUnremovable(key) ?? WHY_FOREIGN[isExempt || writer.standing.isManaged() ? kind : 'unmanaged'],
      };
    },
  );
  return [...leftOut, ...others];
}
