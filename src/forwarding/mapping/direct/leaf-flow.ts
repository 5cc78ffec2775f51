// The direct compiler for a flow in OpenDaylight's leaves, which builds no tree for the flow. Field values are read
// straight into bytes. Any other action is compiled on its own by the general compiler, and cached by its exact values.

import { listOf, type ModelData } from '../../../model/data.js';
import type { Action } from '../../../openflow/actions.js';
import { CodecError } from '../../../openflow/codec/bytes.js';
import { FIELDS, type FieldInfo } from '../../../openflow/fields.js';
import type { Instruction } from '../../../openflow/instructions.js';
import type { LeafValue } from '../../../yang/data/data.js';
import { type PackedEntry, treeOfBranch } from '../../../yang/data/packed.js';
import type { Rule } from '../../rules/rule.js';
import { registerOf } from '../compile/bindings.js';
import { CompileContext } from '../compile/context.js';
import { checkTable, compileInstruction, compileProperties } from '../compile/flow.js';
import { InvalidRule, OptionTooShort } from '../compile/invalid.js';
import { readVlan } from '../compile/match.js';
import { parsePort } from '../compile/port.js';
import { sameTarget, type Target } from '../compile/target.js';
import { checkFlowLeaves, checkVlanMatch } from '../compile/warnings.js';
import { type ActionWord, wordOf } from './action-word.js';
import { FieldValue } from './field-value.js';
import { head, ruleWith, scanner } from './flow.js';
import type { DirectInstructions } from './instructions.js';
import { type FieldPlaces, type LeafLayout, layoutOf, type MatchPlaces, type SubtreePlaces } from './leaf-layout.js';
import { hasPlainMatch } from './match.js';
import type { PacketClass } from './packet-class.js';

const MAX_KEPT_WORDS = 10_000;
/** The cached words. The key has everything that a word depends on, except its target. */
const WORDS: Map<string, ActionWord> = new Map();

/**
 * Whether an action needs the general compiler. Here a `set_field`'s prerequisites are checked against the match alone,
 * which is correct only without these actions.
 */
function needsWholeFlow(action: Action): boolean {
  if (action.type === 'set_field')
    return action.field.field === 'unknown' || FIELDS[action.field.field].needs !== undefined;
  return (
    action.type === 'nx_encap' || action.type === 'nx_decap' || ('ethertype' in action && action.type !== 'push_vlan')
  );
}

class LeafFlow {
  constructor(
    private readonly values: readonly LeafValue[],
    private readonly tableId: number,
    private readonly target: Target,
    private readonly context: CompileContext,
  ) {}

  compile({ properties, match, instructions }: LeafLayout): Rule | undefined {
    const { context, tableId } = this;
    const top = treeOfBranch(properties, this.values) as ModelData;
    checkTable(top, tableId);
    checkFlowLeaves(top, context);
    head.begin(tableId, compileProperties(top));
    for (const leaves of match) if (!this.addToMatch(leaves)) return undefined;
    const packets = context.isQuiet ? head.match.resolve(false) : undefined;
    if (!packets) return undefined;
    return ruleWith(packets, tableId, this.target, (all) => {
      for (const leaves of instructions) if (!this.addInstruction(leaves, packets, all)) return false;
      return all.finish();
    });
  }

  private addToMatch(leaves: MatchPlaces): boolean {
    const { values, context } = this;
    if (leaves.kind === 'port') return head.match.addPort(parsePort(String(values[leaves.value]), context));
    if (leaves.kind === 'field') return this.addField(leaves.info, leaves);
    if (leaves.kind === 'register') {
      const info = FIELDS[registerOf(String(values[leaves.name]))];
      return hasPlainMatch(info) && this.addField(info, leaves);
    }
    const vlan = readVlan(treeOfBranch(leaves.branch, values) as ModelData);
    checkVlanMatch([vlan], false, context);
    return head.match.add(FieldValue.of(FIELDS.vlan_vid, vlan.value, vlan.mask ?? FIELDS.vlan_vid.allOnes));
  }

  private addField(info: FieldInfo, { value, mask }: Pick<FieldPlaces, 'value' | 'mask'>): boolean {
    const { values } = this;
    const text = mask === undefined ? String(values[value]) : `${values[value]}/${values[mask]}`;
    return scanner.load(text) && head.match.addValue(scanner, info) && !scanner.findWord();
  }

  private addInstruction(leaves: FieldPlaces | SubtreePlaces, matched: PacketClass, all: DirectInstructions): boolean {
    if (leaves.kind !== 'field') return all.addCompiled((packets) => this.wordFor(leaves, packets), this.context);
    const { info, value } = leaves;
    if (info.needs && !matched.satisfies(info.needs)) return false;
    return scanner.load(String(this.values[value])) && all.addFieldWrite(scanner, info);
  }

  private wordFor(leaves: SubtreePlaces, packets: PacketClass): ActionWord | undefined {
    const { values, target } = this;
    // No packed value can contain the separator `\0`.
    let key = `${leaves.id} ${packets.id} ${this.tableId} ${this.context.nodeId}`;
    for (let place = leaves.body.start; place < leaves.body.end; place++) key += `\0${values[place]}`;
    const known = WORDS.get(key);
    if (known && (known.target === target || sameTarget(known.target, target))) return known;
    const word = this.compileWord(leaves, packets);
    if (WORDS.size >= MAX_KEPT_WORDS) WORDS.clear();
    if (word) WORDS.set(key, word);
    return word;
  }

  private compileWord({ kind, name, body }: SubtreePlaces, packets: PacketClass): ActionWord | undefined {
    const context = new CompileContext(this.context.nodeId);
    const data = treeOfBranch(body, this.values) as ModelData;
    const [instructionName, instructionBody] =
      kind === 'action' ? ['apply-actions', { action: listOf('order', [{ order: 0, [name]: data }]) }] : [name, data];
    const instruction: Instruction = compileInstruction(
      instructionName,
      instructionBody,
      this.tableId,
      packets.match,
      context,
    );
    if ('actions' in instruction && instruction.actions.some(needsWholeFlow)) return undefined;
    const word = wordOf(instruction, packets, this.target, context);
    return context.isQuiet ? word : undefined;
  }
}

/** Compiles a packed flow. Returns undefined to fall back to the general compiler, which needs a fresh context. */
export function directLeafFlow(
  source: PackedEntry,
  tableId: number,
  target: Target,
  context: CompileContext,
): Rule | undefined {
  const layout = layoutOf(source.shape);
  try {
    return layout && new LeafFlow(source.values, tableId, target, context).compile(layout);
  } catch (error) {
    if (error instanceof InvalidRule || error instanceof CodecError || error instanceof OptionTooShort)
      return undefined;
    throw error;
  }
}
