import { flowOf, type Rule } from '../rules/rule.js';

interface CookieRange {
  readonly first: bigint;
  readonly last: bigint;
}

/** The settings that decide what goes to a switch, and what may be taken off it. */
export interface ForwardingPolicy {
  /** The wire version to use with a switch that offers both, and to assume of one that has not connected. */
  readonly version: number;
  readonly validation: 'strict' | 'lenient';
  readonly foreign: 'remove' | 'keep';
  readonly reconciliationStrategy: 'diff' | 'replace';
  readonly arbitratorStrategy: 'diff' | 'replace';
  readonly keepaliveMs: number;
  readonly auditForeign: 'report' | 'remove';
  readonly tableMiss: boolean;
  readonly exemptTables: readonly number[];
  readonly exemptCookies: readonly CookieRange[];
}

export function hasExemptions(policy: ForwardingPolicy): boolean {
  return policy.exemptTables.length > 0 || policy.exemptCookies.length > 0;
}

export function isExempt(policy: ForwardingPolicy, rule: Rule): boolean {
  const flow = hasExemptions(policy) ? flowOf(rule) : undefined;
  if (!flow) return false;
  return (
    policy.exemptTables.includes(flow.tableId) ||
    policy.exemptCookies.some(({ first, last }) => flow.cookie >= first && flow.cookie <= last)
  );
}
