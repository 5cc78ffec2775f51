import { Port } from '../openflow/constants.js';
import type { PacketHeaders } from './headers.js';
import { portLabel } from './packet.js';
import type { PipelinePort } from './pipeline.js';

/** A copy of a packet that goes to a port or to the controller. */
export interface Delivery {
  readonly port: PipelinePort;
  readonly headers: PacketHeaders;
  readonly changed: readonly string[];
  /** Tunnel fields changed too, but are not listed because the rules do not treat the port as a tunnel. */
  readonly hidesTunnelFields?: boolean;
  /** Set for a delivery to the controller. */
  readonly reason?: 'action' | 'no-match';
}

/** What happens to a packet. A packet without deliveries is dropped. */
export interface PacketFate {
  readonly deliveries: readonly Delivery[];
  /** The fate in the notation of expectations. Two fates are equal exactly when their texts are. */
  readonly text: string;
}

export const DROP = 'drop';
export const EITHER = ' or ';

function deliveryText({ port, changed }: Pick<Delivery, 'port' | 'changed'>): string {
  const target = port.port === Port.CONTROLLER ? 'controller' : `output:${portLabel(port)}`;
  return changed.length > 0 ? `${target}(${changed.join(',')})` : target;
}

export function fateOf(given: readonly Delivery[]): PacketFate {
  const deliveries = given.toSorted(
    (a, b) => a.port.port - b.port.port || `${a.changed}`.localeCompare(`${b.changed}`),
  );
  return { deliveries, text: deliveries.map(deliveryText).join(',') || DROP };
}
