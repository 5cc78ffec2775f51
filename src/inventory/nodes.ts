import type { ShardRegistration } from '../broker/attachment.js';
import type { Broker } from '../broker/broker.js';
import type { Edit } from '../broker/edit.js';
import type { Producer } from '../broker/producer.js';
import { NODES, nodePath } from '../forwarding/entry.js';
import type { ReconciliationFramework } from '../reconciliation/framework.js';
import type { Session } from '../switch/session.js';
import { type DataObject, listOf } from '../yang/data.js';
import type { DataPath } from '../yang/path.js';
import type { Observer } from './observer.js';
import { type BitTable, connectorData, connectorPath, connectorRef, namesOfBits, nodeRef } from './ports.js';

const CAPABILITIES: BitTable =
  'flow-stats table-stats port-stats group-stats . ip-reasm queue-stats . port-blocked'.split(' ');

function nodeData({ nodeId, description, channel, features, ports }: Session): DataObject {
  const capabilities = namesOfBits(CAPABILITIES, features.capabilities).map(
    (name) => `flow-node-inventory:flow-feature-capability-${name}`,
  );
  return {
    id: nodeId,
    manufacturer: description?.manufacturer,
    hardware: description?.hardware,
    software: description?.software,
    'serial-number': description?.serialNumber,
    description: description?.datapath,
    'ip-address': channel.address,
    'port-number': channel.port,
    'switch-features': { max_buffers: features.bufferCount, max_tables: features.tableCount, capabilities },
    'node-connector': listOf(
      'id',
      Array.from(ports.values(), (port) => connectorData(nodeId, port)),
    ),
  };
}

/** A listed switch's subtree is a shard of its own, and only the controller writes it. */
class ListedNode {
  private readonly producer: Producer;
  private readonly shard: ShardRegistration;

  constructor(
    private readonly broker: Broker,
    private readonly id: string,
    observer: Observer,
  ) {
    const { path } = this;
    this.producer = broker.operational.createProducer(path);
    this.shard = this.producer.attachShard(path, { refresh: (view, { steps }) => observer.refresh(path, view, steps) });
  }

  private get path(): DataPath {
    return nodePath(this.broker.schema, this.id);
  }

  /** A connection that takes over is followed in the same way, so the node stays listed. */
  follow(session: Session): void {
    const { id, path } = this;
    const { schema } = this.broker;
    this.write({ operation: 'replace', path, value: nodeData(session) }, 'node-updated', () => ({
      'node-ref': nodeRef(schema, id),
      id,
    }));
    session.on('port', ({ reason, description }) => {
      const path = connectorPath(schema, id, description.port);
      const reference = { 'node-connector-ref': connectorRef(schema, id, description.port) };
      const value = reason === 'delete' ? undefined : connectorData(id, description, reason);
      if (value)
        this.write({ operation: 'replace', path, value }, 'node-connector-updated', () => ({ ...reference, ...value }));
      else this.write({ operation: 'remove', path }, 'node-connector-removed', () => reference);
    });
  }

  unlist(): void {
    this.write({ operation: 'remove', path: this.path }, 'node-removed', () => ({
      'node-ref': nodeRef(this.broker.schema, this.id),
    }));
    this.shard.close();
    this.producer.close();
  }

  /** The notification follows the commit, so whoever hears it can read what it announces. */
  private write(edit: Edit, name: string, content: () => DataObject): void {
    const { notifications, scope } = this.broker;
    scope.notify(`listing ${this.id}`, async () => {
      const { before, after } = await this.producer.update((draft) => draft.apply([edit]));
      if (before !== after) notifications.publish(`opendaylight-inventory:${name}`, content);
    });
  }
}

/** Lists a switch and its ports in the operational inventory, from its reconciliation until no connection is in charge of it. */
export function publishNodes(broker: Broker, framework: ReconciliationFramework, observer: Observer): void {
  const listed = new Map<string, ListedNode>();
  broker.operational.post((draft) => draft.put(NODES, {}));
  framework.on('lost', (nodeId) => {
    listed.get(nodeId)?.unlist();
    listed.delete(nodeId);
  });
  framework.on('reconciled', ({ context: { session } }) =>
    broker.scope.notify(`listing ${session.nodeId}`, () => {
      const node = listed.get(session.nodeId) ?? new ListedNode(broker, session.nodeId, observer);
      listed.set(session.nodeId, node);
      node.follow(session);
    }),
  );
}
