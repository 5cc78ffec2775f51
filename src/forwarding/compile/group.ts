import { GroupId, GroupType, Port } from '../../openflow/constants.js';
import type { Bucket, Group } from '../../openflow/group.js';
import { type DataObject, listIn, numberIn, objectIn, stringIn } from '../../yang/data.js';
import { checkGroupId, compileActions } from './actions.js';
import { InvalidRule, need, within } from './invalid.js';

const GROUP_TYPES: ReadonlyMap<string | undefined, number> = new Map([
  ['group-all', GroupType.ALL],
  ['group-select', GroupType.SELECT],
  ['group-indirect', GroupType.INDIRECT],
  ['group-ff', GroupType.FAST_FAILOVER],
]);

function compileBucket(source: DataObject): Bucket {
  return {
    weight: numberIn(source, 'weight') ?? 0,
    watchPort: numberIn(source, 'watch_port') ?? Port.ANY,
    watchGroup: numberIn(source, 'watch_group') ?? GroupId.ANY,
    actions: within('bucket', source['bucket-id'], () => compileActions(source, [])),
  };
}

export function compileGroup(source: DataObject): Group {
  const groupType = need(GROUP_TYPES.get(stringIn(source, 'group-type')), 'group-type');
  const buckets = Array.from(listIn(objectIn(source, 'buckets'), 'bucket') ?? [], compileBucket);
  if (groupType === GroupType.INDIRECT && buckets.length !== 1)
    throw new InvalidRule(`an indirect group takes exactly one bucket, not ${buckets.length}`);
  return { groupType, groupId: checkGroupId(need(numberIn(source, 'group-id'), 'group-id')), buckets };
}
