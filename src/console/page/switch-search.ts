// Finds switches by name, label or id.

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

/** Reads the declared switches, by node id. */
export async function readDeclared(restconf: Restconf): Promise<DeclaredSwitches> {
  const { switch: all = [] } = (await restconf.find<ContentOf<'flowkeeper:network'>>(DECLARED)) ?? {};
  return new Map(all.map(({ name, node = '', label = [] }) => [nodeIdIn(node) ?? node, { name, labels: label }]));
}

/** Formats a datapath id in the 16 digits that Open vSwitch prints. */
export const hexadecimalId = (nodeId: string = ''): string =>
  datapathIdOf(nodeId)?.toString(16).padStart(16, '0') ?? '';

/** Other vendors print a datapath id with colons. */
const withoutColons = (word: string): string =>
  /^[\da-f]{2}(?::[\da-f]{2}){7}$/.test(word) ? `0x${word.replaceAll(':', '')}` : word;

const wordsOf = (search: string): string[] => searchWords(search).map(withoutColons);

/** Whether a word of the search is exactly a switch's name or id. */
export const isNamedBy = (search: string, { id, name }: Summary): boolean =>
  wordsOf(search).some((word) => nodeIdIn(word) === id || name?.toLowerCase() === word);

/**
 * A word that can only be an id matches that one switch. Any other word is searched in all of a switch's properties.
 */
export function findSwitches(switches: readonly Summary[], search: string, declared?: DeclaredSwitches): Summary[] {
  const words = wordsOf(search).map((word) => ({
    word,
    nodeId: nodeIdIn(word),
    isShortNumber: /^\d{1,15}$/.test(word),
  }));
  const found = switches.filter((each) => {
    const { id = '', name, phase, owner, peer } = each;
    const known = [id, hexadecimalId(id), name, declared?.get(id)?.labels, phase, owner, peer, troubleOf(each)];
    const text = known.join(' ').toLowerCase();
    // Sixteen digits can be read as decimal or as hexadecimal.
    return words.every(({ word, nodeId, isShortNumber }) =>
      nodeId && !isShortNumber ? nodeId === id || word === hexadecimalId(id) : text.includes(word),
    );
  });
  const named = found.filter((each) => isNamedBy(search, each));
  return [...new Set([...named, ...found])];
}
