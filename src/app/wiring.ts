import type { Logger } from 'pino';
import type { Broker } from '../broker/api/broker.js';
import type { WriteEffects } from '../broker/api/effects.js';
import type { Cluster } from '../cluster/cluster.js';
import { serveEntityOwners } from '../cluster/entity-owners.js';
import { clusterFeatureLevel, FeatureLevel, memberBelow } from '../cluster/feature-level.js';
import { relayNotifications } from '../cluster/relay.js';
import type { CleanupStack } from '../common/cleanup.js';
import type { Clock } from '../common/clock.js';
import { validateNetwork } from '../fleet/validator.js';
import { ForwardingManager } from '../forwarding/manager/manager.js';
import { transientTest } from '../forwarding/manager/transient-writes.js';
import { isUrgentOn } from '../forwarding/upgrade-state/urgent.js';
import { enforceBaseRevisions } from '../forwarding/writes/base-revision.js';
import { configMover } from '../forwarding/writes/config-move.js';
import { dryRunner } from '../forwarding/writes/dry-run.js';
import { confirmer } from '../forwarding/writes/install-wait.js';
import { linesResolver } from '../forwarding/writes/line-writes.js';
import { reporter } from '../forwarding/writes/report.js';
import { stagedSwitches } from '../forwarding/writes/staged-switches.js';
import { InventoryControls } from '../inventory/controls.js';
import { NodeListing } from '../inventory/nodes/listing.js';
import { publishSwitchEvents } from '../inventory/nodes/switch-events.js';
import type { OwnersOn } from '../inventory/statistics/flow-traffic.js';
import { Observer } from '../inventory/statistics/observer.js';
import { Poller } from '../inventory/statistics/poller.js';
import { Prober } from '../inventory/topology/prober.js';
import { Topology } from '../inventory/topology/topology.js';
import { startAudits } from '../reconciliation/auditor.js';
import { flowNode } from '../reconciliation/flow-node.js';
import { type FrameworkParticipant, ReconciliationFramework } from '../reconciliation/framework.js';
import { followKeptVersions } from '../reconciliation/kept-versions.js';
import { RevisionRecorder } from '../revisions/recorder.js';
import { Rollouts } from '../rollout/rollouts.js';
import { serveAdoption } from '../rpc/adopt.js';
import { serveAsyncConfigRpcs } from '../rpc/async-config.js';
import { serveBundleRpcs } from '../rpc/bundles.js';
import { serveChannelRpcs } from '../rpc/channel.js';
import { ConnectionFlusher } from '../rpc/connections.js';
import { serveControlRpcs } from '../rpc/controls.js';
import { serveExperimenterRpcs } from '../rpc/experimenter.js';
import { RequestedReconciliation } from '../rpc/reconcile.js';
import { RpcRegistrar } from '../rpc/registrar.js';
import { serveRuleRpcs } from '../rpc/rules.js';
import { serveStatisticsRpcs } from '../rpc/statistics.js';
import { serveTableRpcs } from '../rpc/table-features.js';
import { ownerDeriver } from '../services/owners/owners.js';
import { ownersInRevision, withOwnerReports } from '../services/owners/touched.js';
import { serveCreators } from '../services/report.js';
import { instanceRestorer } from '../services/restore.js';
import { ownerReader, Tags } from '../services/tags.js';
import type { Settings } from '../settings/settings.js';
import { serveAddressSearch } from '../status/address-search.js';
import { serveHistory } from '../status/history.js';
import { serveLinks } from '../status/links.js';
import { Metrics } from '../status/metrics/metrics.js';
import { PipelineReader } from '../status/pipeline-reader.js';
import { refusedReader } from '../status/refused.js';
import { publishRevisions } from '../status/revision-notifications.js';
import { RuleFinder } from '../status/rule-finder.js';
import { StatusReporter } from '../status/status.js';
import { serveTraffic } from '../status/traffic.js';
import { TroubleNotifier } from '../status/trouble-notifier.js';
import type { Storage } from '../storage/storage.js';
import { Mastership } from '../switch/mastership.js';
import { RefusedConnections } from '../switch/refused-connections.js';
import { SessionRegistry } from '../switch/registry.js';
import { SwitchAcceptor } from '../switch/transport/acceptor.js';
import { SwitchDialer } from '../switch/transport/dialer.js';
import { TraceRpcs } from '../trace/rpcs.js';
import { Arbitrator } from '../upgrade/arbitrator.js';
import { WorkAttempts } from '../upgrade/attempts.js';
import { CommitAll } from '../upgrade/commit-all.js';
import { OldTables } from '../upgrade/old-tables.js';
import { Orchestration } from '../upgrade/orchestration.js';
import { serveReplays } from '../upgrade/replays.js';
import { Rollbacks } from '../upgrade/rollback.js';
import { serveRollback } from '../upgrade/rollback-rpc.js';
import { urgentRecorder } from '../upgrade/urgent-recorder.js';
import { publishWindowChanges } from '../upgrade/window-notifications.js';

