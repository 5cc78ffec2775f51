import type { LinesOutcome, WriteEffects } from '../broker/api/effects.js';
import { applyEdits, type Edit } from '../broker/commit/edit.js';
import { itemsIn, listOf, type ModelData, objectIn, stringIn } from '../model/data.js';
import type { DataObject } from '../yang/data/data.js';
import type { DataPath } from '../yang/data/path.js';
import { DataError } from '../yang/errors.js';
import { runBounded } from '../yang/heap.js';
import type { DataNode, Parent } from '../yang/schema.js';
import type { Exchange } from './exchange.js';

const LINES = 'flowkeeper:lines';
const INVENTORY = 'opendaylight-inventory:nodes';

/** The edits of one YANG Patch that have lines of `ovs-ofctl` in place of a switch's data. */
export class PatchLines {
  private readonly outcomes: Map<string, LinesOutcome> = new Map();
  private roots: { readonly before: DataObject; current: DataObject } | undefined;
  /** How many of the patch's edits `roots.current` has. */
  private applied: number = 0;

  constructor(
    private readonly exchange: Exchange,
    private readonly resolve: WriteEffects['resolveLines'],
  ) {}

  /** What the value of an edit may hold, if its target is a switch. */
  parentFor(target: DataPath): Parent | undefined {
    const lines = this.exchange.broker.schema.root.children.get(LINES);
    const [top, step] = target;
    if (!lines || !step || target.length !== 2 || top?.node.member !== INVENTORY || step.node.member !== 'node')
      return undefined;
    return { children: new Map([step.node, lines].map((node: DataNode) => [node.member, node])) };
  }

  static textIn(value: ModelData): string | undefined {
    if (value[LINES] === undefined) return undefined;
    if (value.node) throw new DataError('invalid-value', 'an edit has either "node" or "lines"; make two edits of it');
    const text = stringIn(objectIn(value, LINES), 'text');
    if (text === undefined) throw new DataError('missing-element', '"lines" needs "text"');
    return text;
  }

  /** Carries out the edits so far on a copy, since lines are laid over what those leave. */
  async follow(edits: readonly { readonly edit: Edit }[]): Promise<void> {
    const { config, schema } = this.exchange.broker;
    if (!this.roots) await config.sync();
    this.roots ??= { before: config.root, current: config.root };
    const pending = edits.slice(this.applied).map(({ edit }) => edit);
    this.roots.current = await runBounded(applyEdits(schema, this.roots.current, pending));
    this.applied = edits.length;
  }

  /** Call `follow` first. */
  async outcomeOf(operation: string, path: DataPath, text: string): Promise<LinesOutcome> {
    const nodeId = String(path.at(-1)?.keys?.[0]);
    if (operation !== 'merge' && operation !== 'replace')
      throw new DataError('invalid-value', 'lines go with the operation merge or replace', path);
    if (this.outcomes.has(nodeId))
      throw new DataError('invalid-value', 'a patch takes one edit with lines for each switch; join them', path);
    const { before = {}, current = {} } = this.roots ?? {};
    const { budget } = this.exchange;
    const outcome = await this.resolve({ path, text, prunes: operation === 'replace', before, current, budget });
    this.outcomes.set(nodeId, outcome);
    return outcome;
  }

  /** A report or a plan, with what the lines have become. */
  describe(answer: DataObject): DataObject {
    if (this.outcomes.size === 0) return answer;
    const [[member, content]] = Object.entries(answer) as [[string, ModelData]];
    const kind = member === 'flowkeeper:plan' ? 'plan' : 'report';
    const parts = itemsIn(content, 'node').map(
      (part) => this.outcomes.get(String(part.id))?.describe(part, kind) ?? part,
    );
    return { [member]: { ...content, node: listOf('id', parts) } };
  }
}
