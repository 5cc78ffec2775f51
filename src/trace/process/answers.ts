import type { Pausable } from '../../common/pausable.js';
import type { EntryId } from '../../forwarding/state/entry-id.js';
import { entryPath, nodePath } from '../../forwarding/state/entry-id.js';
import type { ModelData } from '../../model/data.js';
import { longSequenceOf } from '../../model/long-sequence.js';
import { KeyedList } from '../../yang/data/keyed-list.js';
import { formatPath } from '../../yang/data/path.js';
import { POSITION, type Schema } from '../../yang/schema.js';
import { referredEntry } from './entry-reference.js';

/** Returns the creator tags of an entry. */
export type CreatorReader = (nodeId: string, id: EntryId) => readonly string[];

/** Converts a job's output to model data, adding the paths of entries and the creators of steps. No list has a key. */
export function* asModelData(
  output: object,
  schema: Schema,
  creatorsOf: CreatorReader,
  list?: string,
): Pausable<ModelData> {
  const data: Record<string, unknown> = {};
  for (const [member, value] of Object.entries(output)) {
    if (member === 'path' && typeof value === 'string') {
      const { nodeId, id } = referredEntry(value);
      const creator = list === 'step' ? creatorsOf(nodeId, id) : [];
      data.path = formatPath(entryPath(nodePath(schema, nodeId), id));
      if (creator.length > 0) data.creator = creator;
    } else if (Array.isArray(value) && value.every((item) => typeof item === 'object')) {
      const items: ModelData[] = [];
      for (const item of value) yield void items.push(yield* asModelData(item, schema, creatorsOf, member));
      data[member] = longSequenceOf(items) ?? KeyedList.of([POSITION], []);
    } else if (typeof value === 'object' && value !== null && !Array.isArray(value))
      data[member] = yield* asModelData(value, schema, creatorsOf);
    else data[member] = value;
  }
  return data as ModelData;
}
