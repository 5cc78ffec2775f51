import type { Broker } from '../../broker/api/broker.js';
import type { Producer } from '../../broker/api/producer.js';
import type { Commit } from '../../broker/commit/commit.js';
import type { Edit } from '../../broker/commit/edit.js';
import type { ShardRegistration } from '../../broker/shards/attachment.js';
import type { Cluster } from '../../cluster/cluster.js';
import { addTo, type Cleanup } from '../../common/cleanup.js';
import type { Clock } from '../../common/clock.js';
import { nodePath } from '../../forwarding/state/entry-id.js';
import type { ModelData } from '../../model/data.js';
import { NODES } from '../../model/node-id.js';
import type { ReconciliationFramework } from '../../reconciliation/framework.js';
import type { Session } from '../../switch/session.js';
import { withValueAt } from '../../yang/data/tree.js';
import type { Parent } from '../../yang/schema.js';
import type { Observer } from '../statistics/observer.js';
import { nodeData } from './description.js';
import { connectorData, connectorPath, connectorRef, nodeRef } from './ports.js';

/** How long a switch stays listed while it is connected to some member, but no owner has reconciled it. */
const ORPHAN_MS = 30_000;

/** A member's report on a switch that it owns. Without `data`, the member no longer owns the switch. */
interface NodeReport {
  readonly nodeId: string;
  readonly data?: ModelData;
}

/** A notification of module `opendaylight-inventory`. */
interface NodeNotification {
  readonly name: string;
  readonly content: ModelData;
}

/** A listed switch. Its subtree is a separate shard, which only the controller writes. */
interface Listing {
  readonly producer: Producer;
  readonly shard: ShardRegistration;
  /** Reports by member, in the order in which each first reported, so the new owner is last after a takeover. */
  readonly reports: Map<string, ModelData>;
  cancelRemoval?: Cleanup;
}

/** Lists each switch and its ports in the inventory, from the time a member reconciles it until no member owns it. */
export class NodeListing {
  private readonly listings: Map<string, Listing> = new Map();
  private readonly followers: Set<(report: NodeReport) => void> = new Set();
  private readonly self: string;
  readonly close: () => void;

  constructor(
    private readonly broker: Broker,
    private readonly cluster: Cluster,
    framework: ReconciliationFramework,
    private readonly observer: Observer,
    private readonly clock: Clock,
  ) {
    const { ownership, peers } = cluster;
    this.self = ownership.member;
    broker.operational.post((draft) => draft.put(NODES, {}));
    framework.on('reconciled', ({ session }) => this.follow(session));
    framework.on('lost', (nodeId) => this.take(this.self, { nodeId }));
    ownership.on('change', (nodeId) => this.settle(nodeId));
    const follow = peers.feed('nodes', (_: null, push: (report: NodeReport) => void) => {
      for (const [nodeId, { reports }] of this.listings)
        if (reports.has(this.self)) push({ nodeId, data: reports.get(this.self) });
      return addTo(this.followers, push);
    });
    const subscription = follow(null, {
      item: (member, report) => this.take(member, report),
      end: (member) => {
        for (const nodeId of this.listings.keys()) this.take(member, { nodeId });
      },
    });
    this.close = () => {
      subscription.close();
      for (const { cancelRemoval } of this.listings.values()) cancelRemoval?.();
      this.listings.clear();
    };
  }

  private follow(session: Session): void {
    const { nodeId } = session;
    const { schema } = this.broker;
    const content = { 'node-ref': nodeRef(schema, nodeId), id: nodeId };
    this.take(this.self, { nodeId, data: nodeData(session) }, { name: 'node-updated', content });
    session.on('port', ({ reason, description }) => {
      const known = this.listings.get(nodeId)?.reports.get(this.self);
      if (!known) return;
      const path = connectorPath(schema, nodeId, description.port);
      const value = reason === 'delete' ? undefined : connectorData(nodeId, description, reason);
      this.take(
        this.self,
        { nodeId, data: withValueAt(path[1]?.node as Parent, known, path.slice(2), value) },
        {
          name: value ? 'node-connector-updated' : 'node-connector-removed',
          content: { 'node-connector-ref': connectorRef(schema, nodeId, description.port), ...value },
        },
      );
    });
  }

  private take(member: string, report: NodeReport, news?: NodeNotification): void {
    const { nodeId, data } = report;
    if (member === this.self) for (const push of this.followers) push(report);
    this.guarded(() => {
      const listing = this.listings.get(nodeId) ?? (data && this.open(nodeId));
      if (data) listing?.reports.set(member, data);
      else if (!listing?.reports.delete(member)) return undefined;
      this.settle(nodeId);
      const value = [...(listing?.reports.values() ?? [])].at(-1);
      return (
        listing &&
        value &&
        this.write(listing, { operation: 'replace', path: nodePath(this.broker.schema, nodeId), value }, news)
      );
    });
  }

  private open(nodeId: string): Listing {
    const path = nodePath(this.broker.schema, nodeId);
    const producer = this.broker.operational.createProducer(path);
    const shard = producer.attachShard(path, {
      refresh: (view, requested) => this.observer.refresh(nodeId, view, requested),
    });
    const listing = { producer, shard, reports: new Map() };
    this.listings.set(nodeId, listing);
    return listing;
  }

  /** Unlists a switch without reports, unless it is only moving to another owner. */
  private settle(nodeId: string): void {
    const listing = this.listings.get(nodeId);
    if (!listing) return;
    if (listing.reports.size > 0) {
      listing.cancelRemoval?.();
      listing.cancelRemoval = undefined;
    } else if (this.cluster.ownership.candidatesOf(nodeId).length === 0) this.unlist(nodeId, listing);
    else listing.cancelRemoval ??= this.clock.after(ORPHAN_MS, () => this.unlist(nodeId, listing));
  }

  private unlist(nodeId: string, listing: Listing): void {
    const { schema } = this.broker;
    const news = { name: 'node-removed', content: { 'node-ref': nodeRef(schema, nodeId) } };
    this.listings.delete(nodeId);
    listing.cancelRemoval?.();
    this.guarded(() => this.write(listing, { operation: 'remove', path: nodePath(schema, nodeId) }, news));
    listing.shard.close();
    listing.producer.close();
  }

  /** The notification follows the commit, so a listener can already read the data that it announces. */
  private async write({ producer }: Listing, edit: Edit, news: NodeNotification | undefined): Promise<void> {
    const { before, after }: Commit = await producer.update((draft) => draft.apply([edit]));
    if (news && before !== after)
      this.broker.notifications.publish(`opendaylight-inventory:${news.name}`, news.content);
  }

  /** A plugin's claim or validator can make the write fail, and that must not harm the switch's connection. */
  private guarded(action: () => unknown): void {
    this.broker.scope.notify('listing a switch', action);
  }
}
