import type { AtOwners, Cluster } from '../cluster/cluster.js';
import { timeText } from '../common/clock.js';
import { pacer } from '../common/pausable.js';
import { storable } from '../common/text.js';
import { nameOf, networkOf } from '../fleet/network.js';
import { type ForwardingManager, idleReason, portsOf, statusInputOf } from '../forwarding/manager/manager.js';
import type { ManagedNode } from '../forwarding/manager/nodes.js';
import { type EntryStatus, entryStatusReader } from '../forwarding/plan/entry-status.js';
import { entriesThatMayWarn } from '../forwarding/plan/warnings.js';
import { nodePath, TABLE_MISS_ID } from '../forwarding/state/entry-id.js';
import { guardAlarm } from '../forwarding/sync/guard.js';
import { repairAlarm } from '../forwarding/sync/repairs.js';
import { followsSteps } from '../forwarding/upgrade-state/state.js';
import { isUpgrading, switchesWithUpgrade } from '../forwarding/upgrade-state/stored.js';
import { entryStatusData, foreignRulesData } from '../forwarding/writes/preview-data.js';
import { WarningList } from '../forwarding/writes/warning-list.js';
import { listOf, type ModelData, sequenceOf } from '../model/data.js';
import { compareNodeIds } from '../model/node-id.js';
import type { Summary } from '../model/restconf.js';
import { downPortText, ENTRY_STATES } from '../model/summaries.js';
import { versionName } from '../openflow/constants.js';
import type { ReconciliationFramework } from '../reconciliation/framework.js';
import { pendingConfirmationIn } from '../revisions/unconfirmed.js';
import type { SessionRegistry } from '../switch/registry.js';
import type { Arbitrator } from '../upgrade/arbitrator.js';
import { applicationsData, missingReplaysOf } from '../upgrade/replays.js';
import { formatPath } from '../yang/data/path.js';
import { boundedList } from '../yang/heap.js';
import { type DuplicateIdReader, duplicateIdReader } from './duplicate-ids.js';

const STATUS = 'flowkeeper:status';

export const PHASES = ['disconnected', 'reconciling', 'live', 'staging', 'committing', 'held'] as const;

/** Serves `flowkeeper:status`. Status is computed on each read, so it costs writes nothing and is never stale. */
export class StatusReporter {
  /** Reads switches on their owners. The argument names the only member of the status that is wanted, if any. */
  private readonly gather: AtOwners<string | undefined, ModelData[]>;
  readonly readDuplicateIds: DuplicateIdReader;

  constructor(
    private readonly manager: ForwardingManager,
    private readonly cluster: Cluster,
    private readonly registry: SessionRegistry,
    private readonly framework: ReconciliationFramework,
    private readonly arbitrator: Arbitrator,
    private readonly awaitsCommit: (nodeId: string) => boolean,
    readRefused: () => Promise<ModelData>,
    rolloutStatus: () => ModelData | undefined,
    /** Returns the alarms that belong to no single switch. */
    readonly alarms: () => string[],
  ) {
    const gather = cluster.atOwners({
      name: 'status',
      isRepeatable: true,
      run: (nodeIds, only: string | undefined) => this.listed(nodeIds, only),
    });
    this.gather = gather;
    this.readDuplicateIds = duplicateIdReader(cluster, registry);
    const { config, operational, rpcs } = manager.broker;
    const alarmData = (): ModelData => (alarms().length > 0 ? { alarm: alarms() } : {});
    const everywhere = (): string[] =>
      cluster.withConnected([...manager.nodes.keys(), ...switchesWithUpgrade(config.root)]);
    operational.addRefresher(STATUS, async (view, { steps }) => {
      const id = steps[1]?.keys?.[0];
      const [nodes, refused] = await Promise.all([
        this.withDuplicateIds(
          gather(id === undefined ? everywhere() : [String(id)], () => steps[2]?.node.name),
          id === undefined ? null : String(id),
        ),
        steps[1]?.node.name === 'node' ? {} : readRefused(),
      ]);
      view.put(STATUS, {
        node: listOf('id', nodes),
        rollout: rolloutStatus(),
        ...applicationsData(manager),
        ...refused,
        ...alarmData(),
      });
    });
    rpcs.implement('flowkeeper:get-overview', async () => {
      await config.sync();
      const [nodes, refused] = await Promise.all([
        this.withDuplicateIds(
          gather(everywhere(), () => 'counts'),
          null,
        ),
        readRefused(),
      ]);
      const pending = pendingConfirmationIn(config.root);
      return {
        'upgrade-in-progress': isUpgrading(config.root),
        rollout: rolloutStatus(),
        ...applicationsData(manager),
        unconfirmed: pending && {
          deadline: timeText(pending.deadline),
          author: pending.author,
          expired: pending.isExpired || undefined,
        },
        node: sequenceOf(nodes.sort((a, b) => compareNodeIds(String(a.id), String(b.id)))),
        ...refused,
        ...alarmData(),
      };
    });
  }

