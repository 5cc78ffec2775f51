import { yieldToEventLoop } from '../../common/pausable.js';
import type { Rule } from '../../forwarding/rules/rule.js';
import { sameRule } from '../../forwarding/rules/rule.js';
import type { ChangedRule } from '../changes.js';
import type { Packet } from '../packet.js';
import { engineText } from '../packet.js';
import { rulesOn } from '../tracer.js';
import type { SearchBudget } from './budget.js';
import { DeliverySearch } from './delivery-search.js';
import type { IndexedFlow } from './flow-index.js';
import { Side } from './flow-index.js';
import type { Probe } from './frontier.js';
import { Frontier } from './frontier.js';
import { MixtureSearch } from './mixture-search.js';
import type { PacketMaker } from './packet-maker.js';
import type { SearchedSwitch, SearchScope } from './scope.js';
import { TargetSearch } from './target-search.js';
import type { CopyRoute, Walk } from './walk.js';
import { walkOf } from './walk.js';

/** A packet and the switch where it enters. */
export interface EnteringPacket {
  readonly nodeId: string;
  readonly packet: Packet;
}

/** The traces of one packet through the old and the new pipelines. */
export interface Comparison<Trace> extends EnteringPacket {
  readonly before: Trace;
  readonly after: Trace;
  /** The changed rules that the packet passed in either, in order. */
  readonly passed: readonly ChangedRule[];
}

interface RuleOnSwitch {
  readonly rule: Rule;
  readonly on: SearchedSwitch;
}

/**
 * The search is limited by lookups, the cost of a trace, and not by time, so that its result does not depend on the
 * machine. Once every change has shown a difference, it stops at `least` packets.
 */
const PACKETS = { least: 300, most: 1500 };
const LOOKUPS = { base: 50_000, forEachChange: 10 };
/** How many traces run at once, so that the private switches and this process work in parallel. */
const BATCH = { switch: 16, network: 128 };
const ROUND = 64;
const MAX_MIXTURE_PACKETS = 50_000;

/** Builds packets from the rules to reach what has changed, and traces each before and after the change. */
export class PacketSearch<Trace extends { readonly text: string }> {
  private readonly frontier: Frontier;
  private readonly deliveries: DeliverySearch | undefined;
  private readonly searches: Map<IndexedFlow, TargetSearch> = new Map();
  private readonly traced: Map<string, Promise<readonly Walk[]>> = new Map();
  private readonly batchSize: number;
  private mixtures: MixtureSearch | undefined;
  private lookups: number = 0;

  constructor(
    private readonly scope: SearchScope<Trace>,
    private readonly budget: SearchBudget,
    private readonly onCompared: (comparison: Comparison<Trace>) => void,
  ) {
    const { numbers, extent, switches } = scope;
    this.frontier = new Frontier(numbers, extent);
    this.deliveries = extent === 'network' ? new DeliverySearch() : undefined;
    this.batchSize = BATCH[extent];
    for (const [nodeId, { index }] of switches)
      for (const flow of index.targets) this.searches.set(flow, new TargetSearch(flow, numbers, this.makerOf(nodeId)));
  }

  /** Resolves to false if the budget ran out. Later rounds also derive packets from these. */
  async compareAll(packets: readonly EnteringPacket[], budget: SearchBudget = this.budget): Promise<boolean> {
    for (let start = 0; start < packets.length; start += this.batchSize) {
      if (!budget.hasLeft()) return false;
      const some = packets.slice(start, start + this.batchSize);
      await this.compareBatch(some.map(({ nodeId, packet }) => ({ maker: this.makerOf(nodeId), packet })));
    }
    return true;
  }

  /**
   * Reaches every flow first, because an unchanged flow may be the mistake. Resolves to false if the budget ran out.
   */
  async searchNetwork(given: readonly EnteringPacket[]): Promise<boolean> {
    const hasGiven = await this.compareAll(given, this.budget.share(0.5));
    return (await this.reachEveryFlow()) && (await this.exploreChanges()) && hasGiven;
  }

