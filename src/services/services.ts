import type { Broker } from '../broker/api/broker.js';
import type { WriteEffects } from '../broker/api/effects.js';
import type { UpdateFn } from '../broker/commit/draft.js';
import type { Caller, Scope } from '../broker/scope.js';
import type { Cluster } from '../cluster/cluster.js';
import type { Cleanup } from '../common/cleanup.js';
import type { ForwardingManager } from '../forwarding/manager/manager.js';
import { leafListIn, objectIn, stringIn } from '../model/data.js';
import type { Data, DataObject } from '../yang/data/data.js';
import type { DataPath } from '../yang/data/path.js';
import { DataError } from '../yang/errors.js';
import { Catalogue } from './catalogue.js';
import { ServiceHandlers } from './handlers.js';
import { type Generate, inProcessHandler } from './in-process.js';
import { RemoteHandler } from './remote.js';
import { serveCreated } from './report.js';
import { type TransactionReport, Transactions } from './transactions.js';

export class Services {
  private readonly broker: Broker;
  private readonly catalogue: Catalogue;
  private readonly handlers: ServiceHandlers;
  private readonly transactions: Transactions;
  private readonly remotes: Map<Caller, RemoteHandler> = new Map();

  constructor(
    manager: ForwardingManager,
    cluster: Cluster,
    private readonly effects: WriteEffects,
    timeoutMs: number,
  ) {
    const { broker } = manager;
    this.broker = broker;
    this.catalogue = new Catalogue(broker.schema);
    this.handlers = new ServiceHandlers(broker, cluster, this.catalogue);
    this.transactions = new Transactions(manager, this.catalogue, this.handlers, timeoutMs);
    serveCreated(broker, this.catalogue);
    broker.rpcs.implement('clixon-controller:controller-commit', (input, caller) => this.commit(input, caller));
    broker.rpcs.implement('clixon-controller:transaction-actions-done', ({ tid }, caller) =>
      this.remoteOf(caller).finish(tid as bigint),
    );
    broker.rpcs.implement(
      'clixon-controller:transaction-error',
      ({ tid, origin = 'a handler', reason = 'no reason was given' }, caller) =>
        this.remoteOf(caller).finish(tid as bigint, `${origin} refused transaction ${tid}: ${reason}`),
    );
  }

  close(): void {
    this.transactions.close();
  }

  addInProcess(scope: Scope, instances: DataPath, generate: Generate<Data>): Cleanup {
    return this.handlers.add(inProcessHandler(scope, this.catalogue.serviceAt(instances), generate));
  }

  /**
   * Registers a remote handler until its scope is closed. If it names no services, it gets all that have no other
   * handler.
   */
  addRemote(scope: Scope, named: readonly string[], notify: (announcement: DataObject) => void): void {
    const services = named.map((text) => {
      const { service, instance } = this.catalogue.parse(text);
      if (instance)
        throw new DataError(
          'invalid-value',
          `a handler takes a whole service, such as ${service}, and not one instance`,
        );
      return service;
    });
    const handled = services.length > 0 ? services : undefined;
    const handler = new RemoteHandler(scope.name, handled, this.broker.schema, this.catalogue, notify);
    scope.hold(() => this.handlers.add(handler));
    scope.hold(() => {
      this.remotes.set(scope.caller, handler);
      return () => this.remotes.delete(scope.caller);
    });
    scope.hold(() => () => handler.close());
  }

  /** Returns what a handler with a job sees as the candidate: that job's proposal, wherever it was edited. */
  proposalFor(caller: Caller): DataObject | undefined {
    return this.remotes.get(caller)?.proposal;
  }

  remoteOf(caller: Caller): RemoteHandler {
    const handler = this.remotes.get(caller);
    if (handler) return handler;
    throw new DataError(
      'operation-failed',
      'only the NETCONF session that has subscribed to the stream service-commit can act as its handler',
    );
  }

  private async commit(input: DataObject, caller: Caller): Promise<DataObject> {
    const { core, scope } = this.broker;
    const push = stringIn(input, 'push') ?? 'NONE';
    const source = stringIn(input, 'source')?.endsWith('running') ? 'running' : 'candidate';
    const forced = input.actions === 'FORCE' ? leafListIn(input, 'service-instance').map(String) : undefined;
    const mode = push === 'COMMIT' ? undefined : 'dry-run';
    const submit = (update: UpdateFn): Promise<TransactionReport> =>
      this.transactions.submit({ scope, caller, update, mode }, { source, forced });
    const fromCandidate = (): Promise<TransactionReport> =>
      mode ? submit(core.candidate.plan()) : core.candidate.commit(caller, submit);
    const { commit, tid, tags } = await (source === 'running' ? submit(() => undefined) : fromCandidate());
    if (push === 'COMMIT' && input.wait) await this.effects.confirm(commit, undefined);
    const difference = push === 'NONE' ? objectIn(await this.effects.plan(commit), 'flowkeeper:plan') : undefined;
    return { tid, service: tags.length > 0 ? tags : undefined, node: difference?.node };
  }
}
