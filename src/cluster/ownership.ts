import type { EventEmitter } from 'eventemitter3';
import type { Cleanup } from '../common/cleanup.js';

/** One spell of owning a switch. */
export interface Term {
  /** For the switch's role request. A later term of the same switch has a higher one. */
  readonly generation: bigint;
  /** The switch has seen a higher id. Resolves to the one to use, or rejects when that is because the term is over. */
  outrank(seen: bigint): Promise<bigint>;
}

/** This member's connection to a switch, as a contender for it. */
export interface Candidate {
  elected(term: Term): void;
  /** It must send nothing more, from this moment. */
  deposed(reason: string): void;
  /** Whether a handover would disturb nothing. */
  isAtRest(): boolean;
  /** Finishes what is under way, and then closes its candidacy. */
  stepDown(reason: string): Promise<void>;
}

export interface OwnershipEvents {
  /** A switch's owner or candidates may have changed. */
  change: [nodeId: string];
  /** Members have come or gone. */
  members: [];
}

/** How one run of another member is reached. */
export interface Peer {
  readonly name: string;
  readonly host: string;
  readonly port: number;
  /** Differs for each lease of that name. */
  readonly incarnation: string;
  /** One of `FeatureLevel`, or higher for a later release. */
  readonly featureLevel: number;
}

/** Who owns which switch. */
export interface Ownership extends EventEmitter<OwnershipEvents> {
  readonly member: string;
  /** False while this member is cut off, and so knows nothing for certain. */
  readonly isInTouch: boolean;
  /** How long a switch can be without a working owner when all goes as it should. */
  readonly takeoverMs: number;
  nominate(nodeId: string, candidate: Candidate): Cleanup;
  ownerOf(nodeId: string): string | undefined;
  /** The members to which the switch is connected. */
  candidatesOf(nodeId: string): string[];
  /** The switches that are connected to any member. */
  switches(): string[];
  peers(): Peer[];
  /** Hands every switch over. */
  leave(): Promise<void>;
}
