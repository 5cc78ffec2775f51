import type { Logger } from 'pino';
import { Broker } from '../broker/api/broker.js';
import type { Datastore } from '../broker/api/datastore.js';
import type { WriteEffects } from '../broker/api/effects.js';
import type { ModelShape } from '../broker/api/model.js';
import type { Notifications } from '../broker/api/notifications.js';
import type { Commit } from '../broker/commit/commit.js';
import type { Rpcs } from '../broker/rpc/rpcs.js';
import type { Role } from '../broker/scope.js';
import { addTo, type Registration } from '../common/cleanup.js';
import { networkOf, nodeIdOf } from '../fleet/network.js';
import type { ForwardingManager } from '../forwarding/manager/manager.js';
import { isUpgradeUnderWay } from '../forwarding/upgrade-state/stored.js';
import type { Model } from '../model/generated.js';
import type { MessageOf } from '../openflow/messages/message.js';
import type { ReconciliationFramework } from '../reconciliation/framework.js';
import type { Generate } from '../services/in-process.js';
import type { Services } from '../services/services.js';
import type { Data } from '../yang/data/data.js';
import { type Pattern, resolvePattern } from '../yang/data/typed-path.js';
import { Switch } from './switch.js';

export type PacketInHandler = (packet: MessageOf<'packet_in'>, from: Switch) => unknown;

/** A step that runs for each connecting switch, before the switch appears in the inventory. */
export interface Participant {
  readonly name: string;
  /**
   * Higher priorities run first, and equal ones run concurrently. The built-in flow-node participant has 2, and the
   * arbitrator 1.
   */
  readonly priority: number;
  /** Does the work for one switch. An error disconnects the switch. `signal` fires when the connection ends. */
  reconcile(connecting: Switch, signal: AbortSignal): void | Promise<void>;
}

/** @internal The parts of the controller that applications can reach. */
export class Platform {
  readonly packetHandlers: Set<PacketInHandler> = new Set();

  constructor(
    readonly manager: ForwardingManager,
    readonly framework: ReconciliationFramework,
    readonly effects: WriteEffects,
    readonly services: Services,
  ) {
    framework.on('reconciled', ({ session }) =>
      session.channel.on('message', ({ message }) => {
        if (message.type === 'packet_in')
          for (const handler of this.packetHandlers) handler(message, Switch.of(session));
      }),
    );
  }
}

/** An application's registration with the controller. Closing it releases everything that was registered through it. */
export class Provider<M extends ModelShape = Model> extends Broker<M> {
  /** The controller's logger, which adds the application's name to each record. */
  readonly log: Logger;

  /** @internal */
  constructor(
    private readonly platform: Platform,
    name: string,
    role: Role,
  ) {
    super(platform.manager.broker.core, name, role);
    this.log = platform.manager.log.child({ application: name });
  }

  /**
   * Resolves once the switches have confirmed or staged a commit of config, like `?wait=installed` in RESTCONF.
   * @param timeoutMs - The default is 30 s.
   * @throws {DataError} With the `appTag` `not-installed` or `timeout`. The commit stays stored in either case.
   */
  async confirm(commit: Commit, timeoutMs?: number): Promise<void> {
    await this.scope.answer(this.platform.effects.confirm(commit, timeoutMs));
  }

  /** Returns the node ids of the switches on which a commit of config is only staged, and so is not forwarding yet. */
  stagedOn(commit: Commit): string[] {
    return this.platform.effects.stagedOn(commit);
  }

  /**
   * Registers the application under the provider's name, so that status lists it. The registration survives restarts.
   */
  async registerApplication(): Promise<void> {
    await this.untypedRpcs.invoke('flowkeeper:register-application', { name: this.scope.name });
  }

  /**
   * Reports that the application has written all its config, so that an upgrade that awaits it can be committed.
   * @param switches - Names or node ids. By default the report covers all switches, including those that have not
   * connected yet.
   * @returns False if no upgrade is under way, in which case the report has no effect.
   */
  async reportReplay(switches?: readonly string[]): Promise<boolean> {
    // The RPC would read an empty list as all switches.
    if (switches?.length === 0) return isUpgradeUnderWay(this.platform.manager.broker.config.root);
    const input = { name: this.scope.name, nodes: switches };
    return (await this.untypedRpcs.invoke('flowkeeper:report-replay', input)).result === true;
  }

  private get untypedRpcs(): Rpcs {
    return this.rpcs as Rpcs;
  }

  /**
   * Returns a switch's present connection, once the switch has been reconciled.
   * @param idOrName - A node id such as `openflow:1`, or the switch's name in the network.
   * @returns Undefined if the switch is disconnected, or if another cluster member owns it. RPCs reach a switch at any
   * member.
   */
  switch(idOrName: string): Switch | undefined {
    const { manager, framework } = this.platform;
    this.scope.checkOpen();
    const writer = manager.nodes.peek(nodeIdOf(networkOf(manager.broker.config.root), idOrName) ?? '')?.writer;
    return writer && !framework.isReconciling(writer) ? Switch.of(writer.session) : undefined;
  }

  /**
   * Calls the handler for every packet-in from every reconciled switch. The controller does not wait for the handler,
   * and logs its errors.
   */
  onPacketIn(handler: PacketInHandler): Registration {
    const { scope, platform } = this;
    return scope.hold(() =>
      addTo(platform.packetHandlers, (packet, from) =>
        scope.notify('a packet-in handler', () => handler(packet, from)),
      ),
    );
  }

  /**
   * Makes this application the handler of a service.
   * @param instances - The list that holds the service's instances.
   * @param generate - Writes the entries for one instance. If it throws, the commit is refused.
   */
  addServiceHandler<T = Data>(instances: Pattern<T>, generate: Generate<T>): Registration {
    const { scope, platform } = this;
    return scope.provide(() =>
      platform.services.addInProcess(scope, resolvePattern(scope.schema, instances), generate as Generate<Data>),
    );
  }

  /**
   * Adds a participant, which runs for every switch that connects from now on.
   * @throws {TypeError} If its priority is not a number.
   */
  addParticipant(participant: Participant): Registration {
    const { name, priority } = participant;
    if (!Number.isFinite(priority)) throw new TypeError(`the participant ${name} needs a number as its priority`);
    return this.scope.provide(() =>
      this.platform.framework.register({
        name,
        priority,
        reconcile: async ({ session }, signal) => participant.reconcile(Switch.of(session), signal),
      }),
    );
  }
}

type Offers = 'addValidator' | 'addCommitHandler' | 'addRefresher' | 'createProducer';

/**
 * A restricted {@link Provider}. It can read, write, listen and call RPCs, but cannot add validators, implement RPCs or
 * publish notifications.
 */
export interface Consumer<M extends ModelShape = Model>
  extends Registration,
    Pick<
      Provider<M>,
      | 'root'
      | 'log'
      | 'confirm'
      | 'stagedOn'
      | 'registerApplication'
      | 'reportReplay'
      | 'switch'
      | 'onPacketIn'
      | 'mounted'
    > {
  readonly config: Omit<Datastore, Offers>;
  readonly operational: Omit<Datastore, Offers>;
  readonly rpcs: Pick<Rpcs<M>, 'invoke'>;
  readonly notifications: Pick<Notifications<M>, 'subscribe'>;
}
