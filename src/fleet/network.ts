// The network that config declares, and lookups of its switches.

import { groupBy } from '../common/collections.js';
import { quote, suggestion } from '../common/text.js';
import { itemsIn, leafListIn, type ModelData, objectIn, stringIn } from '../model/data.js';
import { compareNodeIds, nodeIdIn } from '../model/node-id.js';
import type { ContentOf } from '../model/restconf.js';
import { summaryLabel } from '../model/summaries.js';

export const NETWORK = 'flowkeeper:network';

/** A network is plain data, so that it can be sent to another process. */
export interface Network {
  /** Sorted by datapath id. */
  readonly switches: readonly NetworkSwitch[];
  readonly links: readonly DeclaredLink[];
}

export interface NetworkSwitch {
  readonly name: string;
  readonly nodeId: string;
  readonly labels: readonly string[];
  readonly variables: Readonly<Record<string, string>>;
  readonly tunnels: readonly TunnelPort[];
}

export interface TunnelPort {
  /** A number or a name. */
  readonly port: string;
  /** An IPv4 or IPv6 address, as it was written. */
  readonly local: string;
  readonly remote?: string;
  /** Decimal, or hexadecimal with 0x. */
  readonly key?: string;
}

/** A link carries packets in both directions. */
export interface DeclaredLink {
  readonly from: LinkEnd;
  readonly to: LinkEnd;
}

export interface LinkEnd {
  readonly nodeId: string;
  /** A number or a name. */
  readonly port: string;
}

/** The network container as RESTCONF's JSON has it. */
export type NetworkConfig = ContentOf<typeof NETWORK>;

export const NO_NETWORK: Network = { switches: [], links: [] };

/** Node ids and port names may contain colons, but switch names may not. */
const SWITCH_AND_PORT = /^(openflow:[^:]*|[^:]+):(.+)$/;

interface NetworkIndex {
  readonly byName: ReadonlyMap<string, NetworkSwitch>;
  readonly byNodeId: ReadonlyMap<string, NetworkSwitch>;
  readonly byLabel: ReadonlyMap<string, readonly string[]>;
}

const indexes = new WeakMap<Network['switches'], NetworkIndex>();
const networks = new WeakMap<ModelData, Network>();

function indexOf({ switches }: Network): NetworkIndex {
  let index = indexes.get(switches);
  if (!index) {
    const pairs = switches.flatMap(({ labels, nodeId }) => labels.map((label) => ({ label, nodeId })));
    const labelled = [...groupBy(pairs, ({ label }) => label)];
    index = {
      byName: new Map(switches.map((each) => [each.name, each])),
      byNodeId: new Map(switches.map((each) => [each.nodeId, each])),
      byLabel: new Map(labelled.map(([label, own]) => [label, own.map(({ nodeId }) => nodeId)])),
    };
    indexes.set(switches, index);
  }
  return index;
}

/** A name must not look like an id, or like the start of one. */
export function canBeName(word: string): boolean {
  return /^\w[\w.-]*$/.test(word) && !/^(?:\d+|0x[\da-f]+|[\da-f]{16}|openflow)$/i.test(word);
}

/** Resolves a name. An id is accepted whether or not the network lists it. */
export function nodeIdOf(network: Network, nameOrId: string): string | undefined {
  return nodeIdIn(nameOrId) ?? indexOf(network).byName.get(nameOrId)?.nodeId;
}

export function switchOf(network: Network, nodeId: string): NetworkSwitch | undefined {
  return indexOf(network).byNodeId.get(nodeId);
}

export function nameOf(network: Network, nodeId: string): string | undefined {
  return switchOf(network, nodeId)?.name;
}

/** Returns `leaf1 (openflow:1)`, or just the id if the switch has no name. */
export function switchLabel(network: Network, nodeId: string): string {
  return summaryLabel({ id: nodeId, name: nameOf(network, nodeId) });
}

/** Whether the network declares any link or tunnel. */
export function isJoined({ links, switches }: Network): boolean {
  return links.length > 0 || switches.some(({ tunnels }) => tunnels.length > 0);
}

export function nodeIdsWithLabel(network: Network, label: string): readonly string[] {
  return indexOf(network).byLabel.get(label) ?? [];
}

/** Explains a word that `nodeIdOf` could not resolve. */
export function unknownSwitchReason(network: Network, word: string): string {
  const { byName, byLabel } = indexOf(network);
  if (byLabel.has(word)) return `${quote(word)} is a label, and not a switch`;
  const hint = suggestion(word, [...byName.keys()]);
  const forms = 'write it as openflow:1, or give its datapath id or its name in the network';
  return `${quote(word)} is not a switch${hint || `; ${forms}`}`;
}

export function unknownLabelReason(network: Network, label: string): string {
  const { byName, byLabel } = indexOf(network);
  if (byName.has(label)) return `${quote(label)} is a switch, and not a label`;
  const hint =
    byName.size === 0 ? '; labels come from a network, and there is none' : suggestion(label, [...byLabel.keys()]);
  return `no switch has the label ${quote(label)}${hint}`;
}

/** Splits `SWITCH:PORT`. */
export function splitLinkEnd(text: string): { readonly word: string; readonly port: string } | undefined {
  const [, word, port] = SWITCH_AND_PORT.exec(text) ?? [];
  return word === undefined || port === undefined ? undefined : { word, port };
}

/** Returns undefined unless the text is `SWITCH:PORT` with a node id or a known name. */
export function linkEndIn(network: Network, text: string): LinkEnd | undefined {
  const parts = splitLinkEnd(text);
  const nodeId = parts && nodeIdOf(network, parts.word);
  return parts && nodeId ? { nodeId, port: parts.port } : undefined;
}

/** Invalid items are skipped. Only config that was never validated can have any. */
export function networkFrom(config: NetworkConfig): Network {
  const switches = (config.switch ?? []).flatMap(({ name, node, label = [], variable = [], tunnel = [] }) => {
    const nodeId = nodeIdIn(node ?? '');
    const variables = Object.fromEntries(variable.map((each) => [each.name, each.value ?? '']));
    return nodeId ? { name, nodeId, labels: label, variables, tunnels: tunnel as readonly TunnelPort[] } : [];
  });
  const unlinked = { switches: switches.sort((a, b) => compareNodeIds(a.nodeId, b.nodeId)), links: [] };
  const links = (config.link ?? []).flatMap((link) => {
    const [from, to] = [linkEndIn(unlinked, link.from), linkEndIn(unlinked, link.to ?? '')];
    return from && to ? { from, to } : [];
  });
  return { switches, links };
}

export function networkConfigIn(root: ModelData): NetworkConfig {
  const container = objectIn(root, NETWORK);
  const leavesOf = <Leaves>(parent: ModelData | undefined, list: 'variable' | 'tunnel' | 'link'): Leaves[] =>
    itemsIn(parent, list).map((item) => ({ ...item }) as Leaves);
  return {
    switch: itemsIn(container, 'switch').map((item) => ({
      name: String(item.name),
      node: stringIn(item, 'node') ?? '',
      label: leafListIn(item, 'label').map(String),
      variable: leavesOf(item, 'variable'),
      tunnel: leavesOf(item, 'tunnel'),
    })),
    link: leavesOf(container, 'link'),
  };
}

/** Returns the same object until the network container changes. */
export function networkOf(configRoot: ModelData): Network {
  const container = objectIn(configRoot, NETWORK);
  if (!container) return NO_NETWORK;
  let network = networks.get(container);
  if (!network) {
    network = networkFrom(networkConfigIn(configRoot));
    networks.set(container, network);
  }
  return network;
}
