import { GroupId, GroupType, Port } from '../../openflow/constants.js';
import type { Bucket, Group } from '../../openflow/group.js';
import { type DataObject, listIn, numberIn, objectIn, stringIn } from '../../yang/data.js';
import { checkGroupId, compileActions } from './actions.js';
import { InvalidRule, locating, need, needNumber } from './invalid.js';

/** By wire code. */
export const GROUP_TYPES: readonly string[] = ['group-all', 'group-select', 'group-indirect', 'group-ff'];

function compileBucket(source: DataObject): Bucket {
  return {
    weight: numberIn(source, 'weight') ?? 0,
    watchPort: numberIn(source, 'watch_port') ?? Port.ANY,
    watchGroup: numberIn(source, 'watch_group') ?? GroupId.ANY,
    actions: locating('bucket', source['bucket-id'], () => compileActions(source, [])),
  };
}

export function compileGroup(source: DataObject): Group {
  const groupType = GROUP_TYPES.indexOf(need(stringIn(source, 'group-type'), 'group-type'));
  const buckets = Array.from(listIn(objectIn(source, 'buckets'), 'bucket') ?? [], compileBucket);
  if (groupType === GroupType.INDIRECT && buckets.length !== 1)
    throw new InvalidRule(`an indirect group takes exactly one bucket, not ${buckets.length}`);
  return { groupType, groupId: checkGroupId(needNumber(source, 'group-id')), buckets };
}