/** The services that every part of the controller depends on. */
export interface AppContext {
  readonly broker: Broker;
  readonly cluster: Cluster;
  readonly storage: Pick<Storage, 'writeFailure' | 'compactNow'>;
  /** Returns the alarms that belong to no single switch. */
  readonly alarms: () => string[];
  readonly settings: Settings;
  readonly clock: Clock;
  readonly log: Logger;
  /** Parts are closed in reverse order. */
  readonly cleanups: CleanupStack;
}

export interface ForwardingParts {
  readonly manager: ForwardingManager;
  readonly framework: ReconciliationFramework;
  readonly registry: SessionRegistry;
  readonly acceptor: SwitchAcceptor;
  readonly dialer: SwitchDialer;
  readonly refused: RefusedConnections;
  readonly rpcs: RpcRegistrar;
  readonly connections: ConnectionFlusher;
}

/** `reconciler` returns the participant that makes a connecting switch and its config equal. */
export function startForwarding(
  { broker, cluster, settings, clock, log, cleanups }: AppContext,
  reconciler: (manager: ForwardingManager) => FrameworkParticipant = () => flowNode,
): ForwardingParts {
  const registry = new SessionRegistry(clock, log);
  const acceptor = new SwitchAcceptor(settings, clock, log);
  validateNetwork(broker);
  broker.core.config.completer = configMover({
    schema: broker.schema,
    isConnected: (nodeId) => cluster.ownership.candidatesOf(nodeId).length > 0,
    madeOn: (root, nodeId) => new Tags(root).madeOn(nodeId),
  });
  new RevisionRecorder(broker, settings, clock, cleanups, {
    ownersIn: (commit) => ownersInRevision(broker.schema, commit),
    isUrgentOn,
    transientTest,
  });
  enforceBaseRevisions(broker);
  const manager = new ForwardingManager(broker, settings, clock, log, cleanups, () =>
    clusterFeatureLevel(cluster.ownership),
  );
  const olderMember = (): string | undefined => memberBelow(cluster.ownership, FeatureLevel.NETWORK);
  broker.core.config.derivers.push(ownerDeriver(manager, olderMember));
  serveCreators(broker);
  const framework = new ReconciliationFramework(new Mastership(registry, cluster.ownership), manager);
  framework.register(reconciler(manager));
  followKeptVersions(framework, manager);
  startAudits(framework, settings['audit.interval'], clock);
  const rpcs = new RpcRegistrar(manager, cluster, framework);
  return {
    manager,
    framework,
    registry,
    acceptor,
    dialer: new SwitchDialer(acceptor, registry),
    refused: new RefusedConnections(clock),
    rpcs,
    connections: new ConnectionFlusher(rpcs),
  };
}

export function startUpgrades(
  { cluster, cleanups }: AppContext,
  { manager, framework, rpcs, connections }: ForwardingParts,
): { arbitrator: Arbitrator; orchestration: Orchestration; rollouts: Rollouts } {
  const attempts = new WorkAttempts(manager, cluster.ownership);
  const oldTables = new OldTables(manager, attempts);
  const rollbacks = new Rollbacks(manager, oldTables, attempts, instanceRestorer(manager.broker.schema));
  const arbitrator = new Arbitrator(manager, framework, cluster, oldTables, rollbacks, attempts);
  const traces = new TraceRpcs(rpcs, (nodeId, id) => new Tags(manager.broker.config.root).creatorsOf({ nodeId, id }));
  for (const part of [attempts, rollbacks, arbitrator, traces]) cleanups.add(() => part.close());
  const orchestration = new Orchestration(rpcs, arbitrator, traces);
  const rollouts = new Rollouts(rpcs, orchestration, traces, oldTables);
  new CommitAll(manager, orchestration, traces, connections);
  serveRollback(manager, (nodeIds, request) => rollouts.rollBack(nodeIds, request));
  serveReplays(manager);
  publishWindowChanges(manager.broker);
  return { arbitrator, orchestration, rollouts };
}

