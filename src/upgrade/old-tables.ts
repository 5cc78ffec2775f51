import { listSome } from '../common/text.js';
import type { ForwardingManager } from '../forwarding/manager/manager.js';
import { countFlows } from '../forwarding/plan/mass-removal.js';
import { portsToFollow } from '../forwarding/restore/follow-ports.js';
import {
  decodeSnapshot,
  hasFlows,
  portsOfSession,
  type Snapshot,
  snapshotOf,
  withoutExempt,
} from '../forwarding/restore/snapshot.js';
import { withCurrentRules } from '../forwarding/restore/snapshot-entries.js';
import { transientEntriesOf, withoutPastTransient } from '../forwarding/restore/transient-rules.js';
import type { RuleTable } from '../forwarding/rules/rule.js';
import type { WriterJob } from '../forwarding/sync/job.js';
import type { SwitchWriter } from '../forwarding/sync/writer.js';
import type { UpgradeEvent } from '../forwarding/upgrade-state/events.js';
import { isStaging, isUncommitted, type RestorePoint, windowStartOf } from '../forwarding/upgrade-state/state.js';
import { lastDropped } from '../revisions/log.js';
import type { WorkAttempts } from './attempts.js';
import { DownPorts, upPortsOf } from './down-ports.js';
import { isBaseKept, withConfigAt, withoutRevisions } from './past-config.js';
import { PortFollower } from './port-follower.js';
import { StepTables } from './step-tables.js';
import { UrgentSender } from './urgent-sender.js';
import { hasSnapshot, type PointWithSnapshot, WindowSnapshots } from './window-snapshots.js';

/** A snapshot longer than this is assumed to have flows, to save decoding it. */
const SMALL_SNAPSHOT = 64 * 1024;

const describeRefused = (refused: readonly string[]): string | undefined =>
  refused.length > 0 ? `everything was restored except ${listSome(refused)}` : undefined;

export interface RestoredTables {
  readonly snapshot: Snapshot;
  /** Describes the rules that the switch refused, if there were any. */
  readonly problem: string | undefined;
}

/**
 * Maintains the old tables of switches that are not live: the rules that go on forwarding while writes are staged.
 *
 * The old tables exist twice, on the switch and as the snapshot in its restore point. This class stores the snapshot,
 * restores it, and keeps both correct when ports change, an urgent write arrives or a write is reverted. A method that
 * takes a `WriterJob` must be called from that job. One instance serves all switches, and its parts key their state by
 * writer, so that state ends with the connection.
 */
export class OldTables {
  readonly ports: PortFollower;
  readonly steps: StepTables;
  readonly urgent: UrgentSender;
  readonly downPorts: DownPorts;
  readonly snapshots: WindowSnapshots;

  constructor(
    private readonly manager: ForwardingManager,
    attempts: WorkAttempts,
  ) {
    this.snapshots = new WindowSnapshots(manager);
    this.steps = new StepTables(manager, this.snapshots, attempts);
    this.ports = new PortFollower(manager, this.snapshots, this.steps);
    this.urgent = new UrgentSender(manager);
    this.downPorts = new DownPorts(manager, this.snapshots);
  }

  /** Starts watching a connection's port events. The listeners end with the connection. */
  watch(writer: SwitchWriter): void {
    for (const part of [this.ports, this.urgent, this.downPorts]) part.watch(writer);
  }

  /** Updates the old tables for the switch's present ports and for its urgent writes. */
  async follow(writer: SwitchWriter, job: WriterJob): Promise<void> {
    await this.ports.follow(writer, job);
    await this.urgent.send(writer, job);
  }

  /** Stores a window's first snapshot. A snapshot that an earlier connection stored is left as it is. */
  async keep(writer: SwitchWriter, job: WriterJob, wasInSync: boolean): Promise<void> {
    const { upgrades } = this.manager;
    const { nodeId } = writer.session;
    const state = upgrades.of(nodeId);
    const point = windowStartOf(state);
    if (!isStaging(state.phase) || state.phase === 'committing' || point?.snapshot) return;
    const snapshot = await this.first(writer, (await job.readDump()).rules, point, wasInSync);
    await upgrades.store(nodeId, this.snapshots.eventFor(writer, point, snapshot, wasInSync));
  }

  /**
   * Returns the event that updates a window's snapshot to the rules in `held`. Returns none if the switch has lost its
   * flows, because the stored snapshot is then the only copy of them.
   */
  async refreshed(writer: SwitchWriter, held: RuleTable): Promise<UpgradeEvent[]> {
    const { snapshots, manager } = this;
    const state = manager.upgrades.of(writer.session.nodeId);
    // During a commit or a rollout, or with a correction due, the switch's rules are not the ones that a rollback
    // needs.
    if (state.phase === 'committing' || state.rollout || state.correction) return [];
    const point = isUncommitted(state.phase) ? windowStartOf(state) : undefined;
    // An abandoned switch has been live since its snapshot was taken, so it needs a new one.
    if (!hasSnapshot(point) || state.phase === 'abandoned')
      return [snapshots.eventFor(writer, point, await this.first(writer, held, point, false), false)];
    if (!hasFlows(held, manager.settings)) return [];
    const snapshot = withCurrentRules(await snapshots.read(writer, point), held);
    return [snapshots.eventFor(writer, point, snapshot, point.snapshot.wasInSync)];
  }

