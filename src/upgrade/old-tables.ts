import { listSome } from '../common/text.js';
import type { ForwardingManager } from '../forwarding/manager.js';
import { countFlows } from '../forwarding/plan/mass-removal.js';
import {
  decodeSnapshot,
  encodeSnapshot,
  hasFlows,
  type Snapshot,
  snapshotOf,
  withoutExempt,
} from '../forwarding/restore/snapshot.js';
import type { RuleTable } from '../forwarding/rules/rule.js';
import type { WriterJob } from '../forwarding/sync/job.js';
import type { SwitchWriter } from '../forwarding/sync/writer.js';
import type { UpgradeEvent } from '../forwarding/upgrade-state/events.js';
import { isStaging, type RestorePoint, windowStartOf } from '../forwarding/upgrade-state/state.js';
import { lastDropped } from '../revisions/log.js';
import { isBaseKept, withConfigAt, withoutRevisions } from './past-config.js';

/** A longer one is not worth decoding to learn that it has flows. */
const SMALL_SNAPSHOT = 64 * 1024;

/** Looks after the tables that a switch had before its window: stores them, corrects them and gives them back. */
export class OldTables {
  constructor(private readonly manager: ForwardingManager) {}

  /** Stores the first snapshot of a window. One from an earlier connection stays. */
  async keep({ session }: SwitchWriter, job: WriterJob, wasInSync: boolean): Promise<void> {
    const { upgrades } = this.manager;
    const state = upgrades.of(session.nodeId);
    if (!isStaging(state.phase) || state.phase === 'committing' || windowStartOf(state)?.snapshot) return;
    const content = encodeSnapshot(snapshotOf(session, (await job.readDump()).rules));
    await upgrades.store(session.nodeId, { type: 'snapshot', snapshot: { content, wasInSync } });
  }

  /** The event that brings a window's snapshot up to date, unless the switch has lost its flows since it was taken. */
  refreshed({ session }: SwitchWriter, held: RuleTable): UpgradeEvent[] {
    const earlier = windowStartOf(this.manager.upgrades.of(session.nodeId))?.snapshot;
    if (earlier && !hasFlows(held, this.manager.settings)) return [];
    const snapshot = { content: encodeSnapshot(snapshotOf(session, held)), wasInSync: earlier?.wasInSync ?? false };
    return [{ type: 'snapshot', snapshot }];
  }

  /** Whether a switch that had config before its upgrade had lost its flows by the time that its window opened. */
  async wereLost({ session, desired }: SwitchWriter): Promise<boolean> {
    const { wasManaged, snapshot } = windowStartOf(this.manager.upgrades.of(session.nodeId)) ?? {};
    if (!wasManaged || !snapshot || snapshot.wasInSync || snapshot.content.length > SMALL_SNAPSHOT) return false;
    return (
      countFlows(desired.keys()) > 0 && !hasFlows((await decodeSnapshot(snapshot.content)).rules, this.manager.settings)
    );
  }

  /** Gives a switch a snapshot in one bundle. Resolves to what it refused, if anything. */
  async restore(writer: SwitchWriter, job: WriterJob, { rules }: Snapshot): Promise<string | undefined> {
    const { settings } = this.manager;
    const refused = hasFlows(rules, settings) ? await job.restore(withoutExempt(rules, writer.desired, settings)) : [];
    return refused.length > 0 ? `the rest is back, but not ${listSome(refused)}` : undefined;
  }

  /** For a switch that was away when its window opened, and has come back empty: the rules that config had then. */
  async rebuild({ session }: SwitchWriter, held: RuleTable, point: RestorePoint): Promise<RuleTable | undefined> {
    const { schema, config } = this.manager.broker;
    const { root } = config;
    if (!isBaseKept(root, point)) return undefined;
    return withConfigAt(snapshotOf(session, held), { schema, root, nodeId: session.nodeId }, point);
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
    if (areKept && !needsSnapshot) {
      const held = snapshotOf(session, (await job.readDump()).rules);
      const config = { schema: broker.schema, root, nodeId };
      const rules = await withoutRevisions(held, config, restorePoint, revisions, settings);
      const refused = await job.restore(rules.values());
      if (refused.length > 0) problem = `the rest is back, but not ${listSome(refused)}`;
    } else if (restorePoint.snapshot)
      problem = await this.restore(writer, job, await decodeSnapshot(restorePoint.snapshot.content));
    else problem = 'the revisions are no longer kept, so the rules stay until the window is committed';
    const what = needsSnapshot ? 'its rollback' : `the revert of revision ${listSome(revisions.map(String))}`;
    if (problem) history.note(nodeId, 'alarm', `its old tables did not get all of ${what}: ${problem}`);
    else history.note(nodeId, 'restored', `its old tables have had ${what}`);
    await upgrades.store(nodeId, { type: 'corrected', revisions });
  }
}
