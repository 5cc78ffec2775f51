import type { LinesOutcome, WriteEffects } from '../broker/api/effects.js';
import { applyEdits, type Edit } from '../broker/commit/edit.js';
import { OptimisticLockError } from '../broker/errors.js';
import { type Pausable, runNow } from '../common/pausable.js';
import { booleanIn, itemsIn, listOf, type ModelData, objectIn, stringIn } from '../model/data.js';
import { NODES } from '../model/node-id.js';
import { type DataObject, sameData } from '../yang/data/data.js';
import { type DataPath, parsePath } from '../yang/data/path.js';
import { DataError } from '../yang/errors.js';
import { runBounded } from '../yang/heap.js';
import type { DataNode, Parent } from '../yang/schema.js';
import type { Exchange } from './exchange.js';

const LINES = 'flowkeeper:lines';
const NETWORK = 'flowkeeper:network';

/** The value of an edit with lines. */
export interface LinesValue {
  readonly text: string;
  readonly prunes: boolean;
}

/** Handles the edits of one YANG Patch that carry `ovs-ofctl` lines instead of data, for one switch or for all. */
export class PatchLines {
  private readonly outcomes: Map<string, LinesOutcome> = new Map();
  /** Config at the time when the first lines were read. */
  private stored: DataObject | undefined;
  private roots: { readonly before: DataObject; current: DataObject } | undefined;
  /** How many of the patch's edits have been applied to `roots.current`. */
  private applied: number = 0;
  /** The edits before the first lines, if they move a switch's config. */
  private moving: readonly Edit[] | undefined;
  /** The switches that an edit has replaced whole. */
  private readonly replaced: Set<string> = new Set();

  constructor(
    private readonly exchange: Exchange,
    private readonly resolve: WriteEffects['resolveLines'],
  ) {}

  /** Returns the schema of an edit's value, if its target is a switch or the container of all switches. */
  parentFor(target: DataPath): Parent | undefined {
    const lines = this.exchange.broker.schema.root.children.get(LINES);
    const [top, step = top] = target;
    if (!lines || !step || target.length > 2 || top?.node.member !== NODES) return undefined;
    if (step !== top && step.node.member !== 'node') return undefined;
    return { children: new Map([step.node, lines].map((node: DataNode) => [node.member, node])) };
  }

  static valueIn(operation: string, path: DataPath, value: ModelData): LinesValue | undefined {
    const lines = objectIn(value, LINES);
    if (lines === undefined) return undefined;
    if (value.node ?? value[NODES])
      throw new DataError('invalid-value', 'an edit has either "node" or "lines"; make two edits of it');
    const text = stringIn(lines, 'text');
    if (text === undefined) throw new DataError('missing-element', '"lines" needs "text"');
    if (path.length === 1 && operation !== 'merge')
      throw new DataError(
        'invalid-value',
        'lines for several switches go with the operation merge, and may have "prune"',
        path,
      );
    if (operation !== 'merge' && operation !== 'replace')
      throw new DataError('invalid-value', 'lines need the operation merge or replace', path);
    return { text, prunes: operation === 'replace' || booleanIn(lines, 'prune') === true };
  }

  /**
   * Lines are resolved with the network as it is at their position in the patch, so later edits may not change the
   * network.
   */
  checkOrder(path: DataPath): void {
    if (this.roots && path[0]?.node.member === NETWORK)
      throw new DataError('invalid-value', 'in a patch, the edits of the network go before any lines', path);
  }

  /** Applies the edits so far to a copy, because lines are resolved against their result. */
  async follow(edits: readonly { readonly edit: Edit }[]): Promise<void> {
    const { config, schema } = this.exchange.broker;
    const pending = edits.slice(this.applied).map(({ edit }) => edit);
    this.applied = edits.length;
    for (const { operation, path } of pending)
      if (operation === 'replace' && path.length === 2 && path[0]?.node.member === NODES)
        this.replaced.add(String(path[1]?.keys?.[0]));
    if (this.roots) {
      this.roots.current = await runBounded(applyEdits(schema, this.roots.current, pending));
      return;
    }
    await config.sync();
    const stored = config.root;
    const { after, hasMoved } = await runBounded(this.completed(stored, pending));
    [this.stored, this.moving] = [stored, hasMoved ? pending : undefined];
    this.roots = { before: hasMoved ? after : stored, current: after };
  }

  /** Returns the edits that the lines stand for. Call `follow` first. */
  async editsOf(path: DataPath, value: LinesValue): Promise<readonly Edit[]> {
    const { before = {}, current = {} } = this.roots ?? {};
    const { budget, ownerTerms: terms, deliveryNote: note } = this.exchange;
    const outcomes = await this.resolve({
      ...value,
      path,
      before,
      current,
      budget,
      terms,
      note,
      replaced: this.replaced,
    });
    for (const outcome of outcomes) {
      if (this.outcomes.has(outcome.nodeId))
        throw new DataError('invalid-value', 'a patch takes one edit with lines for each switch; join them', path);
      this.outcomes.set(outcome.nodeId, outcome);
    }
    return outcomes.flatMap(({ edits }) => edits);
  }

  /**
   * Returns the edits that bring each switch's lines up to date with config at commit time. Each list is keyed by the
   * edit that it must follow.
   */
  editsSince(latest: DataObject): ReadonlyMap<Edit | undefined, readonly Edit[]> {
    const base = this.baseIn(latest);
    return new Map(Array.from(this.outcomes.values(), (each) => [each.edits.at(-1), each.editsSince(base)]));
  }

  /** Returns the base for the lines, given config at commit time. Throws if the network has changed their meaning. */
  private baseIn(latest: DataObject): DataObject {
    const { stored, moving } = this;
    const isStale = stored !== undefined && !sameData(stored[NETWORK], latest[NETWORK]);
    if (isStale && (moving || [...this.outcomes.values()].some(({ usesNetwork }) => usesNetwork)))
      throw new OptimisticLockError(parsePath(this.exchange.broker.schema, NETWORK));
    if (!moving) return latest;
    return latest === stored ? (this.roots?.before as DataObject) : runNow(this.completed(latest, moving)).after;
  }

  /** Adds the outcomes of the lines to a report or a plan. */
  describe(answer: DataObject): DataObject {
    if (this.outcomes.size === 0) return answer;
    const [[member, content]] = Object.entries(answer) as [[string, ModelData]];
    const kind = member === 'flowkeeper:plan' ? 'plan' : 'report';
    const parts = itemsIn(content, 'node').map(
      (part) => this.outcomes.get(String(part.id))?.describe(part, kind) ?? part,
    );
    return { [member]: { ...content, node: listOf('id', parts) } };
  }

  private *completed(root: DataObject, edits: readonly Edit[]): Pausable<{ after: DataObject; hasMoved: boolean }> {
    const { core, schema } = this.exchange.broker;
    const after = yield* applyEdits(schema, root, edits);
    const completion = core.config.completer && (yield* core.config.completer(root, after, edits));
    return { after: completion?.after ?? after, hasMoved: completion !== undefined };
  }

  /** The switches that the lines apply to, whether or not they change. */
  get nodeIds(): Iterable<string> {
    return this.outcomes.keys();
  }
}
