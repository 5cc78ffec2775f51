import { bigintIn, itemsIn, type ModelData, numberIn, objectIn, stringIn } from '../../../model/data.js';
import type { Action } from '../../../openflow/actions.js';
import { ALL_TABLES, DEFAULT_PRIORITY, EtherType, FlowFlag, VLAN_PRESENT } from '../../../openflow/constants.js';
import type { Instruction } from '../../../openflow/instructions.js';
import { findField, type Match, normalMatch } from '../../../openflow/match.js';
import type { Flow } from '../../../openflow/messages/flow.js';
import { bitNames } from '../../../yang/types.js';
import { inExecutionOrder } from '../../rules/canonical.js';
import { compileActions } from './actions.js';
import { describeUnmet, findUnmetSetField } from './consistency.js';
import type { CompileContext } from './context.js';
import { checkFlowForwards } from './dead-ends.js';
import { chosenCase, InvalidRule, required, requiredNumber, withErrorContext } from './invalid.js';
import { compileMatch } from './match.js';
import { checkFlowMembers } from './members.js';
import { checkMeterId } from './meter.js';
import { checkFlowLeaves } from './warnings.js';

export function compileInstruction(
  name: string,
  body: ModelData,
  tableId: number,
  match: Match,
  context: CompileContext,
): Instruction {
  switch (name) {
    case 'apply-actions':
      return { type: 'apply_actions', actions: compileActions(body, match, context) };
    case 'write-actions':
      return { type: 'write_actions', actions: compileActions(body, match, context) };
    case 'clear-actions':
      if (body.action) context.warn('the actions under "clear-actions" have no effect; put them in "write-actions"');
      return { type: 'clear_actions' };
    case 'meter':
      return { type: 'meter', meterId: checkMeterId(requiredNumber(body, 'meter-id')) };
    case 'write-metadata': {
      const mask = bigintIn(body, 'metadata-mask') ?? 2n ** 64n - 1n;
      return { type: 'write_metadata', metadata: required(bigintIn(body, 'metadata'), 'metadata'), mask };
    }
    case 'go-to-table': {
      const next = requiredNumber(body, 'table_id');
      if (next > tableId && next < ALL_TABLES) return { type: 'goto_table', tableId: next };
      throw new InvalidRule(
        `a flow in table ${tableId} cannot go to table ${next}; name a later table, up to ${ALL_TABLES - 1}`,
      );
    }
    default:
      throw new InvalidRule(`"${name}" has no meaning in OpenFlow 1.3; remove it`);
  }
}

function compileInstructions(
  items: readonly ModelData[],
  tableId: number,
  match: Match,
  context: CompileContext,
): readonly Instruction[] {
  const instructions: Instruction[] = [];
  for (const item of items) {
    withErrorContext('instruction', item.order, () => {
      const [name, body] = chosenCase(item);
      const instruction = compileInstruction(name, body, tableId, match, context);
      if (instructions.some((other) => other.type === instruction.type))
        throw new InvalidRule(`a flow can have only one "${name}"; merge the two`);
      instructions.push(instruction);
    });
  }
  return inExecutionOrder(
    instructions.filter((instruction) => !('actions' in instruction) || instruction.actions.length > 0),
  );
}

function compileFlags(source: ModelData): number {
  const names = stringIn(source, 'flags');
  return names ? bitNames(names).reduce((flags, name) => flags | FlowFlag[name as keyof typeof FlowFlag], 0) : 0;
}

export type FlowProperties = Pick<Flow, 'priority' | 'cookie' | 'idleTimeout' | 'hardTimeout' | 'flags'>;

/** Compiles the leaves at the top of a flow. */
export function compileProperties(source: ModelData): FlowProperties {
  const idleTimeout = numberIn(source, 'idle-timeout') ?? 0;
  const hardTimeout = numberIn(source, 'hard-timeout') ?? 0;
  return {
    idleTimeout,
    hardTimeout,
    priority: numberIn(source, 'priority') ?? DEFAULT_PRIORITY,
    cookie: bigintIn(source, 'cookie') ?? 0n,
    // The switch must report an expiry, or status would go on showing `installed`.
    flags: compileFlags(source) | (idleTimeout > 0 || hardTimeout > 0 ? FlowFlag.SEND_FLOW_REM : 0),
  };
}

/** Whether `set-vlan-id-action` is applied to a packet that may have no tag. */
function mayTagUntagged(items: readonly ModelData[], match: Match): boolean {
  const applied = items.find((item) => item['apply-actions']);
  for (const action of itemsIn(objectIn(applied, 'apply-actions'), 'action')) {
    if (action['push-vlan-action']) return false;
    if (action['set-vlan-id-action']) return (findField(match, 'vlan_vid')?.value ?? 0n) === 0n;
  }
  return false;
}

function withTagPushed(instruction: Instruction): Instruction {
  if (instruction.type !== 'apply_actions') return instruction;
  const push: Action = { type: 'push_vlan', ethertype: EtherType.VLAN };
  const first = instruction.actions.findIndex(
    (action) => action.type === 'set_field' && action.field.field.startsWith('vlan_'),
  );
  return { ...instruction, actions: instruction.actions.toSpliced(first, 0, push) };
}

/**
 * Splits a flow in two. OpenFlow 1.3 can set the id only of an existing tag, so untagged packets need a flow that
 * pushes one.
 */
function splitByTag(flow: Flow): Flow[] {
  const pushing = { ...flow, instructions: flow.instructions.map(withTagPushed) };
  if (findField(flow.match, 'vlan_vid')) return [pushing];
  return [
    { ...pushing, match: normalMatch([...flow.match, { field: 'vlan_vid', value: 0n }]) },
    { ...flow, match: normalMatch([...flow.match, { field: 'vlan_vid', value: VLAN_PRESENT, mask: VLAN_PRESENT }]) },
  ];
}

export const MAX_FLOWS_PER_ENTRY = 2;

export function checkTable(source: ModelData, tableId: number): void {
  if (tableId === ALL_TABLES)
    throw new InvalidRule(`table ${ALL_TABLES} stands for all tables; use 0 to ${ALL_TABLES - 1}`);
  const stated = numberIn(source, 'table_id') ?? tableId;
  if (stated !== tableId)
    throw new InvalidRule(
      `"table_id" is ${stated}, but the flow is in table ${tableId}; make them agree, or leave "table_id" out`,
    );
}

/** Compiles a flow. The result is two flows if `set-vlan-id-action` applies to packets with and without a tag. */
export function compileFlow(source: ModelData, tableId: number, context: CompileContext): Flow[] {
  checkTable(source, tableId);
  checkFlowMembers(source, context);
  const match = compileMatch(objectIn(source, 'match'), context);
  checkFlowLeaves(source, context);
  const items = itemsIn(objectIn(source, 'instructions'), 'instruction');
  const instructions = compileInstructions(items, tableId, match, context);
  const flow: Flow = { tableId, match, instructions, ...compileProperties(source) };
  checkFlowForwards(flow, context);
  const flows = mayTagUntagged(items, match) ? splitByTag(flow) : [flow];
  for (const each of flows) {
    const unmet = findUnmetSetField(each);
    if (unmet) throw new InvalidRule(describeUnmet(unmet));
  }
  return flows;
}
