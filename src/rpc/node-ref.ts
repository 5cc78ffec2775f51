import { bigintIn, type MemberName, type ModelData, stringIn } from '../model/data.js';
import { datapathIdOf, nodeIdOf } from '../model/node-id.js';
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

/** The switch that an RPC's input names, by its path in `node` or, where it has such a leaf, by its datapath id. */
export function nodeOfInput(schema: Schema, input: ModelData, idLeaf: MemberName | null = 'node-id'): string {
  const reference = stringIn(input, 'node');
  const datapathId = idLeaf === null ? undefined : bigintIn(input, idLeaf);
  const byReference = reference === undefined ? undefined : nodeOfReference(schema, reference);
  const byId = datapathId === undefined ? undefined : nodeIdOf(datapathId);
  if (byReference && byId && byReference !== byId) {
    throw new DataError('invalid-value', `"node" names ${byReference}, but "${idLeaf}" names ${byId}`);
  }
  const nodeId = byReference ?? byId;
  if (nodeId === undefined)
    throw new DataError('missing-element', `name the switch with "node"${idLeaf ? ` or "${idLeaf}"` : ''}`);
  return nodeId;
}

export function unknownSwitch(nodeId: string): DataError {
  return new DataError('data-missing', `${nodeId} has no config, and has not connected`, undefined, 'unknown-switch');
}
