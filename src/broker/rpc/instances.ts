import { runPaced } from '../../common/pausable.js';
import { isInstanceFor, messageName } from '../../yang/data/messages.js';
import { type DataPath, formatPath, withoutImplied } from '../../yang/data/path.js';
import { valueAt } from '../../yang/data/tree.js';
import { type Place, resolvePlace } from '../../yang/data/typed-path.js';
import { DataError } from '../../yang/errors.js';
import type { ContainerNode } from '../../yang/schema.js';
import { rootInstance } from '../../yang/xpath/instance.js';
import { View } from '../../yang/xpath/view.js';
import { ReadTransaction } from '../api/transaction.js';
import type { Store } from '../commit/store.js';
import type { Scope } from '../scope.js';

// The instance of an action or a nested notification: the data node that it is called on, or is about.

/** Resolves and checks an instance's path. It is the root for a top-level RPC or notification. */
export function instanceFor(scope: Scope, message: ContainerNode, place: Place<unknown> = []): DataPath {
  const path = resolvePlace(scope.schema, place);
  if (isInstanceFor(message, path)) return path;
  const home = message.within && formatPath(message.within.map((node) => ({ node })));
  throw new RangeError(`${messageName(message)} takes ${home ? `the path of one instance of ${home}` : 'no instance'}`);
}

/**
 * Throws unless an instance exists in config or in operational data. A container without presence exists whenever its
 * parent does, if its case and its `when` allow it.
 */
export async function checkExists(
  { config, operational }: Readonly<Record<Store['kind'], Store>>,
  scope: Scope,
  instance: DataPath,
): Promise<void> {
  const path = withoutImplied(instance);
  await config.sync();
  const { schema } = scope;
  const inState = (at: DataPath): Promise<unknown> =>
    new ReadTransaction(operational, scope, operational.root).read(at);
  const configured = instance.filter(({ node }) => node.config);
  const isThere = valueAt(config.root, path)
    ? ((await runPaced(new View(schema).at(rootInstance(schema.root, config.root), configured))) ??
      (await inState(instance)))
    : await inState(path);
  if (!isThere)
    throw new DataError('data-missing', 'the instance that the action was called on does not exist', instance);
}
