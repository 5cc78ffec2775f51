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

// Datapath actions show no tunnel fields at an output to a dummy port. On a private switch each output is therefore
// followed by an added group, the readout. Its bucket moves each field onto itself, which makes the trace print the
// value, and then sends to the controller, which marks its position among the datapath actions. A bucket's changes do
// not affect later actions.

export interface TunnelReadout {
  readonly groupId: number;
  /**
   * The tunnel fields that the pipeline writes, in the order in which they are printed. The others keep their incoming
   * values.
   */
  readonly fields: readonly FieldName[];
  /** The `max_len` that distinguishes the marker from the pipeline's own outputs to the controller. */
  readonly markLength: number;
  /** The ports that the rules treat as plain ports and not as tunnels. */
  readonly plainPorts: ReadonlySet<number>;
  /** The rules with an output after which no readout could be added. */
  readonly unread: ReadonlySet<Rule>;
}

export interface ReadoutRules {
  readonly readout: TunnelReadout;
  readonly helpers: readonly Rule[];
  readonly replacements: ReadonlyMap<Rule, Wire>;
}

const LAST_TABLE = 253;
const MAX_CONTROLLER_LENGTH = 0xffe5;

function highestUnused(last: number, taken: ReadonlySet<number>): number {
  let number = last;
  while (taken.has(number)) number--;
  return number;
}

function indirectGroup(groupId: number, actions: readonly Action[], version: number): Rule {
  const buckets = [{ weight: 0, watchPort: Port.ANY, watchGroup: GroupId.ANY, actions }];
  return groupRule(groupIn({ groupType: GroupType.INDIRECT, groupId, buckets }, version), version);
}

function isOutputToPort(action: Action | undefined): boolean {
  if (action?.type === 'output') return action.port !== Port.CONTROLLER;
  if (action?.type === 'nx_bundle') return !action.destination;
  return action?.type === 'nx_output_reg' || action?.type === 'nx_output_trunc';
}

const writtenActions = ({ instructions }: Flow): readonly Action[] =>
  instructions.flatMap((each) => (each.type === 'write_actions' ? each.actions : []));

/** Open vSwitch still returns the value of a deleted option to actions that read it. */
function zeroedIfDeleted(action: Action): Action | Action[] {
  const field = action.type === 'nx_delete_field' && fieldOfHeader(action.header)?.name;
  return field ? [{ type: 'set_field', field: { field, value: 0n } }, action] : action;
}

class ReadoutWriter {
  readonly groupId: number;
  readonly markLength: number;
  readonly unread: Set<Rule> = new Set();
  /**
   * An action set allows no action after its output, so it resubmits to an added flow. The flows are keyed by their
   * actions' bytes.
   */
  private readonly outputFlows: Map<string, { readonly inPort: number; readonly outputs: readonly Action[] }> =
    new Map();
  /** The table for those flows. Negative if the pipeline uses every table. */
  private readonly table: number;
  /** False if the pipeline could tell a resubmit in its action set from an output. */
  private readonly canReplaceWritten: boolean;
  /**
   * After an MPLS pop, a readout causes a recirculation that its outputs must be part of. A separate bucket achieves
   * that without moving the later actions.
   */
  private readonly enclosesOutputs: boolean;
  /** The groups of those buckets, by the port that their flow matches. */
  private readonly enclosures: Map<number, number> = new Map();
  private readonly groupIds: Set<number>;

  constructor(rules: readonly Rule[]) {
    const flows = rules.flatMap((rule) => flowOf(rule) ?? []);
    const groups = rules.filter(({ kind }) => kind === 'group');
    const actions = flows.flatMap(({ instructions }) => actionsOf(instructions)).concat(groups.flatMap(actionsOfRule));
    const steps = [flows, flows.flatMap(({ instructions }) => instructions), actions].flat();
    this.table = highestUnused(LAST_TABLE, new Set(steps.flatMap((each) => ('tableId' in each ? each.tableId : []))));
    this.groupIds = new Set(groups.map(({ key }) => idInKey(key)));
    this.groupId = this.newGroupId(GroupId.MAX);
    this.markLength = highestUnused(
      MAX_CONTROLLER_LENGTH,
      new Set(actions.flatMap((action) => ('maxLength' in action ? action.maxLength : []))),
    );
    this.canReplaceWritten = !flows.some(
      (flow) =>
        flow.match.some(({ field }) => field === 'actset_output') ||
        writtenActions(flow).some(({ type }) => type === 'nx_resubmit'),
    );
    this.enclosesOutputs = actions.some(({ type }) => type === 'pop_mpls' || type === 'nx_decap');
  }

