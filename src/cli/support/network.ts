// The controller's network, by which a command reads and shows the names of switches.

import {
  NETWORK,
  type Network,
  type NetworkConfig,
  NO_NETWORK,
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

const networks = new WeakMap<Restconf, Promise<Network>>();

/** A release without the container calls its path invalid. */
export async function networkConfigOn({ restconf }: Connected): Promise<NetworkConfig | undefined> {
  try {
    return await restconf.find<NetworkConfig>(`/rests/data/${NETWORK}?content=config`);
  } catch (error) {
    if (error instanceof RequestError && error.status === 400) return undefined;
    throw error;
  }
}

/** It is read once for a run. */
export function networkOn(remote: Connected): Promise<Network> {
  let network = networks.get(remote.restconf);
  if (!network) {
    network = networkConfigOn(remote).then((config) => (config ? networkFrom(config) : NO_NETWORK));
    networks.set(remote.restconf, network);
  }
  return network;
}

/** The node id for a name or an id that the user has typed. */
export function switchNamedIn(network: Network, word: string): string {
  const nodeId = nodeIdOf(network, word);
  if (nodeId) return nodeId;
  throw new CommandError(unknownSwitchReason(network, word), Exit.USAGE);
}

/** The same by the controller's network, which an id does not need. */
export async function switchNamedOn(remote: Connected, word: string): Promise<string> {
  return nodeIdIn(word) ?? switchNamedIn(await networkOn(remote), word);
}