  /**
   * Runs `searchNetwork`, and then tries the packets that matter only while the network is partly old and partly new.
   */
  async searchMixtures(given: readonly EnteringPacket[]): Promise<boolean> {
    const mixtures = new MixtureSearch();
    this.mixtures = mixtures;
    const isWhole = await this.searchNetwork(given);
    this.mixtures = undefined;
    const last = this.traced.size + MAX_MIXTURE_PACKETS;
    while (this.budget.hasLeft() && this.traced.size < last)
      if ((await this.round(() => this.deliveries?.next() ?? mixtures.next())) === 0) return isWhole;
    return false;
  }

  /** Reaches every reachable flow, first with any packet and then with one that is delivered. */
  private async reachEveryFlow(): Promise<boolean> {
    await this.compareFirstPackets();
    while (this.budget.hasLeft()) {
      const tried =
        (await this.round(() => this.frontier.next(true))) || (await this.round(() => this.deliveries?.next()));
      if (tried === 0) return true;
    }
    return false;
  }

  /**
   * Alternates between rounds in the whole pipeline and rounds for single changed flows. Resolves to false if the
   * budget ran out.
   */
  async exploreChanges(): Promise<boolean> {
    if (this.searches.size === 0) return true;
    const all = [...this.searches.values()];
    const start = this.traced.size;
    const spent = (): number => this.traced.size - start;
    // Once every flow is reached, each change has had one packet, and a renumbered flow needs no more.
    const open = this.deliveries ? all.filter(({ flow, hasDifference }) => !flow.isRenumbered && !hasDifference) : all;
    await this.compareFirstPackets();
    const nextOfTargets = inTurns(all);
    const lastLookup = this.lookups + LOOKUPS.base + LOOKUPS.forEachChange * open.length;
    while (this.lookups < lastLookup && spent() < PACKETS.most + open.length) {
      if (!this.budget.hasLeft()) return false;
      const isSettled = spent() >= PACKETS.least && all.every((each) => each.hasDifference);
      const inPipeline = isSettled ? 0 : await this.round(() => this.deliveries?.next() ?? this.frontier.next());
      if (inPipeline + (await this.round(nextOfTargets)) === 0) break;
    }
    return true;
  }

  private makerOf(nodeId: string): PacketMaker {
    return this.scope.makers.get(nodeId) as PacketMaker;
  }

  private switchOf(nodeId: string): SearchedSwitch {
    return this.scope.switches.get(nodeId) as SearchedSwitch;
  }

  private compareFirstPackets(): Promise<boolean> {
    const { makers } = this.scope;
    return this.compareAll(
      [...makers].flatMap(([nodeId, maker]) => maker.firstPackets().map((packet) => ({ nodeId, packet }))),
    );
  }

  /** Resolves to the number of attempts. */
  private async round(next: () => Probe | undefined): Promise<number> {
    let count = 0;
    while (count < ROUND) {
      const batch: Probe[] = [];
      for (let attempt = next(); attempt; attempt = batch.length < this.batchSize ? next() : undefined)
        batch.push(attempt);
      if (batch.length === 0) break;
      await this.compareBatch(batch);
      count += batch.length;
    }
    return count;
  }

  /** Results are processed in the order of the attempts, so that the search is deterministic. */
  private async compareBatch(attempts: readonly Probe[]): Promise<void> {
    let previous: Promise<unknown> = yieldToEventLoop();
    const results = attempts.map(({ maker, packet, onTraced }) => {
      const text = `${maker.nodeId} ${engineText(packet)} ${packet.get('ct_state')}`;
      const known = this.traced.get(text);
      const walks: Promise<readonly Walk[]> = known
        ? previous.then(() => known)
        : Promise.all([this.scope.traceBoth(maker.nodeId, packet), previous]).then(([traces]) =>
            this.take(maker, packet, ...traces),
          );
      if (!known) this.traced.set(text, walks);
      previous = walks.then(onTraced);
      return previous;
    });
    await Promise.all(results);
    this.budget.report({ stage: 'tracing', packets: this.traced.size });
  }

