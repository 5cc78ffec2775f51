import type { Broker } from '../broker/broker.js';
import type { Edit } from '../broker/edit.js';
import { nodePath } from '../forwarding/entry.js';
import { formatMac } from '../openflow/addresses.js';
import { Port, portName } from '../openflow/constants.js';
import type { PortDescription } from '../openflow/port.js';
import type { ReconciliationFramework } from '../reconciliation/framework.js';
import type { Session } from '../switch/session.js';
import { type DataObject, listOf } from '../yang/data.js';
import { descend, parsePath } from '../yang/path.js';

const PortState = { LINK_DOWN: 1, BLOCKED: 2, LIVE: 4 } as const;

function connectorId(session: Session, port: number): string {
  return `${session.nodeId}:${portName(port)}`;
}

function connectorData(session: Session, { port, name, hardwareAddress, state }: PortDescription): DataObject {
  return {
    id: connectorId(session, port),
    'port-number': port > Port.MAX ? portName(port) : port,
    name,
    'hardware-address': formatMac(hardwareAddress),
    state: {
      'link-down': (state & PortState.LINK_DOWN) !== 0,
      blocked: (state & PortState.BLOCKED) !== 0,
      live: (state & PortState.LIVE) !== 0,
    },
  };
}

function nodeData(session: Session): DataObject {
  const { description, channel } = session;
  return {
    id: session.nodeId,
    manufacturer: description?.manufacturer,
    hardware: description?.hardware,
    software: description?.software,
    'serial-number': description?.serialNumber,
    description: description?.datapath,
    'ip-address': channel.address,
    'port-number': channel.port,
    'node-connector': listOf(
      'id',
      Array.from(session.ports.values(), (port) => connectorData(session, port)),
    ),
  };
}

/** Lists a switch in the operational inventory from its reconciliation until no connection is in charge of it. */
export function publishNodes({ schema, operational }: Broker, framework: ReconciliationFramework): void {
  const write = (edit: Edit): void => void operational.update(() => [edit]);
  write({ operation: 'replace', path: parsePath(schema, 'opendaylight-inventory:nodes'), value: {} });
  framework.on('lost', (nodeId) => write({ operation: 'remove', path: nodePath(schema, nodeId) }));
  framework.on('reconciled', ({ context: { session } }) => {
    const node = nodePath(schema, session.nodeId);
    write({ operation: 'replace', path: node, value: nodeData(session) });
    session.on('port', (number) => {
      const path = descend(node, 'node-connector', connectorId(session, number));
      const port = session.ports.get(number);
      write(port ? { operation: 'merge', path, value: connectorData(session, port) } : { operation: 'remove', path });
    });
  });
}
