import { groupBy } from '../common/collections.js';
import { listSome, messageOf, storable } from '../common/text.js';
import type { ForwardingManager } from '../forwarding/manager/manager.js';
import { portsOfSession, snapshotOf } from '../forwarding/restore/snapshot.js';
import { sourceInRecord, withUrgentEntries } from '../forwarding/restore/urgent-rules.js';
import { type EntryId, entryName } from '../forwarding/state/entry-id.js';
import { URGENT_WRITES } from '../forwarding/state/entry-lists.js';
import type { WriterJob } from '../forwarding/sync/job.js';
import type { SwitchWriter } from '../forwarding/sync/writer.js';
import { rolloutIn, tablesAtStep } from '../forwarding/upgrade-state/rollout.js';
import { followsSteps, isStaging, windowStartOf } from '../forwarding/upgrade-state/state.js';
import {
  lastUrgentWrite,
  type UrgentEntry,
  urgentEntriesOf,
  urgentEntryData,
} from '../forwarding/upgrade-state/urgent.js';
import { sameData } from '../yang/data/data.js';
import { DataError } from '../yang/errors.js';
import { runBounded } from '../yang/heap.js';

interface SendOutcome {
  readonly refused: readonly string[];
  readonly problems: ReadonlyMap<EntryId, string>;
}

/**
 * Sends a switch's stored urgent writes to its old tables. Each send compares them with a fresh dump, so it is safe to
 * repeat at any time. Its state is per connection: a new connection sends them all again.
 */
export class UrgentSender {
  /**
   * For each connection, the latest write and the ports at the time of the last send. A send with both unchanged is
   * skipped.
   */
  private readonly occasions: WeakMap<SwitchWriter, string> = new WeakMap();
  private readonly connectedAt: WeakMap<SwitchWriter, number> = new WeakMap();
  private readonly failures: WeakMap<SwitchWriter, string> = new WeakMap();

  constructor(private readonly manager: ForwardingManager) {}

  /**
   * Sends the urgent writes again on each port event, for entries that wait for a port. Call this after
   * `PortFollower.watch`, so that the tables follow the ports first.
   */
  watch(writer: SwitchWriter): void {
    const { broker, clock } = this.manager;
    const { session } = writer;
    this.connectedAt.set(writer, clock.now());
    session.on('port', () => {
      // A failure here has closed the connection, and the next connection sends the writes.
      if (writer.phase !== 'live' && lastUrgentWrite(broker.config.root, session.nodeId) > 0)
        writer.run((job) => this.send(writer, job)).catch(() => undefined);
    });
  }

  /** Returns an alarm if the old tables lack an urgent write, because the switch refused it or it could not be sent. */
  alarmOf(writer: SwitchWriter): string | undefined {
    if (writer.phase === 'live') return undefined;
    const { broker, upgrades } = this.manager;
    const { nodeId } = writer.session;
    const base = windowStartOf(upgrades.of(nodeId))?.base ?? Number.POSITIVE_INFINITY;
    const refused = urgentEntriesOf(broker.config.root, nodeId, base).filter((each) => each.refusal && !each.isNeeded);
    if (refused.length === 0) return this.failures.get(writer);
    return `the urgent write of ${listSome(refused.map(({ id }) => entryName(id)))} is only staged, since the switch refused ${refused[0]?.refusal}`;
  }

  async send(writer: SwitchWriter, job: WriterJob): Promise<void> {
    const { nodeId } = writer.session;
    const through = lastUrgentWrite(this.manager.broker.config.root, nodeId);
    const occasion = JSON.stringify([through, portsOfSession(writer.session)]);
    if (through === 0 || writer.hasLostMastership || this.occasions.get(writer) === occasion) return;
    const entries = this.entriesFor(writer);
    this.failures.delete(writer);
    try {
      const whole = entries.length > 0 ? await this.sendTogether(writer, job, entries) : undefined;
      const problems = whole?.refused.length ? await this.sendOneByOne(writer, job, entries) : whole?.problems;
      writer.urgentDelivery = { through, problems: problems ?? new Map() };
      this.occasions.set(writer, occasion);
    } catch (error) {
      if (!(error instanceof DataError)) throw error;
      this.failures.set(writer, `its urgent writes could not be sent: ${messageOf(error)}; write one of them again`);
      const problems = new Map(entries.map(({ id }) => [id, `could not be sent: ${messageOf(error)}`]));
      writer.urgentDelivery = { through, problems };
    }
  }

