import { listOf, type ModelData } from '../../model/data.js';
import type { Session } from '../../switch/session.js';
import { asYangString, type BitTable, connectorData, namesOfBits } from './ports.js';

const CAPABILITIES: BitTable =
  'flow-stats table-stats port-stats group-stats . ip-reasm queue-stats . port-blocked'.split(' ');

/** Converts a switch's description and ports to inventory data. */
export function nodeData({ nodeId, description, channel, features, ports }: Session): ModelData {
  const capabilities = namesOfBits(CAPABILITIES, features.capabilities).map(
    (name) => `flow-node-inventory:flow-feature-capability-${name}`,
  );
  return {
    id: nodeId,
    manufacturer: asYangString(description?.manufacturer),
    hardware: asYangString(description?.hardware),
    software: asYangString(description?.software),
    'serial-number': asYangString(description?.serialNumber),
    description: asYangString(description?.datapath),
    'ip-address': channel.address || undefined,
    'port-number': channel.port || undefined,
    'switch-features': { max_buffers: features.bufferCount, max_tables: features.tableCount, capabilities },
    'node-connector': listOf(
      'id',
      Array.from(ports.values(), (port) => connectorData(nodeId, port)),
    ),
  };
}
