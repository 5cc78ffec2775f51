// Detects two switches with the same datapath id. They may connect to different members, so all members are asked.

import type { Cluster } from '../cluster/cluster.js';
import { groupBy } from '../common/collections.js';
import { quote, storable } from '../common/text.js';
import { areDifferentSwitches } from '../switch/fingerprint.js';
import type { SessionRegistry, SwitchClaimant } from '../switch/registry.js';

const SERVICE = 'claimants';

/** Returns the alarms by node id, for one switch or, with null, for all. */
export type DuplicateIdReader = (only: string | null) => Promise<ReadonlyMap<string, string>>;

/** Each connection has sent something since the other connected, so neither is left over from a reconnect. */
const areBothAlive = (a: SwitchClaimant, b: SwitchClaimant): boolean => a.silentMs <= b.ageMs && b.silentMs <= a.ageMs;

const describe = ({ peer, fingerprint: { name } }: SwitchClaimant): string =>
  name ? `${peer} (${storable(quote(name))})` : peer;

function alarmOf(claimants: readonly SwitchClaimant[]): string | undefined {
  for (const a of claimants) {
    const b = claimants.find((each) => areDifferentSwitches(a.fingerprint, each.fingerprint) && areBothAlive(a, each));
    if (b) return `two switches have this datapath id, at ${describe(a)} and at ${describe(b)}; give each its own`;
  }
  return undefined;
}

/** A member that does not answer, or does not know the request, is skipped. */
export function duplicateIdReader({ peers }: Cluster, registry: SessionRegistry): DuplicateIdReader {
  peers.serve(SERVICE, async (only, reply) => reply.send(registry.claimants(only as string | null)));
  return async (only) => {
    const others = await peers.askAll<SwitchClaimant[]>(SERVICE, only);
    const byNode = groupBy(registry.claimants(only).concat(...others.values()), ({ nodeId }) => nodeId);
    const alarms = new Map<string, string>();
    for (const [nodeId, claimants] of byNode) {
      const alarm = alarmOf(claimants);
      if (alarm) alarms.set(nodeId, alarm);
    }
    return alarms;
  };
}
