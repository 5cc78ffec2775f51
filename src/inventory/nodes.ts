import type { Broker } from '../broker/broker.js';
import type { Edit } from '../broker/edit.js';
import { NODES, nodePath } from '../forwarding/entry.js';
import type { ReconciliationFramework } from '../reconciliation/framework.js';
import type { Session } from '../switch/session.js';
import { type DataObject, listOf } from '../yang/data.js';
import { parsePath } from '../yang/path.js';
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

/** Lists a switch and its ports in the operational inventory, from its reconciliation until no connection is in charge of it. */
export function publishNodes({ schema, operational, notifications }: Broker, framework: ReconciliationFramework): void {
  /** The notification follows the commit, so whoever hears it can read what it announces. */
  const write = (edit: Edit, name: string, content: () => DataObject): void => {
    void operational
      .update(() => [edit])
      .then(
        ({ before, after }) => before !== after && notifications.publish(`opendaylight-inventory:${name}`, content),
      );
  };
  void operational.update(() => [{ operation: 'replace', path: parsePath(schema, NODES), value: {} }]);
  framework.on('lost', (nodeId) => {
    write({ operation: 'remove', path: nodePath(schema, nodeId) }, 'node-removed', () => ({
      'node-ref': nodeRef(schema, nodeId),
    }));
  });
  framework.on('reconciled', ({ context: { session } }) => {
    const { nodeId } = session;
    write({ operation: 'replace', path: nodePath(schema, nodeId), value: nodeData(session) }, 'node-updated', () => ({
      'node-ref': nodeRef(schema, nodeId),
      id: nodeId,
    }));
    session.on('port', ({ reason, description }) => {
      const path = connectorPath(schema, nodeId, description.port);
      const reference = { 'node-connector-ref': connectorRef(schema, nodeId, description.port) };
      const value = reason === 'delete' ? undefined : connectorData(nodeId, description, reason);
      if (value)
        write({ operation: 'replace', path, value }, 'node-connector-updated', () => ({ ...reference, ...value }));
      else write({ operation: 'remove', path }, 'node-connector-removed', () => reference);
    });
  });
}
