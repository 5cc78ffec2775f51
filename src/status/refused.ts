import type { Cluster } from '../cluster/cluster.js';
import { timeText } from '../common/clock.js';
import { type ModelData, sequenceOf } from '../model/data.js';
import { versionName } from '../openflow/constants.js';
import { fixFor } from '../switch/refusal.js';
import type { RefusedConnections } from '../switch/refused-connections.js';

const SERVICE = 'refused-connections';
const MAX_COUNT = 0xffffffff;

/**
 * Returns a function that reads the refused connections of all members. A member that does not answer, or does not know
 * the request, is skipped.
 */
export function refusedReader({ peers, ownership }: Cluster, refused: RefusedConnections): () => Promise<ModelData> {
  const here = (): ModelData[] =>
    refused.recent().map((row) => ({
      address: row.address,
      cause: row.cause,
      reason: row.reason,
      fix: fixFor(row),
      'offered-versions': row.offered?.length ? row.offered.map(versionName) : undefined,
      node: row.nodeId,
      count: Math.min(row.count, MAX_COUNT),
      'first-time': timeText(row.first),
      'last-time': timeText(row.last),
      member: ownership.member,
    }));
  peers.serve(SERVICE, async (_, reply) => reply.send(here()));
  return async () => {
    const others = await peers.askAll<ModelData[]>(SERVICE, {});
    // A redial does not change this order, so rows keep their place in the console.
    const placeOf = (row: ModelData): string => `${row['first-time']} ${row.address} ${row.cause} ${row.member}`;
    const rows = [...here(), ...[...others.values()].flat()].sort((a, b) => placeOf(b).localeCompare(placeOf(a)));
    return { 'refused-connection': sequenceOf(rows) };
  };
}
