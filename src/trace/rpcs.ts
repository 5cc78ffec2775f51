import { type Network, networkConfigIn, networkFrom, networkOf } from '../fleet/network.js';
import type { ModelData } from '../model/data.js';
import { itemsIn, leafListIn, numberIn, objectIn, stringIn } from '../model/data.js';
import { counted } from '../model/summaries.js';
import { nodeOfInput, nodeOfWord, unknownSwitch } from '../rpc/node-ref.js';
import type { RpcRegistrar } from '../rpc/registrar.js';
import { DataError } from '../yang/errors.js';
import { runBounded } from '../yang/heap.js';
import type { LineProblem } from './expectation-lines.js';
import { ExpectationLines, problemsText } from './expectation-lines.js';
import type { PipelineView } from './network-reader.js';
import { awayCaveats, NetworkReader, packedSwitch } from './network-reader.js';
import type { Pipeline } from './pipeline.js';
import type { CreatorReader } from './process/answers.js';
import { asModelData } from './process/answers.js';
import type { PackedNetwork, PackedSwitch } from './process/jobs.js';
import { packPipeline } from './process/packed-pipeline.js';
import { TraceProcess } from './process/trace-process.js';
import { ProgressBoard } from './progress-board.js';
import type { ProposedChange } from './proposal.js';
import type { TraceRequest } from './requests.js';

/**
 * The search process holds much memory, so it is kept only long enough for a client that rehearses one switch after
 * another.
 */
const IDLE_MS = { traces: 5 * 60_000, searches: 5000 };

const requestIn = (input: ModelData): TraceRequest => ({
  packet: stringIn(input, 'packet') ?? '',
  ct: leafListIn(input, 'ct').map(String),
});

const changesIn = (proposal: ModelData): ProposedChange[] =>
  itemsIn(proposal, 'change').map((item) => ({
    action: stringIn(item, 'action'),
    kind: stringIn(item, 'kind'),
    rule: stringIn(item, 'rule') ?? '',
  }));

const termsIn = (input: ModelData): { packets: string[]; expectations: string; limit: number | undefined } => ({
  packets: leafListIn(input, 'packets').map(String),
  expectations: stringIn(input, 'expectations') ?? '',
  limit: numberIn(input, 'limit'),
});

const failureOf = (subject: string, unmet: readonly LineProblem[]): string | undefined =>
  unmet.length > 0 ? `${subject} fails ${counted(unmet.length, 'expectation')}: ${problemsText(unmet)}` : undefined;

/**
 * The RPCs that trace and rehearse, and the expectation checks of commits. Searches run in a separate process, so that
 * no commit waits for one.
 */
export class TraceRpcs {
  readonly searches: TraceProcess;
  readonly reader: NetworkReader;
  readonly progress: ProgressBoard;
  private readonly traces: TraceProcess;

  constructor(
    private readonly rpcs: RpcRegistrar,
    private readonly creatorsOf: CreatorReader,
  ) {
    const { manager, cluster } = rpcs;
    this.traces = new TraceProcess(manager.clock, IDLE_MS.traces);
    this.searches = new TraceProcess(manager.clock, IDLE_MS.searches);
    this.reader = new NetworkReader(rpcs);
    this.progress = new ProgressBoard(cluster.peers);
    rpcs.atOwner('flowkeeper:trace', (nodeId, input, _, signal) => this.trace(nodeId, input, signal));
    rpcs.atOwner('flowkeeper:rehearse', (nodeId, input, _, signal) => this.rehearse(nodeId, input, signal));
    rpcs.global('flowkeeper:trace-network', (input, signal) => this.traceNetwork(input, signal));
    rpcs.global('flowkeeper:rehearse-network', (input, signal) => this.rehearseNetwork(input, signal));
    rpcs.global('flowkeeper:get-progress', async (input) => ({
      ...(await this.progress.of(stringIn(input, 'progress-id') ?? '')),
    }));
  }

  private get network(): Network {
    return networkOf(this.rpcs.manager.broker.config.root);
  }

  async close(): Promise<void> {
    await Promise.all([this.traces.close(), this.searches.close()]);
  }

  /** Returns why a pipeline must not be committed, if it fails one of its switch's own expectations. */
  async failedExpectations(pipeline: Pipeline, nodeId: string, expectations: string): Promise<string | undefined> {
    const { network } = this;
    const lines = new ExpectationLines(expectations, network);
    if (lines.problems.length === 0 && !lines.isFor(nodeId, 'switch')) return undefined;
    const before = await runBounded(packPipeline(pipeline));
    try {
      return failureOf('it', await this.traces.run('check', { nodeId, before, network, expectations }));
    } catch (error) {
      if (error instanceof DataError && error.tag === 'invalid-value') return error.message;
      throw error;
    }
  }

