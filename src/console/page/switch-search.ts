// Finding switches by what an operator knows of them.

import { datapathIdOf, nodeIdIn } from '../../model/node-id.js';
import type { ContentOf, Restconf, Summary } from '../../model/restconf.js';
import { searchWords, troubleOf } from '../../model/summaries.js';

/** A switch as the network declares it. */
export interface DeclaredSwitch {
  readonly name: string;
  readonly labels: readonly string[];
}

export type DeclaredSwitches = ReadonlyMap<string, DeclaredSwitch>;

const DECLARED = '/rests/data/flowkeeper:network?content=config&fields=switch(name;node;label)';

/** By node id. */
export async function readDeclared(restconf: Restconf): Promise<DeclaredSwitches> {
  const { switch: all = [] } = (await restconf.find<ContentOf<'flowkeeper:network'>>(DECLARED)) ?? {};
  return new Map(all.map(({ name, node = '', label = [] }) => [nodeIdIn(node) ?? node, { name, labels: label }]));
}

/** In the 16 digits that Open vSwitch prints. */
export const hexadecimalId = (nodeId: string = ''): string =>
  datapathIdOf(nodeId)?.toString(16).padStart(16, '0') ?? '';

/** Other vendors print a datapath id with colons. */
const withoutColons = (word: string): string =>
  /^[\da-f]{2}(?::[\da-f]{2}){7}$/.test(word) ? `0x${word.replaceAll(':', '')}` : word;

/** Every word must be the switch's id in any form, or be in what is known of it. A switch that is named exactly comes first. */
export function findSwitches<T extends Summary>(
  switches: readonly T[],
  search: string,
  declared?: DeclaredSwitches,
): T[] {
  const words = searchWords(search).map(withoutColons);
  const isNamed = ({ id, name }: T, word: string): boolean => nodeIdIn(word) === id || name?.toLowerCase() === word;
  const found = switches.filter((each) => {
    const { id = '', name, phase, owner, peer } = each;
    const known = [id, hexadecimalId(id), name, declared?.get(id)?.labels, phase, owner, peer, troubleOf(each)];
    const text = known.join(' ').toLowerCase();
    return words.every((word) => isNamed(each, word) || text.includes(word));
  });
  const rankOf = (each: T): number => Number(!words.some((word) => isNamed(each, word)));
  return found.sort((a, b) => rankOf(a) - rankOf(b));
}
