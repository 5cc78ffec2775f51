import { networkOf, nodeIdsWithLabel, unknownLabelReason } from '../fleet/network.js';
import { leafListIn, type ModelData } from '../model/data.js';
import { withNamesResolved } from '../rpc/node-ref.js';
import { DataError } from '../yang/errors.js';

/**
 * Orders switches into waves by an RPC's `canaries` and `waves`: each canary alone, then the switches with each label,
 * then the rest. A switch belongs to the first wave that selects it.
 */
export function wavesAmong(root: ModelData, chosen: readonly string[], input: ModelData): string[][] {
  const network = networkOf(root);
  const canaries = withNamesResolved(root, leafListIn(input, 'canaries'));
  const unknown = canaries.find((id) => !chosen.includes(id));
  if (unknown !== undefined)
    throw new DataError('invalid-value', `canary ${unknown} is not among the switches to commit`);
  const labelled = leafListIn(input, 'waves').map((label) => {
    const nodeIds = nodeIdsWithLabel(network, String(label));
    if (nodeIds.length === 0) throw new DataError('invalid-value', unknownLabelReason(network, String(label)));
    return nodeIds;
  });
  const left = new Set(chosen);
  return [...canaries.map((id) => [id]), ...labelled, chosen]
    .map((wave) => wave.filter((id) => left.delete(id)))
    .filter((wave) => wave.length > 0);
}