/** Call this after the services have started. */
export function recordUrgentWrites({ manager }: ForwardingParts): void {
  manager.broker.core.config.derivers.push(
    urgentRecorder(manager, (root, nodeId, id) => new Tags(root).instancesOf({ nodeId, id }).length > 0),
  );
}

export function startInventory(
  { broker, cluster, settings, clock, log, cleanups }: AppContext,
  { manager, framework, rpcs }: ForwardingParts,
): Observer {
  const controls = new InventoryControls(settings, cluster, clock);
  const ownersOn: OwnersOn = (nodeId) =>
    new Tags(broker.config.root).hasAnyOn(nodeId) ? ownerReader(broker.config.root, nodeId) : undefined;
  const poller = new Poller(settings, controls.isPolling, ownersOn, clock, log);
  const observer = new Observer(broker, cluster, framework, poller);
  const listing = new NodeListing(broker, cluster, framework, observer, clock);
  for (const part of [controls, poller, listing]) cleanups.add(() => part.close());
  const prober = new Prober(cluster, settings, controls, clock);
  new Topology(manager, cluster, prober, cleanups);
  framework.on('reconciled', (writer) => prober.watch(writer));
  publishSwitchEvents(broker, framework);
  relayNotifications(broker, cluster.peers, clock);
  serveEntityOwners(broker, cluster);
  serveControlRpcs(rpcs, controls);
  return observer;
}

export function serveSwitchRpcs({ rpcs }: ForwardingParts, observer: Observer): void {
  new RequestedReconciliation(rpcs);
  serveAdoption(rpcs);
  serveRuleRpcs(rpcs);
  serveBundleRpcs(rpcs);
  serveChannelRpcs(rpcs);
  serveAsyncConfigRpcs(rpcs);
  serveTableRpcs(rpcs);
  serveExperimenterRpcs(rpcs);
  serveStatisticsRpcs(rpcs, observer);
}

export function serveStatus(
  { storage, alarms, cleanups }: AppContext,
  { manager, framework, registry, dialer, refused, rpcs }: ForwardingParts,
  { arbitrator, orchestration, rollouts }: ReturnType<typeof startUpgrades>,
  observer: Observer,
): { status: StatusReporter; metrics: Metrics } {
  const { cluster } = rpcs;
  new RuleFinder(rpcs, observer);
  new PipelineReader(rpcs, observer);
  serveAddressSearch(rpcs);
  serveLinks(rpcs, observer);
  serveTraffic(rpcs, observer);
  serveHistory(manager, cluster, cleanups);
  publishRevisions(manager.broker);
  const status = new StatusReporter(
    manager,
    cluster,
    registry,
    framework,
    arbitrator,
    (id) => orchestration.awaitsCommit(id),
    refusedReader(cluster, refused),
    () => rollouts.status(),
    () => [...alarms(), ...dialer.alarms(), arbitrator.attempts.alarmOf() ?? []].flat(),
  );
  const notifier = new TroubleNotifier(manager, cluster, status);
  cleanups.add(() => notifier.close());
  return { status, metrics: new Metrics(manager, cluster, storage, status, refused, observer) };
}

export function writeEffects(
  { cluster }: AppContext,
  { manager, connections }: ForwardingParts,
  status: StatusReporter,
): WriteEffects {
  return withOwnerReports({
    confirm: confirmer(manager, cluster),
    connectionFlush(text: string): ReturnType<WriteEffects['connectionFlush']> {
      const flush = connections.afterChange(text);
      return (commit, alsoOn) =>
        flush([...new Set([...manager.writesIn(commit).map(({ nodeId }) => nodeId), ...alsoOn])]);
    },
    stagedOn: (commit) => stagedSwitches(manager, commit),
    plan: dryRunner(manager, cluster),
    report: reporter(manager, (nodeIds) => status.phasesOf(nodeIds)),
    resolveLines: linesResolver(manager, cluster, ownerReader),
  });
}
