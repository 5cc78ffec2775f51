import { networkOf, nodeIdOf as nodeIdNamed, unknownSwitchReason } from '../fleet/network.js';
import { bigintIn, type MemberName, type ModelData, stringIn } from '../model/data.js';
import { datapathIdOf, nodeIdIn, nodeIdOf } from '../model/node-id.js';
import { parseInstanceIdentifier } from '../yang/data/instance-identifier.js';
import { DataError } from '../yang/errors.js';
import type { Schema } from '../yang/schema.js';

function nodeOfReference(schema: Schema, reference: string): string {
  const path = parseInstanceIdentifier(schema, reference);
  const id = String(path[1]?.keys?.[0]);
  if (path.length === 2 && path[0]?.node.name === 'nodes' && datapathIdOf(id) !== undefined) return id;
  throw new DataError(
    'invalid-value',
    `"node" must name a switch, as in /opendaylight-inventory:nodes/node[id='openflow:1']`,
  );
}

export function nodeOfWord(root: ModelData, word: string): string {
  const nodeId = nodeIdNamed(networkOf(root), word);
  if (nodeId) return nodeId;
  throw new DataError('invalid-value', unknownSwitchReason(networkOf(root), word));
}

/** Resolves names to node ids. An unknown word is kept, and the RPC reports it as an unknown switch. */
export function withNamesResolved(root: ModelData, words: readonly unknown[]): string[] {
  return [
    ...new Set(words.map(String).map((word) => (nodeIdIn(word) ? word : (nodeIdNamed(networkOf(root), word) ?? word)))),
  ];
}

/**
 * Returns the switch that an RPC's input names: by path in `node`, or by datapath id or name if the RPC has such
 * leaves.
 */
export function nodeOfInput(
  schema: Schema,
  root: ModelData,
  input: ModelData,
  idLeaf: MemberName | null = 'node-id',
): string {
  const reference = stringIn(input, 'node');
  const datapathId = idLeaf === null ? undefined : bigintIn(input, idLeaf);
  const byReference = reference === undefined ? undefined : nodeOfReference(schema, reference);
  const byId = datapathId === undefined ? undefined : nodeIdOf(datapathId);
  if (byReference && byId && byReference !== byId) {
    throw new DataError('invalid-value', `"node" names ${byReference}, but "${idLeaf}" names ${byId}`);
  }
  const word = idLeaf === null ? undefined : stringIn(input, 'switch');
  const byName = word === undefined ? undefined : nodeOfWord(root, word);
  const nodeId = byReference ?? byId ?? byName;
  if (byName && byName !== nodeId)
    throw new DataError('invalid-value', `"switch" names ${byName}, but the input also names ${nodeId}`);
  if (nodeId === undefined)
    throw new DataError('missing-element', `name the switch with "node"${idLeaf ? ` or "${idLeaf}"` : ''}`);
  return nodeId;
}

export function unknownSwitch(nodeId: string): DataError {
  return new DataError('data-missing', `${nodeId} has no config, and has not connected`, undefined, 'unknown-switch');
}
