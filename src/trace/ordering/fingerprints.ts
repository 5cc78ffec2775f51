import { createHash } from 'node:crypto';
import { changedRules, fingerprintOfChanges } from '../changes.js';
import type { NetworkPipelines } from '../network/ports.js';
import type { Pipeline } from '../pipeline.js';

export interface ChangeFingerprints {
  /** A fingerprint of everything that a plan depends on. */
  readonly whole: string;
  /** A fingerprint of each switch's changes, with which its owner checks that a plan still applies. */
  readonly bySwitch: ReadonlyMap<string, string>;
}

export function fingerprintsOf(
  [before, after]: readonly [NetworkPipelines, NetworkPipelines],
  expectations: string,
): ChangeFingerprints {
  const links = after.discovered.map(({ from, to }) => JSON.stringify([from, to])).sort();
  const hash = createHash('sha256').update(JSON.stringify([after.network, links, expectations]));
  const bySwitch = new Map<string, string>();
  for (const [nodeId, next] of after.pipelines) {
    const old = before.pipelines.get(nodeId) as Pipeline;
    const { rules, entryOf, ...settings } = next;
    bySwitch.set(nodeId, fingerprintOfChanges([...changedRules(old, next).values()]));
    const held = fingerprintOfChanges(old.rules.map((rule) => ({ rule, previous: undefined })));
    hash.update(JSON.stringify([nodeId, settings, held, bySwitch.get(nodeId)]));
  }
  return { whole: hash.digest('base64'), bySwitch };
}
