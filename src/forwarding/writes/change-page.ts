import type { Pausable } from '../../common/pausable.js';
import { searchWords } from '../../model/summaries.js';
import type { RuleChange } from '../plan/plan.js';
import { actionOf } from '../plan/preview.js';
import { formatRule } from '../rules/rule.js';
import { withPortNames } from '../state/entry.js';
import { parseId } from '../state/entry-id.js';

/** Selects the changes of a preview that a client wants to see. */
export interface ChangeFilter {
  readonly search?: string;
  readonly action?: string;
  readonly offset?: number;
  readonly limit?: number;
}

function textOf({ rule, previous, entry }: RuleChange): string {
  const wanted = rule && (entry ? withPortNames(entry, formatRule(rule)) : formatRule(rule));
  return [entry && parseId(entry.id).flowId, wanted, previous && formatRule(previous)].join(' ').toLowerCase();
}

/** Returns one page of changes. `found` counts the matches on all pages, and is undefined if nothing is filtered. */
export function* pageOfChanges(
  changes: readonly RuleChange[],
  { search, action, offset = 0, limit }: ChangeFilter,
): Pausable<{ page: readonly RuleChange[]; found?: number }> {
  const words = searchWords(search);
  const pageOf = (all: readonly RuleChange[]): RuleChange[] => all.slice(offset).slice(0, limit);
  if (words.length === 0 && action === undefined) return { page: pageOf(changes) };
  const found: RuleChange[] = [];
  for (const change of changes) {
    if (action !== undefined && action !== actionOf(change)) continue;
    const text = words.length > 0 ? textOf(change) : '';
    if (words.every((word) => text.includes(word))) found.push(change);
    yield;
  }
  return { page: pageOf(found), found: found.length };
}
