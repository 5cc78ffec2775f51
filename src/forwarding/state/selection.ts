import { DEFAULT_PRIORITY } from '../../openflow/constants.js';
import { type Match, normalMatch } from '../../openflow/match.js';
import { covers } from '../../openflow/match-relations.js';
import type { Flow } from '../../openflow/messages/flow.js';
import type { FlowFilter } from '../../openflow/text/flow-filter.js';
import { flowIn } from '../../openflow/versions.js';
import { flowFor, type Target } from '../mapping/compile/target.js';
import { canonicalFlow } from '../rules/canonical.js';
import { flowOf, NO_FLOW_DATA, type Rule } from '../rules/rule.js';
import type { Entry } from './entry.js';
import { type EntryId, parseId } from './entry-id.js';

interface FlowSelection extends FlowFilter {
  readonly flowIds?: readonly string[];
  /** The match and the priority must be the very same. */
  readonly strict: boolean;
}

/** An entry that is two flows is selected only if both are. One that is not valid has only its id and its table. */
export function selectFlows(entries: Iterable<Entry>, target: Target, selection: FlowSelection): EntryId[] {
  const { table, cookie, flowIds, strict } = selection;
  const priority = selection.priority ?? (strict ? DEFAULT_PRIORITY : undefined);
  const comparable = (match: Match): Match => {
    const flow = flowFor({ ...NO_FLOW_DATA, tableId: 0, priority: 0, match }, target);
    return normalMatch(canonicalFlow(flowIn(flow, target.version), target.version).match);
  };
  const wanted = comparable(selection.match);
  const asksOfRules = wanted.length > 0 || priority !== undefined || cookie !== undefined;
  const passes = (rule: Rule): boolean => {
    const flow = flowOf(rule) as Flow;
    const own = comparable(flow.match);
    return (
      (priority === undefined || priority === flow.priority) &&
      (!cookie || ((flow.cookie ^ cookie.value) & cookie.mask) === 0n) &&
      covers(wanted, own) &&
      (!strict || covers(own, wanted))
    );
  };
  return [...entries].flatMap(({ id, rules }) => {
    const { kind, number, flowId } = parseId(id);
    const isNamed = kind === 'flow' && (table ?? number) === number && (!flowIds || flowIds.includes(flowId));
    return isNamed && (!asksOfRules || (rules.length > 0 && rules.every(passes))) ? id : [];
  });
}
