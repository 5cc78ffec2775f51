import type { Broker } from '../broker/api/broker.js';
import type { Clock } from '../common/clock.js';
import { groupBy } from '../common/collections.js';
import { Signal } from '../common/signal.js';
import { messageOf } from '../common/text.js';
import { UnavailableError } from '../storage/storage.js';
import { DataError } from '../yang/errors.js';
import { answerOf, type PeerAnswer, resultOf } from './answers.js';
import { NotSentError } from './channel.js';
import type { Ownership } from './ownership.js';
import type { Peers } from './peers.js';

const RETRY_MS = 100;
const MOVED = 'moved';

/** The job was not run, because another member owns one of its switches. */
class MovedError extends DataError {
  constructor() {
    super('operation-failed', 'the switch is moving to another member; try again', undefined, MOVED);
  }
}

interface OwnerJob<Args, Result> {
  /** Must be unique among jobs. */
  readonly name: string;
  /** Set if the job only reads, so that it may be repeated when its answer is lost. */
  readonly isRepeatable?: boolean;
  /**
   * `moved` rejects when another member takes over one of the switches. A job that waits can race it, and is then
   * forwarded. `signal` fires if the caller gives up.
   */
  run(
    nodeIds: readonly string[],
    args: Args,
    moved: () => Promise<never>,
    signal?: AbortSignal,
  ): Promise<Result> | Result;
}

/**
 * Runs a job once on each owner of the switches, and returns the results. Disconnected switches are handled locally.
 */
export type AtOwners<Args, Result> = (
  nodeIds: readonly string[],
  argsFor: (nodeIds: readonly string[]) => Args,
  signal?: AbortSignal,
) => Promise<Result[]>;

type Attempt<Result> =
  { readonly kind: 'done'; readonly result: Result } | { readonly kind: 'retry'; readonly reason: string };

const retry = (reason: string): Attempt<never> => ({ kind: 'retry', reason });

/** Routes work on a switch to the member that owns it, whichever member received the request. */
export class Cluster {
  private readonly changed: Signal;

  constructor(
    readonly ownership: Ownership,
    readonly peers: Peers,
    /** Known to all members and to nobody else. */
    readonly secret: Buffer,
    private readonly broker: Broker,
    private readonly clock: Clock,
  ) {
    this.changed = new Signal(clock);
    ownership.on('change', () => this.changed.notify());
  }

  checkInTouch(): void {
    if (!this.ownership.isInTouch)
      throw new UnavailableError('this member has no lease: it is cut off from etcd, or etcd is full or has no quorum');
  }

  /** Returns the given switches plus all that are connected to any member. */
  withConnected(nodeIds: Iterable<string>): string[] {
    return [...new Set([...nodeIds, ...this.ownership.switches()])];
  }

  isElsewhere(nodeId: string): boolean {
    const { member } = this.ownership;
    return (this.ownership.ownerOf(nodeId) ?? member) !== member;
  }

  /**
   * Registers a job. Arguments and results must be plain data, bigints or lists. A remote owner first catches up with
   * config.
   */
  atOwners<Args, Result>(job: OwnerJob<Args, Result>): AtOwners<Args, Result> {
    this.peers.serve(job.name, async (request, reply, signal) => {
      const { nodeIds, args } = request as { nodeIds: string[]; args: Args };
      await reply.send(await answerOf(this.broker, job.name, () => this.runForOther(job, nodeIds, args, signal)));
    });
    return (nodeIds, argsFor, signal) =>
      this.dispatch(job, nodeIds, argsFor, this.clock.now() + this.ownership.takeoverMs, signal);
  }

  /** Like `atOwners`, for one switch at a time. */
  atOwner<Args, Result>(
    name: string,
    run: (nodeId: string, args: Args, signal?: AbortSignal) => Promise<Result>,
    isRepeatable: boolean = false,
  ): (nodeId: string, args: Args, signal?: AbortSignal) => Promise<Result> {
    const job = this.atOwners({
      name,
      isRepeatable,
      run: async ([nodeId], args: Args, _, signal) => ({ value: await run(nodeId as string, args, signal) }),
    });
    return async (nodeId, args, signal) => ((await job([nodeId], () => args, signal))[0] as { value: Result }).value;
  }

