// Where a switch listens for OpenFlow, in the notation of `ovs-ofctl`.

import { formatAddress } from '../common/addresses.js';
import { type Address, address, type Kind } from './kinds.js';

export type SwitchEndpoint =
  { readonly transport: 'unix'; readonly path: string } | ({ readonly transport: 'tcp' | 'ssl' } & Address);

const OPENFLOW_PORT = 6653;

export const ENDPOINT_FORMS = 'unix:PATH, tcp:HOST[:PORT] or ssl:HOST[:PORT]';

export function parseEndpoint(text: string): SwitchEndpoint | undefined {
  const [, transport, rest = ''] = /^(unix|tcp|ssl):(.+)$/.exec(text) ?? [];
  if (transport === 'unix') return { transport, path: rest };
  const found = address.parse(rest) ?? address.parse(`${rest}:${OPENFLOW_PORT}`);
  // `tcp:6653` is a port without a host, although the resolver would take it for an address.
  if (!found?.port || /^\d+$/.test(found.host)) return undefined;
  return transport === 'tcp' || transport === 'ssl' ? { transport, ...found } : undefined;
}

export function formatEndpoint(endpoint: SwitchEndpoint): string {
  const place = endpoint.transport === 'unix' ? endpoint.path : formatAddress(endpoint.host, endpoint.port);
  return `${endpoint.transport}:${place}`;
}

export const endpoints: Kind<readonly SwitchEndpoint[]> = {
  placeholder: 'TARGET',
  expected: `${ENDPOINT_FORMS}, or several with commas`,
  isRepeatable: true,
  parse(text: string): readonly SwitchEndpoint[] | undefined {
    const all = text.split(',').flatMap((part) => (part.trim() ? [parseEndpoint(part.trim())] : []));
    if (!all.every((each) => each !== undefined)) return undefined;
    // Two connections to one switch would displace each other.
    return [...new Map(all.map((each) => [formatEndpoint(each), each])).values()];
  },
};
