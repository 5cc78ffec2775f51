import type { Rule } from '../forwarding/rules/rule.js';
import { GroupType } from '../openflow/constants.js';
import { FIELDS } from '../openflow/fields.js';
import type { Group } from '../openflow/messages/group.js';
import type { LoadedGroup, TraceStep } from './trace-text.js';

// Follows every bucket of select groups. Most groups have the datapath hash and recirculate the packet, and then take
// the bucket in the slot that the low bits of `dp_hash` select; the trace continues with each slot. Other groups hash
// fields themselves. On a private switch those hash a number instead, the draw, which the trace supplies in `conj_id`.

/** No group has more slots than this. */
const MAX_SLOTS = 256;
const MIN_SLOTS = 16;
/** Open vSwitch 3.1 gives each bucket at least one slot, and later releases at least this many. */
const SLOTS_FOR_A_BUCKET = 4;
export const MAX_PATHS = 1024;
/** Enough tries to hit each of `MAX_PATHS` equally likely paths, while fitting in the low half of a `conj_id`. */
const MAX_TRIES = 32 * MAX_PATHS;
const ROUNDING = 1e-9;
/** Finds a match on `conj_id` in a rule's bytes, and captures the high half of its value. */
const CONJ_ID_MATCH = new RegExp(`${String.fromCharCode(0, 1, 0x4a, 4)}(..)`, 's');

/** The values that replace the hashes of one packet. */
export interface Steering {
  readonly draw: number;
  /** The slot for each thing that the datapath hashed. The default is 0. */
  readonly slots: ReadonlyMap<string, number>;
}

export const FIRST_STEERING: Steering = { draw: 0, slots: new Map() };

/** The offset avoids 0, which means that there is no hash. */
export const dpHashOf = ({ slots }: Steering, hashed: string): number => MAX_SLOTS + (slots.get(hashed) ?? 0);

/** Returns the start of a range of conjunction ids that no flow matches. The draw is added to it. */
export function unusedConjunctions(rules: readonly Rule[]): number {
  const used = new Set(rules.map(({ wire }) => CONJ_ID_MATCH.exec(wire)?.[1]));
  let high = 0xffff;
  while (used.has(String.fromCharCode(high >> 8, high & 0xff))) high--;
  return high * 0x10000;
}

const weightsOf = ({ buckets }: Group): number[] => buckets.map(({ weight }) => weight).filter(Boolean);

/** Returns undefined if the group hashes fields itself. */
function slotsOf(group: Group): number | undefined {
  const weights = weightsOf(group);
  const shares = weights.reduce((sum, weight) => sum + weight, 0) / Math.min(...weights);
  if (group.selection?.method === 'hash' || weights.length === 0 || shares > MAX_SLOTS) return undefined;
  const least = Math.max(MIN_SLOTS, shares, SLOTS_FOR_A_BUCKET * group.buckets.length);
  return Math.min(MAX_SLOTS, 2 ** Math.ceil(Math.log2(least)));
}

export const hashesFields = (group: Group): boolean =>
  group.groupType === GroupType.SELECT && slotsOf(group) === undefined;

/**
 * Replaces a group that hashes fields by one that hashes the draw: all buckets are equally likely, independently of
 * other groups.
 */
export function steered<T extends Group>(group: T): T {
  const fields = [{ field: 'conj_id', value: FIELDS.conj_id.allOnes } as const];
  return {
    ...group,
    selection: { method: 'hash', parameter: BigInt(group.groupId), fields },
    buckets: group.buckets.map((bucket) => ({ ...bucket, weight: Math.min(1, bucket.weight) })),
  };
}

interface SelectGroup {
  readonly slots: number | undefined;
  readonly weighted: number;
  /** The bucket that the switch chose for each slot, or else for each draw. This is the same for every packet. */
  readonly buckets: Map<number, number>;
}

interface BucketChoice {
  readonly group: SelectGroup;
  /** Undefined for a group that selects by the draw. */
  readonly hashed: string | undefined;
  readonly bucket: number;
  /** How many buckets the group could choose from. */
  readonly among: number;
}

type Way = readonly BucketChoice[];

const SELECT_GROUPS: WeakMap<LoadedGroup, SelectGroup> = new WeakMap();

function selectGroupOf(group: LoadedGroup): SelectGroup {
  if (!SELECT_GROUPS.has(group))
    SELECT_GROUPS.set(group, { slots: slotsOf(group), weighted: weightsOf(group).length, buckets: new Map() });
  return SELECT_GROUPS.get(group) as SelectGroup;
}

