import { idInKey } from '../forwarding/rules/key.js';
import type { Rule } from '../forwarding/rules/rule.js';
import {
  actionsOfRule,
  decodeRule,
  flowOf,
  flowRule,
  groupRule,
  NO_FLOW_DATA,
  tunnelOptionOf,
} from '../forwarding/rules/rule.js';
import { actionsOf, rewritten, unlessSame } from '../openflow/action-walk.js';
import type { Action, ActionOf } from '../openflow/actions.js';
import { decodeActions, encodeActions } from '../openflow/actions.js';
import type { Wire } from '../openflow/codec/batch.js';
import { toWire, versionOfWire } from '../openflow/codec/batch.js';
import { CodecError } from '../openflow/codec/bytes.js';
import { GroupId, GroupType, Port } from '../openflow/constants.js';
import type { FieldName } from '../openflow/fields.js';
import { FIELDS } from '../openflow/fields.js';
import type { Instruction } from '../openflow/instructions.js';
import type { Flow } from '../openflow/messages/flow.js';
import type { Bucket } from '../openflow/messages/group.js';
import { fieldOfHeader, headerOf } from '../openflow/subfield.js';
import { groupIn } from '../openflow/versions.js';
import { plainPortsIn, writtenTunnelFields } from './tunnel-fields.js';

// Datapath actions show no tunnel fields at an output to a dummy port. So on a private switch each output is followed
// by a group of ours, the readout. It moves each field onto itself, which makes the trace print its value, and then
// sends to the controller, which marks its place among the datapath actions. A bucket's changes end with it.

export interface TunnelReadout {
  readonly groupId: number;
  /** Those that the pipeline writes, in the order in which they are printed. The others stay as they came in. */
  readonly fields: readonly FieldName[];
  /** The `max_len` that tells the mark from the pipeline's own messages to the controller. */
  readonly markLength: number;
  /** Ports that the rules treat as no tunnels. */
  readonly plainPorts: ReadonlySet<number>;
  /** Rules with an output that no readout could be put behind. */
  readonly unread: ReadonlySet<Rule>;
}

export interface ReadoutRules {
  readonly readout: TunnelReadout;
  readonly helpers: readonly Rule[];
  readonly replacements: ReadonlyMap<Rule, Wire>;
}

const LAST_TABLE = 253;
const MAX_CONTROLLER_LENGTH = 0xffe5;
const NOTE: Action = { type: 'nx_note', data: Buffer.alloc(6) };

function highestUnused(last: number, used: Iterable<number>): number {
  const taken = new Set(used);
  let number = last;
  while (taken.has(number)) number--;
  return number;
}

function isOutputToPort(action: Action | undefined): boolean {
  if (action?.type === 'output') return action.port !== Port.CONTROLLER;
  if (action?.type === 'nx_bundle') return !action.destination;
  return action?.type === 'nx_output_reg' || action?.type === 'nx_output_trunc';
}

const writtenActions = ({ instructions }: Flow): readonly Action[] =>
  instructions.flatMap((each) => (each.type === 'write_actions' ? each.actions : []));

/** Open vSwitch keeps the value of a deleted option for whatever reads it. */
function zeroedIfDeleted(action: Action): Action | Action[] {
  const field = action.type === 'nx_delete_field' && fieldOfHeader(action.header)?.name;
  return field ? [{ type: 'set_field', field: { field, value: 0n } }, action] : action;
}

class ReadoutWriter {
  readonly groupId: number;
  readonly markLength: number;
  readonly unread: Set<Rule> = new Set();
  /** An action set has room for no action behind its output, so it resubmits to a flow of ours. By port, from 1. */
  private readonly setOutputs: Map<number, number> = new Map();
  /** Holds those flows. Negative if the pipeline uses every table. */
  private readonly table: number;
  /** Not if the pipeline could tell a resubmit in its action set from an output. */
  private readonly canReplaceWritten: boolean;
  /** After a label is popped, a readout would be put off to the next pass. A note takes its output there too. */
  private readonly beforeOutputs: readonly Action[];

  constructor(rules: readonly Rule[]) {
    const flows = rules.flatMap((rule) => flowOf(rule) ?? []);
    const groups = rules.filter(({ kind }) => kind === 'group');
    const actions = flows.flatMap(({ instructions }) => actionsOf(instructions)).concat(groups.flatMap(actionsOfRule));
    const steps = [flows, flows.flatMap(({ instructions }) => instructions), actions].flat();
    this.table = highestUnused(
      LAST_TABLE,
      steps.flatMap((each) => ('tableId' in each ? each.tableId : [])),
    );
    this.groupId = highestUnused(
      GroupId.MAX,
      groups.map(({ key }) => idInKey(key)),
    );
    this.markLength = highestUnused(
      MAX_CONTROLLER_LENGTH,
      actions.flatMap((action) => ('maxLength' in action ? action.maxLength : [])),
    );
    this.canReplaceWritten = !flows.some(
      (flow) =>
        flow.match.some(({ field }) => field === 'actset_output') ||
        writtenActions(flow).some(({ type }) => type === 'nx_resubmit'),
    );
    this.beforeOutputs = actions.some(({ type }) => type === 'pop_mpls' || type === 'nx_decap') ? [NOTE] : [];
  }

