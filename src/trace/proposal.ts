import { CompileContext } from '../forwarding/mapping/compile/context.js';
import type { RuleChange } from '../forwarding/plan/plan.js';
import type { Rule } from '../forwarding/rules/rule.js';
import { flowRule, groupRule, meterRule, tunnelOptionRule } from '../forwarding/rules/rule.js';
import type { TunnelOption } from '../openflow/messages/tunnel-option.js';
import { parseFlow } from '../openflow/text/flow.js';
import { parseGroup } from '../openflow/text/group.js';
import { parseMeter } from '../openflow/text/meter.js';
import { parseTunnelOptions } from '../openflow/text/tunnel-option.js';
import { flowIn, groupIn } from '../openflow/versions.js';
import type { Pipeline } from './pipeline.js';
import { namedPortsOf, withChanges, withPorts } from './pipeline.js';
import { reading } from './requests.js';

/** One change as a dry run lists it. */
export interface ProposedChange {
  readonly action: string | undefined;
  readonly kind: string | undefined;
  readonly rule: string;
}

function ruleOfText(kind: string | undefined, text: string, version: number, context: CompileContext): Rule {
  if (kind === 'meter') return meterRule(parseMeter(text), version);
  if (kind === 'tunnel-option') return tunnelOptionRule(parseTunnelOptions(text)[0] as TunnelOption, version);
  if (kind === 'group') return groupRule(groupIn(parseGroup(text, undefined, context), version), version);
  return flowRule(flowIn(parseFlow(text, undefined, context), version), version);
}

/** Applies the changes of a dry run to a pipeline, adding any assumed ports that they name. */
export function proposed(pipeline: Pipeline, items: readonly ProposedChange[]): Pipeline {
  const changesWith = (context: CompileContext): Pick<RuleChange, 'key' | 'rule'>[] =>
    items.map((item) => {
      const { kind, rule: text } = item;
      const rule = reading('rule', text, () => ruleOfText(kind, text, pipeline.version, context));
      return { key: rule.key, rule: item.action === 'remove' ? undefined : rule };
    });
  const context = new CompileContext(undefined, namedPortsOf(pipeline));
  const changes = changesWith(context);
  const wider = withPorts(pipeline, [context.notes]);
  return withChanges(
    wider,
    wider === pipeline ? changes : changesWith(new CompileContext(undefined, namedPortsOf(wider))),
  );
}
