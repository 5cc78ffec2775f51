import { CompileContext } from '../forwarding/mapping/compile/context.js';
import type { RuleChange } from '../forwarding/plan/plan.js';
import type { Rule } from '../forwarding/rules/rule.js';
import { flowRule, groupRule, meterRule, tunnelOptionRule } from '../forwarding/rules/rule.js';
import type { WriterJob } from '../forwarding/sync/job.js';
import type { SwitchWriter } from '../forwarding/sync/writer.js';
import type { ModelData } from '../model/data.js';
import { stringIn } from '../model/data.js';
import type { TunnelOption } from '../openflow/messages/tunnel-option.js';
import { parseFlow } from '../openflow/text/flow.js';
import { parseGroup } from '../openflow/text/group.js';
import { parseMeter } from '../openflow/text/meter.js';
import { parseTunnelOptions } from '../openflow/text/tunnel-option.js';
import { flowIn, groupIn } from '../openflow/versions.js';
import type { RpcRegistrar } from '../rpc/registrar.js';
import type { Pipeline } from './pipeline.js';
import { assumedPipeline, entryFinder, namedPortsOf, portsOfSwitch, withChanges, withPorts } from './pipeline.js';
import { reading } from './requests.js';

const FRAGMENT_MODE_BITS = 3;

export interface SwitchPipelines {
  /** Absent while the switch is away. */
  readonly held: Pipeline | undefined;
  /** What it holds, without the learned flows that a commit would remove. Losing those is no change of config. */
  readonly lasting: Pipeline | undefined;
  /** What a commit would leave on it: config, and the exempt and learned flows that stay. */
  readonly config: Pipeline;
}

/** Reads the switch. */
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

function ruleOfText(kind: string | undefined, text: string, version: number, context: CompileContext): Rule {
  if (kind === 'meter') return meterRule(parseMeter(text), version);
  if (kind === 'tunnel-option') return tunnelOptionRule(parseTunnelOptions(text)[0] as TunnelOption, version);
  if (kind === 'group') return groupRule(groupIn(parseGroup(text, undefined, context), version), version);
  return flowRule(flowIn(parseFlow(text, undefined, context), version), version);
}

/** A pipeline before and after the changes that a dry run has listed. Both have the ports of either. */
export function proposed(pipeline: Pipeline, items: readonly ModelData[]): [Pipeline, Pipeline] {
  const changesWith = (context: CompileContext): Pick<RuleChange, 'key' | 'rule'>[] =>
    items.map((item) => {
      const text = stringIn(item, 'rule') ?? '';
      const rule = reading('rule', text, () => ruleOfText(stringIn(item, 'kind'), text, pipeline.version, context));
      return { key: rule.key, rule: item.action === 'remove' ? undefined : rule };
    });
  const context = new CompileContext(undefined, namedPortsOf(pipeline));
  const changes = changesWith(context);
  const before = withPorts(pipeline, [context.notes]);
  return [
    before,
    withChanges(
      before,
      before === pipeline ? changes : changesWith(new CompileContext(undefined, namedPortsOf(before))),
    ),
  ];
}