  /** Undefined for a rule that stays as it is. */
  replacementOf(rule: Rule): Wire | undefined {
    const message = decodeRule(rule);
    const version = versionOfWire(rule.wire);
    try {
      if (message.type === 'flow_mod') {
        const instructions = message.instructions.map((each) => this.inInstruction(each, rule));
        if (unlessSame(message.instructions, instructions) === instructions)
          return toWire({ ...message, instructions }, version);
      } else if (message.type === 'group_mod')
        return toWire({ ...message, buckets: message.buckets.map((each) => this.inSet(each, rule)) }, version);
    } catch (error) {
      // With readouts it is too long for a message.
      if (!(error instanceof CodecError)) throw error;
      this.unread.add(rule);
    }
    return undefined;
  }

  /** For the action sets that `replacementOf` has met. */
  outputFlows(version: number): Rule[] {
    return Array.from(this.setOutputs, ([port, number]) => {
      const actions = this.inList([{ type: 'output', port, maxLength: 0 }]);
      const match = [{ field: 'in_port', value: BigInt(number) } as const];
      const instructions = [{ type: 'apply_actions', actions } as const];
      return flowRule({ ...NO_FLOW_DATA, tableId: this.table, priority: 1, match, instructions }, version);
    });
  }

  private inInstruction(instruction: Instruction, rule: Rule): Instruction {
    if (instruction.type === 'write_actions') return this.inSet(instruction, rule, this.canReplaceWritten);
    if (instruction.type !== 'apply_actions') return instruction;
    const actions = this.inList(rewritten(instruction.actions, zeroedIfDeleted));
    return actions === instruction.actions ? instruction : { ...instruction, actions };
  }

  /** Outputs in a row share one readout. */
  private inList(actions: readonly Action[]): readonly Action[] {
    const all = actions.flatMap((action, index): Action | Action[] => {
      if (action.type === 'nx_clone')
        return { ...action, nested: encodeActions(this.inList(decodeActions(action.nested))) };
      if (!isOutputToPort(action)) return action;
      const before = isOutputToPort(actions[index - 1]) ? [] : this.beforeOutputs;
      const after = isOutputToPort(actions[index + 1]) ? [] : [{ type: 'group', groupId: this.groupId } as const];
      return [...before, action, ...after];
    });
    return unlessSame(actions, all);
  }

  /** Of the outputs and resubmits in an action set, only the last output is executed. */
  private inSet<T extends Pick<Bucket, 'actions'>>(owner: T, rule: Rule, canReplace: boolean = true): T {
    const output = owner.actions.findLast((action): action is ActionOf<'output'> => action.type === 'output');
    if (!output) return owner;
    if (!canReplace || this.table < 0) {
      this.unread.add(rule);
      return owner;
    }
    const inPort = this.setOutputs.get(output.port) ?? this.setOutputs.size + 1;
    this.setOutputs.set(output.port, inPort);
    const others = owner.actions.filter(({ type }) => type !== 'output');
    return { ...owner, actions: [...others, { type: 'nx_resubmit', inPort, tableId: this.table }] };
  }
}

/** Undefined for a pipeline that writes no tunnel field. */
export function readoutRules(rules: readonly Rule[], version: number): ReadoutRules | undefined {
  const options = new Map(rules.flatMap((rule) => tunnelOptionOf(rule) ?? []).map((each) => [each.index, each]));
  const bitsOf = (field: FieldName): number => {
    const { option, width } = FIELDS[field];
    return option === undefined ? width : 8 * (options.get(option)?.length ?? 0);
  };
  const fields = writtenTunnelFields(rules).filter((field) => bitsOf(field) > 0);
  if (fields.length === 0) return undefined;
  const writer = new ReadoutWriter(rules);
  const replacements = new Map<Rule, Wire>();
  for (const rule of rules) {
    const wire = writer.replacementOf(rule);
    if (wire) replacements.set(rule, wire);
  }
  const { groupId, markLength, unread } = writer;
  const moves = fields.map((field): Action => {
    const ends = { sourceHeader: headerOf(field), destinationHeader: headerOf(field) };
    return { type: 'nx_reg_move', ...ends, sourceOffset: 0, destinationOffset: 0, bits: bitsOf(field) };
  });
  const actions: Action[] = [...moves, { type: 'output', port: Port.CONTROLLER, maxLength: markLength }];
  const buckets = [{ weight: 0, watchPort: Port.ANY, watchGroup: GroupId.ANY, actions }];
  const group = groupIn({ groupType: GroupType.INDIRECT, groupId, buckets }, version);
  return {
    readout: { groupId, fields, markLength, plainPorts: plainPortsIn(rules), unread },
    helpers: [groupRule(group, version), ...writer.outputFlows(version)],
    replacements,
  };
}
