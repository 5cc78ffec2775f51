import { EventEmitter } from 'eventemitter3';
import PQueue from 'p-queue';
import { type Cleanup, CleanupStack } from '../common/cleanup.js';
import { every, within } from '../common/clock.js';
import { Signal } from '../common/signal.js';
import { messageOf } from '../common/text.js';
import type { Lease } from '../storage/etcd/lease.js';
import { Election, type ElectionContext, GRACE_MS, type StepResult } from './election.js';
import type { Candidate, Ownership, OwnershipEvents, Peer } from './ownership.js';

const CONCURRENT_STEPS = 16;
const BALANCE_MS = 1000;
/** Handovers are spread out, because each makes the new owner read the whole switch. */
const HANDOVERS_AT_A_TIME = 100;
/** The time limit for each half of leaving: finishing the current work, and waiting for the takeovers. */
const LEAVE_MS = 3000;
const TAKEOVER_SLACK_MS = 3000;

/** Decides ownership with leases in etcd. */
export class Elections extends EventEmitter<OwnershipEvents> implements Ownership {
  readonly member: string;
  readonly takeoverMs: number;
  private readonly elections: Map<string, Election> = new Map();
  private readonly steps: PQueue = new PQueue({ concurrency: CONCURRENT_STEPS });
  /** For each switch whose step is queued or running: whether something has changed since the step began. */
  private readonly stepping: Map<string, boolean> = new Map();
  private readonly waiting: Set<string> = new Set();
  private readonly timers: CleanupStack = new CleanupStack();
  private isLeaving: boolean = false;

  constructor(
    private readonly context: ElectionContext,
    private readonly lease: Lease,
  ) {
    super();
    const { membership, etcd } = context;
    this.member = context.member;
    this.takeoverMs = lease.ttlMs + TAKEOVER_SLACK_MS;
    membership.on('members', () => this.emit('members'));
    membership.on('change', (nodeId) => {
      this.schedule(nodeId);
      this.emit('change', nodeId);
    });
    membership.on('joined', () => this.scheduleAll(this.elections.keys()));
    membership.on('cutOff', () => {
      for (const election of this.elections.values()) election.depose('this member has lost its lease');
    });
    this.timers.add(every(etcd.clock, GRACE_MS / 2, () => this.scheduleAll(this.waiting)));
    this.timers.add(every(etcd.clock, BALANCE_MS, () => this.balance()));
  }

  get isInTouch(): boolean {
    return this.context.membership.lease !== undefined;
  }

  nominate(nodeId: string, candidate: Candidate): Cleanup {
    const election = this.elections.get(nodeId) ?? new Election(nodeId, this.context);
    this.elections.set(nodeId, election);
    election.candidate = candidate;
    this.schedule(nodeId);
    return () => {
      election.withdraw();
      this.schedule(nodeId);
      this.emit('change', nodeId);
    };
  }

  /** For its own terms, a member trusts its local state over the roster. */
  ownerOf(nodeId: string): string | undefined {
    if (this.elections.get(nodeId)?.term !== undefined) return this.member;
    const owner = this.context.membership.roster.states.get(nodeId)?.owner?.member;
    return owner === this.member ? undefined : owner;
  }

  candidatesOf(nodeId: string): string[] {
    const listed = [...(this.context.membership.roster.states.get(nodeId)?.candidates.keys() ?? [])];
    const others = listed.filter((name) => name !== this.member);
    return (this.elections.get(nodeId)?.candidate ? [...others, this.member] : others).sort();
  }

  switches(): string[] {
    const known = new Set([...this.context.membership.roster.states.keys(), ...this.elections.keys()]);
    return [...known].filter((nodeId) => this.candidatesOf(nodeId).length > 0);
  }

  peers(): Peer[] {
    return [...this.context.membership.roster.members.values()].filter(({ name }) => name !== this.member);
  }

  async leave(): Promise<void> {
    const { etcd, membership } = this.context;
    this.isLeaving = true;
    await this.timers.close();
    const owned = this.owned();
    const reason = 'the controller is stopping';
    await within(etcd.clock, LEAVE_MS, Promise.all(owned.map((nodeId) => this.handOver(nodeId, reason))));
    for (const election of this.elections.values()) election.depose(reason);
    await this.lease.close();
    const signal = new Signal(etcd.clock);
    membership.on('change', () => signal.notify());
    const isVacant = (nodeId: string): boolean => !this.ownerOf(nodeId) && this.candidatesOf(nodeId).length > 0;
    for (const end = etcd.clock.now() + LEAVE_MS; this.isInTouch && owned.some(isVacant) && etcd.clock.now() < end; )
      await signal.wait(end - etcd.clock.now());
  }

  private owned(): string[] {
    return [...this.elections].filter(([, { term }]) => term !== undefined).map(([nodeId]) => nodeId);
  }

  private async handOver(nodeId: string, reason: string): Promise<void> {
    await this.elections.get(nodeId)?.candidate?.stepDown(reason);
  }

  /** A member that keeps losing a connection never counts as settled, so it is not handed that switch. */
  private balance(): void {
    if (this.steps.pending > 0) return;
    const { membership, etcd } = this.context;
    const movable = this.owned().filter((nodeId) => this.elections.get(nodeId)?.candidate?.isAtRest());
    const settledBefore = etcd.clock.now() - this.lease.ttlMs;
    for (const nodeId of membership.roster.surplus(this.member, movable, settledBefore, HANDOVERS_AT_A_TIME))
      void this.handOver(nodeId, 'it is handed to a member that has fewer switches');
  }

  private scheduleAll(nodeIds: Iterable<string>): void {
    for (const nodeId of nodeIds) this.schedule(nodeId);
  }

  private schedule(nodeId: string): void {
    const election = this.elections.get(nodeId);
    if (!election || this.isLeaving) return;
    const isQueued = this.stepping.has(nodeId);
    this.stepping.set(nodeId, true);
    if (!isQueued) void this.steps.add(() => this.step(nodeId, election));
  }

  private async step(nodeId: string, election: Election): Promise<void> {
    // Never run inside the caller's stack.
    await undefined;
    this.stepping.set(nodeId, false);
    const { term } = election;
    const result = await (this.isLeaving ? Promise.resolve('idle') : election.step()).catch((error): StepResult => {
      this.context.etcd.log.debug(`the election for ${nodeId} will be tried again: ${messageOf(error)}`);
      return 'retry';
    });
    if (result === 'retry') this.waiting.add(nodeId);
    else this.waiting.delete(nodeId);
    const isDirty = this.stepping.get(nodeId);
    this.stepping.delete(nodeId);
    if (election.term !== term) this.emit('change', nodeId);
    if (election.isOver) this.elections.delete(nodeId);
    else if (isDirty) this.schedule(nodeId);
  }
}
