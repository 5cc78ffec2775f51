import PQueue from 'p-queue';
import { applyEdits, type Edit, type TaggedEdit } from '../broker/commit/edit.js';
import { groupBy } from '../common/collections.js';
import { type Deferred, deferred } from '../common/deferred.js';
import { NODES } from '../forwarding/state/entry-id.js';
import { UnavailableError } from '../storage/storage.js';
import type { DataObject } from '../yang/data/data.js';
import { DataError } from '../yang/errors.js';
import { runBounded } from '../yang/heap.js';
import type { Schema } from '../yang/schema.js';
import type { Catalogue } from './catalogue.js';
import type { ServiceHandler, ServiceJob } from './handlers.js';
import { editsFor, entriesIn, entryPathOf, type Products } from './outcome.js';

export const SERVICES_COMMIT = 'clixon-controller:services-commit';

/** The content of `services-commit`. */
export function announcementOf({ tid, source, instances, isAll }: ServiceJob): DataObject {
  return { tid, source, target: 'actions', service: isAll ? undefined : instances.map(({ tag }) => tag) };
}

interface OpenJob extends Deferred<Products> {
  readonly job: ServiceJob;
  /** Those that exist, and so can make something. */
  readonly makers: ReadonlySet<string>;
  products: Products;
}

/** A handler in another process. An edit bears no transaction id, so it is given one job at a time. */
export class RemoteHandler implements ServiceHandler {
  private readonly turns: PQueue = new PQueue({ concurrency: 1 });
  private open: OpenJob | undefined;
  private isClosed: boolean = false;

  constructor(
    readonly name: string,
    readonly services: readonly string[] | undefined,
    private readonly schema: Schema,
    private readonly catalogue: Catalogue,
    private readonly notify: (announcement: DataObject) => void,
  ) {}

  /** The config that its present job is about. */
  get proposal(): DataObject | undefined {
    return this.open?.job.proposal.after;
  }

  generate(job: ServiceJob, signal: AbortSignal): Promise<Products> {
    return this.turns.add(async () => {
      signal.throwIfAborted();
      const makers = new Set(job.instances.filter(({ path }) => job.proposal.get(path)).map(({ tag }) => tag));
      const open: OpenJob = { ...deferred<Products>(), job, makers, products: new Map() };
      this.open = open;
      signal.addEventListener('abort', () => open.reject(signal.reason));
      if (this.isClosed) this.close();
      else this.notify(announcementOf(job));
      try {
        return await open.promise;
      } finally {
        this.open = undefined;
      }
    });
  }

  /** The actions datastore: the proposal without the tags of the job's instances, and with the edits so far. */
  async actions(): Promise<DataObject> {
    const { job, products } = this.present();
    const all = new Map(job.instances.map(({ tag }) => [tag, products.get(tag) ?? {}]));
    return runBounded(
      applyEdits(this.schema, job.proposal.after, await runBounded(editsFor(this.schema, job.proposal, all))),
    );
  }

  /** All of the edits are taken, or none is. */
  async edit(edits: readonly TaggedEdit[]): Promise<void> {
    const open = this.present();
    const products = new Map(open.products);
    for (const [creator, own] of groupBy(edits, (edit) => edit.creator)) {
      if (creator === undefined) {
        await this.checkEmpty(own);
        continue;
      }
      const { tag } = this.catalogue.instanceOf(creator);
      if (!open.makers.has(tag))
        throw new DataError(
          'invalid-value',
          `transaction ${open.job.tid} does not ask this handler to generate ${tag}`,
        );
      products.set(tag, await runBounded(applyEdits(this.schema, products.get(tag) ?? {}, own)));
    }
    open.products = products;
  }

  finish(tid: bigint, refusal?: string): void {
    const { open } = this;
    if (open?.job.tid !== tid) {
      // It is still at work on an earlier job, so the edits so far were meant for that one.
      if (open && tid < open.job.tid) open.products = new Map();
      throw new DataError('invalid-value', `transaction ${tid} is not waiting for this handler; it may have timed out`);
    }
    if (refusal === undefined) open.resolve(open.products);
    else open.reject(new DataError('operation-failed', refusal, undefined, 'service-error'));
  }

  close(): void {
    this.isClosed = true;
    this.open?.reject(new UnavailableError(`the handler ${this.name} left before it was done`));
  }

  private present(): OpenJob {
    if (this.open) return this.open;
    throw new DataError('operation-failed', 'no transaction is waiting for this handler; it may have timed out');
  }

  /** Nothing would ever remove an entry without a tag. */
  private async checkEmpty(untagged: readonly Edit[]): Promise<void> {
    const root = await runBounded(applyEdits(this.schema, {}, untagged));
    const [entry] = entriesIn(root);
    const other = untagged.find((edit) => !('value' in edit) || edit.path[0]?.node.member !== NODES);
    if (!entry && !other) return;
    throw new DataError(
      'missing-attribute',
      'this needs the attribute "creator" of namespace http://clicon.org/lib, on it or on an element around it',
      entry ? entryPathOf(this.schema, entry) : other?.path,
    );
  }
}
