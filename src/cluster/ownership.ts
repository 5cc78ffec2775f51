import type { EventEmitter } from 'eventemitter3';
import type { Cleanup } from '../common/cleanup.js';

/** One period of owning a switch. */
export interface Term {
  /** The generation id for the role request. A later term of the same switch has a higher one. */
  readonly generation: bigint;
  /** Call this when the switch has seen a higher id. Resolves to the id to use, or rejects if the term is over. */
  outrank(seen: bigint): Promise<bigint>;
}

/** This member's connection to a switch, as a candidate for owning it. */
export interface Candidate {
  elected(term: Term): void;
  /** The candidate must send nothing more from this moment. */
  deposed(reason: string): void;
  /** Whether a handover would interrupt no work. */
  isAtRest(): boolean;
  /** Finishes the current work, and then ends the candidacy. */
  stepDown(reason: string): Promise<void>;
}

export interface OwnershipEvents {
  /** A switch's owner or candidates may have changed. */
  change: [nodeId: string];
  /** Members have joined or left. */
  members: [];
}

/** The address of one run of another member. */
export interface Peer {
  readonly name: string;
  readonly host: string;
  readonly port: number;
  /** Differs for each lease under that name. */
  readonly incarnation: string;
  /** One of `FeatureLevel`, or higher for a later release. */
  readonly featureLevel: number;
}

/** Tells which member owns which switch. */
export interface Ownership extends EventEmitter<OwnershipEvents> {
  readonly member: string;
  /** False while this member is cut off from etcd, and so knows nothing for certain. */
  readonly isInTouch: boolean;
  /** The longest time that a switch is without a working owner in a normal takeover. */
  readonly takeoverMs: number;
  nominate(nodeId: string, candidate: Candidate): Cleanup;
  ownerOf(nodeId: string): string | undefined;
  /** The members to which the switch is connected. */
  candidatesOf(nodeId: string): string[];
  /** The switches that are connected to any member. */
  switches(): string[];
  peers(): Peer[];
  /** Hands every switch over to other members. */
  leave(): Promise<void>;
}
