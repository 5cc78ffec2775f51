import { FeatureLevel, OWN_FEATURE_LEVEL } from './feature-level.js';
import type { Peer } from './ownership.js';

/** A key below `cluster/` in etcd. */
interface ClusterKey {
  /** `members/NAME`, `candidates/SWITCH/NAME` or `owners/SWITCH`. */
  readonly name: string;
  /** Undefined if the key was deleted. */
  readonly value: string | undefined;
  readonly lease: string;
  readonly created: bigint;
}

interface ElectionState {
  owner: { readonly member: string; readonly created: bigint } | undefined;
  /** For each candidate member, the time since which this member has known of it. */
  readonly candidates: Map<string, number>;
}

/** The value of a member's key. Release 0.2.0 has no feature levels, and reads `keepsRevisions` instead. */
export const memberValue = (host: string, port: number): string =>
  JSON.stringify({ host, port, featureLevel: OWN_FEATURE_LEVEL, keepsRevisions: true });

function peerOf(name: string, value: string, incarnation: string): Peer {
  const { host, port, featureLevel, keepsRevisions } = JSON.parse(value);
  const olderLevel = keepsRevisions ? FeatureLevel.REVISIONS : FeatureLevel.INITIAL;
  return { name, host, port, incarnation, featureLevel: featureLevel ?? olderLevel };
}

/**
 * The cluster as etcd reports it, and the decisions that follow. Every member derives the same decisions from the same
 * data.
 */
export class Roster {
  readonly members: Map<string, Peer> = new Map();
  readonly states: Map<string, ElectionState> = new Map();
  private readonly loads: Map<string, number> = new Map();

  /** Applies one key, and returns the switch that it concerns, if any. */
  apply({ name, value, lease, created }: ClusterKey, now: number): string | undefined {
    const [kind, subject = '', member = ''] = name.split('/');
    if (kind === 'members') {
      if (value === undefined) this.members.delete(subject);
      else this.members.set(subject, peerOf(subject, value, lease));
    }
    if (kind !== 'owners' && kind !== 'candidates') return undefined;
    const state = this.states.get(subject) ?? { owner: undefined, candidates: new Map() };
    if (kind === 'owners') {
      this.count(state.owner?.member, -1);
      this.count(value, 1);
      state.owner = value === undefined ? undefined : { member: value, created };
    } else if (value === undefined) state.candidates.delete(member);
    else if (!state.candidates.has(member)) state.candidates.set(member, now);
    if (state.owner || state.candidates.size > 0) this.states.set(subject, state);
    else this.states.delete(subject);
    return subject;
  }

  /** Returns the member that should take a switch without an owner. */
  preferredOwner(nodeId: string): string | undefined {
    return leastLoaded([...(this.states.get(nodeId)?.candidates.keys() ?? [])], this.loads);
  }

  /**
   * Chooses the switches that a member should hand over to candidates that have far fewer and were there before
   * `settledBefore`.
   */
  surplus(member: string, movable: Iterable<string>, settledBefore: number, limit: number): string[] {
    const loads = new Map(this.loads);
    const chosen: string[] = [];
    for (const nodeId of movable) {
      const settled = [...(this.states.get(nodeId)?.candidates ?? [])].flatMap(([name, since]) =>
        since <= settledBefore ? name : [],
      );
      const successor = leastLoaded(settled, loads);
      const [own, theirs] = [member, successor ?? member].map((name) => loads.get(name) ?? 0) as [number, number];
      if (successor === undefined || own - theirs < 2) continue;
      loads.set(member, own - 1).set(successor, theirs + 1);
      if (chosen.push(nodeId) >= limit) break;
    }
    return chosen;
  }

  private count(member: string | undefined, change: number): void {
    if (member !== undefined) this.loads.set(member, (this.loads.get(member) ?? 0) + change);
  }
}

function leastLoaded(members: readonly string[], loads: ReadonlyMap<string, number>): string | undefined {
  return members.toSorted((a, b) => (loads.get(a) ?? 0) - (loads.get(b) ?? 0) || (a < b ? -1 : 1))[0];
}