  private async dispatch<Args, Result>(
    job: OwnerJob<Args, Result>,
    nodeIds: readonly string[],
    argsFor: (nodeIds: readonly string[]) => Args,
    end: number,
    signal: AbortSignal | undefined,
  ): Promise<Result[]> {
    const { ownership, clock } = this;
    this.checkInTouch();
    const groups = groupBy(
      nodeIds,
      (nodeId) =>
        ownership.ownerOf(nodeId) ?? (ownership.candidatesOf(nodeId).length > 0 ? undefined : ownership.member),
    );
    const attempts = [...groups].map(async ([owner, ids]): Promise<Result[]> => {
      const began = clock.now();
      const outcome =
        owner === undefined ? retry('it has no owner yet') : await this.attempt(job, owner, ids, argsFor(ids), signal);
      if (outcome.kind === 'done') return [outcome.result];
      // Time spent on an owner does not count towards the limit for finding one.
      const limit = end + clock.now() - began;
      if (clock.now() >= limit) throw new UnavailableError(`${ids[0]} cannot be reached: ${outcome.reason}`);
      await this.changed.wait(RETRY_MS);
      return this.dispatch(job, ids, argsFor, limit, signal);
    });
    return (await Promise.all(attempts)).flat();
  }

  private async attempt<Args, Result>(
    job: OwnerJob<Args, Result>,
    owner: string,
    nodeIds: readonly string[],
    args: Args,
    signal: AbortSignal | undefined,
  ): Promise<Attempt<Result>> {
    const isHere = owner === this.ownership.member;
    let answer: PeerAnswer<Result>;
    try {
      if (isHere) return { kind: 'done', result: await this.runHere(job, nodeIds, args, signal) };
      answer = (await this.peers.ask(owner, job.name, { nodeIds, args }, signal)) as PeerAnswer<Result>;
    } catch (error) {
      if (error instanceof MovedError) return retry(error.message);
      if (isHere) throw error;
      if (signal?.aborted) throw new DataError('operation-failed', 'the caller cancelled the request');
      const cause = `its owner ${owner} does not answer (${messageOf(error)})`;
      if (job.isRepeatable || error instanceof NotSentError) return retry(cause);
      throw new DataError(
        'operation-failed',
        `the outcome on ${nodeIds[0]} is unknown: ${cause}`,
        undefined,
        'outcome-unknown',
      );
    }
    if ('error' in answer && answer.error.appTag === MOVED) return retry(answer.error.message);
    return { kind: 'done', result: resultOf(this.broker.schema, answer) };
  }

  private async runForOther<Args, Result>(
    job: OwnerJob<Args, Result>,
    nodeIds: readonly string[],
    args: Args,
    signal: AbortSignal | undefined,
  ): Promise<Result> {
    const { ownership, broker } = this;
    const ownsAll = (): boolean => nodeIds.every((nodeId) => ownership.ownerOf(nodeId) === ownership.member);
    if (!ownsAll()) throw new MovedError();
    // An owner that cannot reach etcd is about to lose its switches.
    await broker.config.sync().catch(() => Promise.reject(new MovedError()));
    if (!ownsAll()) throw new MovedError();
    return this.runHere(job, nodeIds, args, signal);
  }

  private async runHere<Args, Result>(
    job: OwnerJob<Args, Result>,
    nodeIds: readonly string[],
    args: Args,
    signal: AbortSignal | undefined,
  ): Promise<Result> {
    let onChange: ((nodeId: string) => void) | undefined;
    const moved = (): Promise<never> =>
      new Promise((_, reject) => {
        const watched = new Set(nodeIds);
        onChange = (nodeId) => watched.has(nodeId) && this.isElsewhere(nodeId) && reject(new MovedError());
        this.ownership.on('change', onChange);
      });
    try {
      return await job.run(nodeIds, args, moved, signal);
    } catch (error) {
      // The connection ended before the job began, and the switch is connected to other members.
      const { ownership } = this;
      const isLeaving = (nodeId: string): boolean =>
        ownership.ownerOf(nodeId) !== ownership.member && ownership.candidatesOf(nodeId).length > 0;
      throw error instanceof DataError && error.appTag === 'not-connected' && nodeIds.some(isLeaving)
        ? new MovedError()
        : error;
    } finally {
      if (onChange) this.ownership.off('change', onChange);
    }
  }
}
