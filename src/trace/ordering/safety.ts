import type { NetworkExpectation } from '../network/expectations.js';
import { allows, waypointsOf } from '../network/expectations.js';
import type { EndToEndFate, EndToEndFates } from '../network/fates.js';
import { fateText } from '../network/fates.js';
import type { EnteringPacket } from '../search/search.js';

// Decides which fates a packet may have while the network is partly old and partly new.

export interface RolloutProbe extends EnteringPacket {
  /** The texts of the probe's old and new fates. */
  readonly fates: ReadonlySet<string>;
  readonly loopsAlready: boolean;
  /** For a packet with several copies: the deliveries that every old and new fate has, and those that any has. */
  readonly copies: { readonly shared: readonly string[]; readonly possible: ReadonlySet<string> } | undefined;
  /** The expectations that both the old and the new network meet. */
  readonly expectations: readonly NetworkExpectation[];
  /** A superset of the switches that the probe passes in the current state. Undefined if unknown. */
  passes: ReadonlySet<string> | undefined;
}

const textsOf = ({ deliveries }: EndToEndFate): string[] => deliveries.map(({ text }) => text);

export function probeOf(
  { nodeId, packet }: EnteringPacket,
  sides: readonly [before: EndToEndFates, after: EndToEndFates],
  expectations: readonly NetworkExpectation[] = [],
): RolloutProbe {
  const all = sides.flatMap((side) => side.all);
  const possible = all.some(({ deliveries }) => deliveries.length > 1) ? new Set(all.flatMap(textsOf)) : undefined;
  const each = possible && all.map((fate) => new Set(textsOf(fate)));
  return {
    nodeId,
    packet,
    fates: new Set(all.map(fateText)),
    loopsAlready: all.some(({ loop }) => loop),
    copies: possible && { shared: [...possible].filter((text) => each?.every((texts) => texts.has(text))), possible },
    expectations,
    passes: undefined,
  };
}

export const waypointsOfProbe = ({ expectations }: RolloutProbe): string[] => expectations.flatMap(waypointsOf);

export const brokenBy = ({ expectations }: RolloutProbe, fate: EndToEndFate): NetworkExpectation | undefined =>
  expectations.find((expectation) => !allows(expectation, fate));

export function isSafe(probe: RolloutProbe, fate: EndToEndFate): boolean {
  const { fates, loopsAlready, copies } = probe;
  if (brokenBy(probe, fate)) return false;
  if (fate.loop) return loopsAlready;
  if (fates.has(fateText(fate))) return true;
  if (!copies) return false;
  const texts = new Set(textsOf(fate));
  return copies.shared.every((text) => texts.has(text)) && [...texts].every((text) => copies.possible.has(text));
}
