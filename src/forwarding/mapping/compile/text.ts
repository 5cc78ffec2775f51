import type { MemberName, ModelData } from '../../../model/data.js';
import type { Flow } from '../../../openflow/messages/flow.js';
import type { Group } from '../../../openflow/messages/group.js';
import type { Meter } from '../../../openflow/messages/meter.js';
import { parseFlow } from '../../../openflow/text/flow.js';
import { parseGroup } from '../../../openflow/text/group.js';
import { parseMeter } from '../../../openflow/text/meter.js';
import { TextError } from '../../../openflow/text/span.js';
import { checkGroupId } from './actions.js';
import type { CompileContext } from './context.js';
import { checkFlowForwards, checkGroupForwards } from './dead-ends.js';
import { checkTable } from './flow.js';
import { InvalidRule, requiredNumber } from './invalid.js';
import { checkMeterId } from './meter.js';

// Compiles entries that hold `flowkeeper:text`. Descriptive leaves, such as a name, may stand beside the text.

function fromText<T>(source: ModelData, rivals: readonly MemberName[], parse: (text: string) => T): T {
  const rival = rivals.find((member) => source[member] !== undefined);
  if (rival) throw new InvalidRule(`it has both "flowkeeper:text" and "${rival}"; use only one of the two forms`);
  try {
    return parse(String(source.text));
  } catch (error) {
    throw error instanceof TextError ? new InvalidRule(`"flowkeeper:text" ${error.message}`, { cause: error }) : error;
  }
}

const FLOW_LEAVES: readonly MemberName[] = [
  'match',
  'instructions',
  'priority',
  'cookie',
  'idle-timeout',
  'hard-timeout',
  'flags',
];

/** The leaves that `flowFromText` checks beside the text. */
export const FLOW_DEFINING_LEAVES: ReadonlySet<string> = new Set([...FLOW_LEAVES, 'table_id']);

/**
 * Matches text that gives a field or an action in hex. Such a rule is decoded again from its bytes, because the hex may
 * stand for something known that affects its key or its needs.
 */
export const HAS_HEX = /(?:oxm|unknown|experimenter)(?:_instruction)?[(:=]/i;

export function flowFromText(source: ModelData, tableId: number, context: CompileContext): Flow {
  checkTable(source, tableId);
  const flow = fromText(source, FLOW_LEAVES, (text) => parseFlow(text, tableId, context));
  checkFlowForwards(flow, context);
  return flow;
}

export function groupFromText(source: ModelData, context: CompileContext): Group {
  const group = fromText(source, ['group-type', 'buckets'], (text) =>
    parseGroup(text, checkGroupId(requiredNumber(source, 'group-id')), context),
  );
  checkGroupForwards(group, context);
  return group;
}

export function meterFromText(source: ModelData, context: CompileContext): Meter {
  return fromText(source, ['flags', 'meter-band-headers'], (text) =>
    parseMeter(text, checkMeterId(requiredNumber(source, 'meter-id')), context),
  );
}
