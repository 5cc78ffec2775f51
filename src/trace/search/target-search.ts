import { FieldContents, isRegister } from './contents.js';
import { type Demands, NO_DEMANDS } from './demands.js';
import type { IndexedFlow } from './flow-index.js';
import type { Probe } from './frontier.js';
import { Frontier } from './frontier.js';
import type { Numbering } from './numbering.js';
import type { PacketMaker } from './packet-maker.js';
import type { Outcome } from './table-view.js';
import type { Walk } from './walk.js';

/** For how many ways to a flow its range boundaries are tried, and for how many the flows behind it. */
const MAX_VARIED = 3;
const MAX_FOLLOWED = 24;
const WAY_FIELDS = ['in_port', 'eth_type', 'ct_state'] as const;

/** One way in which packets pass a flow. */
interface WayToFlow {
  readonly walk: Walk;
  readonly position: number;
  readonly demands: Demands;
  readonly parting: string;
}

const NO_WAYS: readonly WayToFlow[] = [];

const isSameWay = (a: WayToFlow, b: WayToFlow): boolean =>
  a.parting === b.parting &&
  a.walk.isDelivered === b.walk.isDelivered &&
  a.walk.lookups[a.position]?.registers.id === b.walk.lookups[b.position]?.registers.id &&
  WAY_FIELDS.every((field) => a.walk.packet.get(field) === b.walk.packet.get(field));

/**
 * Searches for a packet that one changed flow treats differently. It first sends packets with the flow's headers
 * through the pipeline until one reaches the flow. Then it varies those packets, and explores the flows behind it.
 */
export class TargetSearch {
  isReached: boolean = false;
  /** Whether some packet that passes the flow has a different fate. */
  hasDifference: boolean = false;
  private readonly variations: Probe[] = [];
  /** This array has no spare capacity, because there is a search for every changed flow and most have one way. */
  private ways: readonly WayToFlow[] = NO_WAYS;
  /** How many of the ways have been followed. Most flows of a large change never get their turn. */
  private followed: number = 0;
  /** Keyed by where the two paths diverge, because the same later flows mean something different in each case. */
  private behind: Map<string, Frontier> | undefined;
  private approach: { frontier: Frontier; starts: Probe[] } | undefined;

  constructor(
    readonly flow: IndexedFlow,
    private readonly numbers: Numbering,
    /** The packet maker of the flow's own switch. */
    private readonly maker: PacketMaker,
  ) {}

  /**
   * Records that a walk passed the flow at `position`. `parting` identifies the first changed rule in each pipeline.
   */
  notice(walk: Walk, position: number, { demands }: Outcome, parting: string): void {
    this.isReached = true;
    // A packet that takes a new path in the other pipeline is always worth following.
    const isKnownParting = this.ways.some((each) => each.parting === parting);
    const most = this.flow.isRenumbered ? 1 : isKnownParting ? MAX_FOLLOWED : 2 * MAX_FOLLOWED;
    const way = { walk, position, demands, parting };
    if (this.ways.length < most && !this.ways.some((each) => isSameWay(each, way))) this.ways = this.ways.concat(way);
  }

  next(): Probe | undefined {
    if (!this.isReached) return this.nextApproach();
    if (this.variations.length === 0) this.followNextWay();
    const variation = this.variations.shift();
    if (variation || this.hasDifference) return variation;
    while (this.followed < this.ways.length) this.followNextWay();
    for (const [parting, frontier] of [...(this.behind ?? [])]) {
      const attempt = frontier.next();
      // Move the frontier to the end, so that the frontiers take turns.
      if (this.behind?.delete(parting)) this.behind.set(parting, frontier);
      if (attempt) return attempt;
    }
    return this.variations.length > 0 ? this.next() : undefined;
  }

  private followNextWay(): void {
    const way = this.ways[this.followed];
    if (!way) return;
    const { walk, position, demands, parting } = way;
    const { maker } = walk;
    if (this.followed++ < MAX_VARIED)
      this.variations.push(...maker.around(walk.packet, demands).map((packet) => ({ maker, packet })));
    this.frontierFor(parting).add(walk, position, demands);
  }

  private frontierFor(parting: string): Frontier {
    const follow = (walks: readonly Walk[]): void => {
      for (const walk of walks) {
        const isOwn = ({ aim }: Outcome): boolean => aim === this.flow;
        const position = walk.lookups.findIndex(({ targets }) => targets.some(isOwn));
        if (position >= 0) frontier.add(walk, position, walk.lookups[position]?.targets.find(isOwn)?.demands);
      }
    };
    this.behind ??= new Map();
    const frontier: Frontier = this.behind.get(parting) ?? new Frontier(this.numbers, 'switch', follow);
    this.behind.set(parting, frontier);
    return frontier;
  }

  private nextApproach(): Probe | undefined {
    if (!this.approach) {
      const headers = this.flow.match.filter(({ field }) => !isRegister(field) && !field.startsWith('ct_'));
      const pinned = new FieldContents().demandsOf(headers)?.demands ?? NO_DEMANDS;
      const onTraced = (walks: readonly Walk[]): void => {
        for (const walk of walks) frontier.add(walk, 0, pinned);
      };
      const frontier = new Frontier(this.numbers, 'switch', onTraced);
      const packets =
        pinned.size > 0 ? this.maker.firstPackets().flatMap((each) => this.maker.meeting(each, pinned) ?? []) : [];
      this.approach = { frontier, starts: packets.map((packet) => ({ maker: this.maker, packet, onTraced })) };
    }
    return this.approach.starts.shift() ?? this.approach.frontier.next();
  }
}
