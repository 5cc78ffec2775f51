import type { FieldName } from '../../openflow/fields.js';
import type { Packet } from '../packet.js';
import type { Registers } from './contents.js';
import type { Demands } from './demands.js';
import { areCompatible, joinDemands, NO_DEMANDS } from './demands.js';
import type { SearchExtent } from './flow-index.js';
import type { Numbering } from './numbering.js';
import type { PacketMaker } from './packet-maker.js';
import type { Outcome, TableView } from './table-view.js';
import type { Lookup, Walk } from './walk.js';

/** A packet to trace. `onTraced` receives the paths that it took. */
export interface Probe {
  /** The packet maker of the switch where the packet enters. */
  readonly maker: PacketMaker;
  readonly packet: Packet;
  readonly onTraced?: (walks: readonly Walk[]) => void;
}

/** A lookup on a traced path, from which other outcomes can be tried. */
interface Branching {
  readonly walk: Walk;
  readonly position: number;
  readonly pinned: Demands;
  /**
   * What distinguishes this lookup from others in its table: registers, protocol, and whether the packet was delivered.
   */
  readonly traits: readonly Trait[];
}

interface Trait {
  readonly id: number;
  readonly field?: FieldName;
}

const PACKET_TRAITS = ['eth_type', 'ip_proto', 'ct_state'] as const;
const MAX_ATTEMPTS = { wanted: 12, other: 3 };
/** The limit on outcomes that are not wanted, because a table may have a flow for each of thousands of hosts. */
const MAX_UNWANTED_OF_A_LOOKUP = 48;
const MAX_REPAIRS = 3;
const MAX_FAILURES = 2;

/**
 * The tiers in the order in which they are tried. An `again` tier retries flows that were reached only with other
 * traits.
 */
const TIERS = [
  { onlyWanted: true, isFirst: true },
  { isFirst: true },
  { mayClash: true },
  { onlyWanted: true, again: true },
  { onlyWanted: true, again: true, mayClash: true },
  { again: true },
  { again: true, mayClash: true },
] as const satisfies readonly Tier[];

interface Tier {
  readonly onlyWanted?: true;
  readonly isFirst?: true;
  /** Set if a packet may violate the demands of an earlier lookup. */
  readonly mayClash?: true;
  readonly again?: true;
}

const effectOf = (lookup: Lookup | undefined): number | undefined => lookup?.outcome?.flow?.effect;

const passes = ({ lookups }: Walk, { goal }: Outcome): boolean =>
  lookups.some(({ outcome, targets }) => outcome?.goal === goal || targets.some((each) => each.goal === goal));

/** Returns the bits in which the packet deliberately departs from earlier demands, which a repair must keep. */
function keptOf(packet: Packet, { walk, position, pinned }: Branching): Demands {
  const differing = [...(walk.lookups[position] as Lookup).earlier].flatMap(([field, { value, mask }]) => {
    const own = (packet.get(field) ?? value) & mask;
    return own === value ? [] : [[field, { value: own, mask }] as const];
  });
  return joinDemands(new Map(differing), pinned);
}

/** The untried outcomes at the lookups of traced paths. Outcomes of a kind that has not been seen come first. */
export class Frontier {
  /** Each tier's position in `branchings`. */
  private readonly cursors: { next: number; attempts?: Iterator<Probe> }[] = TIERS.map(() => ({ next: 0 }));
  private readonly branchings: Branching[] = [];
  private readonly repairs: Probe[] = [];
  private readonly reached: Set<number> = new Set();
  private readonly unreached: Map<TableView, readonly Outcome[]> = new Map();
  private readonly attempts: Map<number, number> = new Map();
  /** The outcomes already met, by the packet's traits. Most lookups are repetitions, which this detects quickly. */
  private readonly met: Map<number, Map<Registers, Set<Outcome | TableView>>> = new Map();
  /** How often no packet could be built for an outcome, usually because flows of higher priority match them all. */
  private readonly failures: Map<Outcome, number> = new Map();
  /** The traits with which each goal or view has been met. */
  private readonly seen: Map<number, Set<number>> = new Map();

  /** `onTraced` receives the walks of each attempt. */
  constructor(
    private readonly numbers: Numbering,
    private readonly extent: SearchExtent,
    private readonly onTraced?: (walks: readonly Walk[]) => void,
  ) {}

  /** Adds a walk's lookups, starting at `from`. Packets derived from them keep the `pinned` bits. */
  add(walk: Walk, from: number = 0, pinned: Demands = NO_DEMANDS): void {
    const { numbers } = this;
    const own: Trait[] = [
      { id: numbers.of(`delivered ${walk.isDelivered}`) },
      // A port's flows mostly differ by protocol.
      { id: numbers.of(`${walk.maker.nodeId} ${walk.packet.get('in_port')} ${walk.packet.get('eth_type')}`) },
      ...PACKET_TRAITS.map((field) => ({ id: numbers.of(`${field}=${walk.packet.get(field)}`), field })),
    ];
    const kind = numbers.of(own.map(({ id }) => id).join());
    const met = this.met.get(kind) ?? new Map<Registers, Set<Outcome | TableView>>();
    this.met.set(kind, met);
    for (let position = from; position < walk.lookups.length; position++) {
      const { view, outcome, targets, registers } = walk.lookups[position] as Lookup;
      const known = met.get(registers) ?? new Set();
      if (known.has(outcome ?? view) && !outcome?.flow?.conjunction) continue;
      met.set(registers, known.add(outcome ?? view));
      const traits =
        registers.texts.length === 0 ? own : [...own, ...registers.texts.map((text) => ({ id: numbers.of(text) }))];
      for (const { goal } of outcome ? [outcome, ...targets] : targets) {
        this.reached.add(goal);
        this.isNew(goal, traits);
      }
      if (this.isNew(view.id, traits)) this.branchings.push({ walk, position, pinned, traits });
    }
  }

