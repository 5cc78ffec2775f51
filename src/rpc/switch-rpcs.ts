import type { Broker } from '../broker/api/broker.js';
import type { Cluster } from '../cluster/cluster.js';
import type { DataObject } from '../yang/data/data.js';
import { nodeOfInput } from './node-ref.js';

/** Implements an RPC that names a switch, and runs at that switch's owner, behind every acknowledged write. */
export function implementAtOwner(
  broker: Broker,
  cluster: Cluster,
  name: string,
  idLeaf: string | null,
  handler: (nodeId: string, input: DataObject, by: string) => Promise<DataObject | undefined>,
): void {
  const call = cluster.atOwner(name, (nodeId, { input, by }: { input: DataObject; by: string }) =>
    handler(nodeId, input, by),
  );
  broker.rpcs.implement(name, async (input, caller) => {
    const nodeId = nodeOfInput(broker.schema, input, idLeaf);
    await broker.config.sync();
    return call(nodeId, { input, by: caller.name });
  });
}
