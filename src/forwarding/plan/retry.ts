import { groupBy } from '../../common/collections.js';
import type { RuleKey } from '../rules/key.js';
import { isFlowKey, priorityInKey, tableInKey } from '../rules/key.js';
import type { Rule, RuleKind } from '../rules/rule.js';
import type { Entry } from '../state/entry.js';

const FIRST_ROUND = 8;
/** Groups, meters and tunnel options rank above every flow, because flows may be waiting for them. */
const ABOVE_ALL_FLOWS = 0x10000;

const rankOf = (key: RuleKey): number => (isFlowKey(key) ? priorityInKey(key) : ABOVE_ALL_FLOWS);

/** Sorts by falling priority, so that the lowest priorities are refused if a table fills up. The sort is stable. */
export function byFallingPriority<T extends Pick<Rule, 'key'>>(flows: readonly T[]): readonly T[] {
  const byRank = groupBy(flows, ({ key }) => rankOf(key));
  return byRank.size <= 1 ? flows : [...byRank].sort(([a], [b]) => b - a).flatMap(([, some]) => some);
}

/** Identifies the space that a rule takes up: a flow's table, or the kind of any other rule. */
const placeOf = ({ kind, key }: Rule): number | RuleKind => (kind === 'flow' ? tableInKey(key) : kind);

/**
 * Yields the entries that found the switch full, in rounds of growing size with the highest priority first. The caller
 * must send each round before it asks for the next. A table that refuses again gets no more, so a full table costs only
 * a few messages.
 */
export function* retryRounds(
  refused: readonly Entry[],
  isRefused: (entry: Entry) => boolean,
): Generator<Entry[], void> {
  const ruleOf = (entry: Entry): Rule => entry.rules[0] as Rule;
  let left = refused
    .filter(({ rules }) => rules.length > 0)
    .sort((a, b) => rankOf(ruleOf(b).key) - rankOf(ruleOf(a).key));
  for (let size = FIRST_ROUND; left.length > 0; size *= 2) {
    const round = left.slice(0, size);
    yield round;
    const full = new Set(round.filter(isRefused).map(ruleOf).map(placeOf));
    left = left.slice(size).filter((entry) => !full.has(placeOf(ruleOf(entry))));
  }
}
