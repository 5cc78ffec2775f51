import { EventEmitter } from 'eventemitter3';
import type { Cleanup } from '../common/cleanup.js';
import type { Candidate, Ownership, OwnershipEvents, Peer, Term } from './ownership.js';

/** Takes the master role without raising the switch's generation id, so that another controller is never locked out. */
const ONLY_TERM: Term = { generation: 0n, outrank: async (seen) => seen };

/** Without etcd, the only member owns every switch that connects. */
export class SoleOwnership extends EventEmitter<OwnershipEvents> implements Ownership {
  readonly isInTouch: boolean = true;
  readonly takeoverMs: number = 0;
  private readonly connected: Set<string> = new Set();

  constructor(readonly member: string) {
    super();
  }

  nominate(nodeId: string, candidate: Candidate): Cleanup {
    this.connected.add(nodeId);
    candidate.elected(ONLY_TERM);
    return () => this.connected.delete(nodeId);
  }

  ownerOf(nodeId: string): string | undefined {
    return this.candidatesOf(nodeId)[0];
  }

  candidatesOf(nodeId: string): string[] {
    return this.connected.has(nodeId) ? [this.member] : [];
  }

  switches(): string[] {
    return [...this.connected];
  }

  peers(): Peer[] {
    return [];
  }

  /** There is no other member to hand the switches to. */
  async leave(): Promise<void> {
    this.connected.clear();
  }
}