  /** Returns why the switches must not be committed, if the network would then fail an expectation with `deliver:`. */
  async failedNetworkExpectations(nodeIds: readonly string[], expectations: string): Promise<string | undefined> {
    const { network } = this;
    if (!new ExpectationLines(expectations, network).has('network')) return undefined;
    const committed = new Set(nodeIds);
    const packed = await this.reader.read(network, (id) => (committed.has(id) ? 'config' : 'held'), [], undefined);
    return failureOf('the network', await this.traces.run('checkNetwork', { ...packed, expectations }));
  }

  answer(output: object): Promise<ModelData> {
    return runBounded(asModelData(output, this.rpcs.manager.broker.schema, this.creatorsOf));
  }

  /** With `isLive`, throws unless the switch is connected. */
  private async readSwitch(
    nodeId: string,
    view: PipelineView,
    isLive: boolean,
  ): Promise<PackedSwitch & { network: Network }> {
    if (isLive) await this.rpcs.framework.writerOf(nodeId);
    const packed = await packedSwitch(this.rpcs, nodeId, view);
    if (isLive && packed.before.arePortsAssumed) throw new DataError('operation-failed', `${nodeId} has disconnected`);
    return { ...packed, network: this.network };
  }

  private async trace(nodeId: string, input: ModelData, signal: AbortSignal | undefined): Promise<ModelData> {
    if (!this.rpcs.manager.nodes.has(nodeId)) throw unknownSwitch(nodeId);
    const job = await this.readSwitch(nodeId, input.live ? 'held' : 'config', input.live === true);
    return this.answer(await this.traces.run('trace', { ...job, ...requestIn(input) }, { signal }));
  }

  private rehearse(nodeId: string, input: ModelData, signal: AbortSignal | undefined): Promise<ModelData> {
    return this.progress.during(stringIn(input, 'progress-id'), async (onProgress) => {
      const proposal = objectIn(input, 'proposal');
      const read = await this.readSwitch(nodeId, proposal ? 'dry-run' : 'commit', !proposal);
      const job = { ...read, ...termsIn(input), proposal: proposal && changesIn(proposal) };
      return this.answer(await this.searches.run('rehearse', job, { signal, onProgress }));
    });
  }

  private async traceNetwork(input: ModelData, signal: AbortSignal | undefined): Promise<ModelData> {
    const { config, schema } = this.rpcs.manager.broker;
    await config.sync();
    const nodeId = nodeOfInput(schema, config.root, input);
    const packed = await this.reader.read(this.network, () => (input.live ? 'held' : 'config'), [], signal);
    if (!packed.switches.some((each) => each.nodeId === nodeId)) throw unknownSwitch(nodeId);
    const output = await this.traces.run('traceNetwork', { ...packed, nodeId, ...requestIn(input) }, { signal });
    return this.answer(withCaveats(output, input.live ? awayCaveats(packed) : []));
  }

  /**
   * Reads the network before and after a commit of some or all switches, or before and after the changes of a dry run.
   * With `isCommitted`, the changed switches are also committed after those changes.
   */
  async readChange(
    input: ModelData,
    signal: AbortSignal | undefined,
    isCommitted: boolean = false,
  ): Promise<PackedNetwork> {
    const { config } = this.rpcs.manager.broker;
    await config.sync();
    const proposal = objectIn(input, 'proposal');
    if (!proposal) {
      const named = new Set(leafListIn(input, 'nodes').map((word) => nodeOfWord(config.root, String(word))));
      return this.reader.read(
        this.network,
        (id) => (named.size === 0 || named.has(id) ? 'commit' : 'staying'),
        [],
        signal,
      );
    }
    const declared = objectIn(proposal, 'network');
    const network = declared ? networkFrom(networkConfigIn({ 'flowkeeper:network': declared })) : this.network;
    const changes = new Map(
      itemsIn(proposal, 'node').map((each) => [nodeOfWord(config.root, String(each.id)), changesIn(each)]),
    );
    const viewOf = (id: string): PipelineView => (!isCommitted ? 'dry-run' : changes.has(id) ? 'commit' : 'staying');
    const packed = await this.reader.read(network, viewOf, [...changes.keys()], signal);
    return { ...packed, switches: packed.switches.map((each) => ({ ...each, proposal: changes.get(each.nodeId) })) };
  }

  private rehearseNetwork(input: ModelData, signal: AbortSignal | undefined): Promise<ModelData> {
    return this.progress.during(stringIn(input, 'progress-id'), async (onProgress) => {
      const packed = await this.readChange(input, signal);
      const job = { ...packed, ...termsIn(input), packetsAt: stringIn(input, 'packets-at') };
      const output = await this.searches.run('rehearseNetwork', job, { signal, onProgress });
      return this.answer(withCaveats(output, awayCaveats(packed)));
    });
  }
}

export function withCaveats<Output extends { readonly caveat?: readonly string[] }>(
  output: Output,
  more: readonly string[],
): Output {
  return more.length > 0 ? { ...output, caveat: [...more, ...(output.caveat ?? [])] } : output;
}
