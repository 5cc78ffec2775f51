import type { Broker } from '../broker/api/broker.js';
import { parsePath } from '../yang/data/path.js';
import { withValuesFrom } from '../yang/data/tree.js';
import { DataError } from '../yang/errors.js';
import { newerWordIn } from './newer-words.js';
import type { Ownership } from './ownership.js';

/**
 * What a member can read and answer. A member stops at a record that it does not know, so a cluster stores only what
 * its lowest level allows. A release that stores anything new must add a level.
 */
export const FeatureLevel = {
  /** Release 0.1.0. */
  INITIAL: 0,
  /** Release 0.2.0: revisions, rollbacks and confirmed commits, and RPCs and lines that are sent to a switch's owner. */
  REVISIONS: 1,
  /**
   * The phase `reopened`, corrections to a switch's old tables, attempts at stored work, and the keywords of Open
   * vSwitch 3.4 to 4.0.
   */
  ROLLBACK_DETAILS: 2,
  /** The network, its traces and remembered links, rollouts, owners, urgent and transient writes, and awaited replays. */
  NETWORK: 3,
} as const;

export const OWN_FEATURE_LEVEL: number = FeatureLevel.NETWORK;

/** The parts of the ledger that each level adds. */
export const LEDGER_PARTS: readonly (readonly [level: number, paths: readonly string[]])[] = [
  [FeatureLevel.REVISIONS, ['revisions', 'rollbacks', 'guard', 'unconfirmed', 'events', 'adjustments']],
  [FeatureLevel.ROLLBACK_DETAILS, ['rollback-details', 'unconfirmed/rolled-back', 'attempts']],
  [FeatureLevel.NETWORK, ['rollout', 'rollout-plan', 'links', 'urgent-writes', 'transient-flows', 'applications']],
];

/** These are refused instead of left out, because omitting them would change the meaning of the client's request. */
const REFUSED_BELOW_NETWORK: readonly (readonly [member: string, what: string])[] = [
  ['flowkeeper:network', 'a network'],
  ['flowkeeper-ledger:urgent-writes', 'an urgent write'],
  ['flowkeeper-ledger:transient-flows', 'a transient flow'],
  ['flowkeeper-ledger:applications', "an application's replay"],
];

export function clusterFeatureLevel(ownership: Ownership): number {
  return Math.min(OWN_FEATURE_LEVEL, ...ownership.peers().map(({ featureLevel }) => featureLevel));
}

/** Returns the name of a member below the level, if there is one. */
export function memberBelow(ownership: Ownership, level: number): string | undefined {
  return ownership.peers().find(({ featureLevel }) => featureLevel < level)?.name;
}

/** Returns the level of the member that owns a switch. A disconnected switch counts as this member's. */
export function ownerFeatureLevel(ownership: Ownership, nodeId: string): number {
  const owner = ownership.ownerOf(nodeId);
  return ownership.peers().find(({ name }) => name === owner)?.featureLevel ?? OWN_FEATURE_LEVEL;
}

/** Keeps everything that some member could not read out of commits, so that members can be upgraded one by one. */
export function enforceFeatureLevel({ core, schema }: Broker, ownership: Ownership): void {
  const parts = LEDGER_PARTS.flatMap(([level, names]) =>
    names.map((name) => ({ level, path: parsePath(schema, `flowkeeper-ledger:${name}`) })),
  );
  core.config.beforeStoring = (before, after) => {
    const level = clusterFeatureLevel(ownership);
    if (level === OWN_FEATURE_LEVEL) return after;
    const oldest = memberBelow(ownership, FeatureLevel.REVISIONS);
    if (oldest && before['flowkeeper-ledger:unconfirmed'] !== after['flowkeeper-ledger:unconfirmed'])
      throw new DataError(
        'operation-not-supported',
        `member ${oldest} runs a release without confirmed commits; upgrade it first`,
      );
    const older = memberBelow(ownership, FeatureLevel.ROLLBACK_DETAILS);
    const word = older && newerWordIn(before, after);
    if (word)
      throw new DataError(
        'operation-not-supported',
        `member ${older} runs a release that does not know "${word}"; upgrade it first`,
      );
    const unaware = memberBelow(ownership, FeatureLevel.NETWORK);
    const [, what] = REFUSED_BELOW_NETWORK.find(([member]) => after[member] && before[member] !== after[member]) ?? [];
    if (unaware && what)
      throw new DataError(
        'operation-not-supported',
        `member ${unaware} runs a release that cannot store ${what}; upgrade it first`,
      );
    const unreadable = parts.flatMap((part) => (part.level > level ? [part.path] : []));
    return withValuesFrom(schema.root, after, before, unreadable);
  };
}
