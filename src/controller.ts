import type { AddressInfo } from 'node:net';
import type { Logger } from 'pino';
import { type Broker, openBroker } from './broker/broker.js';
import type { ModelShape } from './broker/model.js';
import { type Clock, systemClock, within } from './common/clock.js';
import { confirmCommit } from './forwarding/confirmation.js';
import { UPGRADE_CONFIG } from './forwarding/ledger.js';
import { ForwardingManager } from './forwarding/manager.js';
import { planOfCommit } from './forwarding/preview.js';
import { publishNodes } from './inventory/nodes.js';
import { Observer } from './inventory/observer.js';
import { Poller, type PollIntervals } from './inventory/poller.js';
import { STATISTICS_KINDS } from './inventory/statistics.js';
import { StatusReporter } from './inventory/status.js';
import { publishSwitchEvents } from './inventory/switch-events.js';
import { Topology } from './inventory/topology.js';
import { serveBundleRpcs } from './operations/bundles.js';
import { Calls } from './operations/calls.js';
import { serveChannelRpcs } from './operations/channel.js';
import { serveRuleRpcs } from './operations/rules.js';
import { serveStatisticsRpcs } from './operations/statistics.js';
import { loadPlugin } from './plugins/load.js';
import type { Model } from './plugins/model.js';
import { type SomePlugin, startPlugin } from './plugins/plugin.js';
import { type Consumer, Platform, Provider } from './plugins/provider.js';
import { Arbitrator } from './reconciliation/arbitrator.js';
import { startAudits } from './reconciliation/auditor.js';
import { flowNode, RequestedReconciliation } from './reconciliation/flow-node.js';
import { ReconciliationFramework } from './reconciliation/framework.js';
import { Orchestration } from './reconciliation/orchestration.js';
import { isLoopback } from './restconf/access.js';
import { publishSelfDescription } from './restconf/discovery.js';
import { createHttpServer } from './restconf/server.js';
import { type Address, type Settings, SettingsError } from './settings/settings.js';
import { openLmdbStorage } from './storage/lmdb.js';
import { formatAddress } from './switch/channel.js';
import { SwitchListener } from './switch/listener.js';
import { SessionRegistry } from './switch/registry.js';
import { loadSchema } from './yang/load.js';

/** @internal */
export interface StartOptions {
  readonly settings: Settings;
  readonly log: Logger;
  readonly clock?: Clock;
  readonly plugins?: readonly SomePlugin[];
}

export interface Controller extends AsyncDisposable {
  /** @internal */
  readonly broker: Broker;
  /** The addresses in use, with the real port where 0 was asked for. */
  readonly openflow: readonly Address[];
  readonly http: Address;
  /** Registers an application. The name is for logs and errors. */
  registerConsumer<M extends ModelShape = Model>(name: string): Consumer<M>;
  registerProvider<M extends ModelShape = Model>(name: string): Provider<M>;
  /** Closes every registration, and leaves the switches forwarding as they are. */
  close(): Promise<void>;
}

/** How long requests under way may take to finish when the controller stops. */
const SHUTDOWN_GRACE_MS = 3000;

async function bind(
  name: 'openflow' | 'http',
  { host, port }: Address,
  listen: (host: string, port: number) => Promise<number>,
): Promise<Address> {
  try {
    return { host, port: await listen(host, port) };
  } catch (error) {
    const { code, message } = error as NodeJS.ErrnoException;
    const cause = code === 'EADDRINUSE' ? 'the port is in use' : message;
    throw new SettingsError(
      `cannot listen on ${formatAddress(host, port)}: ${cause}; choose another address with --${name}`,
    );
  }
}

interface Forwarding {
  readonly manager: ForwardingManager;
  readonly framework: ReconciliationFramework;
  readonly arbitrator: Arbitrator;
}

function startForwarding(
  broker: Broker,
  registry: SessionRegistry,
  { settings, log }: StartOptions,
  clock: Clock,
): Forwarding {
  const manager = new ForwardingManager(
    broker,
    {
      validation: settings.validation,
      foreign: settings.foreign,
      reconciliationStrategy: settings['reconciliation.strategy'],
      arbitratorStrategy: settings['arbitrator.strategy'],
      keepaliveMs: settings['arbitrator.keepalive'],
      auditForeign: settings['audit.foreign'],
      tableMiss: settings['table-miss'],
      exemptTables: settings['exempt.tables'],
      exemptCookies: settings['exempt.cookies'],
    },
    clock,
    log,
  );
  const framework = new ReconciliationFramework(
    registry,
    manager,
    { timeoutMs: settings['reconciliation.timeout'], concurrency: settings['reconciliation.concurrency'] },
    clock,
    log,
  );
  framework.register(flowNode);
  const arbitrator = new Arbitrator(manager, framework, {
    timeoutMs: settings['arbitrator.timeout'],
    onTimeout: settings['arbitrator.on-timeout'],
    outcomeTimeoutMs: settings['switch.reply-timeout'],
  });
  new Orchestration(manager, framework, arbitrator);
  new RequestedReconciliation(manager, framework);
  new StatusReporter(manager, registry, framework, arbitrator);
  startAudits(framework, settings['audit.interval'], clock);
  return { manager, framework, arbitrator };
}

