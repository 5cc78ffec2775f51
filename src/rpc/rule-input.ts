// Reads a flow, group or meter from an RPC's input, as leaves or as text.

import { tableIn } from '../forwarding/lines/read.js';
import type { CompileContext } from '../forwarding/mapping/compile/context.js';
import { compileFlow } from '../forwarding/mapping/compile/flow.js';
import { compileGroup } from '../forwarding/mapping/compile/group.js';
import { InvalidRule, requiredNumber } from '../forwarding/mapping/compile/invalid.js';
import { compileMeter } from '../forwarding/mapping/compile/meter.js';
import { flowFromText, groupFromText, meterFromText } from '../forwarding/mapping/compile/text.js';
import { groupRule, meterRule, type Rule } from '../forwarding/rules/rule.js';
import { type ModelData, numberIn, stringIn } from '../model/data.js';
import { ALL_TABLES, OPENFLOW_1_3 } from '../openflow/constants.js';
import type { Flow } from '../openflow/messages/flow.js';
import { withQuotesHidden } from '../openflow/text/span.js';
import { flowBeyond13, flowIn, groupBeyond13, groupIn } from '../openflow/versions.js';

function checkFits13(beyond: string | undefined): void {
  if (beyond) throw new InvalidRule(`${beyond} needs OpenFlow 1.5, which only config can use`);
}

export const tableOfInput = (source: ModelData): number =>
  numberIn(source, 'table_id') ?? tableIn(stringIn(source, 'text') ?? '');

export function flowsOfInput(
  source: ModelData,
  context: CompileContext,
  tableId: number = tableOfInput(source),
): Flow[] {
  if (source.text === undefined) return compileFlow(source, tableId, context);
  const flow = flowFromText(source, tableId, context);
  checkFits13(flowBeyond13(flow));
  return [flowIn(flow, OPENFLOW_1_3)];
}

/** Text may omit the actions, which only tell whether the entry was split into two flows. */
export function flowsToRemove(source: ModelData, context: CompileContext): Flow[] {
  const [tableId, text] = [tableOfInput(source), stringIn(source, 'text')];
  // An unset variable in a script must not select every flow.
  if (text?.trim() === '')
    throw new InvalidRule('"flowkeeper:text" is empty; to remove all flows of a table, leave it out');
  const whole = text === undefined || /\bactions?\s*=/.test(withQuotesHidden(text)) ? text : `${text} actions=drop`;
  const flows = flowsOfInput(
    { ...source, text: whole, table_id: undefined },
    context,
    tableId === ALL_TABLES ? 0 : tableId,
  );
  return flows.map((flow) => ({ ...flow, tableId, instructions: [], flags: 0, idleTimeout: 0, hardTimeout: 0 }));
}

const NUMBER_IN_TEXT = { group: /\bgroup_id[=:](\w+)/, meter: /\bmeter[=:](\w+)/ } as const;

/** Returns the group or meter id from its leaf, or else from the text. */
export function numberOfInput(kind: 'group' | 'meter', source: ModelData): number {
  const written = Number(NUMBER_IN_TEXT[kind].exec(stringIn(source, 'text') ?? '')?.[1]);
  const isWritten = written === written >>> 0;
  const number = isWritten ? (numberIn(source, `${kind}-id`) ?? written) : requiredNumber(source, `${kind}-id`);
  if (isWritten && number !== written) throw new InvalidRule(`"${kind}-id" is ${number}, but the text has ${written}`);
  return number;
}

export function ruleOfInput(kind: 'group' | 'meter', source: ModelData, context: CompileContext): Rule {
  if (source.text === undefined)
    return kind === 'group' ? groupRule(compileGroup(source, context)) : meterRule(compileMeter(source, context));
  const numbered = { ...source, [`${kind}-id`]: numberOfInput(kind, source) };
  if (kind === 'meter') return meterRule(meterFromText(numbered, context));
  const group = groupFromText(numbered, context);
  checkFits13(groupBeyond13(group));
  return groupRule(groupIn(group, OPENFLOW_1_3));
}
