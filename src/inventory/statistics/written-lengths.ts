// `max-length` matters only for an output to CONTROLLER, so other outputs are sent with 0. The operational tree still
// shows the written value, because OpenDaylight's clients compare the two.

import { dataOf, textOf } from '../../forwarding/state/changes.js';
import type { Entry } from '../../forwarding/state/entry.js';
import { itemsIn, type MemberName, type ModelData, numberIn, objectIn } from '../../model/data.js';
import { type EntryShape, PackedEntry } from '../../yang/data/packed.js';

const ACTION_HOLDERS: readonly MemberName[] = ['apply-actions', 'write-actions'];
/** Each of these is read back as an `output-action`. */
const OUTPUTS: readonly MemberName[] = ['output-action', 'controller-action', 'flood-action', 'flood-all-action'];

/** Returns the action lists of a flow or a group. A flow's lists are in execution order, not in written order. */
function actionLists(rule: ModelData): ModelData[][] {
  const instructions = itemsIn(objectIn(rule, 'instructions'), 'instruction');
  const holders = ACTION_HOLDERS.flatMap((member) => instructions.map((each) => objectIn(each, member)));
  return [...holders, ...itemsIn(objectIn(rule, 'buckets'), 'bucket')].map((holder) => itemsIn(holder, 'action'));
}

function outputsOf(rule: ModelData): ModelData[] {
  return actionLists(rule).flatMap((actions) =>
    actions.flatMap((action) => OUTPUTS.flatMap((member) => objectIn(action, member) ?? [])),
  );
}

const lengthsByShape: WeakMap<EntryShape, boolean> = new WeakMap();

/** Most flows are decided by their shape, without being unpacked. */
function mayHaveLengths({ source }: Entry): boolean {
  if (!(source instanceof PackedEntry)) return textOf(source) === undefined;
  const { shape } = source;
  if (!lengthsByShape.has(shape))
    lengthsByShape.set(
      shape,
      outputsOf(shape.sample).some((output) => output['max-length'] !== undefined),
    );
  return lengthsByShape.get(shape) === true;
}

/** `shown` is changed in place, so it must be freshly decompiled from one of the entry's own rules. */
export function restoreWrittenLengths(shown: ModelData, entry: Entry): void {
  if (!mayHaveLengths(entry)) return;
  const [written, outputs] = [outputsOf(dataOf(entry.source)), outputsOf(shown)];
  for (const [index, output] of written.length === outputs.length ? outputs.entries() : []) {
    const length = numberIn(written[index], 'max-length');
    if (length && output['output-node-connector'] !== 'CONTROLLER') Object.assign(output, { 'max-length': length });
  }
}
