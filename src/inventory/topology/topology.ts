import type { Broker } from '../../broker/api/broker.js';
import type { Change } from '../../broker/commit/commit.js';
import type { Edit } from '../../broker/commit/edit.js';
import type { Peers } from '../../cluster/peers.js';
import { addTo, type Cleanup } from '../../common/cleanup.js';
import type { Clock } from '../../common/clock.js';
import { NODES, nodePath } from '../../forwarding/state/entry-id.js';
import { listIn, listOf, type ModelData } from '../../model/data.js';
import { datapathIdOf } from '../../model/node-id.js';
import { formatInstanceIdentifier } from '../../yang/data/instance-identifier.js';
import { KeyedList } from '../../yang/data/keyed-list.js';
import { type DataPath, descend, parsePath } from '../../yang/data/path.js';
import { valueAt } from '../../yang/data/tree.js';
import { isListedAsUp, nodeRef } from '../nodes/ports.js';

interface End {
  readonly nodeId: string;
  readonly portId: string;
}

/** A probe has come through. */
export interface LinkObservation {
  readonly source: End;
  readonly destination: End;
  readonly expiresAt: number;
}

/** Topology `flow:1`: every listed switch with its ports, and the links that any member has seen between live ports. */
export class Topology {
  private readonly path: DataPath;
  /** By source port. */
  private readonly links: Map<string, { readonly observation: LinkObservation; readonly cancelExpiry: Cleanup }> =
    new Map();
  private readonly followers: Set<(observation: LinkObservation) => void> = new Set();
  readonly close: () => void;

  constructor(
    private readonly broker: Broker,
    peers: Peers,
    private readonly clock: Clock,
  ) {
    this.path = parsePath(broker.schema, 'network-topology:network-topology/topology=flow:1');
    this.write({ operation: 'replace', path: this.path, value: { 'topology-id': 'flow:1' } });
    const listening = broker.operational.listen<ModelData>(`${NODES}/node`, (changes) => {
      for (const change of changes) this.followNode(change);
    });
    const follow = peers.feed('links', (_: null, push: (observation: LinkObservation) => void) => {
      for (const { observation } of this.links.values()) push(observation);
      return addTo(this.followers, push);
    });
    const subscription = follow(null, { item: (_, observation) => this.record(observation) });
    this.close = () => {
      listening.close();
      subscription.close();
      for (const { cancelExpiry } of this.links.values()) cancelExpiry();
    };
  }

  /** Takes what this member has seen. */
  report(observation: LinkObservation): void {
    this.record(observation);
    for (const push of this.followers) push(observation);
  }

  private write(edit: Edit): void {
    this.broker.operational.post((draft) => draft.apply([edit]));
  }

  private connectorPath({ nodeId, portId }: End): DataPath {
    return descend(nodePath(this.broker.schema, nodeId), 'node-connector', portId);
  }

  private terminationPoint(nodeId: string, connector: ModelData): ModelData {
    const portId = String(connector.id);
    return {
      'tp-id': portId,
      'inventory-node-connector-ref': formatInstanceIdentifier(this.connectorPath({ nodeId, portId })),
    };
  }

  private followNode({ before, after }: Change<ModelData>): void {
    const nodeId = String((after ?? before)?.id);
    if (datapathIdOf(nodeId) === undefined) return;
    const path = descend(this.path, 'node', nodeId);
    const ports = KeyedList.diff(listIn(before, 'node-connector'), listIn(after, 'node-connector'));
    if (!after) this.write({ operation: 'remove', path });
    else if (!before || ports.some(([was, is]) => !was || !is)) {
      const points = Array.from(listIn(after, 'node-connector') ?? [], (connector) =>
        this.terminationPoint(nodeId, connector),
      );
      const value = {
        'node-id': nodeId,
        'inventory-node-ref': nodeRef(this.broker.schema, nodeId),
        'termination-point': listOf('tp-id', points),
      };
      this.write({ operation: 'replace', path, value });
    }
    const down = new Set(ports.flatMap(([was, is]) => (isListedAsUp(was) && !isListedAsUp(is) ? String(was?.id) : [])));
    for (const [id, { observation }] of down.size > 0 ? this.links : [])
      if (down.has(id) || down.has(observation.destination.portId)) this.removeLink(id);
  }

  private isLive(end: End): boolean {
    return isListedAsUp(valueAt(this.broker.operational.root, this.connectorPath(end)) as ModelData | undefined);
  }

  private record(observation: LinkObservation): void {
    const { source, destination, expiresAt } = observation;
    const id = source.portId;
    const known = this.links.get(id);
    const lifeLeft = expiresAt - this.clock.now();
    const isNews = lifeLeft > 0 && expiresAt >= (known?.observation.expiresAt ?? 0);
    if (!isNews || id === destination.portId || !this.isLive(source) || !this.isLive(destination)) return;
    known?.cancelExpiry();
    this.links.set(id, { observation, cancelExpiry: this.clock.after(lifeLeft, () => this.removeLink(id)) });
    if (known?.observation.destination.portId === destination.portId) return;
    const value = {
      'link-id': id,
      source: { 'source-node': source.nodeId, 'source-tp': id },
      destination: { 'dest-node': destination.nodeId, 'dest-tp': destination.portId },
    };
    this.write({ operation: 'replace', path: descend(this.path, 'link', id), value });
  }

  private removeLink(id: string): void {
    this.links.get(id)?.cancelExpiry();
    this.links.delete(id);
    this.write({ operation: 'remove', path: descend(this.path, 'link', id) });
  }
}
