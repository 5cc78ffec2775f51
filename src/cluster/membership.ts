import type { IEvent, IKeyValue } from 'etcd3';
import { EventEmitter } from 'eventemitter3';
import { sleep } from '../common/clock.js';
import { deferred } from '../common/deferred.js';
import { messageOf } from '../common/text.js';
import type { Etcd } from '../storage/etcd/client.js';
import { foundBy, get, isAbsent, put } from '../storage/etcd/keys.js';
import type { Lease } from '../storage/etcd/lease.js';
import { StorageError } from '../storage/storage.js';
import type { OwnershipEvents, Peer } from './ownership.js';
import { memberValue, Roster } from './roster.js';

const RETRY_MS = 250;
const PAGE_KEYS = 5000;
/** How long after a lease's expiry etcd may take to notice it. */
const EXPIRY_SLACK_MS = 3000;

/** Holds this member's name in the cluster, and its view of the other members. */
export class Membership extends EventEmitter<OwnershipEvents & { joined: []; cutOff: [] }> {
  roster: Roster = new Roster();
  /** The etcd revision that the roster reflects. */
  revision: bigint = 0n;
  /** The lease under which the name is held, if it is held. */
  lease: string | undefined;

  constructor(
    private readonly etcd: Etcd,
    private readonly source: Lease,
    private readonly self: Pick<Peer, 'name' | 'host' | 'port'>,
  ) {
    super();
  }

  /**
   * After a crash the old lease still holds the name, so this waits for it to expire. Without a lease, as on a full
   * etcd, the member only watches, and joins once it has one.
   */
  async join(): Promise<void> {
    const { etcd, source, self } = this;
    const end = etcd.clock.now() + source.ttlMs + EXPIRY_SLACK_MS;
    while (source.id && (await this.takeName()) !== 'acquired') {
      if (etcd.clock.now() > end)
        throw new StorageError(
          `another process is member ${self.name} of this cluster; stop it, or choose another name with --member`,
        );
      await sleep(etcd.clock, RETRY_MS);
    }
    source.on('lost', () => {
      etcd.log.error('this member has lost its lease in etcd; it leaves the switches as they are until it has another');
      this.lease = undefined;
      this.emit('cutOff');
    });
    source.on('granted', () => void this.rejoin(source.id));
    const loaded = deferred();
    const begin = (): Promise<string> => {
      const loading = this.load();
      loading.then(() => loaded.resolve(), loaded.reject);
      return loading;
    };
    etcd.watch(etcd.keys.under('cluster'), begin, (events) => this.update(events));
    await loaded.promise;
  }

  private async takeName(): Promise<'acquired' | 'unavailable'> {
    const { etcd, source } = this;
    const { name, host, port } = this.self;
    const { id } = source;
    if (!id) return 'unavailable';
    const key = etcd.keys.one(`cluster/members/${name}`);
    const reply = await etcd.txn({
      compare: [isAbsent(key)],
      success: [put(key, memberValue(host, port), id), get(key)],
      failure: [get(key)],
    });
    if (foundBy(reply, -1)[0]?.lease !== id || source.id !== id) return 'unavailable';
    this.lease = id;
    return 'acquired';
  }

  private async rejoin(id: string | undefined): Promise<void> {
    const { etcd, source } = this;
    for (; source.id === id; await sleep(etcd.clock, RETRY_MS)) {
      if ((await this.takeName().catch((error) => etcd.log.debug(messageOf(error)))) !== 'acquired') continue;
      etcd.log.info('this member is back in its cluster');
      this.emit('joined');
      return;
    }
  }

  /** Applies one key, and returns the switch that it concerns, if any. */
  private apply(stored: IKeyValue, type: IEvent['type'], now: number): string | undefined {
    const name = this.etcd.keys.nameOf(stored).slice('cluster/'.length);
    const value = type === 'Delete' ? undefined : String(stored.value);
    return this.roster.apply({ name, value, lease: stored.lease, created: BigInt(stored.create_revision) }, now);
  }

  private async load(): Promise<string> {
    const { etcd } = this;
    const { found, revision } = await etcd.read(etcd.keys.under('cluster'), PAGE_KEYS);
    const former = this.roster;
    this.roster = new Roster();
    this.revision = BigInt(revision);
    for (const stored of found) this.apply(stored, 'Put', etcd.clock.now());
    this.emit('members');
    for (const nodeId of new Set([...former.states.keys(), ...this.roster.states.keys()])) this.emit('change', nodeId);
    return revision;
  }

  /** Applies all events of a revision before notifying any listener. */
  private update(events: readonly IEvent[]): void {
    const now = this.etcd.clock.now();
    const changed = new Set(events.map(({ kv, type }) => this.apply(kv, type, now)));
    this.revision = BigInt((events.at(-1) as IEvent).kv.mod_revision);
    if (changed.has(undefined)) this.emit('members');
    for (const nodeId of changed) if (nodeId !== undefined) this.emit('change', nodeId);
  }
}
