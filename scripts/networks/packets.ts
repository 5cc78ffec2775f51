import { parseIpv4 } from '../../src/openflow/addresses.js';
import { EtherType, IpProtocol } from '../../src/openflow/constants.js';
import type { FieldName } from '../../src/openflow/fields.js';
import { headersOf } from '../../src/trace/headers.js';
import { completed } from '../../src/trace/packet.js';
import type { EnteringPacket } from '../../src/trace/search/search.js';
import { hostOf } from '../../test/support/fabric.js';
import { frameOf } from '../differential/frames.js';
import type { Crossing } from '../differential/real-network.js';
import type { Chance } from '../mutations/random.js';
import { type Design, HOST_PORTS, TRUSTED } from './design.js';

/**
 * A packet that a host might send. It is drawn from the address plan, independently of the flows and of any search
 * through them.
 */
export function randomPacket({ subnets, filters, movedHosts }: Design, chance: Chance): EnteringPacket {
  const filter = chance.of(filters);
  const anySubnet = (): number => (chance.below(12) === 0 ? chance.below(8) : 1 + chance.below(subnets));
  const anyHost = (): number => chance.of([1, 16 + chance.below(16), chance.below(32), chance.below(256)]);
  const moved = chance.of(movedHosts);
  const isFiltered = chance.below(3) === 0;
  const destination =
    chance.below(5) === 0
      ? hostOf(moved.subnet, moved.host)
      : hostOf(isFiltered ? filter.subnet : anySubnet(), anyHost());
  const source =
    chance.below(3) === 0 ? hostOf(1, TRUSTED.first - 2 + chance.below(8)) : hostOf(anySubnet(), anyHost());
  const protocol = isFiltered ? filter.protocol : chance.of(['tcp', 'udp'] as const);
  const fields = new Map<FieldName, bigint>([
    ['in_port', BigInt(chance.of(HOST_PORTS).port)],
    ['eth_src', 0x020000000000n | chance.bits(0xffffn)],
    ['eth_dst', 0x0200000000fen],
    ['eth_type', BigInt(EtherType.IPV4)],
    ['ipv4_src', parseIpv4(source)],
    ['ipv4_dst', parseIpv4(destination)],
    ['ip_proto', BigInt(protocol === 'tcp' ? IpProtocol.TCP : IpProtocol.UDP)],
    [`${protocol}_src`, 1024n + chance.bits(0x7fffn)],
    [`${protocol}_dst`, BigInt(isFiltered ? filter.port : filter.port ^ chance.below(8))],
  ]);
  return { nodeId: `openflow:${1 + chance.below(subnets)}`, packet: completed(fields) };
}

export function crossingOf({ topology }: Pick<Design, 'topology'>, { nodeId, packet }: EnteringPacket): Crossing {
  const bridge = topology.switches[Number(nodeId.split(':')[1]) - 1]?.name as string;
  return { bridge, port: Number(packet.get('in_port')), frame: frameOf(headersOf(packet), Buffer.alloc(24)) };
}
