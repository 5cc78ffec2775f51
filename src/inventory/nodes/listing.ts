import type { Broker } from '../../broker/api/broker.js';
import type { Producer } from '../../broker/api/producer.js';
import type { Commit } from '../../broker/commit/commit.js';
import type { Edit } from '../../broker/commit/edit.js';
import type { ShardRegistration } from '../../broker/shards/attachment.js';
import type { Cluster } from '../../cluster/cluster.js';
import { addTo, type Cleanup } from '../../common/cleanup.js';
import type { Clock } from '../../common/clock.js';
import { NODES, nodePath } from '../../forwarding/state/entry-id.js';
import type { ModelData } from '../../model/data.js';
import type { ReconciliationFramework } from '../../reconciliation/framework.js';
import type { Session } from '../../switch/session.js';
import { withValueAt } from '../../yang/data/tree.js';
import type { Parent } from '../../yang/schema.js';
import type { Observer } from '../statistics/observer.js';
import { nodeData } from './description.js';
import { connectorData, connectorPath, connectorRef, nodeRef } from './ports.js';

/** How long a switch that is still connected to some member stays listed without an owner that has reconciled it. */
const ORPHAN_MS = 30_000;

/** What a member says of a switch that it owns, or without `data` that it no longer does. */
interface NodeReport {
  readonly nodeId: string;
  readonly data?: ModelData;
}

/** A notification of module `opendaylight-inventory`. */
interface NodeNotification {
  readonly name: string;
  readonly content: ModelData;
}

/** A listed switch's subtree is a shard of its own, and only the controller writes it. */
interface Listing {
  readonly producer: Producer;
  readonly shard: ShardRegistration;
  /** By member, in the order of their first reports: after a takeover the new owner is last. */
  readonly reports: Map<string, ModelData>;
  cancelRemoval?: Cleanup;
}

/** Lists each switch and its ports, from its reconciliation by any member until no member is in charge of it. */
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

  /** A switch that is changing hands stays listed. */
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

  /** The notification follows the commit, so whoever hears it can read what it announces. */
  private async write({ producer }: Listing, edit: Edit, news: NodeNotification | undefined): Promise<void> {
    const { before, after }: Commit = await producer.update((draft) => draft.apply([edit]));
    if (news && before !== after)
      this.broker.notifications.publish(`opendaylight-inventory:${news.name}`, news.content);
  }

  /** A plugin can stand in the way with a claim or a validator, and that must not harm the connection. */
  private guarded(action: () => unknown): void {
    this.broker.scope.notify('listing a switch', action);
  }
}
