import type { Rule } from '../forwarding/rules/rule.js';
import { GroupType } from '../openflow/constants.js';
import { FIELDS } from '../openflow/fields.js';
import type { Group } from '../openflow/messages/group.js';
import type { LoadedGroup, TraceStep } from './trace-text.js';

// Following every bucket of select groups. Most have the datapath hash the packet and recirculate it, and take the
// bucket of a slot that the low bits of that `dp_hash` name: the trace goes on with each slot. The others hash fields
// themselves. On a private switch they hash a number that is drawn for the trace instead, which `conj_id` carries.

/** No group has more slots. */
const MAX_SLOTS = 256;
const MIN_SLOTS = 16;
/** Open vSwitch 3.1 gives a bucket at least one slot, and later releases this many. */
const SLOTS_FOR_A_BUCKET = 4;
export const MAX_PATHS = 1024;
/** Enough to come upon each of `MAX_PATHS` equally likely paths, and within the low half of a `conj_id`. */
const MAX_TRIES = 32 * MAX_PATHS;
const ROUNDING = 1e-9;
/** A match on `conj_id`, and the high half of its value. */
const CONJ_ID_MATCH = new RegExp(`${String.fromCharCode(0, 1, 0x4a, 4)}(..)`, 's');

/** What stands in for the hashes of one packet. */
export interface Steering {
  readonly draw: number;
  /** By what the datapath has hashed. By default 0. */
  readonly slots: ReadonlyMap<string, number>;
}

export const FIRST_STEERING: Steering = { draw: 0, slots: new Map() };

/** A hash of 0 counts as none. */
export const dpHashOf = ({ slots }: Steering, hashed: string): number => MAX_SLOTS + (slots.get(hashed) ?? 0);

/** The first of a range of ids that no flow matches. A draw is added to it. */
export function unusedConjunctions(rules: readonly Rule[]): number {
  const used = new Set(rules.map(({ wire }) => CONJ_ID_MATCH.exec(wire)?.[1]));
  let high = 0xffff;
  while (used.has(String.fromCharCode(high >> 8, high & 0xff))) high--;
  return high * 0x10000;
}

const weightsOf = ({ buckets }: Group): number[] => buckets.map(({ weight }) => weight).filter(Boolean);

/** Undefined if the group hashes fields itself. */
function slotsOf(group: Group): number | undefined {
  const weights = weightsOf(group);
  const shares = weights.reduce((sum, weight) => sum + weight, 0) / Math.min(...weights);
  if (group.selection?.method === 'hash' || weights.length === 0 || shares > MAX_SLOTS) return undefined;
  const least = Math.max(MIN_SLOTS, shares, SLOTS_FOR_A_BUCKET * group.buckets.length);
  return Math.min(MAX_SLOTS, 2 ** Math.ceil(Math.log2(least)));
}

export const hashesFields = (group: Group): boolean =>
  group.groupType === GroupType.SELECT && slotsOf(group) === undefined;

/** In place of a group that hashes fields: each of its buckets is as likely, and no other group's choice tells which. */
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
  /** What the switch has been seen to choose, by slot or else by draw. It holds for every packet. */
  readonly buckets: Map<number, number>;
}

interface BucketChoice {
  readonly group: SelectGroup;
  /** Undefined for a group that goes by the draw. */
  readonly hashed: string | undefined;
  readonly bucket: number;
  /** How many buckets the group may have had to choose from. */
  readonly among: number;
}

type Way = readonly BucketChoice[];

const SELECT_GROUPS: WeakMap<LoadedGroup, SelectGroup> = new WeakMap();

function selectGroupOf(group: LoadedGroup): SelectGroup {
  if (!SELECT_GROUPS.has(group))
    SELECT_GROUPS.set(group, { slots: slotsOf(group), weighted: weightsOf(group).length, buckets: new Map() });
  return SELECT_GROUPS.get(group) as SelectGroup;
}

/** Whether a step without a bucket, of a packet without a `dp_hash`, only has the packet hashed. */
export const asksForHash = (step: TraceStep): boolean =>
  step.kind === 'group' &&
  step.group.groupType === GroupType.SELECT &&
  step.bucket === undefined &&
  selectGroupOf(step.group).slots !== undefined;

function keyOf({ group, hashed }: Pick<BucketChoice, 'group' | 'hashed'>, { draw, slots }: Steering): number {
  return hashed === undefined ? draw : (slots.get(hashed) ?? 0) % (group.slots ?? 1);
}

/** A group that is passed again with the same hash has no choice. */
function wayOf(steps: readonly TraceStep[], steering: Steering): Way {
  const way: BucketChoice[] = [];
  for (const step of steps) {
    if (step.kind !== 'group' || step.group.groupType !== GroupType.SELECT || step.bucket === undefined) continue;
    const group = selectGroupOf(step.group);
    const hashed = group.slots ? step.hashed : undefined;
    // The packet has brought its own hash.
    if (group.slots && hashed === undefined) continue;
    group.buckets.set(keyOf({ group, hashed }, steering), step.bucket);
    if (!way.some((each) => each.group === group && each.hashed === hashed))
      way.push({ group, hashed, bucket: step.bucket, among: step.liveBuckets ?? group.weighted });
  }
  return way;
}

const isMade = (choice: BucketChoice, steering: Steering): boolean =>
  choice.group.buckets.get(keyOf(choice, steering)) === choice.bucket;

/** Whether some ways branch into every bucket of each group on them, in which case their shares add up to one. */
function areAll(ways: readonly Way[]): boolean {
  const shareOf = (way: Way): number => way.reduce((share, { among }) => share / among, 1);
  return ways.reduce((sum, way) => sum + shareOf(way), 0) > 1 - ROUNDING;
}

/** Finds one path for each choice of buckets. A steering whose choices are known is not traced. */
export class BucketSearch<Path extends { readonly steps: readonly TraceStep[] }> {
  readonly paths: [Path, ...Path[]];
  /** It has given up. */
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

  /** Tries each slot of the hashes that have none yet. Groups that share a hash do not choose independently. */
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

  /** Resolves to the ways that some slots leave open, once those have every bucket that goes by the draw. */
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
