// The network that applies to a set of files: the one that they declare, laid over the one in config.

import { quote } from '../../common/text.js';
import { NETWORK, type Network, type NetworkConfig, networkConfigIn, networkFrom } from '../../fleet/network.js';
import { type NetworkEntryRef, networkProblems } from '../../fleet/problems.js';
import { listIn, objectIn } from '../../model/data.js';
import { nodeIdIn } from '../../model/node-id.js';
import { type NetworkChanges, networkChanges } from '../support/network-changes.js';
import { type Diagnostic, describePosition, type SourcePosition } from './diagnostics.js';
import type { FileTree } from './trees.js';

export interface DeclaredNetwork {
  readonly network: Network;
  /** How the files change the network in config. */
  readonly changes: NetworkChanges | undefined;
  readonly errors: readonly Diagnostic[];
}

function positionIn({ root, file, offsets }: FileTree, { list, key }: NetworkEntryRef): SourcePosition | undefined {
  const item = listIn(objectIn(root, NETWORK), list)?.item(key);
  return item && { file, offset: offsets.get(item) ?? 0 };
}

/** If two layers have an entry with the same key, the later one wins. */
function overlaid(layers: readonly NetworkConfig[]): NetworkConfig {
  return {
    switch: [...new Map(layers.flatMap((each) => each.switch ?? []).map((each) => [each.name, each])).values()],
    link: [...new Map(layers.flatMap((each) => each.link ?? []).map((each) => [each.from, each])).values()],
  };
}

/**
 * Reports one name given to two switches. Two hosts may both have a `br-int`, and if the later file won, one host would
 * get the other's flows.
 */
function namesakeErrors(trees: readonly FileTree[]): Diagnostic[] {
  const seen = new Map<string, { readonly nodeId: string | undefined; readonly at: SourcePosition }>();
  return trees.flatMap((tree) =>
    (networkConfigIn(tree.root).switch ?? []).flatMap(({ name, node = '' }): Diagnostic | [] => {
      const [earlier, at] = [seen.get(name), positionIn(tree, { list: 'switch', key: name }) as SourcePosition];
      if (!earlier) seen.set(name, { nodeId: nodeIdIn(node), at });
      if (!earlier || earlier.nodeId === nodeIdIn(node)) return [];
      return {
        severity: 'error',
        message: `${quote(name)} is another switch's name at ${describePosition(earlier.at)}`,
        at,
      };
    }),
  );
}

/** With `prunes`, a network in the files replaces the stored one. Files without a network never change it. */
export function declaredNetwork(stored: NetworkConfig, all: readonly FileTree[], prunes: boolean): DeclaredNetwork {
  const trees = all.filter(({ root }) => root[NETWORK] !== undefined);
  if (trees.length === 0) return { network: networkFrom(stored), changes: undefined, errors: [] };
  const config = overlaid([prunes ? {} : stored, ...trees.map(({ root }) => networkConfigIn(root))]);
  const positionOf = (entry: NetworkEntryRef): SourcePosition | undefined =>
    trees.map((tree) => positionIn(tree, entry)).findLast(Boolean);
  const errors = networkProblems(config).map(({ message, other, ...entry }): Diagnostic => {
    const places = [entry, other ?? entry].map(positionOf);
    const hint = places.includes(undefined)
      ? '; one of them is in config, and --prune removes what the files lack'
      : '';
    return { severity: 'error', message: message + hint, at: places.find(Boolean) };
  });
  return {
    network: networkFrom(config),
    changes: networkChanges(stored, config),
    errors: [...namesakeErrors(trees), ...errors],
  };
}