function startInventory(broker: Broker, { manager, framework }: Forwarding, settings: Settings, clock: Clock): Poller {
  const intervals = Object.fromEntries(STATISTICS_KINDS.map((kind) => [kind, settings[`statistics.${kind}`]]));
  const poller = new Poller(intervals as PollIntervals, clock);
  const observer = new Observer(framework, poller);
  publishNodes(broker, framework, observer);
  publishSwitchEvents(broker, framework);
  new Topology(
    broker,
    framework,
    { intervalMs: settings['topology.interval'], expiryMs: settings['topology.expiry'] },
    clock,
  );
  const calls = new Calls(manager, framework);
  serveRuleRpcs(calls);
  serveBundleRpcs(calls);
  serveChannelRpcs(calls);
  serveStatisticsRpcs(calls, observer);
  return poller;
}

/** @internal The one place that wires the parts together. */
export async function startController(options: StartOptions): Promise<Controller> {
  const { settings, log, clock = systemClock } = options;
  if (!isLoopback(settings.http.host)) {
    throw new SettingsError(
      `HTTP has no users, so it can only listen on a loopback address, not on ${settings.http.host}`,
    );
  }
  const cleanups: (() => unknown)[] = [];
  let ready = false;
  const close = async (): Promise<void> => {
    ready = false;
    for (const cleanup of cleanups.splice(0).reverse()) await cleanup();
  };
  try {
    const plugins = [...(await Promise.all(settings.plugin.map(loadPlugin))), ...(options.plugins ?? [])];
    const schema = loadSchema(plugins.flatMap(({ yang = [] }) => yang));
    const storage = await openLmdbStorage(settings.data);
    cleanups.push(() => storage.close());
    const broker = await openBroker(schema, storage, { clock, log, timeoutMs: settings['plugin-timeout'] });
    cleanups.push(() => broker.hub.close());
    const registry = new SessionRegistry(clock, log);
    const forwarding = startForwarding(broker, registry, options, clock);
    const { manager, framework, arbitrator } = forwarding;
    const poller = startInventory(broker, forwarding, settings, clock);
    cleanups.push(
      () => poller.close(),
      () => manager.close(),
      () => arbitrator.close(),
    );
    if (settings.upgrade) await broker.config.update((draft) => draft.put(`${UPGRADE_CONFIG}/upgradeInProgress`, true));
    const platform = new Platform(manager, framework);
    for (const plugin of plugins) cleanups.push(await startPlugin(plugin, platform));

    const listener = new SwitchListener(
      registry,
      {
        handshakeTimeoutMs: settings['switch.handshake-timeout'],
        echoIntervalMs: settings['switch.echo-interval'],
        replyTimeoutMs: settings['switch.reply-timeout'],
      },
      clock,
      log,
    );
    const app = createHttpServer(broker, {
      effects: {
        confirm: (commit, ms) => confirmCommit(manager, commit, ms),
        plan: (commit) => planOfCommit(manager, commit),
      },
      isReady: () => ready,
      clock,
      log,
    });
    cleanups.push(
      () => listener.close(),
      async () => {
        await within(clock, SHUTDOWN_GRACE_MS, app.close());
        app.server.closeAllConnections();
      },
    );
    // HTTP first: a start that is going to fail must not have touched any switch.
    const http = await bind('http', settings.http, async (host, port) => {
      await app.listen({ host, port });
      return (app.server.address() as AddressInfo).port;
    });
    await publishSelfDescription(broker, `http://${formatAddress(http.host, http.port)}`);
    const openflow: Address[] = [];
    for (const address of settings.openflow)
      openflow.push(await bind('openflow', address, (host, port) => listener.listen(host, port)));
    ready = true;
    return {
      broker,
      openflow,
      http,
      registerConsumer: <M extends ModelShape>(name: string) => new Provider<M>(platform, name, 'consumer'),
      registerProvider: <M extends ModelShape>(name: string) => new Provider<M>(platform, name, 'provider'),
      close,
      [Symbol.asyncDispose]: close,
    };
  } catch (error) {
    await close();
    throw error;
  }
}
