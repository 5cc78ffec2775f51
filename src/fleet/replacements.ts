import { type Network, nodeIdOf } from './network.js';

/** A switch name that now belongs to another node id. */
export interface SwitchReplacement {
  readonly name: string;
  readonly from: string;
  readonly to: string;
}

export function replacementsBetween(before: Network, after: Network): SwitchReplacement[] {
  return (before === after ? [] : after.switches).flatMap(({ name, nodeId: to }) => {
    const from = nodeIdOf(before, name);
    return from === undefined || from === to ? [] : { name, from, to };
  });
}

/** The start of every message that refuses a replacement. */
export const cannotMove = ({ name, from, to }: SwitchReplacement): string =>
  `${name} cannot move from ${from} to ${to}`;
