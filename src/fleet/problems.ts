// Checks of a network that its YANG schema cannot express.

import { isIP } from 'node:net';
import { quote } from '../common/text.js';
import { nodeIdIn } from '../model/node-id.js';
import type { ItemOf } from '../model/restconf.js';
import {
  canBeName,
  type LinkEnd,
  linkEndIn,
  type Network,
  type NetworkConfig,
  networkFrom,
  splitLinkEnd,
  unknownSwitchReason,
} from './network.js';

export type SwitchConfigItem = ItemOf<NetworkConfig, 'switch'>;
export type LinkConfigItem = ItemOf<NetworkConfig, 'link'>;

/** An entry of one of the container's lists. */
export interface NetworkEntryRef {
  readonly list: 'switch' | 'link';
  readonly key: string;
}

export interface NetworkProblem extends NetworkEntryRef {
  readonly message: string;
  /** The entry that this one clashes with, if it is valid by itself. */
  readonly other?: NetworkEntryRef;
}

/** Higher numbers are OpenFlow's reserved ports. */
const LAST_PORT = 0xffffff00;
const TUNNEL_KEY = /^(?:0|[1-9]\d*|0x[\da-f]+)$/i;
const NO_CABLE = /^(?:IN_?PORT|TABLE|NORMAL|FLOOD|ALL|CONTROLLER|ANY)$/i;

function portNameProblem(port: string): string | undefined {
  if (/^(?:[+-]?[\d.]*|0x[\da-f]+)$/i.test(port))
    return /^[1-9]\d*$/.test(port) && Number(port) <= LAST_PORT
      ? undefined
      : `${quote(port)} is not a port; give its name, or its number from 1, in decimal and without a leading zero`;
  if (NO_CABLE.test(port)) return `${quote(port)} is a reserved port, which leads to no other switch`;
  return /^\s|\s$|\p{Cc}/u.test(port) ? `the port ${quote(port)} has white space around it` : undefined;
}

function* variableProblems({ variable = [] }: SwitchConfigItem): Generator<string> {
  for (const { name, value } of variable) {
    if (value === undefined) yield `variable ${quote(name)} needs a "value"`;
    // A "#" would comment out the rest of a rule, and a line end would split the rule in two.
    else if (/[#\p{Cc}]/u.test(value)) yield `the value of ${quote(name)} cannot hold "#" or a line end`;
    else if (value.includes('${')) yield `the value of ${quote(name)} cannot refer to another variable`;
  }
}

function* tunnelProblems({ port, local, remote, key }: ItemOf<SwitchConfigItem, 'tunnel'>): Generator<string> {
  const badPort = portNameProblem(port);
  if (badPort) yield badPort;
  if (local === undefined) yield 'it needs "local", the address at which it receives';
  for (const [leaf, address] of Object.entries({ local, remote })) {
    if (address === undefined || (isIP(address) && !address.includes('%'))) continue;
    const hint = leaf === 'remote' && address === 'flow' ? '; leave it out where flows set tun_dst' : '';
    yield `"${leaf}" is ${quote(address)}, which is not an IPv4 or IPv6 address${hint}`;
  }
  if (isIP(local ?? '') + isIP(remote ?? '') === 4 + 6) yield 'one of "local" and "remote" is IPv4, and the other IPv6';
  if (key !== undefined && !(TUNNEL_KEY.test(key) && BigInt(key) < 2n ** 64n))
    yield `"key" is ${quote(key)}, which is not a 64-bit number${key === 'flow' ? '; leave it out where flows set tun_id' : ''}`;
}

function* ownProblems(item: SwitchConfigItem): Generator<string> {
  const { name, node, tunnel = [] } = item;
  if (!canBeName(name)) yield 'this name could be read as an id; choose another, such as "s1"';
  if (!node) yield 'it needs "node", such as "openflow:1"';
  else if (!nodeIdIn(node)) yield `"node" is ${quote(node)}; write it as "openflow:1", or give a datapath id`;
  yield* variableProblems(item);
  for (const each of tunnel) for (const problem of tunnelProblems(each)) yield `tunnel ${quote(each.port)}: ${problem}`;
}

function* switchProblems(items: readonly SwitchConfigItem[]): Generator<NetworkProblem> {
  const names = new Map<string, string>();
  for (const item of items) {
    const { name: key } = item;
    for (const problem of ownProblems(item)) yield { list: 'switch', key, message: `switch ${quote(key)}: ${problem}` };
    const nodeId = nodeIdIn(item.node ?? '');
    const first = nodeId && names.get(nodeId);
    const message = `${nodeId} has two names, ${quote(first ?? '')} and ${quote(key)}`;
    if (first) yield { list: 'switch', key, message, other: { list: 'switch', key: first } };
    else if (nodeId) names.set(nodeId, key);
  }
}

function linkEndProblem(network: Network, text: string | undefined): string | undefined {
  if (!text) return 'it needs "from" and "to"';
  const parts = splitLinkEnd(text);
  if (!parts || nodeIdIn(text)) return `${quote(text)} is not SWITCH:PORT, as in "leaf1:10" or "openflow:1:eth0"`;
  return linkEndIn(network, text) ? portNameProblem(parts.port) : unknownSwitchReason(network, parts.word);
}

function* linkProblems(items: readonly LinkConfigItem[], network: Network): Generator<NetworkProblem> {
  const users = new Map<string, { readonly use: string; readonly entry: NetworkEntryRef }>();
  for (const { name, nodeId, tunnels } of network.switches)
    for (const { port } of tunnels)
      users.set(`${nodeId}:${port}`, { use: 'a tunnel port', entry: { list: 'switch', key: name } });
  for (const { from, to } of items) {
    const entry = { list: 'link', key: from } as const;
    const link = `link from ${quote(from)}${to ? ` to ${quote(to)}` : ''}`;
    for (const text of [from, to]) {
      const problem = linkEndProblem(network, text);
      if (problem) {
        yield { ...entry, message: `${link}: ${problem}` };
        continue;
      }
      const { nodeId, port } = linkEndIn(network, text as string) as LinkEnd;
      const user = users.get(`${nodeId}:${port}`);
      if (!user) users.set(`${nodeId}:${port}`, { use: `in the ${link}, which goes both ways`, entry });
      else if (user.entry === entry) yield { ...entry, message: `${link}: it joins a port to itself` };
      else yield { ...entry, message: `${link}: ${text} is already ${user.use}`, other: user.entry };
    }
  }
}

export function networkProblems(config: NetworkConfig): NetworkProblem[] {
  return [...switchProblems(config.switch ?? []), ...linkProblems(config.link ?? [], networkFrom(config))];
}
