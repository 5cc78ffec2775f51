// The network as config declares it, and looking switches up in it.

import { groupBy } from '../common/collections.js';
import { quote, suggestion } from '../common/text.js';
import { itemsIn, leafListIn, type ModelData, objectIn, stringIn } from '../model/data.js';
import { compareNodeIds, nodeIdIn } from '../model/node-id.js';
import type { ContentOf } from '../model/restconf.js';
import { summaryLabel } from '../model/summaries.js';

export const NETWORK = 'flowkeeper:network';

/** Plain data, so that it can be sent to another process. */
export interface Network {
  /** In the order of their datapath ids. */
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

/** It carries packets both ways. */
export interface DeclaredLink {
  readonly from: LinkEnd;
  readonly to: LinkEnd;
}

export interface LinkEnd {
  readonly nodeId: string;
  /** A number or a name. */
  readonly port: string;
}

/** The container as it is written, in RESTCONF's JSON. */
export type NetworkConfig = ContentOf<typeof NETWORK>;

export const NO_NETWORK: Network = { switches: [], links: [] };

/** Both an id and a port's name may have colons, and a switch's name has none. */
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

/** No name looks like an id, or like the start of one. */
export function canBeName(word: string): boolean {
  return /^\w[\w.-]*$/.test(word) && !/^(?:\d+|0x[\da-f]+|[\da-f]{16}|openflow)$/i.test(word);
}

/** An id stands for itself, whether or not the network lists it. */
export function nodeIdOf(network: Network, nameOrId: string): string | undefined {
  return nodeIdIn(nameOrId) ?? indexOf(network).byName.get(nameOrId)?.nodeId;
}

export function switchOf(network: Network, nodeId: string): NetworkSwitch | undefined {
  return indexOf(network).byNodeId.get(nodeId);
}

export function nameOf(network: Network, nodeId: string): string | undefined {
  return switchOf(network, nodeId)?.name;
}

/** Such as `leaf1 (openflow:1)`, or the bare id of a switch without a name. */
export function switchLabel(network: Network, nodeId: string): string {
  return summaryLabel({ id: nodeId, name: nameOf(network, nodeId) });
}

/** Whether it declares a way from one switch to another. */
export function isJoined({ links, switches }: Network): boolean {
  return links.length > 0 || switches.some(({ tunnels }) => tunnels.length > 0);
}

export function nodeIdsWithLabel(network: Network, label: string): readonly string[] {
  return indexOf(network).byLabel.get(label) ?? [];
}

/** For a word of which `nodeIdOf` knows nothing. */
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

/** The two parts of `SWITCH:PORT`. */
export function splitLinkEnd(text: string): { readonly word: string; readonly port: string } | undefined {
  const [, word, port] = SWITCH_AND_PORT.exec(text) ?? [];
  return word === undefined || port === undefined ? undefined : { word, port };
}

/** Undefined unless the text is `SWITCH:PORT`, with an id or a name of the network. */
export function linkEndIn(network: Network, text: string): LinkEnd | undefined {
  const parts = splitLinkEnd(text);
  const nodeId = parts && nodeIdOf(network, parts.word);
  return parts && nodeId ? { nodeId, port: parts.port } : undefined;
}

/** What cannot be understood is left out. Only config that has not been validated has any. */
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

/** The same object for as long as the container does not change. */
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
