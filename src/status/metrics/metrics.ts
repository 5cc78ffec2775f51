// The controller's own Prometheus series. The series of switches and links are in the neighbouring files.

import { Counter, Gauge, Histogram, Registry } from 'prom-client';
import type { Cluster } from '../../cluster/cluster.js';
import type { Pausable } from '../../common/pausable.js';
import { nameOf, networkOf } from '../../fleet/network.js';
import type { ForwardingManager } from '../../forwarding/manager/manager.js';
import { EVENT_KINDS } from '../../forwarding/sync/history.js';
import { isUpgrading } from '../../forwarding/upgrade-state/stored.js';
import type { Observer } from '../../inventory/statistics/observer.js';
import { type ModelData, objectIn } from '../../model/data.js';
import { pendingConfirmationIn } from '../../revisions/unconfirmed.js';
import type { Storage } from '../../storage/storage.js';
import { REFUSAL_CAUSES } from '../../switch/refusal.js';
import type { RefusedConnections } from '../../switch/refused-connections.js';
import { runBounded } from '../../yang/heap.js';
import { PHASES, type StatusReporter } from '../status.js';
import { Exposition, labelText } from './exposition.js';
import { addLinkSeries, LINK_SERIES } from './link-series.js';
import { addSwitchSeries, SWITCH_SERIES } from './switch-series.js';

const SECONDS = [0.001, 0.005, 0.025, 0.1, 0.5, 2.5, 10, 60];

/** This member's metrics. The values for switches are computed at each scrape. */
export class Metrics {
  private readonly registry: Registry = new Registry();
  private readonly requests: Histogram;
  private readonly refresh: () => Promise<void>;

  constructor(
    private readonly manager: ForwardingManager,
    private readonly cluster: Cluster,
    storage: Pick<Storage, 'writeFailure'>,
    status: StatusReporter,
    refused: RefusedConnections,
    private readonly observer: Observer,
  ) {
    const { broker, history, clock } = manager;
    const registers = [this.registry];
    const gauge = (name: string, help: string, ...labelNames: string[]): Gauge =>
      new Gauge({ name, help, labelNames, registers });
    const counter = (name: string, help: string, ...labelNames: string[]): Counter =>
      new Counter({ name, help, labelNames, registers });
    const histogram = (name: string, help: string, ...labelNames: string[]): Histogram =>
      new Histogram({ name, help, labelNames, registers, buckets: SECONDS });

    const switches = gauge('flowkeeper_switches', 'Switches by phase.', 'phase');
    const connected = gauge('flowkeeper_switch_connected', 'Whether the switch is connected.', 'node', 'name');
    const entries = gauge(
      'flowkeeper_entries',
      'Flows, groups and meters in config, by state.',
      'node',
      'name',
      'state',
    );
    const alarms = gauge('flowkeeper_window_alarms', 'Upgrade windows that need an operator.');
    const switchAlarms = gauge(
      'flowkeeper_switch_alarms',
      'Switches with guarded flows, repairs that do not stick, an unfinished rollback, or a shared datapath id.',
    );
    const controllerAlarms = gauge(
      'flowkeeper_controller_alarms',
      "Alarms that are no one switch's, such as those of the store.",
    );
    const guarded = gauge('flowkeeper_guarded_flows', 'Flows whose removal the guard holds back.');
    const unconfirmed = gauge('flowkeeper_unconfirmed_commit', 'Whether a commit goes back unless it is confirmed.');
    const upgrading = gauge('flowkeeper_upgrade_in_progress', 'Whether the upgrade flag is set.');
    const inTouch = gauge('flowkeeper_in_touch', 'Whether this member reaches its store. Always 1 without a cluster.');
    const writable = gauge('flowkeeper_store_writable', 'Whether a write could be stored now.');
    const events = counter('flowkeeper_switch_events_total', "Events in the switches' histories.", 'kind');
    const refusals = counter(
      'flowkeeper_refused_connections_total',
      'OpenFlow connections that were turned away.',
      'cause',
    );
    const commits = counter(
      'flowkeeper_config_commits_total',
      "Commits of config, the controller's own records included.",
    );
    const reconciliations = histogram(
      'flowkeeper_reconciliation_seconds',
      "From a switch's connecting to the end of its reconciliation.",
    );
    this.requests = histogram('flowkeeper_http_request_seconds', 'Answered HTTP requests.', 'method', 'status');
    const memory = gauge('process_resident_memory_bytes', 'Memory in use.');
    const processor = counter('process_cpu_seconds_total', 'Processor time.');
    gauge('process_start_time_seconds', 'When the process started.').set(
      Math.round(clock.now() / 1000 - process.uptime()),
    );

    for (const kind of EVENT_KINDS) events.inc({ kind }, 0);
    history.on('event', ({ kind, msSinceConnect }) => {
      events.inc({ kind });
      if (msSinceConnect !== undefined) reconciliations.observe(msSinceConnect / 1000);
    });
    for (const cause of REFUSAL_CAUSES) refusals.inc({ cause }, 0);
    refused.on('refused', (cause) => refusals.inc({ cause }));
    broker.config.listen([], () => commits.inc());
    // A listener's first call reports existing data, which is not a commit.
    commits.reset();

    this.refresh = async () => {
      const nodes = await status.summariesHere();
      for (const each of [connected, entries, processor]) each.reset();
      for (const phase of PHASES) switches.set({ phase }, nodes.filter((node) => node.phase === phase).length);
      for (const { id, name, phase, counts } of nodes) {
        const labels = { node: String(id), ...(name !== undefined && { name: String(name) }) };
        connected.set(labels, Number(phase !== 'disconnected'));
        for (const [state, count] of Object.entries((counts ?? {}) as ModelData))
          entries.set({ ...labels, state }, Number(count));
      }
      alarms.set(nodes.filter((node) => objectIn(node, 'window')?.alarm).length);
      switchAlarms.set(nodes.filter(({ alarm }) => alarm).length);
      controllerAlarms.set(status.alarms().length);
      guarded.set(nodes.reduce((sum, node) => sum + Number(node.guarded ?? 0), 0));
      unconfirmed.set(Number(pendingConfirmationIn(broker.config.root) !== undefined));
      upgrading.set(Number(isUpgrading(broker.config.root)));
      inTouch.set(Number(cluster.ownership.isInTouch));
      writable.set(Number(storage.writeFailure === undefined));
      memory.set(process.memoryUsage.rss());
      const { user, system } = process.cpuUsage();
      processor.inc((user + system) / 1e6);
    };
  }

  observeRequest(method: string, status: number, ms: number): void {
    this.requests.observe({ method, status }, ms / 1000);
  }

  async render(): Promise<{ type: string; text: string }> {
    await this.refresh();
    const own = await this.registry.metrics();
    return { type: this.registry.contentType, text: own + (await runBounded(this.networkText())) };
  }

  /** Renders the series of the switches that this member owns, and of their links. */
  private *networkText(): Pausable<string> {
    const { broker, settings } = this.manager;
    const network = networkOf(broker.config.root);
    const out = new Exposition({ ...SWITCH_SERIES, ...LINK_SERIES });
    const switches = new Map(
      [...this.observer.switches].filter(
        ([node, { writer }]) => writer.session.channel.closeReason === undefined && !this.cluster.isElsewhere(node),
      ),
    );
    for (const [node, statistics] of switches)
      yield* addSwitchSeries(out, statistics, labelText({ node, name: nameOf(network, node) }), settings);
    yield* addLinkSeries(out, network, broker.operational.root, switches);
    return out.text();
  }
}
