import { listSome } from '../common/text.js';
import type { EntryId } from '../forwarding/state/entry-id.js';
import { entryPath, nodePath } from '../forwarding/state/entry-id.js';
import type { ModelData } from '../model/data.js';
import { itemsIn, leafListIn, numberIn, objectIn, sequenceOf, stringIn } from '../model/data.js';
import type { RehearsalOutput, TraceOutput } from '../model/restconf.js';
import { counted } from '../model/summaries.js';
import { unknownSwitch } from '../rpc/node-ref.js';
import type { RpcRegistrar } from '../rpc/registrar.js';
import { KeyedList } from '../yang/data/keyed-list.js';
import { formatPath } from '../yang/data/path.js';
import { DataError } from '../yang/errors.js';
import { POSITION } from '../yang/schema.js';
import { TraceEngine } from './engine/engine.js';
import type { LineProblem } from './expectations.js';
import type { EntryDescriber } from './output.js';
import { rehearsalOutput } from './output.js';
import type { Packet } from './packet.js';
import { PacketContext } from './packet-context.js';
import type { Pipeline, PipelinePort } from './pipeline.js';
import { rehearse } from './rehearsal.js';
import { checkExpectations, readPacket, tracePacket } from './requests.js';
import { pipelinesOf, proposed } from './switch-pipelines.js';

/** The creator tags of an entry. */
type CreatorReader = (nodeId: string, id: EntryId) => readonly string[];

/** An answer as the datastore has it. None of its lists has a key. */
function asModelData(output: object): ModelData {
  const dataOf = (value: unknown): unknown => {
    if (!Array.isArray(value)) return typeof value === 'object' && value !== null ? asModelData(value) : value;
    if (value.some((item) => typeof item !== 'object')) return value;
    return sequenceOf(value.map(asModelData)) ?? KeyedList.of([POSITION], []);
  };
  return Object.fromEntries(Object.entries(output).map(([member, value]) => [member, dataOf(value)]));
}

const lineTexts = (problems: readonly LineProblem[]): string =>
  listSome(problems.map(({ line, reason }) => `line ${line}: ${reason}`));

/** The RPCs `flowkeeper:trace` and `flowkeeper:rehearse`, and the expectations of a commit. */
export class TraceRpcs {
  readonly engine: TraceEngine;

  constructor(
    private readonly rpcs: RpcRegistrar,
    private readonly creatorsOf: CreatorReader,
  ) {
    this.engine = new TraceEngine(rpcs.manager.clock);
    rpcs.atOwner('flowkeeper:trace', async (nodeId, input) => asModelData(await this.trace(nodeId, input)));
    rpcs.atOwner('flowkeeper:rehearse', async (nodeId, input) => asModelData(await this.rehearse(nodeId, input)));
  }

  /** Why a pipeline must not be committed, if it fails some expectations. */
  async failedExpectations(pipeline: Pipeline, nodeId: string, expectations: string): Promise<string | undefined> {
    const { invalid, unmet } = await checkExpectations(this.engine, pipeline, nodeId, expectations);
    if (invalid.length > 0) return `the expectations cannot be read: ${lineTexts(invalid)}`;
    return unmet.length > 0 ? `it fails ${counted(unmet.length, 'expectation')}: ${lineTexts(unmet)}` : undefined;
  }

  private describer(nodeId: string): EntryDescriber {
    const node = nodePath(this.rpcs.manager.broker.schema, nodeId);
    return (id) => {
      const creator = this.creatorsOf(nodeId, id);
      return { path: formatPath(entryPath(node, id)), creator: creator.length > 0 ? creator : undefined };
    };
  }

  private async trace(nodeId: string, input: ModelData): Promise<TraceOutput> {
    const { manager, framework } = this.rpcs;
    if (!manager.nodes.has(nodeId)) throw unknownSwitch(nodeId);
    if (input.live) await framework.writerOf(nodeId);
    const { held, config } = await pipelinesOf(this.rpcs, nodeId);
    const request = { packet: stringIn(input, 'packet') ?? '', ct: leafListIn(input, 'ct').map(String) };
    return tracePacket(this.engine, input.live ? connected(nodeId, held) : config, request, this.describer(nodeId));
  }

  /** A dry run's changes are to what a live switch holds, and otherwise to config. */
  private async comparedIn(nodeId: string, proposal: ModelData | undefined): Promise<[Pipeline, Pipeline]> {
    const { manager, framework } = this.rpcs;
    if (!proposal) await framework.writerOf(nodeId);
    const { held, lasting, config } = await pipelinesOf(this.rpcs, nodeId);
    if (!proposal) return [connected(nodeId, lasting), config];
    const isLive = manager.nodes.get(nodeId)?.writer?.phase === 'live';
    return proposed((isLive && held) || config, itemsIn(proposal, 'change'));
  }

  private async rehearse(nodeId: string, input: ModelData): Promise<RehearsalOutput> {
    const [before, after] = await this.comparedIn(nodeId, objectIn(input, 'proposal'));
    const context = new PacketContext(after);
    const captured = leafListIn(input, 'packets').map((text) => readPacket(String(text), context));
    const { expectations, invalid, unmet } = await checkExpectations(
      this.engine,
      after,
      nodeId,
      stringIn(input, 'expectations') ?? '',
    );
    if (invalid.length > 0)
      throw new DataError('invalid-value', `the expectations cannot be read: ${lineTexts(invalid)}`);
    const given = [...expectations.map(({ packet }) => packet), ...fromEachPort(captured, after.ports)];
    const rehearsal = await this.engine.run([before, after], (tracers) => rehearse(tracers, given, this.engine.clock));
    return {
      ...rehearsalOutput(rehearsal, [before, after], this.describer(nodeId), numberIn(input, 'limit')),
      unmet: unmet.length > 0 ? unmet.map(({ line, reason }) => ({ line, reason })) : undefined,
    };
  }
}

function connected(nodeId: string, held: Pipeline | undefined): Pipeline {
  if (held) return held;
  throw new DataError('operation-failed', `${nodeId} has disconnected`);
}

/** More than there is time for. */
const MAX_GIVEN = 500_000;

/** A capture does not say where its packets came in. */
function fromEachPort(packets: readonly Packet[], ports: readonly PipelinePort[]): Packet[] {
  const all: Packet[] = [];
  for (const packet of packets) {
    if (packet.has('in_port')) all.push(packet);
    else if (all.length < MAX_GIVEN)
      for (const { port } of ports) all.push(new Map(packet).set('in_port', BigInt(port)));
  }
  return all;
}
