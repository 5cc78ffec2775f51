import { randomInt } from 'node:crypto';
import { setMaxListeners } from 'node:events';
import type { Broker } from '../broker/api/broker.js';
import type { Commit } from '../broker/commit/commit.js';
import { applyEdits } from '../broker/commit/edit.js';
import { type CommitRequest, DeferCommit, type Derived } from '../broker/commit/request.js';
import { asValidationError, OptimisticLockError } from '../broker/errors.js';
import { messageOf } from '../common/text.js';
import { networkOf } from '../fleet/network.js';
import { replacementsBetween } from '../fleet/replacements.js';
import type { ForwardingManager } from '../forwarding/manager/manager.js';
import { UnavailableError } from '../storage/storage.js';
import { validateConfig } from '../yang/constraints/validate.js';
import { type DataObject, sameData } from '../yang/data/data.js';
import type { PathStep } from '../yang/data/path.js';
import { DataError } from '../yang/errors.js';
import { runBounded } from '../yang/heap.js';
import { type Catalogue, SERVICES, type ServiceInstance } from './catalogue.js';
import { checkFollowed, checkUnshadowed, checkUntouched } from './guard.js';
import type { ServiceHandlers, ServiceJob } from './handlers.js';
import { editsFor, type Products } from './outcome.js';
import { announcementOf, SERVICES_COMMIT } from './remote.js';
import { Tags } from './tags.js';

/** How many times a commit is generated before it fails, when other members keep committing the same service. */
const MAX_ATTEMPTS = 8;

/** The options that `controller-commit` adds to a commit. */
interface ServiceCommitOptions {
  readonly source: ServiceJob['source'];
  /** Tags to generate although they have not changed. An empty list means all. */
  readonly forced?: readonly string[];
}

/** The service state of one commit request, kept across its deferrals. */
interface Transaction extends ServiceCommitOptions {
  hasTurn: boolean;
  attempts: number;
  job?: ServiceJob;
  products?: Products;
}

export interface TransactionReport {
  readonly commit: Commit;
  readonly tid: bigint;
  readonly tags: readonly string[];
}

/**
 * Adds the generated entries to each commit that changes service instances. The commit is deferred while the handlers
 * work, so a slow handler delays only the commits of its own services.
 */
export class Transactions {
  private readonly byRequest: WeakMap<CommitRequest, Transaction> = new WeakMap();
  /**
   * By service, the end of its last transaction. A service's transactions run in turn, because a handler may read all
   * its instances.
   */
  private readonly last: Map<string, Promise<unknown>> = new Map();
  private readonly running: Set<AbortController> = new Set();
  private readonly broker: Broker;
  private lastTid: bigint = 0n;

  constructor(
    private readonly manager: ForwardingManager,
    private readonly catalogue: Catalogue,
    private readonly handlers: ServiceHandlers,
    private readonly timeoutMs: number,
  ) {
    this.broker = manager.broker;
    this.broker.core.config.derivers.push((commit, request) => {
      if (request.note?.isRestore) return undefined;
      const { before, after } = commit;
      const isConcerned =
        before[SERVICES] !== after[SERVICES] || !new Tags(before).isEmpty || this.byRequest.has(request);
      return isConcerned ? this.derive(commit, request) : undefined;
    });
  }

  async submit(request: CommitRequest, options: ServiceCommitOptions): Promise<TransactionReport> {
    const transaction: Transaction = { ...options, hasTurn: false, attempts: 0 };
    this.byRequest.set(request, transaction);
    const commit = await this.broker.core.config.submit(request);
    return { commit, tid: transaction.job?.tid ?? this.nextTid(), tags: [...(transaction.products?.keys() ?? [])] };
  }

  close(): void {
    for (const each of this.running) each.abort(new UnavailableError('the controller is stopping'));
  }

  private async derive(commit: Commit, request: CommitRequest): Promise<Derived> {
    const { schema } = this.broker;
    const { before } = commit;
    const transaction = this.byRequest.get(request) ?? { source: 'candidate', hasTurn: false, attempts: 0 };
    const forced = transaction.forced ? this.catalogue.named(commit.after, transaction.forced) : [];
    const changed = this.catalogue.changed(before, commit.after);
    const replacements = replacementsBetween(networkOf(before), networkOf(commit.after));
    // Regenerate the instances on a replaced switch, because a handler that finds its switch by name will now use the
    // new one.
    const displaced = replacements
      .flatMap(({ from }) => new Tags(before).creatorsOn(from))
      .map((tag) => this.catalogue.instanceOf(tag));
    const due = new Map([...changed, ...forced, ...displaced].map((instance) => [instance.tag, instance]));
    await runBounded(checkUntouched(schema, commit, (tag) => due.has(tag)));
    if (due.size > 0 && !isGenerated(transaction, commit, due)) {
      this.byRequest.set(request, transaction);
      throw await this.deferral(transaction, commit, [...due.values()]);
    }
    const edits = due.size > 0 ? await runBounded(editsFor(schema, commit, transaction.products as Products)) : [];
    const after = await runBounded(applyEdits(schema, commit.after, edits));
    checkFollowed(replacements, before, after, (tag) => changed.some((each) => each.tag === tag));
    await runBounded(checkUnshadowed(this.manager, before, after));
    return { edits, after };
  }

