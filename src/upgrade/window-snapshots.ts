import type { ForwardingManager } from '../forwarding/manager/manager.js';
import { followPorts } from '../forwarding/restore/follow-ports.js';
import {
  decodeSnapshot,
  encodeSnapshot,
  portsInSnapshot,
  portsOfSession,
  type Snapshot,
  type SnapshotPorts,
} from '../forwarding/restore/snapshot.js';
import { withEntries } from '../forwarding/restore/snapshot-entries.js';
import { transientEntriesOf, withTransientNoted } from '../forwarding/restore/transient-rules.js';
import { withUnseenMoves } from '../forwarding/restore/unseen-moves.js';
import { type AmendedTables, withUrgentEntries } from '../forwarding/restore/urgent-rules.js';
import type { SwitchWriter } from '../forwarding/sync/writer.js';
import type { UpgradeEvent } from '../forwarding/upgrade-state/events.js';
import type { RestorePoint, StoredSnapshot } from '../forwarding/upgrade-state/state.js';
import { urgentEntriesOf } from '../forwarding/upgrade-state/urgent.js';
import { runBounded } from '../yang/heap.js';
import { desiredAt, isConfigAt } from './past-config.js';

/** A restore point that has a snapshot, because the switch has been read in its window. */
export type PointWithSnapshot = RestorePoint & { readonly snapshot: StoredSnapshot };

export const hasSnapshot = (point: RestorePoint | undefined): point is PointWithSnapshot =>
  point?.snapshot !== undefined;

/** A decoded snapshot, cached for one connection. */
interface KnownSnapshot {
  /** The stored contents for which this cache is valid: the one it was decoded from, and the one being stored. */
  readonly contents: readonly (string | undefined)[];
  readonly snapshot: Snapshot;
  /** Whether the switch has been given these tables and the stored snapshot does not reflect them yet. */
  readonly isUnstored: boolean;
}

/**
 * Reads the snapshots of connected switches, and builds the events that store them. Decoding is slow, so each
 * connection caches its window's snapshot. The cache is ignored as soon as the stored content is a different one.
 */
export class WindowSnapshots {
  private readonly known: WeakMap<SwitchWriter, KnownSnapshot> = new WeakMap();

  constructor(private readonly manager: ForwardingManager) {}

  /**
   * Adds to a snapshot what config at the restore point knows about its rules, such as port names. Without a point
   * nothing is staged yet, so the present config is used.
   */
  async withConfig(
    { session, desired }: SwitchWriter,
    snapshot: Snapshot,
    point: RestorePoint | undefined,
    wasInSync: boolean,
  ): Promise<Snapshot> {
    const { schema, config } = this.manager.broker;
    const { nodeId } = session;
    const given = { schema, root: config.root, nodeId };
    const entries = !point || isConfigAt(given, point) ? desired : await desiredAt(given, point, snapshot);
    // Config is read before the next await, so that a write staged meanwhile cannot get into the snapshot.
    const active = entries.activeEntries();
    const known = await runBounded(withEntries(snapshot, nodeId, entries));
    return wasInSync
      ? known
      : runBounded(withUnseenMoves(known, nodeId, active, entries.leftOut, this.manager.settings));
  }

  /** Returns a restore point's snapshot with the later urgent writes applied. */
  async read(writer: SwitchWriter, point: PointWithSnapshot): Promise<Snapshot> {
    let snapshot = this.knownAt(writer, point)?.snapshot ?? (await decodeSnapshot(point.snapshot.content));
    if (!snapshot.named) snapshot = await this.withConfig(writer, snapshot, point, point.snapshot.wasInSync);
    return (await this.withUrgentWrites(writer.session.nodeId, snapshot, point)).snapshot;
  }

  /** Applies a restore point's urgent writes to `tables`. Writes with a time up to `after` are skipped. */
  withUrgentWrites(
    nodeId: string,
    tables: Snapshot,
    { base }: RestorePoint,
    after: number = 0,
  ): Promise<AmendedTables> {
    const { broker, clock } = this.manager;
    const { root } = broker.config;
    const entries = urgentEntriesOf(root, nodeId, base).filter(({ time, refusal }) => time > after && !refusal);
    return runBounded(withUrgentEntries(tables, { schema: broker.schema, root, nodeId, entries, now: clock.now() }));
  }

  /**
   * Moves `tables` to the switch's present ports. Urgent writes are applied again, because one may have waited for a
   * port.
   */
  async underPresentPorts(
    { session }: SwitchWriter,
    tables: Snapshot,
    point: RestorePoint,
    after?: number,
  ): Promise<Snapshot> {
    const { snapshot } = await runBounded(followPorts(tables, portsOfSession(session)));
    return (await this.withUrgentWrites(session.nodeId, snapshot, point, after)).snapshot;
  }

  portsAt(writer: SwitchWriter, point: PointWithSnapshot): SnapshotPorts {
    return this.knownAt(writer, point)?.snapshot ?? portsInSnapshot(point.snapshot.content);
  }

  isUnstored(writer: SwitchWriter, point: RestorePoint): boolean {
    return this.knownAt(writer, point)?.isUnstored ?? false;
  }

  /**
   * Caches a snapshot. `isWritten` means that the switch's tables were changed to match it, so it has yet to be stored.
   */
  remember(writer: SwitchWriter, point: PointWithSnapshot, snapshot: Snapshot, isWritten: boolean): void {
    const isUnstored = isWritten || this.isUnstored(writer, point);
    this.known.set(writer, { contents: [point.snapshot.content], snapshot, isUnstored });
  }

  /** Returns the event that makes `tables` the restore point's snapshot, and caches them. */
  eventFor(writer: SwitchWriter, point: RestorePoint | undefined, tables: Snapshot, wasInSync: boolean): UpgradeEvent {
    const { root } = this.manager.broker.config;
    const snapshot = withTransientNoted(tables, transientEntriesOf(root, writer.session.nodeId, writer.desired));
    const content = encodeSnapshot(snapshot);
    this.known.set(writer, { contents: [point?.snapshot?.content, content], snapshot, isUnstored: false });
    return { type: 'snapshot', snapshot: { content, wasInSync } };
  }

  forget(writer: SwitchWriter): void {
    this.known.delete(writer);
  }

  private knownAt(writer: SwitchWriter, { snapshot }: RestorePoint): KnownSnapshot | undefined {
    const known = this.known.get(writer);
    return snapshot && known?.contents.includes(snapshot.content) ? known : undefined;
  }
}
