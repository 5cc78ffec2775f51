import PQueue from 'p-queue';
import { applyEdits, type Edit, type TaggedEdit } from '../broker/commit/edit.js';
import { groupBy } from '../common/collections.js';
import { type Deferred, deferred } from '../common/deferred.js';
import { NODES } from '../model/node-id.js';
import { UnavailableError } from '../storage/storage.js';
import type { DataObject } from '../yang/data/data.js';
import { DataError } from '../yang/errors.js';
import { runBounded } from '../yang/heap.js';
import type { Schema } from '../yang/schema.js';
import type { Catalogue } from './catalogue.js';
import type { ServiceHandler, ServiceJob } from './handlers.js';
import { editsFor, entriesIn, entryPathOf, type Products } from './outcome.js';

export const SERVICES_COMMIT = 'clixon-controller:services-commit';

/** Returns the content of the notification `services-commit`. */
export function announcementOf({ tid, source, instances, isAll }: ServiceJob): DataObject {
  return { tid, source, target: 'actions', service: isAll ? undefined : instances.map(({ tag }) => tag) };
}

interface OpenJob extends Deferred<Products> {
  readonly job: ServiceJob;
  /** The tags of the job's instances that still exist, and so can make entries. */
  readonly makers: ReadonlySet<string>;
  products: Products;
}

/** A service handler in another process. It gets one job at a time, because its edits carry no transaction id. */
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

  /** The proposed config of the present job. */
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

  /**
   * Returns the actions datastore: the proposal without the entries of the job's instances, plus the handler's edits so
   * far.
   */
  async actions(): Promise<DataObject> {
    const { job, products } = this.present();
    const all = new Map(job.instances.map(({ tag }) => [tag, products.get(tag) ?? {}]));
    return runBounded(
      applyEdits(this.schema, job.proposal.after, await runBounded(editsFor(this.schema, job.proposal, all))),
    );
  }

  /** Takes all of the edits, or none. */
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
      // The handler is still working on an earlier job, so its edits so far were meant for that one.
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

  /** Refuses edits without a creator tag that write anything, because such an entry would never be removed. */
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
