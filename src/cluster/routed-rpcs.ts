import type { Broker } from '../broker/api/broker.js';
import { RpcNotAvailableError } from '../broker/errors.js';
import type { Implementation } from '../broker/rpc/routes.js';
import type { Caller } from '../broker/scope.js';
import { NODES } from '../model/node-id.js';
import type { DataObject } from '../yang/data/data.js';
import { parseInstanceIdentifier } from '../yang/data/instance-identifier.js';
import type { Schema } from '../yang/schema.js';
import type { Cluster } from './cluster.js';
import { FeatureLevel, ownerFeatureLevel } from './feature-level.js';

interface Call {
  readonly input: DataObject;
  readonly caller: Caller;
}

type OwnerAnswer =
  { readonly kind: 'done'; readonly output: DataObject | undefined } | { readonly kind: 'unimplemented' };

/** Returns the switch that an instance is, or is part of. */
function switchOf(schema: Schema, instance: string): string | undefined {
  const [nodes, node] = parseInstanceIdentifier(schema, instance);
  return nodes?.node.member === NODES && node?.keys ? String(node.keys[0]) : undefined;
}

/**
 * Forwards a routed RPC that names a switch to that switch's owner, where the plugin has its connection. Call this
 * before the plugins start: RPCs that are implemented by then are the controller's own, and find the owner themselves.
 */
export function routeToOwners({ core, schema }: Broker, cluster: Cluster): void {
  const { ownership } = cluster;
  // A member of release 0.1.0 does not accept such calls.
  const isAtOlderMember = (nodeId: string): boolean => ownerFeatureLevel(ownership, nodeId) < FeatureLevel.REVISIONS;
  for (const name of schema.rpcs.keys()) {
    const route = core.routes.get(name);
    if (route.isImplemented) continue;
    const callOwner = cluster.atOwner(`routed/${name}`, async (_, { input, caller }: Call): Promise<OwnerAnswer> => {
      let implementation: Implementation;
      try {
        implementation = route.findHere(input);
      } catch (error) {
        if (error instanceof RpcNotAvailableError) return { kind: 'unimplemented' };
        throw error;
      }
      return { kind: 'done', output: await implementation(input, caller) };
    });
    route.router = (instance) => {
      const nodeId = switchOf(schema, instance);
      if (nodeId === undefined || isAtOlderMember(nodeId)) return undefined;
      return async (input, caller) => {
        const outcome = await callOwner(nodeId, { input, caller });
        return outcome.kind === 'done' ? outcome.output : route.findHere(input)(input, caller);
      };
    };
  }
}
