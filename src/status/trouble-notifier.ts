import type { Cluster } from '../cluster/cluster.js';
import type { Cleanup } from '../common/cleanup.js';
import { every } from '../common/clock.js';
import { storable } from '../common/text.js';
import { nameOf, networkOf } from '../fleet/network.js';
import { type ForwardingManager, statusInputOf } from '../forwarding/manager/manager.js';
import { blockedEntries, type EntryStatus } from '../forwarding/plan/entry-status.js';
import type { EntrySource } from '../forwarding/state/changes.js';
import { type EntryId, nodePath } from '../forwarding/state/entry-id.js';
import { switchesWithUpgrade } from '../forwarding/upgrade-state/stored.js';
import { entryStatusData } from '../forwarding/writes/preview-data.js';
import type { ModelData } from '../model/data.js';
import type { StatusReporter } from './status.js';

const ENTRY_FAILED = 'flowkeeper:entry-failed';
const ALARM_CHANGED = 'flowkeeper:alarm-changed';

/** Events of a switch within this time are checked together. */
const SETTLE_MS = 20;
/** Some alarms, such as those of the store, change without any event. */
const SWEEP_MS = 2000;
/** The limit per switch and check. More would overflow the event streams, and status lists all failures anyway. */
const MAX_FAILURES_TOLD = 1000;
/** The key for the member's own alarms, beside the node ids. */
const MEMBER = '';

/**
 * Publishes `entry-failed` and `alarm-changed`. Failures and alarms are not stored, so each check is compared with the
 * previous one. Checks run only while someone listens, and trouble that preceded the first listener is not published.
 */
export class TroubleNotifier {
  private readonly alarms: Map<string, readonly string[]> = new Map();
  private readonly failures: Map<string, ReadonlyMap<EntryId, EntrySource>> = new Map();
  private readonly due: Set<string> = new Set();
  /** Undefined until first read, which takes a request to every member. */
  private duplicateIds: ReadonlyMap<string, string> | undefined;
  private stopSweeps: Cleanup | undefined;
  private cancelLook: Cleanup | undefined;

  constructor(
    private readonly manager: ForwardingManager,
    private readonly cluster: Cluster,
    private readonly status: StatusReporter,
  ) {
    for (const name of [ENTRY_FAILED, ALARM_CHANGED]) {
      const topic = manager.broker.core.topics.get(name);
      if (topic) topic.onSubscribe = (): void => this.start();
    }
    manager.on('progress', (nodeId) => this.lookSoon(nodeId));
    manager.history.on('event', (_, nodeId) => this.lookSoon(nodeId));
  }

  close(): void {
    this.stopSweeps?.();
    this.cancelLook?.();
    [this.stopSweeps, this.cancelLook, this.duplicateIds] = [undefined, undefined, undefined];
  }

  private isHeard(name: string): boolean {
    return Boolean(this.manager.broker.core.topics.get(name)?.listeners.size);
  }

  private start(): void {
    if (this.isHeard(ENTRY_FAILED) || this.isHeard(ALARM_CHANGED)) return;
    this.close();
    // The first check only sets the baseline.
    for (const nodeId of this.everyNodeId()) {
      this.tellAlarms(nodeId);
      this.tellFailures(nodeId);
    }
    this.stopSweeps = every(this.manager.clock, SWEEP_MS, () => void this.sweep());
  }

  private everyNodeId(): Set<string> {
    const { nodes, broker } = this.manager;
    return new Set([MEMBER, ...nodes.keys(), ...switchesWithUpgrade(broker.config.root), ...this.alarms.keys()]);
  }

  private async sweep(): Promise<void> {
    if (!this.isHeard(ENTRY_FAILED) && !this.isHeard(ALARM_CHANGED)) return this.close();
    this.duplicateIds = await this.status.readDuplicateIds(null).catch(() => this.duplicateIds);
    if (this.stopSweeps) for (const nodeId of this.everyNodeId()) this.tellAlarms(nodeId);
  }

  private lookSoon(nodeId: string): void {
    if (!this.stopSweeps) return;
    this.due.add(nodeId);
    this.cancelLook ??= this.manager.clock.after(SETTLE_MS, () => {
      this.cancelLook = undefined;
      for (const id of this.due) {
        this.tellAlarms(id);
        this.tellFailures(id);
      }
      this.due.clear();
    });
  }

  private alarmsOf(nodeId: string): string[] {
    if (nodeId === MEMBER) return this.status.alarms();
    if (this.cluster.isElsewhere(nodeId)) return [];
    return [this.duplicateIds?.get(nodeId) ?? [], this.status.alarmsOf(nodeId)].flat();
  }

  private tellAlarms(nodeId: string): void {
    const [before, now] = [this.alarms.get(nodeId) ?? [], this.alarmsOf(nodeId)];
    if (now.length > 0) this.alarms.set(nodeId, now);
    else this.alarms.delete(nodeId);
    const { member } = this.cluster.ownership;
    for (const alarm of new Set([...before, ...now])) {
      const active = now.includes(alarm);
      if (active !== before.includes(alarm))
        this.publish(ALARM_CHANGED, nodeId, { alarm: storable(alarm), active, member });
    }
  }

  private failedEntries(nodeId: string): EntryStatus[] {
    const node = this.manager.nodes.peek(nodeId);
    return node?.writer ? blockedEntries(statusInputOf(node)).filter(({ state }) => state === 'failed') : [];
  }

  /** An entry that is rewritten and fails again is published again. */
  private tellFailures(nodeId: string): void {
    const [before, failed] = [this.failures.get(nodeId), this.failedEntries(nodeId)];
    if (failed.length > 0) this.failures.set(nodeId, new Map(failed.map(({ entry }) => [entry.id, entry.source])));
    else this.failures.delete(nodeId);
    const fresh = failed.filter(({ entry }) => before?.get(entry.id) !== entry.source);
    for (const status of fresh.slice(0, MAX_FAILURES_TOLD))
      this.publish(ENTRY_FAILED, nodeId, entryStatusData(nodePath(this.manager.broker.schema, nodeId), status));
  }

  private publish(name: string, nodeId: string, content: ModelData): void {
    const { config, notifications } = this.manager.broker;
    const about = nodeId === MEMBER ? {} : { node: nodeId, 'node-name': nameOf(networkOf(config.root), nodeId) };
    notifications.publish(name, () => ({ ...about, ...content }));
  }
}