  /** With `onlyUnreached`, flows that some packet has reached are skipped. */
  next(onlyUnreached: boolean = false): Probe | undefined {
    if (this.repairs.length > 0) return this.repairs.shift();
    for (const [rank, cursor] of this.cursors.entries()) {
      if (onlyUnreached && (TIERS[rank] as Tier).again) break;
      for (;;) {
        const found = cursor.attempts?.next();
        if (found && !found.done) return found.value;
        const branching = this.branchings[cursor.next];
        if (!branching) break;
        cursor.next++;
        cursor.attempts = this.attemptsAt(branching, TIERS[rank] as Tier);
      }
    }
    return undefined;
  }

  /** Records the traits for an id, and returns whether any of them is new. */
  private isNew(id: number, traits: readonly Trait[], overridden?: Demands): boolean {
    const seen = this.seen.get(id) ?? new Set();
    const { size } = seen;
    for (const trait of traits) if (!trait.field || !overridden?.has(trait.field)) seen.add(trait.id);
    if (size === 0) this.seen.set(id, seen);
    return seen.size > size;
  }

  private unreachedIn(view: TableView): readonly Outcome[] {
    const left = (this.unreached.get(view) ?? view.outcomes).filter(({ goal }) => !this.reached.has(goal));
    this.unreached.set(view, left);
    return left;
  }

  private *attemptsAt(branching: Branching, tier: Tier): Generator<Probe> {
    const { walk, position, pinned, traits } = branching;
    const lookup = walk.lookups[position] as Lookup;
    let unwanted = 0;
    const mostUnwanted = this.extent === 'switch' || tier.again ? MAX_UNWANTED_OF_A_LOOKUP : Number.POSITIVE_INFINITY;
    for (const outcome of tier.again ? lookup.view.outcomes : this.unreachedIn(lookup.view)) {
      const { goal, demands, flow, aim } = outcome;
      const isWanted = aim?.isWanted === true;
      const tried = this.attempts.get(goal) ?? 0;
      if (!isWanted && (tier.onlyWanted || unwanted === mostUnwanted)) continue;
      const most = tier.isFirst ? 1 : MAX_ATTEMPTS[isWanted ? 'wanted' : 'other'];
      if (tier.again ? !(isWanted || flow?.leadsOn) : this.reached.has(goal) || tried >= most) continue;
      if (!areCompatible(demands, pinned) || !(tier.mayClash || areCompatible(demands, lookup.earlier))) continue;
      if (tier.again && !this.isNew(goal, traits, demands)) continue;
      const failures = this.failures.get(outcome) ?? 0;
      const packet = failures < MAX_FAILURES ? walk.maker.reaching(walk.packet, lookup, outcome, pinned) : undefined;
      if (!packet) this.failures.set(outcome, failures + 1);
      if (!packet) continue;
      this.attempts.set(goal, tried + 1);
      if (!isWanted) unwanted++;
      yield this.attempt(packet, branching, outcome, isWanted || tier.mayClash ? MAX_REPAIRS : 0);
    }
  }

  private attempt(packet: Packet, from: Branching, outcome: Outcome, repairs: number): Probe {
    const onTraced = (walks: readonly Walk[]): void => {
      this.onTraced?.(walks);
      if (repairs === 0 || walks.some((walk) => passes(walk, outcome))) return;
      const repaired = this.backOnTrack(walks, from, outcome.goal, joinDemands(keptOf(packet, from), outcome.demands));
      if (repaired) this.repairs.push(this.attempt(repaired, from, outcome, repairs - 1));
    };
    return { maker: from.walk.maker, packet, onTraced };
  }

  /** Repairs a packet that left the path of its original, by aiming it at a flow with the same effect. */
  private backOnTrack(
    walks: readonly Walk[],
    { walk: route, position }: Branching,
    goal: number,
    pinned: Demands,
  ): Packet | undefined {
    const partings = walks.map((walk) => ({
      walk,
      at: walk.lookups.findIndex(
        (lookup, index) => index === position || effectOf(lookup) !== effectOf(route.lookups[index]),
      ),
    }));
    const [{ walk, at } = { walk: route, at: -1 }] = partings.sort((a, b) => b.at - a.at);
    const lookup = walk.lookups[at];
    for (const outcome of lookup?.view.outcomes ?? []) {
      const isOnTrack = at === position ? outcome.goal === goal : outcome.flow?.effect === effectOf(route.lookups[at]);
      if (!isOnTrack || !areCompatible(outcome.demands, pinned)) continue;
      const packet = walk.maker.reaching(walk.packet, lookup as Lookup, outcome, pinned);
      if (packet) return packet;
    }
    return undefined;
  }
}
