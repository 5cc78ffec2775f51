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

/** Work on a connecting switch, before that enters the inventory. */
export interface Participant {
  readonly name: string;
  /** The higher number runs first, and equals run together. Flow-node is 2, and the arbitrator 1. */
  readonly priority: number;
  /** A failure disconnects the switch. The signal fires when the connection ends. */
  reconcile(connecting: Switch, signal: AbortSignal): void | Promise<void>;
}

/** @internal The parts of the controller that applications reach. */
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

/** An application's registration with the controller. Closing it releases all that was registered through it. */
export class Provider<M extends ModelShape = Model> extends Broker<M> {
  /** The controller's log, with the application's name on each record. */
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
   * What `?wait=installed` does: resolves once the switches have confirmed or staged a commit of config.
   * @param timeoutMs - By default 30 s.
   * @throws {DataError} With the `appTag` `not-installed` or `timeout`. The commit stays stored.
   */
  async confirm(commit: Commit, timeoutMs?: number): Promise<void> {
    await this.scope.answer(this.platform.effects.confirm(commit, timeoutMs));
  }

  /** The switches on which a commit of config is only staged, so that they go on forwarding without it. */
  stagedOn(commit: Commit): string[] {
    return this.platform.effects.stagedOn(commit);
  }

  /** Makes the application known under the provider's name, so that status lists it. The registration is stored. */
  async registerApplication(): Promise<void> {
    await this.untypedRpcs.invoke('flowkeeper:register-application', { name: this.scope.name });
  }

  /**
   * Says that the application has written all of its config, so that an upgrade which awaits its name can be committed.
   * @param switches - Names or node ids. Without them it holds for all, also those that have not connected yet.
   * @returns False when no upgrade is under way, so that the report counts for nothing.
   */
  async reportReplay(switches?: readonly string[]): Promise<boolean> {
    // An empty list would mean all.
    if (switches?.length === 0) return isUpgradeUnderWay(this.platform.manager.broker.config.root);
    const input = { name: this.scope.name, nodes: switches };
    return (await this.untypedRpcs.invoke('flowkeeper:report-replay', input)).result === true;
  }

  private get untypedRpcs(): Rpcs {
    return this.rpcs as Rpcs;
  }

  /**
   * The present connection of a switch, once that is reconciled.
   * @param idOrName - Such as `openflow:1`, or its name in the network.
   * @returns Undefined while the switch is away. In a cluster also while another member owns it; the RPCs reach it there.
   */
  switch(idOrName: string): Switch | undefined {
    const { manager, framework } = this.platform;
    this.scope.checkOpen();
    const writer = manager.nodes.peek(nodeIdOf(networkOf(manager.broker.config.root), idOrName) ?? '')?.writer;
    return writer && !framework.isReconciling(writer) ? Switch.of(writer.session) : undefined;
  }

  /** Gets every packet from every reconciled switch. Nobody waits for the handler, and its failures are logged. */
  onPacketIn(handler: PacketInHandler): Registration {
    const { scope, platform } = this;
    return scope.hold(() =>
      addTo(platform.packetHandlers, (packet, from) =>
        scope.notify('a packet-in handler', () => handler(packet, from)),
      ),
    );
  }

  /**
   * Makes this the handler of a service.
   * @param instances - The list of its instances.
   * @param generate - Writes the entries that one instance makes. What it throws refuses the commit.
   */
  addServiceHandler<T = Data>(instances: Pattern<T>, generate: Generate<T>): Registration {
    const { scope, platform } = this;
    return scope.provide(() =>
      platform.services.addInProcess(scope, resolvePattern(scope.schema, instances), generate as Generate<Data>),
    );
  }

  /**
   * It takes part for the switches that connect from now on.
   * @throws {TypeError} When its priority is not a number.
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

/** A registration that uses what providers offer, and offers nothing itself. */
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
