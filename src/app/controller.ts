import type { Broker } from '../broker/api/broker.js';
import type { ModelShape } from '../broker/api/model.js';
import { checkClusterSettings } from '../cluster/join.js';
import { routeToOwners } from '../cluster/routed-rpcs.js';
import { CleanupStack } from '../common/cleanup.js';
import { systemClock } from '../common/clock.js';
import { UPGRADE_CONFIG } from '../forwarding/upgrade-state/stored.js';
import type { Model } from '../model/generated.js';
import { loadPlugin } from '../plugins/load.js';
import { type SomePlugin, schemaOfPlugins, startPlugin } from '../plugins/plugin.js';
import { type Consumer, Platform, Provider } from '../plugins/provider.js';
import { serveRevisions } from '../rpc/revisions.js';
import { Services } from '../services/services.js';
import type { Address } from '../settings/kinds.js';
import { ConfirmationDeadline } from '../upgrade/deadline.js';
import { type ContextOptions, openContext } from './context.js';
import { openAccess, startHttp, startNetconf, startOpenFlow } from './listeners.js';
import {
  recordUrgentWrites,
  serveStatus,
  serveSwitchRpcs,
  startForwarding,
  startInventory,
  startUpgrades,
  writeEffects,
} from './wiring.js';

/** @internal */
export interface StartOptions extends ContextOptions {
  readonly plugins?: readonly SomePlugin[];
}

/** A running controller. */
export interface Controller extends AsyncDisposable {
  /** @internal */
  readonly broker: Broker;
  /** The addresses on which the controller listens. If port 0 was asked for, they have the real port. */
  readonly openflow: readonly Address[];
  readonly http: Address;
  /** Undefined unless the setting `netconf` is given. */
  readonly netconf: Address | undefined;
  /**
   * Resolves to the cause if the controller closes itself, as a member does when it cannot follow its cluster's config.
   */
  readonly failure: Promise<Error>;
  /**
   * Registers an application that only reads, writes, listens and calls RPCs.
   * @typeParam M - The model type that `flowkeeper types` generated for your modules.
   * @param name - The application's name in logs and errors.
   */
  registerConsumer<M extends ModelShape = Model>(name: string): Consumer<M>;
  /** Like {@link registerConsumer}, for an application that also provides validators, RPCs, services or shards. */
  registerProvider<M extends ModelShape = Model>(name: string): Provider<M>;
  /**
   * Stops the controller and closes every registration. The switches keep their rules and go on forwarding.
   * @throws The first error from any part, after all the other parts have been closed.
   */
  close(): Promise<void>;
}

/** @internal Starts the controller's parts in order. They are closed in reverse order. */
export async function startController(options: StartOptions): Promise<Controller> {
  const { settings } = options;
  checkClusterSettings(settings);
  const cleanups = new CleanupStack();
  let isUp = false;
  let closing: Promise<void> | undefined;
  const close = (): Promise<void> => {
    isUp = false;
    closing ??= cleanups.close();
    return closing;
  };
  try {
    const access = openAccess(settings, options.clock ?? systemClock, options.log);
    cleanups.add(() => access.close());
    const plugins = [...(await Promise.all(settings.plugin.map(loadPlugin))), ...(options.plugins ?? [])];
    const context = await openContext(options, schemaOfPlugins(plugins), cleanups);
    const { broker, cluster } = context;
    const parts = startForwarding(context);
    const upgrades = startUpgrades(context, parts);
    const { arbitrator, orchestration, rollouts } = upgrades;
    const observer = startInventory(context, parts);
    serveSwitchRpcs(parts, observer);
    const { status, metrics } = serveStatus(context, parts, upgrades, observer);
    if (settings.upgrade) await broker.config.update((draft) => draft.put(`${UPGRADE_CONFIG}/upgradeInProgress`, true));
    const effects = writeEffects(context, parts, status);
    const services = new Services(parts.manager, cluster, effects, settings['service-timeout']);
    cleanups.add(() => services.close());
    recordUrgentWrites(parts);
    const platform = new Platform(parts.manager, parts.framework, effects, services);
    routeToOwners(broker, cluster);
    // Wait, so that a plugin's first read of the topology shows the remembered links.
    await broker.core.operational.idle();
    for (const plugin of plugins) cleanups.add(await startPlugin(plugin, platform));

    serveRevisions(parts.manager, effects);
    // Starts after the plugins, whose validators and services take part in a revert.
    const deadline = new ConfirmationDeadline(
      parts.manager,
      cluster.ownership.member,
      {
        catchUp: (nodeId) => orchestration.catchUp(nodeId),
        rollBack: (nodeIds, request) => rollouts.rollBack(nodeIds, request),
      },
      arbitrator.attempts,
    );
    cleanups.add(() => deadline.close());
    // Open the client listeners first, so that a start that fails has not touched any switch.
    const netconf = await startNetconf(context, access, services, deadline);
    const http = await startHttp(context, {
      effects,
      access,
      metrics,
      isReady: () => isUp && cluster.ownership.isInTouch,
      writeFailure: () => context.storage.writeFailure,
    });
    // HTTP closes first, so that requests in progress still have their switches.
    const openflow = await startOpenFlow(context, parts).finally(() => cleanups.add(http.close));
    // The runner closes before HTTP, which waits for requests that in turn wait for a rollout.
    rollouts.runner.start();
    cleanups.add(() => rollouts.runner.close());
    const failure = broker.core.config.failed.promise;
    void failure.then(close);
    isUp = true;
    return {
      broker,
      openflow,
      http: http.address,
      netconf,
      failure,
      registerConsumer: <M extends ModelShape>(name: string) => new Provider<M>(platform, name, 'consumer'),
      registerProvider: <M extends ModelShape>(name: string) => new Provider<M>(platform, name, 'provider'),
      close,
      [Symbol.asyncDispose]: close,
    };
  } catch (error) {
    await close().catch((cause) => options.log.error({ err: cause }, 'the clean-up after a failed start failed too'));
    throw error;
  }
}
