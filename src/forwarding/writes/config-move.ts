// When a name is given another node id, its config moves to that id in the same commit. The move takes effect just
// after the commit's last edit of the network, so later edits find the config in its new place.

import { applyEdits, type Edit, EntryEdit } from '../../broker/commit/edit.js';
import type { EditCompleter } from '../../broker/commit/request.js';
import type { Pausable } from '../../common/pausable.js';
import { NETWORK, networkConfigIn, networkOf } from '../../fleet/network.js';
import { networkProblems } from '../../fleet/problems.js';
import { cannotMove, replacementsBetween, type SwitchReplacement } from '../../fleet/replacements.js';
import type { ModelData } from '../../model/data.js';
import { NODES } from '../../model/node-id.js';
import { counted } from '../../model/summaries.js';
import { partsOf, revisionNumbered } from '../../revisions/log.js';
import { pendingConfirmationIn } from '../../revisions/unconfirmed.js';
import { type Data, type DataObject, sameData } from '../../yang/data/data.js';
import { KeyedList, unpacked } from '../../yang/data/keyed-list.js';
import { descend, parsePath } from '../../yang/data/path.js';
import { valueAt } from '../../yang/data/tree.js';
import { DataError } from '../../yang/errors.js';
import type { Schema } from '../../yang/schema.js';
import { dataOf, type EntrySource, entryChanges, entryListsIn, textOf } from '../state/changes.js';
import { type EntryId, entryPath, nodeConfigIn, nodePath } from '../state/entry-id.js';
import { isUncommitted, syncModeIn } from '../upgrade-state/state.js';
import { upgradeStateOf } from '../upgrade-state/stored.js';

const STEP = 256;
const PORT_LEAVES = ['in-port', 'in-phy-port', 'output-node-connector'];

export interface MoveContext {
  readonly schema: Schema;
  isConnected(nodeId: string): boolean;
  /**
   * Returns the entries that services have made on a switch. They are not moved, because their instances place them.
   */
  madeOn(root: ModelData, nodeId: string): readonly EntryId[];
}

/** Rewrites ports such as `openflow:1:2` for the new switch. Returns the same object if there are none. */
function withPortsMoved(data: DataObject, move: SwitchReplacement): DataObject {
  const movedValue = (member: string, value: Data | undefined): Data | undefined => {
    if (typeof value === 'string' && PORT_LEAVES.includes(member) && value.startsWith(`${move.from}:`))
      return move.to + value.slice(move.from.length);
    if (typeof value !== 'object' || Array.isArray(value)) return value;
    if (!(value instanceof KeyedList)) return withPortsMoved(value as DataObject, move);
    const items = Array.from(value.items(), (item) => unpacked(item));
    const moved = items.map((item) => withPortsMoved(item, move));
    return moved.every((item, index) => item === items[index]) ? value : value.like(moved);
  };
  const members = Object.entries(data).map(([member, value]) => [member, movedValue(member, value)] as const);
  return members.every(([member, value]) => value === data[member])
    ? data
    : { ...data, ...Object.fromEntries(members) };
}

/** Computes the edits for one commit's moves. `root` is config at the point in the commit where they take effect. */
class ConfigMover {
  constructor(
    private readonly context: MoveContext,
    private readonly before: ModelData,
    private readonly root: DataObject,
    private readonly moves: readonly SwitchReplacement[],
  ) {}

  /** Returns the edits. All removals come before all additions, so that two names can swap their switches. */
  *edits(): Pausable<Edit[]> {
    const moving = this.moves.filter(({ from }) => this.ownEntryCount(from) > 0);
    for (const move of moving) {
      const reason = this.refusalReason(move);
      const path = descend(parsePath(this.context.schema, NETWORK), 'switch', move.name);
      if (reason) throw new DataError('in-use', `${cannotMove(move)}: ${reason}`, path, 'move-refused');
    }
    const arrivals: Edit[][] = [];
    for (const move of moving) arrivals.push(yield* this.arrival(move));
    return [...moving.map(({ from }) => this.departure(from)), ...arrivals].flat();
  }

  private nodeIn(root: DataObject, nodeId: string): ModelData | undefined {
    return nodeConfigIn(this.context.schema, root, nodeId);
  }

  private ownEntryCount(nodeId: string): number {
    const count = entryListsIn(this.nodeIn(this.root, nodeId)).reduce((sum, { size }) => sum + size, 0);
    return count - this.context.madeOn(this.before, nodeId).length;
  }

