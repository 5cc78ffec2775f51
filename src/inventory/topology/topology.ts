import type { Broker } from '../../broker/api/broker.js';
import type { Change } from '../../broker/commit/commit.js';
import type { Edit } from '../../broker/commit/edit.js';
import type { Cluster } from '../../cluster/cluster.js';
import { addTo, type CleanupStack } from '../../common/cleanup.js';
import { networkOf } from '../../fleet/network.js';
import type { ForwardingManager } from '../../forwarding/manager/manager.js';
import { nodePath } from '../../forwarding/state/entry-id.js';
import { listIn, listOf, type ModelData } from '../../model/data.js';
import { datapathIdOf, NODES } from '../../model/node-id.js';
import { formatInstanceIdentifier } from '../../yang/data/instance-identifier.js';
import { KeyedList } from '../../yang/data/keyed-list.js';
import { type DataPath, descend, parsePath } from '../../yang/data/path.js';
import { valueAt } from '../../yang/data/tree.js';
import { isListedAsUp, nodeRef } from '../nodes/ports.js';
import { Discovery, type DiscoveryContext } from './discovery.js';
import type { DirectedLink, LinkObservation, TopologyPort } from './link.js';
import { LinkStore } from './link-store.js';
import type { Prober } from './prober.js';

/** Maintains topology `flow:1`: every listed switch with its ports, and the links found by all members' probes. */
export class Topology {
  private readonly broker: Broker;
  private readonly path: DataPath;
  private readonly store: LinkStore;
  private readonly discovery: Discovery;
  private readonly followers: Set<(observation: LinkObservation) => void> = new Set();
  /** Edits from one event-loop turn share a commit, so that a listener never sees half of a change. */
  private readonly unwritten: Edit[] = [];

  constructor(manager: ForwardingManager, cluster: Cluster, prober: Prober, cleanups: CleanupStack) {
    const { broker, settings, clock, nodes } = manager;
    this.broker = broker;
    this.path = parsePath(broker.schema, 'network-topology:network-topology/topology=flow:1');
    this.store = new LinkStore(broker, cluster.ownership, clock);
    this.discovery = new Discovery(this.contextFor(cluster, prober, cleanups), settings['topology.hold'], clock);
    cleanups.add(() => this.store.close());
    cleanups.add(() => this.discovery.close());

    this.write({ operation: 'replace', path: this.path, value: { 'topology-id': 'flow:1' } });
    const declared = networkOf(broker.config.root).switches.map(({ nodeId }) => nodeId);
    this.discovery.start(this.store.load(), [...declared, ...[...nodes.keys()].filter((id) => nodes.hasConfig(id))]);
    cluster.ownership.on('members', () => this.discovery.hold());
    prober.on('observation', (observation) => this.report(observation));
    const listening = broker.operational.listen<ModelData>(`${NODES}/node`, (changes) => {
      for (const change of changes) this.followNode(change);
    });
    cleanups.add(() => listening.close());
    const follow = cluster.peers.feed('links', (_: null, push: (observation: LinkObservation) => void) => {
      for (const observation of this.discovery.confirmedLinks()) push(observation);
      return addTo(this.followers, push);
    });
    cleanups.add(follow(null, { item: (_, observation) => this.discovery.observe(observation) }).close);
  }

  private contextFor({ ownership }: Cluster, prober: Prober, cleanups: CleanupStack): DiscoveryContext {
    const listedAt = (path: DataPath): ModelData | undefined =>
      valueAt(this.broker.operational.root, path) as ModelData | undefined;
    return {
      isListed: (nodeId) => listedAt(nodePath(this.broker.schema, nodeId)) !== undefined,
      isListedAsUp: (port) => isListedAsUp(listedAt(this.connectorPath(port))),
      connected: () => ownership.switches(),
      isBlind: () => cleanups.isClosing || !ownership.isInTouch,
      probeDelayMs: (nodeId) => prober.delayMs(nodeId),
      probe: (port) => prober.probePort(port),
      drain: (nodeId) => prober.drain(nodeId),
      showLink: (link, isRemembered) => this.showLink(link, isRemembered),
      storeLink: ({ source, destination }) => this.store.set(source.portId, destination.portId),
      removeLink: (id) => {
        this.write({ operation: 'remove', path: descend(this.path, 'link', id) });
        this.store.set(id, undefined);
      },
      showSettled: (value) => this.write({ operation: 'replace', path: descend(this.path, 'settled'), value }),
    };
  }

  /** Records a probe that this member received. */
  private report(observation: LinkObservation): void {
    this.discovery.observe(observation);
    for (const push of this.followers) push(observation);
  }

  private write(edit: Edit): void {
    if (this.unwritten.push(edit) === 1) this.broker.operational.post((draft) => draft.apply(this.unwritten.splice(0)));
  }

  private connectorPath({ nodeId, portId }: TopologyPort): DataPath {
    return descend(nodePath(this.broker.schema, nodeId), 'node-connector', portId);
  }

  private showLink({ source, destination }: DirectedLink, isRemembered: boolean): void {
    const value: ModelData = {
      'link-id': source.portId,
      source: { 'source-node': source.nodeId, 'source-tp': source.portId },
      destination: { 'dest-node': destination.nodeId, 'dest-tp': destination.portId },
      // The leaf is always present, so that a stream reports "deleted" only for a link that is gone.
      remembered: isRemembered,
    };
    this.write({ operation: 'replace', path: descend(this.path, 'link', source.portId), value });
  }

  private showNode(nodeId: string, node: ModelData): void {
    const points = Array.from(listIn(node, 'node-connector') ?? [], ({ id }) => ({
      'tp-id': id,
      'inventory-node-connector-ref': formatInstanceIdentifier(this.connectorPath({ nodeId, portId: String(id) })),
    }));
    const value = {
      'node-id': nodeId,
      'inventory-node-ref': nodeRef(this.broker.schema, nodeId),
      'termination-point': listOf('tp-id', points),
    };
    this.write({ operation: 'replace', path: descend(this.path, 'node', nodeId), value });
  }

  private followNode({ before, after }: Change<ModelData>): void {
    const nodeId = String((after ?? before)?.id);
    if (datapathIdOf(nodeId) === undefined) return;
    if (!after) {
      this.write({ operation: 'remove', path: descend(this.path, 'node', nodeId) });
      this.discovery.switchLeft(nodeId);
      return;
    }
    const ports = KeyedList.diff(listIn(before, 'node-connector'), listIn(after, 'node-connector'));
    if (!before || ports.some(([was, is]) => !was || !is)) this.showNode(nodeId, after);
    const toggled = ports.filter(([was, is]) => isListedAsUp(was) !== isListedAsUp(is));
    const cameUp = toggled.flatMap(([, is]) => (isListedAsUp(is) ? { nodeId, portId: String(is?.id) } : []));
    if (!before || toggled.length > 0) this.discovery.portsChanged(nodeId, cameUp);
  }
}
