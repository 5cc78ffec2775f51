import type { Etcd } from '../storage/etcd/client.js';
import { createdAt, foundBy, get, isAbsent, put, type Range, remove } from '../storage/etcd/keys.js';
import type { Membership } from './membership.js';
import type { Candidate, Term } from './ownership.js';

/** How long a switch's preferred owner has before any other candidate may take it. */
export const GRACE_MS = 500;

export interface ElectionContext {
  readonly member: string;
  readonly etcd: Etcd;
  readonly membership: Membership;
  /** An owner must know of every acknowledged write before it sends anything to its switch. */
  syncConfig(): Promise<void>;
}

/** `retry` means that another step is needed even if nothing changes. */
export type StepResult = 'idle' | 'retry';

/** This member's part in the election for one switch. Its steps run one at a time, and each is safe to repeat. */
export class Election {
  candidate: Candidate | undefined;
  /** Set while the candidate is the owner: the etcd revision at which it became so. */
  term: bigint | undefined;
  /** The lease under which etcd lists the candidacy. `hasKeys` is true if etcd may hold any key of this election. */
  private listedUnder: string | undefined;
  private hasKeys: boolean = false;
  private mustRelease: boolean = false;
  private vacantSince: number | undefined;

  constructor(
    private readonly nodeId: string,
    private readonly context: ElectionContext,
  ) {}

  get isOver(): boolean {
    return !this.candidate && !this.hasKeys;
  }

  withdraw(): void {
    this.candidate = undefined;
    this.term = undefined;
    this.mustRelease = true;
  }

  depose(reason: string): void {
    if (this.term === undefined) return;
    this.term = undefined;
    this.mustRelease = true;
    this.candidate?.deposed(reason);
  }

  /** Brings etcd one step closer to the local state. */
  async step(): Promise<StepResult> {
    const { lease, roster, revision } = this.context.membership;
    const owner = roster.states.get(this.nodeId)?.owner;
    if (this.term !== undefined && revision >= this.term && owner?.created !== this.term)
      this.depose('its ownership has ended in etcd');
    if (!lease) return 'idle';
    if (this.mustRelease) await this.release(lease);
    if (!this.candidate || this.term !== undefined) return 'idle';
    if (this.listedUnder !== lease) await this.campaign(lease);
    // An owner key with this member's name comes from a claim whose reply was lost, or from a lease that is about to
    // expire.
    if (owner && owner.member !== this.context.member) {
      this.vacantSince = undefined;
      return 'idle';
    }
    const now = this.context.etcd.clock.now();
    this.vacantSince ??= now;
    if (owner || roster.preferredOwner(this.nodeId) === this.context.member || now - this.vacantSince >= GRACE_MS)
      await this.claim(lease);
    return this.term === undefined ? 'retry' : 'idle';
  }

  private get ownerKey(): Range {
    return this.context.etcd.keys.one(`cluster/owners/${this.nodeId}`);
  }

  private get candidateKey(): Range {
    return this.context.etcd.keys.one(`cluster/candidates/${this.nodeId}/${this.context.member}`);
  }

  /**
   * The key of the offset that is added to a revision to form a generation id, for a switch that has seen other
   * controllers.
   */
  private get offsetKey(): Range {
    return this.context.etcd.keys.one(`generations/${this.nodeId}`);
  }

  private async campaign(lease: string): Promise<void> {
    this.hasKeys = true;
    await this.context.etcd.txn({ success: [put(this.candidateKey, '', lease)] });
    this.listedUnder = lease;
  }

  private async release(lease: string): Promise<void> {
    const { ownerKey, candidateKey } = this;
    this.listedUnder = undefined;
    this.vacantSince = undefined;
    if (this.hasKeys) {
      const isOurs = { ...ownerKey, target: 'Lease', result: 'Equal', lease } as const;
      await this.context.etcd.txn({
        compare: [isOurs],
        success: [remove(ownerKey), remove(candidateKey)],
        failure: [remove(candidateKey)],
      });
    }
    this.hasKeys = false;
    this.mustRelease = false;
  }

  private async claim(lease: string): Promise<void> {
    const { ownerKey, offsetKey, candidate } = this;
    const { etcd, member, membership } = this.context;
    const reads = [get(offsetKey), get(ownerKey)];
    const reply = await etcd.txn({
      compare: [isAbsent(ownerKey)],
      success: [put(ownerKey, member, lease), ...reads],
      failure: reads,
    });
    const [owner] = foundBy(reply, -1);
    if (owner?.lease !== lease) return;
    await this.context.syncConfig();
    if (!candidate || this.candidate !== candidate || this.mustRelease || membership.lease !== lease) return;
    this.term = BigInt(owner.create_revision);
    this.vacantSince = undefined;
    candidate.elected(this.termOf(this.term, BigInt(String(foundBy(reply, -2)[0]?.value ?? 0))));
  }

  private termOf(created: bigint, offset: bigint): Term {
    const term = {
      generation: BigInt.asUintN(64, created + offset),
      // If this member is still the owner after the switch reported the id, no later owner can have set it.
      outrank: async (seen: bigint): Promise<bigint> => {
        const raise = put(this.offsetKey, String(seen + 1n - created));
        const { succeeded } = await this.context.etcd.txn({
          compare: [createdAt(this.ownerKey, String(created))],
          success: [raise],
        });
        if (!succeeded) throw new Error('another member has become its owner');
        term.generation = BigInt.asUintN(64, seen + 1n);
        return term.generation;
      },
    };
    return term;
  }
}