  private entriesFor({ session: { nodeId }, desired }: SwitchWriter): UrgentEntry[] {
    const { broker, upgrades } = this.manager;
    const { root } = broker.config;
    const state = upgrades.of(nodeId);
    const start = windowStartOf(state);
    if (!start || !(isStaging(state.phase) || followsSteps(state))) return [];
    const step = followsSteps(state) ? tablesAtStep(root, nodeId, rolloutIn(root)?.position ?? 0) : undefined;
    // After an interrupted commit the switch may have the new tables, which can hold a later version of an entry.
    const mayBeOutdated = ({ id, content }: UrgentEntry): boolean =>
      state.phase === 'committing' &&
      !sameData(desired.entries.get(id)?.source, content && sourceInRecord(broker.schema, nodeId, id, content));
    return urgentEntriesOf(root, nodeId, start.base).filter(
      (entry) => !entry.refusal && entry.time > (step?.urgentThrough ?? 0) && !mayBeOutdated(entry),
    );
  }

  private async sendTogether(
    writer: SwitchWriter,
    job: WriterJob,
    entries: readonly UrgentEntry[],
  ): Promise<SendOutcome> {
    const { broker, clock } = this.manager;
    const { session } = writer;
    const unsentAfter = Math.max(writer.urgentDelivery.through, this.connectedAt.get(writer) ?? 0);
    const input = { schema: broker.schema, root: broker.config.root, nodeId: session.nodeId, entries, unsentAfter };
    let problems: SendOutcome['problems'] = new Map();
    const refused = await job.amend(async (held) => {
      const amended = await runBounded(withUrgentEntries(snapshotOf(session, held), { ...input, now: clock.now() }));
      problems = amended.problems;
      return amended.snapshot.rules;
    });
    return { refused, problems };
  }

  /** Sends the writes separately, each all or nothing, so that a refused write does not block the others. */
  private async sendOneByOne(
    writer: SwitchWriter,
    job: WriterJob,
    entries: readonly UrgentEntry[],
  ): Promise<SendOutcome['problems']> {
    const { through } = writer.urgentDelivery;
    let taken = entries.filter(({ time }) => time <= through);
    const unsent = entries.filter(({ time }) => time > through).sort((a, b) => a.time - b.time);
    const problems = new Map<EntryId, string>();
    for (const write of groupBy(unsent, ({ time }) => time).values()) {
      const outcome = await this.sendTogether(writer, job, taken.concat(write));
      const refusal = outcome.refused.length > 0 ? storable(listSome(outcome.refused)) : undefined;
      for (const { id } of write) {
        const problem = refusal ? `is only staged, since the switch refused ${refusal}` : outcome.problems.get(id);
        if (problem) problems.set(id, problem);
      }
      if (refusal) await this.storeRefusal(writer, write, refusal);
      else taken = taken.concat(write);
    }
    return problems;
  }

  /**
   * Marks a write as refused. That keeps it out of every snapshot, where it would make a rollback or a rollout's step
   * fail.
   */
  private async storeRefusal(writer: SwitchWriter, write: readonly UrgentEntry[], refusal: string): Promise<void> {
    const { broker, history } = this.manager;
    const { nodeId } = writer.session;
    await broker.config.update((draft) => {
      const current = write.filter(
        ({ id, time }) => Number(URGENT_WRITES.of(draft.root, nodeId)?.get(id)?.time) === time,
      );
      const records = new Map(current.map((entry) => [entry.id, urgentEntryData({ ...entry, refusal })]));
      draft.apply(URGENT_WRITES.edits(broker.schema, draft.root, nodeId, records));
    });
    history.note(nodeId, 'alarm', `an urgent write is only staged, since the switch refused ${refusal}`);
  }
}
