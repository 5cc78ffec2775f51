import { listSome, messageOf, quote } from '../common/text.js';
import type { ForwardingManager } from '../forwarding/manager/manager.js';
import type { PortName } from '../forwarding/mapping/compile/switch-ports.js';
import {
  type FollowedSnapshot,
  followPorts,
  movedPorts,
  portsToFollow,
  withMoves,
} from '../forwarding/restore/follow-ports.js';
import { portsOfSession, type Snapshot, withoutExempt } from '../forwarding/restore/snapshot.js';
import { withCurrentRules } from '../forwarding/restore/snapshot-entries.js';
import type { WriterJob } from '../forwarding/sync/job.js';
import { LOST_MASTERSHIP } from '../forwarding/sync/state-machine.js';
import type { SwitchWriter } from '../forwarding/sync/writer.js';
import { followsSteps, isStaging, windowStartOf } from '../forwarding/upgrade-state/state.js';
import { lastUrgentWrite } from '../forwarding/upgrade-state/urgent.js';
import { DataError } from '../yang/errors.js';
import { runBounded } from '../yang/heap.js';
import type { StepTables } from './step-tables.js';
import { hasSnapshot, type PointWithSnapshot, type WindowSnapshots } from './window-snapshots.js';

const IN_DOUBT = 'the outcome of its commit is in doubt; commit again, or roll back';
const NO_SNAPSHOT =
  'there is no snapshot to tell which rules refer to it by name; reconcile the switch, or begin an upgrade';

const namesOf = (ports: readonly PortName[]): string[] => ports.map(({ name }) => name);
const listed = (names: readonly string[]): string => listSome([...new Set(names)].map((name) => quote(name)));

const unclearAlarm = (names: readonly string[]): string =>
  `port ${listed(names)} may have been renumbered while no controller was connected, and its rules in the old tables cannot be identified; commit the upgrade to give the switch the right numbers`;

/**
 * Rewrites the port numbers in the old tables when ports are added, removed or renumbered while a switch is not live.
 *
 * A live switch needs none of this, because the manager recompiles its entries. Here the entries may have staged edits,
 * so the rules are moved from the snapshot instead. Where that is unsafe, the follower raises an alarm and leaves the
 * tables alone. Its state is per connection, and is cleared when the switch goes live.
 */
export class PortFollower {
  /**
   * The ports that a switch's tables were written for. Set only if the ports have changed and no snapshot records them.
   */
  private readonly former: WeakMap<SwitchWriter, readonly PortName[]> = new WeakMap();
  private readonly alarms: WeakMap<SwitchWriter, string> = new WeakMap();
  /** The switches that refused part of a correction. Their alarm stays until they go live. */
  private readonly hasRefusals: WeakSet<SwitchWriter> = new WeakSet();

  constructor(
    private readonly manager: ForwardingManager,
    private readonly snapshots: WindowSnapshots,
    private readonly steps: StepTables,
  ) {}

  /** Returns an alarm if a switch's old tables have outdated port numbers, or lack part of a correction. */
  alarmOf(writer: SwitchWriter): string | undefined {
    return this.alarms.get(writer);
  }

  /** Raises an alarm about old tables that were only partly restored. It stays until the switch goes live. */
  raisePartialRestoreAlarm(writer: SwitchWriter, alarm: string): void {
    this.hasRefusals.add(writer);
    this.raiseAlarm(writer, alarm);
  }

  portsOfTables(writer: SwitchWriter): readonly PortName[] {
    return this.former.get(writer) ?? portsOfSession(writer.session);
  }

  /** Starts watching a connection's port events. The listeners end with the connection. */
  watch(writer: SwitchWriter): void {
    const { session } = writer;
    let ports = portsOfSession(session);
    session.on('port', ({ reason, description: { port, name } }) => {
      if (reason !== 'delete' && ports.some((each) => each.port === port && each.name === name)) return;
      const before = ports;
      ports = portsOfSession(session);
      if (writer.phase === 'live') return;
      if (!this.former.has(writer)) this.former.set(writer, before);
      writer
        .run((job) => this.follow(writer, job))
        .catch((error) => {
          // Any other error has closed the connection, and the next connection starts again from the snapshot.
          if (error instanceof DataError)
            this.raiseAlarm(writer, `its old tables could not be updated for a change of ports: ${messageOf(error)}`);
        });
    });
    writer.on('progress', () => {
      if (writer.phase !== 'live') return;
      this.former.delete(writer);
      this.alarms.delete(writer);
      this.hasRefusals.delete(writer);
      this.snapshots.forget(writer);
    });
  }