  private rulesOnRoutes(routes: readonly CopyRoute[]): RuleOnSwitch[] {
    const hops = new Map(routes.flatMap((route) => route.hops.map(({ nodeId, path }) => [path, nodeId] as const)));
    return [...hops].flatMap(([path, nodeId]) => rulesOn([path]).map((rule) => ({ rule, on: this.switchOf(nodeId) })));
  }

  private take(maker: PacketMaker, packet: Packet, before: Trace, after: Trace): Walk[] {
    const oldRoutes = this.scope.routesOf(before);
    const newRoutes = after === before ? oldRoutes : this.scope.routesOf(after);
    const old = this.rulesOnRoutes(oldRoutes);
    const next = after === before ? old : this.rulesOnRoutes(newRoutes);
    this.lookups += old.length + (after === before ? 0 : next.length);
    const isSame =
      old.length === next.length &&
      old.every(({ rule, on }, index) => on === next[index]?.on && sameRule(rule, next[index].rule));
    // Renumbered flows are ignored, because they differ on every path.
    const isTelling = ({ rule, on }: RuleOnSwitch): boolean =>
      on.changes.has(rule.key) && !on.index.find(rule)?.isRenumbered;
    const parting = [old, next]
      .map((rules) => rules.find(isTelling))
      .map((found) => found?.on.index.numbers.of(found.rule.canonical))
      .join();
    const passed = new Set<ChangedRule | undefined>();
    for (const { rule, on } of [...old, ...next])
      for (const key of [rule.key, ...rule.needs]) passed.add(on.changes.get(key));
    const sides = isSame
      ? [{ side: Side.OLD | Side.NEW, routes: oldRoutes }]
      : [
          { side: Side.OLD, routes: oldRoutes },
          { side: Side.NEW, routes: newRoutes },
        ];
    const walks = sides.flatMap(({ side, routes }) =>
      routes.map((route) => {
        const walk = walkOf(maker, packet, route, (nodeId) => this.switchOf(nodeId).views);
        this.frontier.add(walk);
        this.mixtures?.add(walk, side);
        for (const [position, { targets }] of walk.lookups.entries()) {
          for (const outcome of targets.filter(({ sides }) => sides & side)) {
            const search = this.searches.get(outcome.aim as IndexedFlow) as TargetSearch;
            search.notice(walk, position, outcome, parting);
            search.hasDifference ||= before.text !== after.text;
            passed.add(search.flow.change);
          }
        }
        return walk;
      }),
    );
    this.deliveries?.add(walks);
    if (!isSame) this.deliveries?.addParted(walks.slice(0, oldRoutes.length), walks.slice(oldRoutes.length), parting);
    const changes = [...passed].filter((change) => change !== undefined);
    this.onCompared({ nodeId: maker.nodeId, packet, before, after, passed: changes });
    return walks;
  }
}

/**
 * Takes probes from the searches in turn. In a renumbering, the few flows that differ in more than numbers come first.
 */
function inTurns(all: readonly TargetSearch[]): () => Probe | undefined {
  const groups = [false, true].map((isRenumbered) => ({
    searches: all.filter(({ flow }) => flow.isRenumbered === isRenumbered),
    turn: 0,
  }));
  return () => {
    for (const group of groups) {
      for (let left = group.searches.length; left > 0; left--) {
        const search = group.searches[group.turn++ % group.searches.length] as TargetSearch;
        const attempt = search.flow.isRenumbered && !search.isReached ? undefined : search.next();
        if (attempt) return attempt;
      }
    }
    return undefined;
  };
}
