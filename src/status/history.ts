import type { Edit } from '../broker/commit/edit.js';
import type { Cluster } from '../cluster/cluster.js';
import type { CleanupStack } from '../common/cleanup.js';
import { every, timeText } from '../common/clock.js';
import { groupBy } from '../common/collections.js';
import { storable } from '../common/text.js';
import { nameOf, networkOf } from '../fleet/network.js';
import { FORGET_AFTER_MS, type ForwardingManager } from '../forwarding/manager/manager.js';
import { EVENTS_PER_SWITCH, type SwitchEvent } from '../forwarding/sync/history.js';
import { itemsIn, listIn, listOf, type ModelData, objectIn, sequenceOf, stringIn } from '../model/data.js';
import { type DataPath, descend, parsePath } from '../yang/data/path.js';

const HISTORY = 'flowkeeper:history';
const EVENTS = 'flowkeeper-ledger:events';

type Recorded = Omit<SwitchEvent, 'msSinceConnect'> & { readonly nodeId: string; readonly member: string };

function storedEvents(root: ModelData, only: string | null): Recorded[] {
  const switches = listIn(objectIn(root, EVENTS), 'switch');
  const records = only === null ? [...(switches ?? [])] : [switches?.get(only)];
  return records.flatMap((record) =>
    itemsIn(record, 'event').map((event) => ({
      nodeId: String(record?.id),
      at: Number(event.time),
      kind: event.kind as SwitchEvent['kind'],
      text: String(event.text),
      by: stringIn(event, 'by'),
      member: String(event.member),
    })),
  );
}

/** Merges one switch's latest events from the store and from memory, without duplicates. */
function merged(events: readonly Recorded[]): Recorded[] {
  const distinct = new Map(events.map((event) => [`${event.at} ${event.member} ${event.kind} ${event.text}`, event]));
  return [...distinct.values()].sort((a, b) => a.at - b.at).slice(-EVENTS_PER_SWITCH);
}

const eventData = ({ at, kind, text, by, member }: Recorded): ModelData => ({
  time: timeText(at),
  kind,
  text,
  by,
  member,
});

/**
 * Serves `flowkeeper:history`, stores it, and publishes each event as `flowkeeper:history-event`. An event that could
 * not be stored stays in the memory of the member that saw it.
 */
export function serveHistory(manager: ForwardingManager, cluster: Cluster, cleanups: CleanupStack): void {
  const { broker, history, clock } = manager;
  const { peers, ownership } = cluster;
  const recorded = (nodeId: string, { at, kind, text, by }: SwitchEvent): Recorded => ({
    nodeId,
    at: Math.floor(at),
    kind,
    text: storable(text),
    by: by && storable(by),
    member: ownership.member,
  });
  const inMemory = (only: string | null): Recorded[] =>
    (only === null ? [...history.byNode.keys()] : [only]).flatMap((nodeId) =>
      (history.byNode.get(nodeId) ?? []).map((event) => recorded(nodeId, event)),
    );
  peers.serve('history', (only, reply) => reply.send(inMemory(only as string | null)));
  broker.operational.addRefresher(HISTORY, async (view, { steps }) => {
    const only = (steps[1]?.keys?.[0] as string | undefined) ?? null;
    const others = await peers.askAll<Recorded[]>('history', only);
    const all = [...storedEvents(broker.config.root, only), ...inMemory(only), ...[...others.values()].flat()];
    const nodes = [...groupBy(all, ({ nodeId }) => nodeId)].map(([id, events]) => ({
      id,
      event: sequenceOf(merged(events).map(eventData)),
    }));
    view.put(HISTORY, { node: listOf('id', nodes) });
  });

  const pathOf = (nodeId: string): DataPath => descend(parsePath(broker.schema, EVENTS), 'switch', nodeId);
  const editFor = (root: ModelData, id: string): Edit => {
    const events = merged([...storedEvents(root, id), ...inMemory(id)]);
    const items = events.map(({ at, kind, text, by, member }, order) => ({
      order,
      time: BigInt(at),
      kind,
      text,
      by,
      member,
    }));
    return { operation: 'replace', path: pathOf(id), value: { id, event: listOf('order', items) } };
  };
  // Events that arrive during a write share the next write.
  const unstored = new Set<string>();
  let writing: Promise<unknown> | undefined;
  const write = async (): Promise<void> => {
    await undefined;
    while (unstored.size > 0) {
      const nodeIds = [...unstored];
      unstored.clear();
      await broker.config
        .update((draft) => draft.apply(nodeIds.map((id) => editFor(draft.root, id))))
        .catch(() => undefined);
    }
    writing = undefined;
  };
  history.on('event', (event, nodeId) => {
    broker.notifications.publish('flowkeeper:history-event', () => ({
      node: nodeId,
      'node-name': nameOf(networkOf(broker.config.root), nodeId),
      ...eventData(recorded(nodeId, event)),
    }));
    unstored.add(nodeId);
    writing ??= write();
  });
  cleanups.add(() => writing);

  const forgotten = (root: ModelData): Edit[] =>
    itemsIn(objectIn(root, EVENTS), 'switch').flatMap((record): Edit[] => {
      const id = String(record.id);
      const isKnown = manager.nodes.has(id) || ownership.candidatesOf(id).length > 0;
      const isRecent = clock.now() - Number(listIn(record, 'event')?.last?.time) < FORGET_AFTER_MS;
      return isKnown || isRecent ? [] : [{ operation: 'remove', path: pathOf(id) }];
    });
  const forget = (): void => {
    if (forgotten(broker.config.root).length > 0) broker.config.post((draft) => draft.apply(forgotten(draft.root)));
  };
  cleanups.add(every(clock, FORGET_AFTER_MS, forget));
}