  private async deferral(
    transaction: Transaction,
    proposal: Commit,
    instances: readonly ServiceInstance[],
  ): Promise<DeferCommit> {
    if (!transaction.hasTurn) {
      transaction.hasTurn = true;
      return new DeferCommit((outcome) => this.awaitTurn(transaction, instances, outcome));
    }
    if (++transaction.attempts > MAX_ATTEMPTS) throw new OptimisticLockError((instances[0] as ServiceInstance).path);
    // Validate first, so that a handler sees only data that the schema allows.
    await runBounded(validateConfig(this.broker.schema, proposal.before, proposal.after)).catch((error) => {
      throw asValidationError(error);
    });
    const { source, forced } = transaction;
    const job = { tid: this.nextTid(), source, isAll: forced?.length === 0, instances, proposal };
    return new DeferCommit(async () => {
      transaction.job = job;
      const made = await this.generate(job);
      transaction.products = new Map(instances.map(({ tag }) => [tag, made.get(tag) ?? {}]));
    });
  }

  private awaitTurn(
    transaction: Transaction,
    instances: readonly ServiceInstance[],
    outcome: Promise<Commit>,
  ): Promise<unknown> {
    const announce = (result: string, reason?: string): void => {
      const tid = transaction.job?.tid;
      if (tid !== undefined)
        this.broker.notifications.publish('clixon-controller:controller-transaction', { tid, result, reason });
    };
    const ended = outcome
      .then(
        () => announce('SUCCESS'),
        (error) => announce('FAILED', messageOf(error)),
      )
      .catch(() => undefined);
    const services = [...new Set(instances.map(({ service }) => service))];
    const ahead = services.map((service) => this.last.get(service));
    for (const service of services) this.last.set(service, ended);
    return Promise.all(ahead);
  }

  private async generate(job: ServiceJob): Promise<Products> {
    const { timeoutMs } = this;
    const run = new AbortController();
    const services = [...new Set(job.instances.map(({ service }) => service))];
    const overdue = `transaction ${job.tid} changed nothing: a handler of ${services.join(', ')} was not done within ${timeoutMs / 1000} s`;
    const cancel = this.manager.clock.after(timeoutMs, () =>
      run.abort(new DataError('operation-failed', overdue, undefined, 'timeout')),
    );
    const aborted = new Promise<never>((_, reject) =>
      run.signal.addEventListener('abort', () => reject(run.signal.reason)),
    );
    setMaxListeners(0, run.signal);
    this.running.add(run);
    try {
      this.broker.notifications.publish(SERVICES_COMMIT, announcementOf(job));
      return await Promise.race([aborted, this.handlers.generate(job, run.signal)]);
    } catch (error) {
      throw asValidationError(error);
    } finally {
      cancel();
      this.running.delete(run);
      run.abort();
    }
  }

  /**
   * Ids are derived from the time, so that a handler never sees one twice, even after a restart or from another member.
   */
  private nextTid(): bigint {
    const timely = BigInt(Math.floor(this.manager.clock.now())) * 1000n + BigInt(randomInt(1000));
    this.lastTid = timely > this.lastTid ? timely : this.lastTid + 1n;
    return this.lastTid;
  }
}

/**
 * Whether the handlers' results are still valid: they cover exactly the due instances, and those services are
 * unchanged.
 */
function isGenerated(
  { job, products }: Transaction,
  { after }: Commit,
  due: ReadonlyMap<string, ServiceInstance>,
): boolean {
  if (!job || products?.size !== due.size || ![...due.keys()].every((tag) => products.has(tag))) return false;
  const lists = new Set([...due.values()].map(({ path }) => (path[1] as PathStep).node.member));
  return [...lists].every((member) =>
    sameData(
      (after[SERVICES] as DataObject | undefined)?.[member],
      (job.proposal.after[SERVICES] as DataObject | undefined)?.[member],
    ),
  );
}
