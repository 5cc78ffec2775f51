import { isInstanceFor, messageName } from '../../yang/data/messages.js';
import { type DataPath, formatPath } from '../../yang/data/path.js';
import { valueAt } from '../../yang/data/tree.js';
import { type Place, resolvePlace } from '../../yang/data/typed-path.js';
import { DataError } from '../../yang/errors.js';
import type { ContainerNode } from '../../yang/schema.js';
import { ReadTransaction } from '../api/transaction.js';
import type { Store } from '../commit/store.js';
import type { Scope } from '../scope.js';

// The data node that an action is called on, or that a nested notification speaks of.

/** The root for an RPC or a notification at the top. */
export function instanceFor(scope: Scope, message: ContainerNode, place: Place<unknown> = []): DataPath {
  const path = resolvePlace(scope.schema, place);
  if (isInstanceFor(message, path)) return path;
  const home = message.within && formatPath(message.within.map((node) => ({ node })));
  throw new RangeError(`${messageName(message)} takes ${home ? `the path of one instance of ${home}` : 'no instance'}`);
}

/** In config or in state. A container without presence is there whenever its parent is. */
export async function checkExists(
  { config, operational }: Readonly<Record<Store['kind'], Store>>,
  scope: Scope,
  instance: DataPath,
): Promise<void> {
  const path = instance.slice(0, instance.findLastIndex(({ node }) => node.kind !== 'container' || node.presence) + 1);
  await config.sync();
  if (valueAt(config.root, path) ?? (await new ReadTransaction(operational, scope, operational.root).read(path)))
    return;
  throw new DataError('data-missing', 'an action needs its instance, and this does not exist', path);
}
