import type { Broker } from '../broker/api/broker.js';
import { Commit } from '../broker/commit/commit.js';
import { applyRecords, recordsForChange } from '../broker/commit/records.js';
import { answerOf, type PeerAnswer, resultOf } from '../cluster/answers.js';
import type { Cluster } from '../cluster/cluster.js';
import { addTo, type Cleanup } from '../common/cleanup.js';
import { groupBy } from '../common/collections.js';
import { messageOf } from '../common/text.js';
import { type RecordWrite, UnavailableError } from '../storage/storage.js';
import type { DataObject } from '../yang/data/data.js';
import { DataError } from '../yang/errors.js';
import { boundedList, runBounded } from '../yang/heap.js';
import type { Catalogue, ServiceInstance } from './catalogue.js';
import type { Products } from './outcome.js';

/** One handler's share of a transaction. */
export interface ServiceJob {
  readonly tid: bigint;
  readonly source: 'candidate' | 'running';
  /** The instances to generate, including deleted ones. */
  readonly instances: readonly ServiceInstance[];
  /** Whether every instance is to be generated, in which case the notification lists none. */
  readonly isAll: boolean;
  /** Config with the client's edits, before anything is generated. */
  readonly proposal: Commit;
}

export interface ServiceHandler {
  readonly name: string;
  /** Undefined for the handler of all services that have no handler of their own. */
  readonly services?: readonly string[];
  /** `signal` fires when the result is no longer wanted. */
  generate(job: ServiceJob, signal: AbortSignal): Promise<Products>;
}

/** The services that a member has handlers for. */
interface Offer {
  readonly services: readonly string[];
  readonly takesRest: boolean;
}

interface PackedJob extends Pick<ServiceJob, 'tid' | 'source' | 'isAll'> {
  readonly tags: readonly string[];
  readonly writes: readonly RecordWrite[];
}

/** Holds this member's service handlers, and routes each job to the member that has the handler for it. */
export class ServiceHandlers {
  private readonly local: Set<ServiceHandler> = new Set();

  constructor(
    private readonly broker: Broker,
    private readonly cluster: Cluster,
    private readonly catalogue: Catalogue,
  ) {
    cluster.peers.serve('service-offer', (_, reply) => reply.send(this.offer()));
    cluster.peers.serve('service-job', async (request, reply, signal) =>
      reply.send(await answerOf(broker, 'a service job', () => this.runPacked(request as PackedJob, signal))),
    );
  }

  add(handler: ServiceHandler): Cleanup {
    const { services } = handler;
    const rival = [...this.local].find((other) =>
      services ? services.some((each) => other.services?.includes(each)) : !other.services,
    );
    if (!rival) return addTo(this.local, handler);
    throw new DataError(
      'in-use',
      `${rival.name} is the handler for ${rival.services?.join(', ') ?? 'all other services'} already`,
    );
  }

  /**
   * Runs a job. A handler that names the service is preferred to a catch-all, and then a local handler to a remote one.
   */
  async generate(job: ServiceJob, signal: AbortSignal): Promise<Products> {
    const own = this.offer();
    const { ownership, peers } = this.cluster;
    const isSettled = job.instances.every(({ service }) => own.services.includes(service));
    const offers = new Map([
      [ownership.member, own],
      ...(isSettled ? [] : await peers.askAll<Offer>('service-offer', null)),
    ]);
    const offering = (isFit: (offer: Offer) => boolean): string | undefined =>
      [...offers].find(([, offer]) => isFit(offer))?.[0];
    const byMember = groupBy(
      job.instances,
      ({ service }) => offering(({ services }) => services.includes(service)) ?? offering(({ takesRest }) => takesRest),
    );
    const shares = [...byMember].map(([member, instances]) =>
      member === undefined || offers.get(member) === own
        ? this.runHere({ ...job, instances }, signal)
        : this.runAt(member, { ...job, instances }, signal),
    );
    return new Map((await Promise.all(shares)).flatMap((products) => [...products]));
  }

  private offer(): Offer {
    const all = [...this.local];
    return { services: all.flatMap(({ services = [] }) => services), takesRest: all.some(({ services }) => !services) };
  }

  private async runHere(job: ServiceJob, signal: AbortSignal): Promise<Products> {
    const all = [...this.local];
    const byHandler = groupBy(
      job.instances,
      ({ service }) => all.find(({ services }) => services?.includes(service)) ?? all.find(({ services }) => !services),
    );
    // A deleted instance needs no handler, because the tags say which entries to remove.
    const orphan = byHandler.get(undefined)?.find(({ path }) => job.proposal.get(path));
    if (orphan)
      throw new DataError(
        'operation-failed',
        `the service ${orphan.service} has no handler at present`,
        orphan.path,
        'unavailable',
      );
    const shares = await Promise.all(
      [...byHandler].map(([handler, instances]) => handler?.generate({ ...job, instances }, signal) ?? []),
    );
    return new Map(shares.flatMap((products) => [...products]));
  }

  private async runAt(
    member: string,
    { tid, source, isAll, instances, proposal }: ServiceJob,
    signal: AbortSignal,
  ): Promise<Products> {
    const { schema } = this.broker;
    const records = await runBounded(recordsForChange(schema, proposal.before, proposal.after));
    const writes = boundedList(records, ({ key, value }) => ({ key, value }));
    const packed: PackedJob = { tid, source, isAll, tags: instances.map(({ tag }) => tag), writes };
    const answer = await this.cluster.peers.ask(member, 'service-job', packed, signal).catch((error) => {
      throw new UnavailableError(`member ${member}, which has the handler, does not answer (${messageOf(error)})`);
    });
    return new Map(resultOf(schema, answer as PeerAnswer<[string, DataObject][]>));
  }

  private async runPacked({ tags, writes, ...job }: PackedJob, signal: AbortSignal): Promise<[string, DataObject][]> {
    const { config, schema } = this.broker;
    await config.sync();
    const { root } = config;
    const proposal = new Commit(schema, root, await applyRecords(schema, root, [writes]));
    const instances = tags.map((tag) => this.catalogue.instanceOf(tag));
    return [...(await this.runHere({ ...job, proposal, instances }, signal))];
  }
}
