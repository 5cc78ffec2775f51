// Reads the controller's network, which commands need to resolve and show switch names.

import {
  NETWORK,
  type Network,
  type NetworkConfig,
  NO_NETWORK,
  nameOf,
  networkFrom,
  nodeIdOf,
  unknownSwitchReason,
} from '../../fleet/network.js';
import { nodeIdIn } from '../../model/node-id.js';
import { RequestError, type Restconf } from '../../model/restconf.js';
import { CommandError, Exit } from './exit.js';

interface Connected {
  readonly restconf: Restconf;
}

const configs = new WeakMap<Restconf, Promise<NetworkConfig>>();
const networks = new WeakMap<Restconf, Promise<Network>>();

function onceFor<T>(cache: WeakMap<Restconf, T>, restconf: Restconf, make: () => T): T {
  if (!cache.has(restconf)) cache.set(restconf, make());
  return cache.get(restconf) as T;
}

export async function readNetwork(restconf: Restconf): Promise<NetworkConfig> {
  try {
    return (await restconf.find<NetworkConfig>(`/rests/data/${NETWORK}?content=config`)) ?? {};
  } catch (error) {
    // An older release has no such container, and rejects the path as invalid.
    if (error instanceof RequestError && error.status === 400) return {};
    throw error;
  }
}

/** The network is read once per run. */
export function networkConfigOn({ restconf }: Connected): Promise<NetworkConfig> {
  return onceFor(configs, restconf, () => readNetwork(restconf));
}

export function networkOn(remote: Connected): Promise<Network> {
  return onceFor(networks, remote.restconf, async () => networkFrom(await networkConfigOn(remote)));
}

/** A controller that cannot read its config may still answer the command, which then shows ids without names. */
export async function networkToShow(remote: Connected): Promise<Network> {
  try {
    return await networkOn(remote);
  } catch (error) {
    if (error instanceof RequestError && error.status >= 500) return NO_NETWORK;
    throw error;
  }
}

/** Adds `name` beside the `id` of each switch in a command's JSON. */
export function withNames(network: Network, json: unknown): unknown {
  if (network.switches.length === 0 || typeof json !== 'object' || json === null || Array.isArray(json)) return json;
  const named = (item: { readonly id?: string }): object =>
    typeof item.id === 'string' ? { id: item.id, name: nameOf(network, item.id), ...item } : item;
  return Object.fromEntries(
    Object.entries(json).map(([member, value]) => [
      member,
      ['node', 'away'].includes(member) && Array.isArray(value) ? value.map(named) : value,
    ]),
  );
}

/** Resolves a name or an id that the user typed to a node id. */
export function switchNamedIn(network: Network, word: string): string {
  const nodeId = nodeIdOf(network, word);
  if (nodeId) return nodeId;
  throw new CommandError(unknownSwitchReason(network, word), Exit.USAGE);
}

/** Like `switchNamedIn`, but reads the controller's network, and only for a name. */
export async function switchNamedOn(remote: Connected, word: string): Promise<string> {
  return nodeIdIn(word) ?? switchNamedIn(await networkOn(remote), word);
}
