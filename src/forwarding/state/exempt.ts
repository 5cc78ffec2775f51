import type { Settings } from '../../settings/settings.js';
import { flowOf, type Rule } from '../rules/rule.js';

export function hasExemptions(settings: Settings): boolean {
  return settings['exempt.tables'].length > 0 || settings['exempt.cookies'].length > 0;
}

export function isExempt(settings: Settings, rule: Rule): boolean {
  const flow = hasExemptions(settings) ? flowOf(rule) : undefined;
  if (!flow) return false;
  return (
    settings['exempt.tables'].includes(flow.tableId) ||
    settings['exempt.cookies'].some(({ first, last }) => flow.cookie >= first && flow.cookie <= last)
  );
}