  /** A switch that has neither config nor a connection counts as disconnected. */
  async phasesOf(nodeIds: readonly string[]): Promise<Map<string, Summary['phase']>> {
    const phases = new Map<string, Summary['phase']>(nodeIds.map((id) => [id, 'disconnected']));
    for (const { id, phase } of (await this.gather(nodeIds, () => 'phase')).flat())
      phases.set(String(id), phase as Summary['phase']);
    return phases;
  }

  /** Returns the alarms of a switch and of its window, as this member sees them. */
  alarmsOf(nodeId: string): string[] {
    const node = this.manager.nodes.peek(nodeId);
    const own = node ? this.alarm(node, node.writer?.guardedFlows) : this.unfinished(nodeId);
    return [own ?? [], this.arbitrator.timers.get(nodeId)?.alarm ?? []].flat();
  }

  /** Summarises the switches that no other member owns, without their lists. */
  summariesHere(): Promise<ModelData[]> {
    const nodeIds = [...this.manager.nodes.keys()].filter((id) => !this.cluster.isElsewhere(id));
    return this.withDuplicateIds(this.listed(nodeIds, 'counts'), null);
  }

  /** The duplicate-id alarm replaces any other alarm of the switch, since it may be the cause. */
  private async withDuplicateIds(
    reading: Promise<(ModelData | ModelData[])[]>,
    only: string | null,
  ): Promise<ModelData[]> {
    const [nodes, alarms] = await Promise.all([reading, this.readDuplicateIds(only)]);
    return nodes.flat().map((node) => {
      const alarm = alarms.get(String(node.id));
      return alarm ? { ...node, alarm: node.alarm ? `${alarm}. Also, ${node.alarm}` : alarm } : node;
    });
  }

  private async listed(nodeIds: readonly string[], only: string | undefined): Promise<ModelData[]> {
    const listed: ModelData[] = [];
    const { nodes } = this.manager;
    const pause = pacer();
    for (const id of nodeIds) {
      const node = nodes.peek(id);
      // A summary of all switches does not wait to load the config of disconnected ones.
      const isPutOff = !nodes.isLoaded(id) && !node?.writer && only === 'counts' && nodeIds.length > 1;
      if (!isPutOff && !nodes.isLoaded(id)) await nodes.loaded(id);
      if (node && isPutOff)
        listed.push({
          id,
          phase: 'disconnected',
          reason: `${idleReason(node)}; its config is being read`,
          alarm: this.alarm(node, undefined),
          'awaits-commit': this.awaitsCommit(id) || undefined,
        });
      else if (node && (nodes.hasConfig(id) || node.writer || node.lastDisconnect))
        listed.push(this.nodeStatus(node, only));
      else if (this.unfinished(id))
        listed.push({ id, phase: 'disconnected', reason: 'the switch has not connected', alarm: this.unfinished(id) });
      await pause();
    }
    const network = networkOf(this.manager.broker.config.root);
    return listed.map((node) => ({ ...node, name: nameOf(network, String(node.id)) }));
  }

  /** Expensive parts are skipped when `only` names another member. */
  private nodeStatus(node: ManagedNode, only?: string): ModelData {
    const wants = (member: string): boolean => only === undefined || only === member;
    const { id, writer } = node;
    const session = writer?.session;
    const guarded = writer?.guardedFlows;
    const otherPeers = this.registry.otherPeers(id);
    const missingReplays = this.awaitsCommit(id) ? missingReplaysOf(this.manager, id) : [];
    const downPorts = writer ? this.arbitrator.downPortsOf(writer).map(storable) : [];
    return {
      id,
      phase: !writer ? 'disconnected' : this.framework.isReconciling(writer) ? 'reconciling' : writer.phase,
      reason: this.isHeldByRollout(node) ? 'the switch is held while its rollout goes backwards' : idleReason(node),
      alarm: this.alarm(node, guarded),
      guarded: guarded || undefined,
      owner: this.cluster.ownership.ownerOf(id),
      peer: session?.channel.peer,
      'other-peers': otherPeers.length > 0 ? otherPeers : undefined,
      'openflow-version': session && versionName(session.channel.version),
      'left-out': node.desired.leftOut.keys().filter((key) => !node.desired.isClaimed(key)).length || undefined,
      bundles: session?.hasBundles,
      'undecodable-messages': session?.channel.undecodableCount,
      window: this.window(node),
      'awaits-commit': this.awaitsCommit(id) || undefined,
      'missing-replays': missingReplays.length > 0 ? missingReplays : undefined,
      'down-ports': downPorts.length > 0 ? downPorts : undefined,
      audit: writer?.audits && { 'last-run': timeText(writer.audits.lastRun), repaired: writer.audits.repaired },
      ...(['counts', 'adjustments', 'entry', 'adjusted'].some(wants)
        ? this.entries(node, wants('entry') || wants('adjusted'))
        : {}),
      ...(only === 'phase' ? {} : this.warnings(node, downPorts, wants('warning'))),
      foreign: wants('foreign')
        ? listOf('rule', foreignRulesData((writer?.foreignRules() ?? []).filter(({ isExempt }) => !isExempt)))
        : undefined,
    };
  }

