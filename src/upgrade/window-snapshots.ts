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

/** A restore point of a switch that has been read. */
export type PointWithSnapshot = RestorePoint & { readonly snapshot: StoredSnapshot };

export const hasSnapshot = (point: RestorePoint | undefined): point is PointWithSnapshot =>
  point?.snapshot !== undefined;

interface KnownSnapshot {
  /** The stored contents that it stands in for: the one that it came from, and the one that is on its way. */
  readonly contents: readonly (string | undefined)[];
  readonly snapshot: Snapshot;
  /** The switch has been given it, and the store does not know. */
  readonly isUnstored: boolean;
}

/** Reads and writes the snapshots of connected switches. Each connection keeps its window's, since decoding is slow. */
export class WindowSnapshots {
  private readonly known: WeakMap<SwitchWriter, KnownSnapshot> = new WeakMap();

  constructor(private readonly manager: ForwardingManager) {}

  /** Adds what config at a restore point knows of the rules. Without a point, nothing has been staged yet. */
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
    // Config is read in this turn, so that no write which is staged meanwhile gets into the snapshot.
    const active = entries.activeEntries();
    const known = await runBounded(withEntries(snapshot, nodeId, entries));
    return wasInSync
      ? known
      : runBounded(withUnseenMoves(known, nodeId, active, entries.leftOut, this.manager.settings));
  }

  /** A restore point's snapshot, with the urgent writes since. */
  async read(writer: SwitchWriter, point: PointWithSnapshot): Promise<Snapshot> {
    let snapshot = this.knownAt(writer, point)?.snapshot ?? (await decodeSnapshot(point.snapshot.content));
    if (!snapshot.named) snapshot = await this.withConfig(writer, snapshot, point, point.snapshot.wasInSync);
    return (await this.withUrgentWrites(writer.session.nodeId, snapshot, point)).snapshot;
  }

  /** Lays the urgent writes of a restore point over some tables, apart from those up to a time. */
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

  /** Some tables under the ports that a switch has now. An urgent write may have waited for one of those. */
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

  /** `isWritten` says that the switch's tables were changed to match it. */
  remember(writer: SwitchWriter, point: PointWithSnapshot, snapshot: Snapshot, isWritten: boolean): void {
    const isUnstored = isWritten || this.isUnstored(writer, point);
    this.known.set(writer, { contents: [point.snapshot.content], snapshot, isUnstored });
  }

  /** The event that stores a snapshot in place of a restore point's. */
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
