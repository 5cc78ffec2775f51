import type { Cluster } from '../cluster/cluster.js';
import { FeatureLevel, ownerFeatureLevel } from '../cluster/feature-level.js';
import { listSome } from '../common/text.js';
import type { ForwardingManager } from '../forwarding/manager/manager.js';
import type { CompileContext } from '../forwarding/mapping/compile/context.js';
import { InvalidRule } from '../forwarding/mapping/compile/invalid.js';
import type { SwitchWriter } from '../forwarding/sync/writer.js';
import type { MemberName, ModelData } from '../model/data.js';
import { CodecError } from '../openflow/codec/bytes.js';
import { explainError } from '../openflow/messages/error-advice.js';
import type { ReconciliationFramework } from '../reconciliation/framework.js';
import { DisconnectedError, NoBundlesError, SwitchError } from '../switch/errors.js';
import type { ModError } from '../switch/mod-stream.js';
import { isReplaced } from '../yang/compiler/replaced-modules.js';
import { DataError } from '../yang/errors.js';
import { nodeOfInput } from './node-ref.js';
import { RpcCompileContext } from './ports.js';

type RpcOutput = Promise<ModelData | undefined> | Promise<void>;

function asAnswer(error: unknown): unknown {
  if (error instanceof InvalidRule || error instanceof CodecError) return new DataError('invalid-value', error.message);
  if (error instanceof SwitchError) return new DataError('operation-failed', error.message, undefined, 'refused');
  if (error instanceof NoBundlesError) return new DataError('operation-not-supported', error.message);
  if (error instanceof DisconnectedError)
    return new DataError('operation-failed', `the outcome is unknown: ${error.message}`, undefined, 'outcome-unknown');
  return error;
}

/** Converts errors that concern only the caller into `DataError`s, which leave the connection open. */
export async function answering<T>(work: () => Promise<T>): Promise<T> {
  try {
    return await work();
  } catch (error) {
    throw asAnswer(error);
  }
}

export function throwErrors(refusals: readonly ModError<{ readonly name: string }>[]): void {
  if (refusals.length === 0) return;
  const explained = new Set<string>();
  const causes = refusals.map(({ mod, error: { errorName } }) => {
    const cause = explained.has(errorName) ? errorName : explainError(errorName);
    explained.add(errorName);
    return `${mod.name}: ${cause}`;
  });
  throw new DataError('operation-failed', `the switch refused ${listSome(causes, 20)}`, undefined, 'refused');
}

/** Registers RPCs, and routes each call to the member that owns its switch. */
export class RpcRegistrar {
  constructor(
    readonly manager: ForwardingManager,
    readonly cluster: Cluster,
    readonly framework: ReconciliationFramework,
  ) {}

  nodeOf(input: ModelData): string {
    const { schema, config } = this.manager.broker;
    return nodeOfInput(schema, config.root, input, null);
  }

  /** Returns the context for compiling an input for a switch. Only the switch's owner knows its port names. */
  contextFor(nodeId: string): CompileContext {
    return new RpcCompileContext(nodeId, this.manager.factsOf(nodeId).ports);
  }

  global(name: string, handler: (input: ModelData, signal?: AbortSignal) => RpcOutput): void {
    const { broker } = this.manager;
    if (isReplaced(broker.schema, name)) return;
    broker.rpcs.implement(name, (input, _caller, _instance, signal) =>
      answering(async () => (await handler(input, signal)) ?? undefined),
    );
  }

  /**
   * Registers an RPC that names a switch by `node`, `idLeaf` or `switch`. It runs on the switch's owner, after every
   * acknowledged write. An owner of release 0.2.0 would ignore `newerLeaves`, so an input with one of them is refused.
   */
  atOwner(
    name: string,
    handler: (nodeId: string, input: ModelData, by: string, signal?: AbortSignal) => Promise<ModelData | undefined>,
    idLeaf: MemberName | null = 'node-id',
    newerLeaves: readonly MemberName[] = [],
  ): void {
    const { broker } = this.manager;
    if (isReplaced(broker.schema, name)) return;
    const call = this.cluster.atOwner(name, async (nodeId, { input, by }: { input: ModelData; by: string }, signal) => {
      await this.manager.nodes.loaded(nodeId);
      return handler(nodeId, input, by, signal);
    });
    broker.rpcs.implement(name, async (input, caller, _, signal) => {
      await broker.config.sync();
      const nodeId = nodeOfInput(broker.schema, broker.config.root, input, idLeaf);
      const newer = newerLeaves.find((leaf) => input[leaf] !== undefined);
      if (newer && ownerFeatureLevel(this.cluster.ownership, nodeId) < FeatureLevel.NETWORK)
        throw new DataError('operation-not-supported', `the owner of ${nodeId} runs a release without "${newer}"`);
      return call(nodeId, { input, by: caller.name }, signal);
    });
  }

  /** Like `atOwner`, for an RPC that sends messages to the switch in its `node` leaf. */
  routed(name: string, handler: (input: ModelData, writer: SwitchWriter, context: CompileContext) => RpcOutput): void {
    const run = (nodeId: string, input: ModelData): Promise<ModelData | undefined> =>
      answering(
        async () => (await handler(input, await this.framework.writerOf(nodeId), this.contextFor(nodeId))) ?? undefined,
      );
    this.atOwner(name, run, null);
  }
}