  private isHeldByRollout({ id, writer }: ManagedNode): boolean {
    return writer?.phase === 'held' && !writer.hasLostMastership && followsSteps(this.manager.upgrades.of(id));
  }

  /** Describes what a rollback or a revert has still to do on a switch, if anything. */
  private unfinished(id: string): string | undefined {
    const { phase, correction, restorePoint } = this.manager.upgrades.of(id);
    const setAside = this.arbitrator.attempts.alarmOf(id);
    if (setAside) return setAside;
    if (phase === 'rolling-back')
      return `its rollback is not finished; "flowkeeper upgrade rollback ${id}" continues it`;
    if (
      correction?.needsSnapshot ||
      (phase === 'rolled-back' && restorePoint?.snapshot && !this.manager.nodes.peek(id)?.writer)
    )
      return 'it was disconnected during its rollback, and gets its old tables when it connects';
    return (
      correction &&
      'it still has rules of a write that was not confirmed; they are removed as soon as this controller can write to it'
    );
  }

  /** `guarded` is known only for a live switch. */
  private alarm({ id, writer }: ManagedNode, guarded: number | undefined): string | undefined {
    const unfinished = this.unfinished(id);
    if (unfinished) return unfinished;
    const oldTables = writer && this.arbitrator.oldTablesAlarmOf(writer);
    if (oldTables) return oldTables;
    if (guarded ?? this.manager.upgrades.of(id).isGuarded) return guardAlarm(id, guarded);
    return writer?.repairFailures ? repairAlarm(id, writer.repairFailures) : undefined;
  }

  private window({ id, writer }: ManagedNode): ModelData | undefined {
    const timer = this.arbitrator.timers.get(id);
    if (!timer) return undefined;
    const { opened, deadline, alarm } = timer;
    return {
      'bundle-id': writer?.window?.bundleId,
      atomic: writer?.window?.isAtomic,
      opened: timeText(opened),
      deadline: timeText(deadline),
      'on-timeout': this.manager.settings['arbitrator.on-timeout'],
      alarm,
    };
  }

  private warnings(node: ManagedNode, downPorts: readonly string[], withList: boolean): ModelData {
    const ports = portsOf(node);
    const list = new WarningList(withList ? undefined : 0).addOf(entriesThatMayWarn(node.desired, ports), ports);
    const path = nodePath(this.manager.broker.schema, node.id);
    const ofPorts = downPorts.map((name, index) => ({
      order: index + 1,
      path: formatPath(path),
      text: downPortText([name]),
    }));
    return list.data(path, { warnings: ofPorts.length, warning: listOf('order', withList ? ofPorts : []) });
  }

  private entries(node: ManagedNode, withList: boolean): ModelData {
    const path = nodePath(this.manager.broker.schema, node.id);
    const statusOf = entryStatusReader(statusInputOf(node));
    const counts = Object.fromEntries(ENTRY_STATES.map((state) => [state, 0]));
    const [listed, adjusted]: [EntryStatus[], EntryStatus[]] = [[], []];
    let adjustments = 0;
    for (const entry of node.desired.entries.values()) {
      const status = statusOf(entry);
      // The table-miss flow is not config, so it is listed only when it has failed.
      if (entry.id === TABLE_MISS_ID && status.state !== 'failed') continue;
      counts[status.state] = (counts[status.state] ?? 0) + 1;
      if (status.state === 'installed' && status.forwarding) adjustments++;
      if (withList && status.reason) (status.state === 'installed' ? adjusted : listed).push(status);
    }
    const listData = (statuses: readonly EntryStatus[]): ModelData['entry'] =>
      listOf(
        'path',
        boundedList(statuses, (status) => entryStatusData(path, status)),
      );
    return {
      counts,
      entry: listData(listed),
      adjustments: adjustments || undefined,
      adjusted: listData(adjusted),
    };
  }
}
