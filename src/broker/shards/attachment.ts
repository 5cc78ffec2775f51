import { CleanupStack, type Registration } from '../../common/cleanup.js';
import type { DataPath } from '../../yang/data/path.js';
import { valueAt } from '../../yang/data/tree.js';
import { DataError } from '../../yang/errors.js';
import type { Draft } from '../commit/draft.js';
import type { Edit } from '../commit/edit.js';
import type { Store } from '../commit/store.js';
import type { Scope } from '../scope.js';
import type { Claimant } from './claims.js';
import type { Shard } from './layout.js';

/** An attached shard. Closing it removes the shard's data from the datastore, but keeps any shards nested inside it. */
export interface ShardRegistration extends Registration {
  /** Resolves once the shard's data is visible, and rejects if the shard cannot be attached. */
  readonly ready: Promise<void>;
  /** Tells the listeners of the shard's subtree that its source has failed. The data stays in the datastore. */
  fail(error: unknown): void;
}

/** Returns the edits that remove everything at a path except the shards nested inside it. */
function withdrawal(store: Store, { root }: Draft, path: DataPath): Edit[] {
  const kept = store.shards.inside(path).flatMap((inner): Edit[] => {
    const value = valueAt(root, inner);
    return value === undefined ? [] : [{ operation: 'replace', path: inner, value }];
  });
  return [{ operation: 'remove', path }, ...kept];
}

/**
 * @internal Attaches a shard. Attaching and detaching are commits, so every transaction is wholly before or after them.
 */
export function attachShard(
  store: Store,
  scope: Scope,
  writer: Claimant | undefined,
  path: DataPath,
  shard: Shard,
): ShardRegistration {
  if (store.kind === 'config' && !shard.prepare)
    throw new TypeError('a shard of config needs "prepare", since nothing else stores its data');
  const value = shard.data === undefined ? undefined : scope.bindValue(path, shard.data);
  const relayout = { scope, path, shard };
  const attached = new CleanupStack();
  const release = (): void => void attached.close();
  const attach = (draft: Draft): void => {
    if (store.shards.has(path)) throw new DataError('in-use', 'a shard is attached here already', path);
    if (path.length > 0 && valueAt(draft.root, path) !== undefined)
      throw new DataError('data-exists', 'a shard would hide the data that is here; remove that first', path);
    attached.add(store.shards.add(relayout));
    if (shard.refresh) attached.add(store.refreshers.add(scope, path, shard.refresh.bind(shard)));
    if (value !== undefined) draft.adopt([{ operation: 'replace', path, value }]);
  };
  const detach = (draft: Draft): void => draft.adopt(attached.isEmpty ? [] : withdrawal(store, draft, path));
  const registration = scope.provide(() => () => {
    store
      .submit({ scope, relayout, mode: 'withdrawal', update: detach, onSuccess: release })
      .catch((error) => scope.report('detaching a shard', error));
  });
  const ready = store
    .submit({ scope, writer, relayout, update: attach, onFailure: release, onOvertaken: release })
    .then(() => undefined);
  ready.catch((error) => scope.report('attaching a shard', error));
  return { ...registration, ready, fail: (error) => store.listeners.fail(path, error) };
}
