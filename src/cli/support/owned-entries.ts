import { type EntryId, entryIdAt } from '../../forwarding/state/entry-id.js';
import { ownerInTag } from '../../model/creator-tags.js';
import { itemsIn, leafListIn, objectIn } from '../../model/data.js';
import type { Restconf } from '../../model/restconf.js';
import { parsePath } from '../../yang/data/path.js';
import type { Schema } from '../../yang/schema.js';
import { dataAt } from './config.js';

const CREATORS = 'flowkeeper:creators';

export type OwnerFinder = (nodeId: string, id: EntryId) => string | undefined;

export async function readOwners(restconf: Restconf, schema: Schema): Promise<OwnerFinder> {
  const listing = objectIn(await dataAt(restconf, schema, parsePath(schema, CREATORS), 'nonconfig'), CREATORS);
  const owners = new Map<string, string | undefined>();
  for (const entry of itemsIn(listing, 'entry')) {
    const path = parsePath(schema, String(entry.path));
    owners.set(`${path[1]?.keys?.[0]} ${entryIdAt(path)}`, ownerInTag(String(leafListIn(entry, 'creator')[0])));
  }
  return (nodeId, id) => (owners.size > 0 ? owners.get(`${nodeId} ${id}`) : undefined);
}
