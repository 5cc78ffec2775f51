import { itemsIn, type ModelData, numberIn, objectIn, stringIn } from '../../../model/data.js';
import { GroupId, GroupType, OPENFLOW_1_3, OPENFLOW_1_5, Port } from '../../../openflow/constants.js';
import { type Bucket, type Group, MAX_BUCKET_ID } from '../../../openflow/messages/group.js';
import { checkGroupId, compileActions } from './actions.js';
import type { CompileContext } from './context.js';
import { checkGroupForwards } from './dead-ends.js';
import { InvalidRule, required, requiredNumber, withErrorContext } from './invalid.js';
import { checkGroupMembers } from './members.js';
import { checkGroupLeaves } from './warnings.js';

/** The model's names of the group types, indexed by wire code. */
export const GROUP_TYPES: readonly string[] = ['group-all', 'group-select', 'group-indirect', 'group-ff'];

function compileBucket(source: ModelData, groupType: number, hasId: boolean, context: CompileContext): Bucket {
  return {
    bucketId: hasId ? numberIn(source, 'bucket-id') : undefined,
    // A select group sends nothing to a bucket of weight 0.
    weight: numberIn(source, 'weight') ?? (groupType === GroupType.SELECT ? 1 : 0),
    watchPort: numberIn(source, 'watch_port') ?? Port.ANY,
    watchGroup: numberIn(source, 'watch_group') ?? GroupId.ANY,
    actions: withErrorContext('bucket', source['bucket-id'], () => compileActions(source, [], context)),
  };
}

/** Compiles a group. In OpenFlow 1.3, a bucket's id only sets its position. */
export function compileGroup(source: ModelData, context: CompileContext, version: number = OPENFLOW_1_3): Group {
  checkGroupMembers(source, context);
  const groupType = GROUP_TYPES.indexOf(required(stringIn(source, 'group-type'), 'group-type'));
  const items = itemsIn(objectIn(source, 'buckets'), 'bucket');
  const hasIds = version === OPENFLOW_1_5 && items.every((item) => (numberIn(item, 'bucket-id') ?? 0) <= MAX_BUCKET_ID);
  const buckets = items.map((item) => compileBucket(item, groupType, hasIds, context));
  checkGroupLeaves(source, context);
  if (groupType === GroupType.FAST_FAILOVER) for (const { watchPort } of buckets) context.notePort(watchPort);
  if (groupType === GroupType.INDIRECT && buckets.length !== 1)
    throw new InvalidRule(`an indirect group takes exactly one bucket, not ${buckets.length}`);
  const group = { groupType, groupId: checkGroupId(requiredNumber(source, 'group-id')), buckets };
  checkGroupForwards(group, context);
  return group;
}
