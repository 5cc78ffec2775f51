import type { Cluster } from '../cluster/cluster.js';
import { timeText } from '../common/clock.js';
import { groupBy } from '../common/collections.js';
import type { ForwardingManager } from '../forwarding/manager.js';
import type { SwitchEvent } from '../forwarding/sync/history.js';
import { listOf, sequenceOf } from '../model/data.js';

const HISTORY = 'flowkeeper:history';

type Recorded = SwitchEvent & { readonly nodeId: string; readonly member: string };

/** Serves `flowkeeper:history`. A switch's events lie with every member that has owned it. */
export function serveHistory({ broker, history }: ForwardingManager, { peers, ownership }: Cluster): void {
  const recorded = (only: string | null): Recorded[] =>
    (only === null ? [...history.byNode.keys()] : [only]).flatMap((nodeId) =>
      (history.byNode.get(nodeId) ?? []).map((event) => ({ ...event, nodeId, member: ownership.member })),
    );
  peers.serve('history', (only, reply) => reply.send(recorded(only as string | null)));
  broker.operational.addRefresher(HISTORY, async (view, { steps }) => {
    const only = (steps[1]?.keys?.[0] as string | undefined) ?? null;
    const others = await peers.askAll<Recorded[]>('history', only);
    const all = [...recorded(only), ...[...others.values()].flat()].sort((a, b) => a.at - b.at);
    const nodes = [...groupBy(all, ({ nodeId }) => nodeId)].map(([id, events]) => ({
      id,
      event: sequenceOf(
        events.map(({ at, kind, text, by, member }) => ({ time: timeText(at), kind, text, by, member })),
      ),
    }));
    view.put(HISTORY, { node: listOf('id', nodes) });
  });
}
