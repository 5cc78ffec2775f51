import { GroupType } from '../openflow/constants.js';
import { FIELDS } from '../openflow/fields.js';
import type { Group } from '../openflow/messages/group.js';
import type { LoadedGroup, TraceStep } from './trace-text.js';

// Following every bucket of select groups. On a private switch the `dp_hash` of the traced packet steers them all.

/** No group has more slots. */
const MAX_SLOTS = 256;
const MIN_SLOTS = 16;
/** Open vSwitch 3.1 gives a bucket at least one slot, and later releases this many. */
const SLOTS_FOR_A_BUCKET = 4;
export const MAX_PATHS = 1024;
/** Enough to come upon each of `MAX_PATHS` equally likely paths. */
const MAX_HASHES = 16 * MAX_PATHS;
const ROUNDING = 1e-9;

/** A hash of 0 counts as none. */
const hashOf = (slot: number, draw: number): number => slot + MAX_SLOTS * (draw + 1);
export const FIRST_HASH: number = hashOf(0, 0);

const weightsOf = ({ buckets }: Group): number[] => buckets.map(({ weight }) => weight).filter(Boolean);

/** Into how many slots the low bits of `dp_hash` are divided. Undefined if the group hashes the packet's fields itself. */
function slotsOf(group: Group): number | undefined {
  const weights = weightsOf(group);
  const shares = weights.reduce((sum, weight) => sum + weight, 0) / Math.min(...weights);
  if (group.selection?.method === 'hash' || shares > MAX_SLOTS) return undefined;
  const least = Math.max(MIN_SLOTS, shares, SLOTS_FOR_A_BUCKET * group.buckets.length);
  return Math.min(MAX_SLOTS, 2 ** Math.ceil(Math.log2(least)));
}

export const hashesFields = (group: Group): boolean =>
  group.groupType === GroupType.SELECT && slotsOf(group) === undefined;

/** In place of a group that hashes fields: each of its buckets is as likely, and no other group's choice tells which. */
export function steered<T extends Group>(group: T): T {
  const fields = [{ field: 'dp_hash', value: FIELDS.dp_hash.allOnes } as const];
  return {
    ...group,
    selection: { method: 'hash', parameter: BigInt(group.groupId), fields },
    buckets: group.buckets.map((bucket) => ({ ...bucket, weight: Math.min(1, bucket.weight) })),
  };
}

interface SelectGroup {
  readonly slots: number | undefined;
  readonly weighted: number;
  /** What the switch has been seen to choose, by slot or else by hash. */
  readonly buckets: Map<number, number>;
}

interface Choice {
  readonly group: SelectGroup;
  readonly bucket: number;
  /** How many buckets the group may have had to choose from. */
  readonly among: number;
}

const SELECT_GROUPS: WeakMap<LoadedGroup, SelectGroup> = new WeakMap();

function selectGroupOf(group: LoadedGroup): SelectGroup {
  if (!SELECT_GROUPS.has(group))
    SELECT_GROUPS.set(group, { slots: slotsOf(group), weighted: weightsOf(group).length, buckets: new Map() });
  return SELECT_GROUPS.get(group) as SelectGroup;
}

const keyIn = ({ slots }: SelectGroup, hash: number): number => (slots ? hash % slots : hash);

/** Each group once, since one hash gives it one bucket. They are remembered for the next packets. */
function choicesOn(steps: readonly TraceStep[], hash: number): Choice[] {
  const choices: Choice[] = [];
  for (const step of steps) {
    if (step.kind !== 'group' || step.group.groupType !== GroupType.SELECT || step.bucket === undefined) continue;
    const group = selectGroupOf(step.group);
    group.buckets.set(keyIn(group, hash), step.bucket);
    if (!choices.some((each) => each.group === group))
      choices.push({ group, bucket: step.bucket, among: step.liveBuckets ?? group.weighted });
  }
  return choices;
}

const isMadeWith = (hash: number, { group, bucket }: Choice): boolean =>
  group.buckets.get(keyIn(group, hash)) === bucket;

/** Whether some ways branch into every bucket of each group on them, in which case their shares add up to one. */
function areAll(ways: readonly (readonly Choice[])[]): boolean {
  const shareOf = (choices: readonly Choice[]): number => choices.reduce((share, { among }) => share / among, 1);
  return ways.reduce((sum, choices) => sum + shareOf(choices), 0) > 1 - ROUNDING;
}

/** What is left to choose once the slot is given. Groups with slots share the one hash of a packet, as on a switch. */
function withinSlot(ways: readonly (readonly Choice[])[], slot: number): Choice[][] {
  return ways
    .filter((choices) => choices.every((choice) => !choice.group.slots || isMadeWith(slot, choice)))
    .map((choices) => choices.filter(({ group }) => !group.slots));
}

/** One path for each choice of buckets. `first` is that of `FIRST_HASH`. A hash with known choices is not traced. */
export async function pathsOfEachChoice<Path extends { readonly steps: readonly TraceStep[] }>(
  first: Path,
  follow: (hash: number) => Promise<Path>,
): Promise<{ paths: [Path, ...Path[]]; areAll: boolean }> {
  const paths: [Path, ...Path[]] = [first];
  const ways = [choicesOn(first.steps, FIRST_HASH)];
  const isKnown = (hash: number): boolean => ways.some((choices) => choices.every((each) => isMadeWith(hash, each)));
  const hasSlot = (slot: number): boolean =>
    ways.some((choices) => choices.some(({ group }) => slot < (group.slots ?? 1)));
  for (let slot = 0, hashes = 0; hasSlot(slot) && !areAll(ways); slot++) {
    for (let draw = 0, isDone = areAll(withinSlot(ways, slot)); !isDone; draw++) {
      if (paths.length === MAX_PATHS || hashes++ === MAX_HASHES) return { paths, areAll: false };
      const hash = hashOf(slot, draw);
      if (isKnown(hash)) continue;
      const path = await follow(hash);
      const choices = choicesOn(path.steps, hash);
      if (!isKnown(hash)) {
        paths.push(path);
        ways.push(choices);
      }
      isDone = areAll(withinSlot(ways, slot));
    }
  }
  return { paths, areAll: true };
}