/** Whether a group step only requests a hash: it has no bucket, because the packet has no `dp_hash` yet. */
export const asksForHash = (step: TraceStep): boolean =>
  step.kind === 'group' &&
  step.group.groupType === GroupType.SELECT &&
  step.bucket === undefined &&
  selectGroupOf(step.group).slots !== undefined;

function keyOf({ group, hashed }: Pick<BucketChoice, 'group' | 'hashed'>, { draw, slots }: Steering): number {
  return hashed === undefined ? draw : (slots.get(hashed) ?? 0) % (group.slots ?? 1);
}

/** A group that is passed again with the same hash makes no new choice. */
function wayOf(steps: readonly TraceStep[], steering: Steering): Way {
  const way: BucketChoice[] = [];
  for (const step of steps) {
    if (step.kind !== 'group' || step.group.groupType !== GroupType.SELECT || step.bucket === undefined) continue;
    const group = selectGroupOf(step.group);
    const hashed = group.slots ? step.hashed : undefined;
    // The packet came with its own hash.
    if (group.slots && hashed === undefined) continue;
    group.buckets.set(keyOf({ group, hashed }, steering), step.bucket);
    if (!way.some((each) => each.group === group && each.hashed === hashed))
      way.push({ group, hashed, bucket: step.bucket, among: step.liveBuckets ?? group.weighted });
  }
  return way;
}

const isMade = (choice: BucketChoice, steering: Steering): boolean =>
  choice.group.buckets.get(keyOf(choice, steering)) === choice.bucket;

/** Whether the ways cover every bucket of each group on them, in which case their probabilities add up to one. */
function areAll(ways: readonly Way[]): boolean {
  const shareOf = (way: Way): number => way.reduce((share, { among }) => share / among, 1);
  return ways.reduce((sum, way) => sum + shareOf(way), 0) > 1 - ROUNDING;
}

/** Finds one path for each choice of buckets. A steering whose choices are already known is not traced. */
export class BucketSearch<Path extends { readonly steps: readonly TraceStep[] }> {
  readonly paths: [Path, ...Path[]];
  /** Whether the search gave up before it had every path. */
  lacksPaths: boolean = false;
  private readonly ways: Way[];
  private tries: number = 0;

  /** `first` is the path of `FIRST_STEERING`. */
  constructor(
    first: Path,
    private readonly follow: (steering: Steering) => Promise<Path>,
  ) {
    this.paths = [first];
    this.ways = [wayOf(first.steps, FIRST_STEERING)];
  }

  get isDone(): boolean {
    return this.lacksPaths || areAll(this.ways);
  }

  /** Tries every slot of each hash that has none yet. Groups that share a hash do not choose independently. */
  async run(slots: Steering['slots'] = FIRST_STEERING.slots): Promise<void> {
    const ways = await this.drawAll(slots);
    const open = ways.flat().find(({ hashed }) => hashed !== undefined && !slots.has(hashed))?.hashed;
    if (open === undefined) return;
    const tried: number[] = [];
    for (let slot = 0; !this.isDone; slot++) {
      const groups = [...new Set(this.ways.flat().flatMap(({ group, hashed }) => (hashed === open ? group : [])))];
      if (groups.every((group) => slot >= (group.slots ?? 0))) return;
      const bucketAt = ({ buckets, slots: count = 1 }: SelectGroup, at: number): number | undefined =>
        buckets.get(at % count);
      const isLike = (other: number): boolean =>
        groups.every(
          (group) => bucketAt(group, slot) !== undefined && bucketAt(group, slot) === bucketAt(group, other),
        );
      if (tried.some(isLike)) continue;
      await this.run(new Map(slots).set(open, slot));
      tried.push(slot);
    }
  }

  /**
   * Tries draws until the ways for these slots cover every bucket that depends on the draw, and resolves to those ways.
   */
  private async drawAll(slots: Steering['slots']): Promise<Way[]> {
    const isDrawn = ({ hashed }: BucketChoice): boolean => hashed === undefined;
    for (let draw = 0; ; ) {
      const ways = this.ways.filter((way) => way.every((each) => isDrawn(each) || isMade(each, { draw, slots })));
      if (areAll(ways.map((way) => way.filter(isDrawn)))) return ways;
      while (this.isKnown({ draw, slots }) && this.tries++ < MAX_TRIES) draw++;
      this.lacksPaths ||= this.paths.length === MAX_PATHS || this.tries++ >= MAX_TRIES;
      if (this.lacksPaths) return ways;
      const steering = { draw, slots };
      const path = await this.follow(steering);
      const way = wayOf(path.steps, steering);
      if (this.isKnown(steering)) continue;
      this.paths.push(path);
      this.ways.push(way);
    }
  }

  private isKnown(steering: Steering): boolean {
    return this.ways.some((way) => way.every((choice) => isMade(choice, steering)));
  }
}
