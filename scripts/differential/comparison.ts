import { parseIpv4 } from '../../src/openflow/addresses.js';
import { EtherType, portName } from '../../src/openflow/constants.js';
import type { FieldName } from '../../src/openflow/fields.js';
import type { Delivery } from '../../src/trace/fate.js';
import { isInFrame, type PacketHeaders, shownField } from '../../src/trace/headers.js';
import { completed, type Packet } from '../../src/trace/packet.js';
import { headersOfFrame } from './frames.js';
import { MAX_VNI, UNDERLAY } from './geneve.js';
import type { BridgeSpec, Crossing } from './real-network.js';

// Real frames and the deliveries of a trace in one form, so that they can be compared.

/** What Geneve carries. Its source is the port's. */
const IN_GENEVE = /^(?:tunnel_id|tun_dst|tun_flags|tun_metadata\d+)$/;

export function exitText(
  bridge: string,
  port: number,
  { fields, tags, labels }: PacketHeaders,
  tunnel: Packet = new Map(),
): string {
  const type = fields.get('eth_type') ?? 0n;
  const seen = new Map(fields).set(
    'eth_type',
    labels.length > 0 && fields.has('ipv4_src') ? BigInt(EtherType.IPV4) : type,
  );
  const inFrame = [...completed(seen, new Map())].filter(
    ([field]) => isInFrame(field) && !/^(?:vlan|mpls)_/.test(field),
  );
  const shown = [...new Map<FieldName, bigint>([...inFrame, ['eth_type', type], ...tunnel])]
    .filter(([, value]) => value !== 0n)
    .map(([field, value]) => shownField(field, value).join('='));
  const layers = [...tags, ...labels].map((layer) => `[${Object.values(layer)}]`);
  return `${bridge}:${portName(port)} ${[...layers, ...shown.sort()].join(' ')}`;
}

export const crossingText = ({ bridge, port, frame, tunnel }: Crossing): string =>
  exitText(bridge, port, headersOfFrame(frame), tunnel);

/**
 * Describes a delivery. Returns undefined if the options of a tunnel port, which a trace does not know, give it no
 * destination.
 */
export function deliveryText({ name, tunnels }: BridgeSpec, { port: { port }, headers }: Delivery): string | undefined {
  const remote = tunnels.get(port);
  if (!remote) return exitText(name, port, headers);
  const tunnel = new Map([...headers.fields].filter(([field]) => IN_GENEVE.test(field)));
  tunnel.set('tunnel_id', (tunnel.get('tunnel_id') ?? 0n) & MAX_VNI);
  if (remote !== 'flow') tunnel.set('tun_dst', parseIpv4(remote));
  const destination = tunnel.get('tun_dst');
  return destination && destination !== parseIpv4(UNDERLAY.address) ? exitText(name, port, headers, tunnel) : undefined;
}

/**
 * Describes how the real deliveries differ from the closest traced outcome. Returns undefined if they equal one, in any
 * order.
 */
export function disagreement(real: readonly string[], fates: readonly (readonly string[])[]): string | undefined {
  const lacking = (all: readonly string[], some: readonly string[]): string[] => {
    const left = [...all];
    for (const exit of some) if (left.includes(exit)) left.splice(left.indexOf(exit), 1);
    return left;
  };
  const differences = fates.map((fate) => [
    ...lacking(real, fate).map((exit) => `  only real:   ${exit}`),
    ...lacking(fate, real).map((exit) => `  only traced: ${exit}`),
  ]);
  return differences.sort((a, b) => a.length - b.length)[0]?.join('\n') || undefined;
}
