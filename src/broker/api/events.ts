import type { Registration } from '../../common/cleanup.js';
import type { DataObject } from '../../yang/data/data.js';
import type { Broker } from './broker.js';

/**
 * Subscribes to notifications from every member, for a client's event stream. Resolves once no later one can be missed.
 */
export async function subscribeEverywhere(
  broker: Broker,
  names: readonly string[],
  listener: (name: string, content: DataObject) => void,
): Promise<Registration> {
  const local = names.map((name) => broker.notifications.subscribe(name, (content) => listener(name, content)));
  const remote = broker.core.relay?.(names, listener);
  const all = broker.scope.hold(() => () => {
    for (const subscription of [...local, remote]) subscription?.close();
  });
  await remote?.ready;
  return all;
}