  /** Returns undefined for a rule that needs no change. */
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
      // With the readouts, the rule no longer fits in a message.
      if (!(error instanceof CodecError)) throw error;
      this.unread.add(rule);
    }
    return undefined;
  }

  /** Returns the flows and groups that the replaced rules refer to. */
  helpers(version: number): Rule[] {
    const flows = Array.from(this.outputFlows.values(), ({ inPort, outputs }) => {
      const match = [{ field: 'in_port', value: BigInt(inPort) } as const];
      const instructions = [{ type: 'apply_actions', actions: this.withReadout(outputs) } as const];
      return flowRule({ ...NO_FLOW_DATA, tableId: this.table, priority: 1, match, instructions }, version);
    });
    const groups = Array.from(this.enclosures, ([inPort, groupId]) =>
      indirectGroup(groupId, [{ type: 'nx_resubmit', inPort, tableId: this.table }], version),
    );
    return [...flows, ...groups];
  }

  private newGroupId(highest: number): number {
    const groupId = highestUnused(highest, this.groupIds);
    this.groupIds.add(groupId);
    return groupId;
  }

  private withReadout(outputs: readonly Action[]): Action[] {
    return [...outputs, { type: 'group', groupId: this.groupId }];
  }

  private resubmitTo(outputs: readonly Action[]): ActionOf<'nx_resubmit'> {
    const key = encodeActions(outputs).toString('latin1');
    const inPort = this.outputFlows.get(key)?.inPort ?? this.outputFlows.size + 1;
    this.outputFlows.set(key, { inPort, outputs });
    return { type: 'nx_resubmit', inPort, tableId: this.table };
  }

  private enclosed(outputs: readonly Action[]): Action {
    const { inPort } = this.resubmitTo(outputs);
    const groupId = this.enclosures.get(inPort) ?? this.newGroupId(this.groupId - this.enclosures.size);
    this.enclosures.set(inPort, groupId);
    return { type: 'group', groupId };
  }

  private inInstruction(instruction: Instruction, rule: Rule): Instruction {
    if (instruction.type === 'write_actions') return this.inSet(instruction, rule, this.canReplaceWritten);
    if (instruction.type !== 'apply_actions') return instruction;
    const actions = this.inList(rewritten(instruction.actions, zeroedIfDeleted), rule);
    return actions === instruction.actions ? instruction : { ...instruction, actions };
  }

  /** Consecutive outputs share one readout. */
  private inList(actions: readonly Action[], rule: Rule): readonly Action[] {
    const outputs: Action[] = [];
    const all = actions.flatMap((action, index): Action | Action[] => {
      if (action.type === 'nx_clone')
        return { ...action, nested: encodeActions(this.inList(decodeActions(action.nested), rule)) };
      if (!isOutputToPort(action)) return action;
      outputs.push(action);
      if (isOutputToPort(actions[index + 1])) return [];
      if (!this.enclosesOutputs) return this.withReadout(outputs.splice(0));
      if (this.table >= 0) return this.enclosed(outputs.splice(0));
      this.unread.add(rule);
      return outputs.splice(0);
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
    const others = owner.actions.filter(({ type }) => type !== 'output');
    return { ...owner, actions: [...others, this.resubmitTo([output])] };
  }
}

/** Returns undefined for a pipeline that writes no tunnel field. */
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
  return {
    readout: { groupId, fields, markLength, plainPorts: plainPortsIn(rules), unread },
    helpers: [indirectGroup(groupId, actions, version), ...writer.helpers(version)],
    replacements,
  };
}