  /**
   * Corrects the old tables in one bundle, and then stores the corrected snapshot. The correction is computed from the
   * snapshot, so it is safe to repeat.
   */
  async follow(writer: SwitchWriter, job: WriterJob): Promise<void> {
    if (writer.phase === 'live') return;
    const state = this.manager.upgrades.of(writer.session.nodeId);
    if (followsSteps(state)) return void (await this.steps.follow(writer, job));
    const { phase } = state;
    const point = phase === 'rolling-back' ? state.restorePoint : isStaging(phase) ? windowStartOf(state) : undefined;
    const ports = portsOfSession(writer.session);
    if (!hasSnapshot(point)) {
      // A switch in `reconciling` needs no alarm, because the coming reconciliation or window deals with its ports.
      const moved = writer.phase === 'reconciling' ? [] : movedPorts(this.portsOfTables(writer), ports);
      return this.noteStale(writer, namesOf(moved), writer.hasLostMastership ? LOST_MASTERSHIP : NO_SNAPSHOT);
    }
    this.former.delete(writer);
    const before = this.snapshots.portsAt(writer, point);
    const stale = [...(before.movedUnseen ?? []), ...namesOf(movedPorts(before.ports, ports))];
    if (writer.hasLostMastership) return this.noteStale(writer, stale, LOST_MASTERSHIP);
    // Jobs never overlap, so this phase means an interrupted commit, and the switch may no longer hold the old tables.
    if (phase === 'committing')
      return stale.length > 0 ? this.noteStale(writer, stale, IN_DOUBT) : this.raiseAlarm(writer, IN_DOUBT);
    // The pending correction will restore the whole snapshot under the ports that the switch has by then.
    if (state.correction) return;
    if (!this.hasRefusals.has(writer)) {
      if (before.unclearPorts) this.raiseAlarm(writer, unclearAlarm(before.unclearPorts));
      else this.alarms.delete(writer);
    }
    const changed = portsToFollow(before, ports);
    if (changed.length > 0) {
      const snapshot = await this.snapshots.read(writer, point);
      const followed = await this.followed(writer, snapshot, ports);
      // An urgent write made while the switch was disconnected may replace a rule that still has an old port number.
      const isOwed = stale.length > 0 && lastUrgentWrite(this.manager.broker.config.root, writer.session.nodeId) > 0;
      if (followed.moves.length > 0 || isOwed) await this.correct(writer, job, point, snapshot, followed, changed);
      else this.snapshots.remember(writer, point, { ...snapshot, ports, movedUnseen: undefined }, false);
    }
    if (this.snapshots.isUnstored(writer, point) && phase !== 'rolling-back') await this.store(writer, point);
  }

  /** Moves the snapshot's rules to the present ports. Exempt flows are left out, because their owner corrects them. */
  private followed(writer: SwitchWriter, snapshot: Snapshot, ports: readonly PortName[]): Promise<FollowedSnapshot> {
    const own = withoutExempt(snapshot, writer.desired, this.manager.settings);
    return runBounded(followPorts({ ...snapshot, rules: new Map(own.map((rule) => [rule.key, rule])) }, ports));
  }

  private async correct(
    writer: SwitchWriter,
    job: WriterJob,
    point: PointWithSnapshot,
    former: Snapshot,
    { snapshot, moves }: FollowedSnapshot,
    changed: readonly string[],
  ): Promise<void> {
    const { history, settings } = this.manager;
    const dumped = { ...former, rules: (await job.readDump()).rules };
    const { rules: held } = (await this.snapshots.withUrgentWrites(writer.session.nodeId, dumped, point)).snapshot;
    // A flow that has timed out must not be added again when its port moves.
    const expired = new Set(moves.map(({ from }) => (from?.timeouts && !held.has(from.key) ? from : undefined)));
    const incomplete = snapshot.incomplete.filter(({ rule }) => !expired.has(rule));
    const corrected = withCurrentRules({ ...snapshot, incomplete }, withMoves(held, moves));
    const refused = await job.restore(withoutExempt(corrected, writer.desired, settings));
    this.snapshots.remember(writer, point, corrected, true);
    if (refused.length === 0)
      return history.note(
        writer.session.nodeId,
        'restored',
        `its old tables were updated for the change of port ${listed(changed)}`,
      );
    this.hasRefusals.add(writer);
    this.noteStale(writer, changed, `the switch did not take ${listSome(refused)}`);
  }

  private async store(writer: SwitchWriter, point: PointWithSnapshot): Promise<void> {
    const { history, upgrades } = this.manager;
    const { nodeId } = writer.session;
    const snapshot = await this.snapshots.read(writer, point);
    // A revert may have replaced the stored snapshot meanwhile.
    if (windowStartOf(upgrades.of(nodeId))?.snapshot?.content !== point.snapshot.content) return;
    try {
      await upgrades.store(nodeId, this.snapshots.eventFor(writer, point, snapshot, point.snapshot.wasInSync));
    } catch (error) {
      if (!(error instanceof DataError)) throw error;
      // This is safe: the earlier snapshot yields the same tables, and the commit stores a new one.
      history.note(nodeId, 'error', `its corrected tables could not be stored: ${error.message}`);
    }
  }

  private noteStale(writer: SwitchWriter, changed: readonly string[], cause: string): void {
    if (changed.length === 0) this.alarms.delete(writer);
    else
      this.raiseAlarm(writer, `port ${listed(changed)} has changed, and the switch's rules were not updated: ${cause}`);
  }

  private raiseAlarm(writer: SwitchWriter, alarm: string): void {
    if (this.alarms.get(writer) !== alarm) this.manager.history.note(writer.session.nodeId, 'alarm', alarm);
    this.alarms.set(writer, alarm);
  }
}
