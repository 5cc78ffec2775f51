import { nodePath } from '../../forwarding/state/entry-id.js';
import { type ModelData, objectIn } from '../../model/data.js';
import { formatMac } from '../../openflow/addresses.js';
import { Port, portName } from '../../openflow/constants.js';
import type { PortDescription } from '../../openflow/messages/port.js';
import { formatInstanceIdentifier } from '../../yang/data/instance-identifier.js';
import { type DataPath, descend } from '../../yang/data/path.js';
import type { Schema } from '../../yang/schema.js';
import { ILLEGAL_CHARACTER } from '../../yang/types.js';

/** Names by bit position. A dot marks an unused bit. */
export type BitTable = readonly string[];

export const PORT_CONFIG: BitTable = 'PORT-DOWN . NO-RECV . . NO-FWD NO-PACKET-IN'.split(' ');
export const PORT_FEATURES: BitTable =
  `ten-mb-hd ten-mb-fd hundred-mb-hd hundred-mb-fd one-gb-hd one-gb-fd ten-gb-fd forty-gb-fd
  hundred-gb-fd one-tb-fd other copper fiber autoeng pause pause-asym`.split(/\s+/);

const PORT_DOWN = 1;
const PortState = { LINK_DOWN: 1, BLOCKED: 2, LIVE: 4 } as const;

const ILLEGAL_CHARACTERS = new RegExp(ILLEGAL_CHARACTER, 'gu');

/** Replaces illegal characters. A switch may send any bytes, and a validating client would refuse the whole answer. */
export const asYangString = (text: string | undefined): string | undefined =>
  text?.replace(ILLEGAL_CHARACTERS, '\ufffd');

export function namesOfBits(table: BitTable, bits: number): string[] {
  return table.filter((name, position) => name !== '.' && (bits >> position) & 1);
}

export function isUp({ config, state }: PortDescription): boolean {
  return (config & PORT_DOWN) === 0 && (state & PortState.LINK_DOWN) === 0;
}

/** The equivalent of `isUp` for a port in the inventory. */
export function isListedAsUp(connector: ModelData | undefined): boolean {
  return (
    objectIn(connector, 'state')?.['link-down'] === false && !String(connector?.configuration).includes('PORT-DOWN')
  );
}

export function connectorId(nodeId: string, port: number): string {
  return `${nodeId}:${portName(port)}`;
}

export function connectorPath(schema: Schema, nodeId: string, port: number): DataPath {
  return descend(nodePath(schema, nodeId), 'node-connector', connectorId(nodeId, port));
}

export const nodeRef = (schema: Schema, nodeId: string): string => formatInstanceIdentifier(nodePath(schema, nodeId));
export const connectorRef = (schema: Schema, nodeId: string, port: number): string =>
  formatInstanceIdentifier(connectorPath(schema, nodeId, port));

export function connectorData(nodeId: string, description: PortDescription, reason?: 'add' | 'modify'): ModelData {
  const { port, state } = description;
  const features = (bits: number): string => namesOfBits(PORT_FEATURES, bits).join(' ');
  return {
    id: connectorId(nodeId, port),
    'port-number': port > Port.MAX ? portName(port) : port,
    name: asYangString(description.name),
    'hardware-address': formatMac(description.hardwareAddress),
    configuration: namesOfBits(PORT_CONFIG, description.config).join(' '),
    state: {
      'link-down': (state & PortState.LINK_DOWN) !== 0,
      blocked: (state & PortState.BLOCKED) !== 0,
      live: (state & PortState.LIVE) !== 0,
    },
    'current-feature': features(description.current),
    'advertised-features': features(description.advertised),
    supported: features(description.supported),
    'peer-features': features(description.peer),
    'current-speed': description.currentSpeed,
    'maximum-speed': description.maxSpeed,
    reason: reason === 'modify' ? 'update' : reason,
  };
}
