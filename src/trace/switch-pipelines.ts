import type { WriterJob } from '../forwarding/sync/job.js';
import type { SwitchWriter } from '../forwarding/sync/writer.js';
import type { RpcRegistrar } from '../rpc/registrar.js';
import type { Pipeline } from './pipeline.js';
import { assumedPipeline, entryFinder, portsOfSwitch, withChanges } from './pipeline.js';

const FRAGMENT_MODE_BITS = 3;

export interface SwitchPipelines {
  /** Absent while the switch is disconnected. */
  readonly held: Pipeline | undefined;
  /**
   * What the switch holds, without the learned flows that a commit would remove. Losing those is not a change of
   * config.
   */
  readonly lasting: Pipeline | undefined;
  /** What a commit would leave on the switch: config, plus the exempt and learned flows that stay. */
  readonly config: Pipeline;
}

/** Reads the switch and builds its pipelines. */
export async function pipelinesIn(writer: SwitchWriter, job: WriterJob): Promise<SwitchPipelines> {
  const { held: rules, changes, learnedRemoved, blocked } = await job.preview();
  const { ports, channel } = writer.session;
  const { flags } = await channel.request({ type: 'get_config_request' }, 'get_config_reply');
  const held: Pipeline = {
    rules: [...rules.values()],
    version: channel.version,
    ports: portsOfSwitch(ports.values()),
    arePortsAssumed: false,
    entryOf: entryFinder(writer.desired),
    blocked: 0,
    fragmentMode: flags & FRAGMENT_MODE_BITS,
  };
  const lasting = withChanges(held, learnedRemoved);
  return { held, lasting, config: { ...withChanges(lasting, changes), blocked: blocked.length } };
}

export async function pipelinesOf({ manager, framework }: RpcRegistrar, nodeId: string): Promise<SwitchPipelines> {
  const node = manager.nodes.get(nodeId);
  if (!node?.writer) {
    const entries = [...(node?.desired.entries.values() ?? [])];
    const config = assumedPipeline(nodeId, entries, manager.factsOf(nodeId).version);
    return { held: undefined, lasting: undefined, config };
  }
  const writer = await framework.writerOf(nodeId);
  return framework.withConcurrencyLimit(() => writer.run((job) => pipelinesIn(writer, job)));
}