  /**
   * Returns the tables to restore: the snapshot under the present ports, without transient flows that have since ended.
   */
  async toRestore(writer: SwitchWriter, point: PointWithSnapshot): Promise<Snapshot> {
    const { snapshots, manager } = this;
    const snapshot = await snapshots.underPresentPorts(writer, await snapshots.read(writer, point), point);
    const { root } = manager.broker.config;
    return withoutPastTransient(snapshot, transientEntriesOf(root, writer.session.nodeId, writer.desired));
  }

  /** Caches the snapshot that a switch has just been given, and goes on forwarding with. */
  noteRestored(writer: SwitchWriter, point: PointWithSnapshot, snapshot: Snapshot): void {
    const hasChanged = portsToFollow(this.snapshots.portsAt(writer, point), snapshot.ports).length > 0;
    this.snapshots.remember(writer, point, snapshot, hasChanged);
  }

  /** Whether a switch that had config before the upgrade had already lost its flows when its window opened. */
  async hadLostFlows({ session, desired }: SwitchWriter): Promise<boolean> {
    const { wasManaged, snapshot } = windowStartOf(this.manager.upgrades.of(session.nodeId)) ?? {};
    if (!wasManaged || !snapshot || snapshot.wasInSync || snapshot.content.length > SMALL_SNAPSHOT) return false;
    return (
      countFlows(desired.keys()) > 0 && !hasFlows((await decodeSnapshot(snapshot.content)).rules, this.manager.settings)
    );
  }

  /** Restores a restore point's snapshot on the switch, in one bundle. */
  async restore(writer: SwitchWriter, job: WriterJob, point: PointWithSnapshot): Promise<RestoredTables> {
    const { settings } = this.manager;
    const snapshot = await this.toRestore(writer, point);
    const hasTables = hasFlows(snapshot.rules, settings) || snapshot.incomplete.length > 0;
    const refused = hasTables ? await job.restore(withoutExempt(snapshot, writer.desired, settings)) : [];
    this.noteRestored(writer, point, snapshot);
    return {
      snapshot,
      problem: describeRefused(refused),
    };
  }

  /**
   * Compiles the old tables from config at the restore point, for a switch that returns empty and has no usable
   * snapshot. Resolves to undefined if the revisions are no longer kept.
   */
  async rebuild({ session }: SwitchWriter, held: RuleTable, point: RestorePoint): Promise<RuleTable | undefined> {
    const { schema, config } = this.manager.broker;
    const { root } = config;
    if (!isBaseKept(root, point)) return undefined;
    return (await withConfigAt(snapshotOf(session, held), { schema, root, nodeId: session.nodeId }, point)).rules;
  }

  /** Applies to the old tables a revert or a rollback that the switch missed. No staged write is sent. */
  async correct(writer: SwitchWriter, job: WriterJob): Promise<void> {
    const { broker, history, settings, upgrades } = this.manager;
    const { session } = writer;
    const { nodeId } = session;
    const { root } = broker.config;
    const { correction, restorePoint } = upgrades.of(nodeId);
    if (!correction || !restorePoint) return;
    const { revisions, needsSnapshot } = correction;
    const areKept = revisions.every((number) => number > lastDropped(root));
    let problem: string | undefined;
    // If ports have moved, the reverted rules still have the old numbers and cannot be found by compiling their
    // entries.
    const unfollowed = hasSnapshot(restorePoint)
      ? portsToFollow(this.snapshots.portsAt(writer, restorePoint), portsOfSession(session))
      : [];
    if (areKept && !needsSnapshot && unfollowed.length === 0) {
      const held = snapshotOf(session, (await job.readDump()).rules);
      const config = { schema: broker.schema, root, nodeId };
      const { rules } = await withoutRevisions(held, config, restorePoint, revisions, settings);
      problem = describeRefused(await job.restore(rules.values()));
    } else if (hasSnapshot(restorePoint)) ({ problem } = await this.restore(writer, job, restorePoint));
    else problem = 'the revisions are no longer kept, so the rules stay until the window is committed';
    const what = needsSnapshot ? 'its rollback' : `the revert of revision ${listSome(revisions.map(String))}`;
    if (problem)
      this.ports.raisePartialRestoreAlarm(writer, `${what} could not be fully applied to its old tables: ${problem}`);
    else history.note(nodeId, 'restored', `${what} has been applied to its old tables`);
    await upgrades.store(nodeId, { type: 'corrected', revisions });
  }

  /**
   * Builds a window's first snapshot. It records the ports that the tables were written for, which differ from the
   * present ports if those changed after the switch was last live.
   */
  private first(
    writer: SwitchWriter,
    held: RuleTable,
    point: RestorePoint | undefined,
    wasInSync: boolean,
  ): Promise<Snapshot> {
    const { session } = writer;
    const snapshot = {
      ...snapshotOf(session, held),
      ports: this.ports.portsOfTables(writer),
      upPorts: upPortsOf(session),
    };
    return this.snapshots.withConfig(writer, snapshot, point, wasInSync);
  }
}
