import { groupBy } from '../../common/collections.js';
import type { TunnelPort } from '../../fleet/network.js';
import { tunnelOptionOf } from '../../forwarding/rules/rule.js';
import { parseIpv4, parseIpv6 } from '../../openflow/addresses.js';
import type { FieldName } from '../../openflow/fields.js';
import { FIELDS } from '../../openflow/fields.js';
import type { Packet } from '../packet.js';
import { formatField } from '../packet.js';
import type { Pipeline } from '../pipeline.js';
import { isTunnelField } from '../tunnel-fields.js';

// Finds where a packet that is sent to a tunnel port arrives. The underlay is assumed to work.

const FAMILIES = {
  ipv4: { source: 'tun_src', destination: 'tun_dst' },
  ipv6: { source: 'tun_ipv6_src', destination: 'tun_ipv6_dst' },
} as const;
const ADDRESS_FIELDS: readonly string[] = Object.values(FAMILIES).flatMap(Object.values<string>);

interface TunnelAddress {
  readonly family: keyof typeof FAMILIES;
  readonly value: bigint;
}

export interface Tunnel {
  readonly nodeId: string;
  readonly port: number;
  /** The port's name or number, as declared. */
  readonly name: string;
  readonly local: TunnelAddress;
  readonly remote: TunnelAddress | undefined;
  readonly key: bigint | undefined;
}

/** `fields` are the tunnel fields with which the packet arrives or leaves. */
export type TunnelOutcome =
  | { readonly kind: 'arrives'; readonly at: Tunnel; readonly fields: Packet; readonly isGuessed: boolean }
  | { readonly kind: 'leaves'; readonly fields: Packet }
  | { readonly kind: 'lost'; readonly reason: string };

const addressIn = (text: string): TunnelAddress =>
  text.includes(':') ? { family: 'ipv6', value: parseIpv6(text) } : { family: 'ipv4', value: parseIpv4(text) };
const addressText = ({ family, value }: TunnelAddress): string => formatField(FAMILIES[family].destination, value);
const isSameAddress = (a: TunnelAddress, b: TunnelAddress): boolean => a.family === b.family && a.value === b.value;

export function tunnelOf(nodeId: string, port: number, { port: name, local, remote, key }: TunnelPort): Tunnel {
  return {
    nodeId,
    port,
    name,
    local: addressIn(local),
    remote: remote === undefined ? undefined : addressIn(remote),
    key: key === undefined ? undefined : BigInt(key),
  };
}

function destinationIn(fields: Packet): TunnelAddress | undefined {
  const [ipv4, ipv6] = [fields.get('tun_dst'), fields.get('tun_ipv6_dst')];
  if (ipv4) return { family: 'ipv4', value: ipv4 };
  return ipv6 ? { family: 'ipv6', value: ipv6 } : undefined;
}

/** Open vSwitch prefers a port with the packet's key, and then one with the sender's address. */
const specificity = ({ key, remote }: Tunnel): number => (key === undefined ? 0 : 2) + (remote ? 1 : 0);

export class Tunnels {
  private readonly byLocal: ReadonlyMap<string, readonly Tunnel[]>;

  constructor(readonly all: readonly Tunnel[]) {
    this.byLocal = groupBy(all, ({ local }) => addressText(local));
  }

  /** Whether the tunnel's remote address is fixed and belongs to no switch. */
  leadsOutside({ remote }: Tunnel): boolean {
    return remote !== undefined && !this.byLocal.has(addressText(remote));
  }

  /** Options that the port fixes override the packet's own fields. */
  send(from: Tunnel, fields: Packet): TunnelOutcome {
    const destination = from.remote ?? destinationIn(fields);
    if (!destination) return { kind: 'lost', reason: 'it is sent to a tunnel without a tun_dst' };
    if (isSameAddress(destination, from.local))
      return { kind: 'lost', reason: "it is sent to a tunnel with the switch's own address as its tun_dst" };
    const key = from.key ?? fields.get('tunnel_id') ?? 0n;
    const { source, destination: destinationField } = FAMILIES[destination.family];
    const outer = new Map([...fields].filter(([field]) => isTunnelField(field) && !ADDRESS_FIELDS.includes(field)));
    outer.set('tunnel_id', key).set(destinationField, destination.value);
    const ends = this.byLocal.get(addressText(destination));
    if (!ends) return { kind: 'leaves', fields: outer };
    const takers = ends.filter(
      (end) => (end.key ?? key) === key && (!end.remote || isSameAddress(end.remote, from.local)),
    );
    const most = Math.max(...takers.map(specificity));
    const best = takers.filter((end) => specificity(end) === most);
    // Declarations have no tunnel type, but ports of the same type usually have the same name.
    const namesake = best.find(({ name }) => name === from.name);
    const at = namesake ?? best[0];
    if (!at)
      return {
        kind: 'lost',
        reason: `no tunnel port at ${addressText(destination)} takes packets from ${addressText(from.local)} with the key ${key}`,
      };
    if (from.local.family === destination.family) outer.set(source, from.local.value);
    return { kind: 'arrives', at, fields: outer, isGuessed: best.length > 1 };
  }
}

const OPTION_TYPES: WeakMap<Pipeline, ReadonlyMap<number, string>> = new WeakMap();

/** Returns the class and type of each option, by the index of its `tun_metadata` field. */
function optionTypesOf(pipeline: Pipeline): ReadonlyMap<number, string> {
  if (!OPTION_TYPES.has(pipeline)) {
    const options = pipeline.rules.flatMap((rule) => tunnelOptionOf(rule) ?? []);
    OPTION_TYPES.set(pipeline, new Map(options.map((each) => [each.index, `${each.optionClass}/${each.optionType}`])));
  }
  return OPTION_TYPES.get(pipeline) as ReadonlyMap<number, string>;
}

/** Each switch maps Geneve options to its own fields, and ignores options that it has not mapped. */
export function withOptionsRebound(fields: Packet, sender: Pipeline, receiver: Pipeline): Packet {
  const rebound = [...fields].flatMap(([field, value]): [FieldName, bigint][] => {
    const { option } = FIELDS[field];
    if (option === undefined) return [[field, value]];
    const type = optionTypesOf(sender).get(option);
    const [index] = [...optionTypesOf(receiver)].find(([, each]) => each === type) ?? [];
    return index === undefined ? [] : [[`tun_metadata${index}` as FieldName, value]];
  });
  return new Map(rebound);
}
