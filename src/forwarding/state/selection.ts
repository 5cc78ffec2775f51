import { actionsOf } from '../../openflow/action-walk.js';
import type { Action } from '../../openflow/actions.js';
import { DEFAULT_PRIORITY, GroupId, Port } from '../../openflow/constants.js';
import { FIELDS } from '../../openflow/fields.js';
import { findField, type Match, normalMatch } from '../../openflow/match.js';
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
  /** Requires exactly the same match and priority, like `--strict` in `ovs-ofctl`. */
  readonly strict: boolean;
}

/** Whether a match is only for Ethernet packets. Open vSwitch infers that from any Ethernet field. */
function isForEthernet(match: Match): boolean {
  const type = findField(match, 'packet_type');
  return type
    ? type.value === 0n
    : match.some(({ field }) => field === 'eth_type' || (field !== 'unknown' && FIELDS[field].inEthernet));
}

function portOf(action: Action): number | undefined {
  if (action.type === 'output') return action.port;
  return action.type.includes('controller') ? Port.CONTROLLER : undefined;
}

/**
 * Returns the ids of the selected flows. An entry that compiles to two flows is selected only if both are. An invalid
 * entry can be selected only by its id and table.
 */
export function selectFlows(entries: Iterable<Entry>, target: Target, selection: FlowSelection): EntryId[] {
  const { table, cookie, flowIds, strict } = selection;
  const priority = selection.priority ?? (strict ? DEFAULT_PRIORITY : undefined);
  const comparable = (match: Match): Match => {
    const flow = flowFor({ ...NO_FLOW_DATA, tableId: 0, priority: 0, match }, target);
    return normalMatch(canonicalFlow(flowIn(flow, target.version), target.version).match).filter(
      (each) => each.field !== 'packet_type' || each.value !== 0n,
    );
  };
  const wanted = comparable(selection.match);
  // Most flows only imply the Ethernet packet type, so it is checked apart from the comparison of matches.
  const needsEthernet = findField(selection.match, 'packet_type')?.value === 0n;
  const { out_port: outPort = Port.ANY, out_group: outGroup = GroupId.ANY } = selection;
  const asksOfRules =
    wanted.length > 0 ||
    needsEthernet ||
    outPort !== Port.ANY ||
    outGroup !== GroupId.ANY ||
    priority !== undefined ||
    cookie !== undefined;
  const passes = (rule: Rule): boolean => {
    const flow = flowOf(rule) as Flow;
    const own = comparable(flow.match);
    const actions = actionsOf(flow.instructions);
    return (
      (!needsEthernet || isForEthernet(flow.match)) &&
      (outPort === Port.ANY || actions.some((action) => portOf(action) === outPort)) &&
      (outGroup === GroupId.ANY || actions.some((action) => action.type === 'group' && action.groupId === outGroup)) &&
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
