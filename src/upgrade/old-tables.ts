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
import { retaken } from '../forwarding/restore/snapshot-entries.js';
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

/** A longer one is not worth decoding to learn that it has flows. */
const SMALL_SNAPSHOT = 64 * 1024;

export interface RestoredTables {
  readonly snapshot: Snapshot;
  /** What the switch refused, if anything. */
  readonly problem: string | undefined;
}

/** Looks after the tables that a switch had before its window: stores them, corrects them and gives them back. */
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

  /** Lasts as long as the writer's connection. */
  watch(writer: SwitchWriter): void {
    for (const part of [this.ports, this.urgent, this.downPorts]) part.watch(writer);
  }

  /** Brings the old tables up to the switch's ports and its urgent writes. */
  async follow(writer: SwitchWriter, job: WriterJob): Promise<void> {
    await this.ports.follow(writer, job);
    await this.urgent.send(writer, job);
  }

  /** Stores the first snapshot of a window. One from an earlier connection stays. */
  async keep(writer: SwitchWriter, job: WriterJob, wasInSync: boolean): Promise<void> {
    const { upgrades } = this.manager;
    const { nodeId } = writer.session;
    const state = upgrades.of(nodeId);
    const point = windowStartOf(state);
    if (!isStaging(state.phase) || state.phase === 'committing' || point?.snapshot) return;
    const snapshot = await this.first(writer, (await job.readDump()).rules, point, wasInSync);
    await upgrades.store(nodeId, this.snapshots.eventFor(writer, point, snapshot, wasInSync));
  }

  /** The event that brings a window's snapshot up to date, unless the switch has lost its flows since it was taken. */
  async refreshed(writer: SwitchWriter, held: RuleTable): Promise<UpgradeEvent[]> {
    const { snapshots, manager } = this;
    const state = manager.upgrades.of(writer.session.nodeId);
    // In the middle of a commit or a rollout, or with a correction due, the switch does not hold what a rollback must give it.
    if (state.phase === 'committing' || state.rollout || state.correction) return [];
    const point = isUncommitted(state.phase) ? windowStartOf(state) : undefined;
    // An abandoned switch has been live since its snapshot.
    if (!hasSnapshot(point) || state.phase === 'abandoned')
      return [snapshots.eventFor(writer, point, await this.first(writer, held, point, false), false)];
    if (!hasFlows(held, manager.settings)) return [];
    const snapshot = retaken(await snapshots.read(writer, point), held);
    return [snapshots.eventFor(writer, point, snapshot, point.snapshot.wasInSync)];
  }

  /** A restore point's snapshot under the ports that the switch has now. It is for tables that are about to be restored. */
  async toRestore(writer: SwitchWriter, point: PointWithSnapshot): Promise<Snapshot> {
    const { snapshots, manager } = this;
    const snapshot = await snapshots.underPresentPorts(writer, await snapshots.read(writer, point), point);
    const { root } = manager.broker.config;
    return withoutPastTransient(snapshot, transientEntriesOf(root, writer.session.nodeId, writer.desired));
  }

  /** For a switch that has been given a snapshot, and goes on forwarding with it. */
  noteRestored(writer: SwitchWriter, point: PointWithSnapshot, snapshot: Snapshot): void {
    const hasChanged = portsToFollow(this.snapshots.portsAt(writer, point), snapshot.ports).length > 0;
    this.snapshots.remember(writer, point, snapshot, hasChanged);
  }

  /** Whether a switch that had config before its upgrade had lost its flows by the time that its window opened. */
  async wereLost({ session, desired }: SwitchWriter): Promise<boolean> {
    const { wasManaged, snapshot } = windowStartOf(this.manager.upgrades.of(session.nodeId)) ?? {};
    if (!wasManaged || !snapshot || snapshot.wasInSync || snapshot.content.length > SMALL_SNAPSHOT) return false;
    return (
      countFlows(desired.keys()) > 0 && !hasFlows((await decodeSnapshot(snapshot.content)).rules, this.manager.settings)
    );
  }

  /** Gives a switch a snapshot in one bundle. */
  async restore(writer: SwitchWriter, job: WriterJob, point: PointWithSnapshot): Promise<RestoredTables> {
    const { settings } = this.manager;
    const snapshot = await this.toRestore(writer, point);
    const hasTables = hasFlows(snapshot.rules, settings) || snapshot.incomplete.length > 0;
    const refused = hasTables ? await job.restore(withoutExempt(snapshot, writer.desired, settings)) : [];
    this.noteRestored(writer, point, snapshot);
    return { snapshot, problem: refused.length > 0 ? `the rest is back, but not ${listSome(refused)}` : undefined };
  }

  /** For a switch that was away when its window opened, and has come back empty: the rules that config had then. */
  async rebuild({ session }: SwitchWriter, held: RuleTable, point: RestorePoint): Promise<RuleTable | undefined> {
    const { schema, config } = this.manager.broker;
    const { root } = config;
    if (!isBaseKept(root, point)) return undefined;
    return (await withConfigAt(snapshotOf(session, held), { schema, root, nodeId: session.nodeId }, point)).rules;
  }

  /** Carries out a revert or a rollback that the switch has missed because its writes are staged. Nothing staged goes out. */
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
    // Reverted rules that have the former numbers of ports cannot be found by their entries.
    const unfollowed = hasSnapshot(restorePoint)
      ? portsToFollow(this.snapshots.portsAt(writer, restorePoint), portsOfSession(session))
      : [];
    if (areKept && !needsSnapshot && unfollowed.length === 0) {
      const held = snapshotOf(session, (await job.readDump()).rules);
      const config = { schema: broker.schema, root, nodeId };
      const { rules } = await withoutRevisions(held, config, restorePoint, revisions, settings);
      const refused = await job.restore(rules.values());
      if (refused.length > 0) problem = `the rest is back, but not ${listSome(refused)}`;
    } else if (hasSnapshot(restorePoint)) ({ problem } = await this.restore(writer, job, restorePoint));
    else problem = 'the revisions are no longer kept, so the rules stay until the window is committed';
    const what = needsSnapshot ? 'its rollback' : `the revert of revision ${listSome(revisions.map(String))}`;
    if (problem) this.ports.noteShortfall(writer, `its old tables did not get all of ${what}: ${problem}`);
    else history.note(nodeId, 'restored', `its old tables have had ${what}`);
    await upgrades.store(nodeId, { type: 'corrected', revisions });
  }

  /** Ports may have changed since the switch was last live, and its tables have not followed yet. */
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
