// Builds the network of one host from the rows of its Open vSwitch database (RFC 7047).

import { isIP } from 'node:net';
import { nodeIdIn } from '../model/node-id.js';
import { canBeName, type NetworkConfig, type TunnelPort } from './network.js';
import type { LinkConfigItem, SwitchConfigItem } from './problems.js';

export const OVSDB_COLUMNS = {
  Open_vSwitch: ['external_ids'],
  Bridge: ['name', 'datapath_id', 'other_config', 'ports'],
  Port: ['_uuid', 'interfaces'],
  Interface: ['_uuid', 'name', 'type', 'options', 'ofport'],
} as const;

type OvsdbRow = Readonly<Record<string, unknown>>;
export type OvsdbTables = Readonly<Record<keyof typeof OVSDB_COLUMNS, readonly OvsdbRow[]>>;

export interface HostOptions {
  /** The prefix of each bridge's name. By default it is the host's name, if the database has it. */
  readonly prefix?: string;
  /** The address for tunnels that set no `local_ip`. */
  readonly localIp?: string;
}

export interface HostNetwork {
  readonly config: NetworkConfig;
  /** What a network cannot express, each item with the reason. */
  readonly leftOut: readonly string[];
}

interface HostInterface {
  readonly name: string;
  readonly type: string;
  readonly options: ReadonlyMap<string, string>;
  /** The port as a link or a tunnel refers to it. */
  readonly port: string;
}

const TUNNEL_TYPES = ['vxlan', 'geneve', 'gre', 'ip6gre'];
const OTHER_TUNNEL_TYPES = ['stt', 'lisp', 'erspan', 'ip6erspan', 'gtpu', 'bareudp', 'srv6'];
/** OpenFlow truncates port names to this length. */
const PORT_NAME_BYTES = 15;
const MAX_NAME_LENGTH = 64;

/** OVSDB writes a set with one member as that member. */
const setIn = (value: unknown): unknown[] => (Array.isArray(value) && value[0] === 'set' ? value[1] : [value]);
const mapIn = (value: unknown): Map<string, string> => new Map(Array.isArray(value) ? value[1] : []);
const byName = (a: { readonly name?: unknown }, b: { readonly name?: unknown }): number =>
  String(a.name).localeCompare(String(b.name), 'en', { numeric: true });

function interfaceOf(row: OvsdbRow): HostInterface {
  const name = String(row.name);
  const number = Number(setIn(row.ofport)[0]);
  // Prefer the name, which survives a restart, unless it is truncated or numeric and could match another port.
  const needsNumber = number > 0 && (Buffer.byteLength(name) > PORT_NAME_BYTES || !/^[a-z_]/i.test(name));
  return { name, type: String(row.type), options: mapIn(row.options), port: needsNumber ? String(number) : name };
}

/** Returns the tunnel, or the reason why it cannot be declared. */
function tunnelOf({ type, options, port }: HostInterface, localIp: string | undefined): TunnelPort | string {
  if (!TUNNEL_TYPES.includes(type)) return `a network has no tunnels of type ${type}`;
  const local = [options.get('local_ip'), localIp].find((address) => isIP(address ?? ''));
  if (!local) return 'it has no local_ip; give the address at which it receives with --local-ip';
  const remote = options.get('remote_ip') ?? '';
  if (remote !== 'flow' && isIP(remote) !== isIP(local))
    return `its remote_ip is not an IPv${isIP(local)} address, as ${local} is`;
  // Without a key, Open vSwitch sends and accepts only tunnel id 0.
  const [key, outKey] = ['in_key', 'out_key'].map((name) => options.get(name) ?? options.get('key') ?? '0');
  if (key !== outKey) return 'its in_key and out_key differ';
  return { port, local, remote: remote === 'flow' ? undefined : remote, key: key === 'flow' ? undefined : key };
}

function freeName(wanted: string, taken: ReadonlySet<string>): string {
  const plain = wanted.replace(/[^\w.-]/g, '_');
  const usual = (canBeName(plain) ? plain : `br-${plain}`).slice(0, MAX_NAME_LENGTH - 4);
  let name = usual;
  for (let copy = 2; taken.has(name); copy++) name = `${usual}-${copy}`;
  return name;
}

function interfacesByBridge(tables: OvsdbTables): (bridge: OvsdbRow) => HostInterface[] {
  const rows = new Map([...tables.Port, ...tables.Interface].map((row) => [String(row._uuid), row]));
  const referred = (value: unknown): OvsdbRow[] =>
    setIn(value).flatMap<OvsdbRow>((uuid) => rows.get(String(uuid)) ?? []);
  return ({ ports }) =>
    referred(ports)
      .flatMap(({ interfaces }) => referred(interfaces))
      .map(interfaceOf)
      .sort(byName);
}

export function hostNetwork(tables: OvsdbTables, options: HostOptions): HostNetwork {
  const host = mapIn(tables.Open_vSwitch[0]?.external_ids);
  // Names get a prefix because every host may have a `br-int`, and applying a name with another id moves its config.
  const hostName = host.get('hostname')?.split('.')[0];
  const { prefix = hostName ? `${hostName}-` : '', localIp = host.get('ovn-encap-ip') } = options;
  const interfacesOf = interfacesByBridge(tables);
  const [switches, leftOut]: [SwitchConfigItem[], string[]] = [[], []];
  const patches = new Map<string, { readonly end: string; readonly peer: string }>();
  for (const bridge of tables.Bridge.toSorted(byName)) {
    const datapathId = setIn(bridge.datapath_id)[0] ?? mapIn(bridge.other_config).get('datapath-id');
    const node = nodeIdIn(String(datapathId).replace(/^(?:0x)?/, '0x'));
    const twin = switches.find((each) => each.node === node);
    if (!node || twin) {
      leftOut.push(
        `bridge ${bridge.name}: ${twin ? `${twin.name} has the same datapath id` : 'it has no datapath id until ovs-vswitchd has started it'}`,
      );
      continue;
    }
    const name = freeName(prefix + bridge.name, new Set(switches.map((each) => each.name)));
    const tunnel: TunnelPort[] = [];
    for (const each of interfacesOf(bridge)) {
      if (each.type === 'patch')
        patches.set(each.name, { end: `${name}:${each.port}`, peer: each.options.get('peer') ?? '' });
      if (![...TUNNEL_TYPES, ...OTHER_TUNNEL_TYPES].includes(each.type)) continue;
      const port = tunnelOf(each, localIp);
      if (typeof port === 'string') leftOut.push(`tunnel ${each.name} of ${bridge.name}: ${port}`);
      else tunnel.push(port);
    }
    switches.push({ name, node, tunnel: tunnel.length > 0 ? tunnel : undefined });
  }
  const links = new Map<string, LinkConfigItem>();
  for (const [name, { end, peer }] of patches) {
    const other = patches.get(peer);
    if (other?.peer !== name || peer === name)
      leftOut.push(`patch port ${name}: no other patch port is its peer both ways`);
    else if (!links.has(peer)) links.set(name, { from: end, to: other.end });
  }
  return { config: { switch: switches, link: [...links.values()] }, leftOut };
}