  private refusalReason({ from, to }: SwitchReplacement): string | undefined {
    const inTheWay = this.moves.some((other) => other.from === to) ? 0 : this.ownEntryCount(to);
    if (inTheWay > 0)
      return `${to} has config of its own (${counted(inTheWay, 'entry', 'entries')}); remove it first with "flowkeeper delete ${to} --all"`;
    // A rollback or a revert restores one node's config, and would miss the entries that had moved.
    const upgrading = [from, to].find((nodeId) => this.isInUpgrade(nodeId, nodeId === to));
    if (upgrading) return `${upgrading} is in an upgrade, or held; commit or roll back, and end the upgrade first`;
    const unconfirmed = [from, to].find((nodeId) => this.awaitsConfirmation(nodeId));
    if (unconfirmed) return `a commit to ${unconfirmed} awaits its confirmation; confirm or cancel it first`;
    if (this.context.isConnected(from) && !this.context.isConnected(to))
      return `${from} is connected and would lose its flows, while ${to} is not there to take over; connect ${to}, or disconnect ${from}, first`;
    return undefined;
  }

  /** Only the new switch must be live. The old one may be held or due a window, because it is not expected back. */
  private isInUpgrade(nodeId: string, mustBeLive: boolean): boolean {
    const state = upgradeStateOf(this.root, nodeId);
    return isUncommitted(state.phase) || state.phase === 'rolling-back' || (mustBeLive && syncModeIn(state) !== 'live');
  }

  private awaitsConfirmation(nodeId: string): boolean {
    const { revisions = [], nodeIds = [] } = pendingConfirmationIn(this.before) ?? {};
    const written = revisions.flatMap((number) => partsOf(revisionNumbered(this.before, number) ?? {}));
    return nodeIds.includes(nodeId) || written.includes(nodeId);
  }

  private departure(nodeId: string): Edit[] {
    const path = nodePath(this.context.schema, nodeId);
    const made = new Set(this.context.madeOn(this.before, nodeId));
    if (made.size === 0) return [{ operation: 'remove', path }];
    return entryChanges({ nodeId, before: undefined, after: this.nodeIn(this.root, nodeId) }).flatMap(({ id }) =>
      made.has(id) ? [] : { operation: 'remove', path: entryPath(path, id) },
    );
  }

  private *arrival(move: SwitchReplacement): Pausable<Edit[]> {
    const { schema, madeOn } = this.context;
    const [source, path] = [nodePath(schema, move.from), nodePath(schema, move.to)];
    const removals = madeOn(this.before, move.from).map(
      (id): Edit => ({ operation: 'remove', path: entryPath(source, id) }),
    );
    const node = this.nodeIn(yield* applyEdits(schema, this.root, removals), move.from);
    const edits: Edit[] = [{ operation: 'merge', path, value: { ...node, id: move.to } }];
    let count = 0;
    for (const { id, after } of entryChanges({ nodeId: move.from, before: undefined, after: node })) {
      if (++count % STEP === 0) yield;
      if (textOf(after) !== undefined) continue;
      const data = dataOf(after as EntrySource);
      const moved = withPortsMoved(data, move);
      if (moved !== data) edits.push(new EntryEdit('replace', entryPath(path, id), moved));
    }
    return edits;
  }
}

const replacesAllSwitches = ({ operation, path }: Edit): boolean =>
  operation !== 'merge' && path[0]?.node.member === NODES && !path[1]?.keys;

export function configMover(context: MoveContext): EditCompleter {
  const { schema } = context;
  return function* (before, after, edits) {
    const replacements = replacementsBetween(networkOf(before), networkOf(after));
    // An invalid network is left to the validator, which reports it better.
    if (replacements.length === 0 || networkProblems(networkConfigIn(after)).length > 0) return undefined;
    const isWhole = edits.some(replacesAllSwitches);
    const isLeftAlone = (nodeId: string): boolean =>
      sameData(valueAt(before, nodePath(schema, nodeId)), valueAt(after, nodePath(schema, nodeId)));
    // A backup that is restored whole already has every switch's config in the right place.
    const moves = replacements.filter(({ from, to }) => !isWhole || (isLeftAlone(from) && isLeftAlone(to)));
    const index = isWhole ? edits.length : edits.findLastIndex(({ path }) => path[0]?.node.member === NETWORK) + 1;
    const root = index === edits.length ? after : yield* applyEdits(schema, before, edits.slice(0, index));
    const added = yield* new ConfigMover(context, before, root, moves).edits();
    if (added.length === 0) return undefined;
    return { added, after: yield* applyEdits(schema, root, [...added, ...edits.slice(index)]) };
  };
}
