import { yieldToEventLoop } from '../../common/pausable.js';
import type { RuleKey } from '../../forwarding/rules/key.js';
import type { Rule } from '../../forwarding/rules/rule.js';
import { sameRule } from '../../forwarding/rules/rule.js';
import type { ChangedRule } from '../changes.js';
import type { Packet } from '../packet.js';
import { engineText } from '../packet.js';
import type { PacketTrace } from '../tracer.js';
import { rulesOn, type Tracer } from '../tracer.js';
import type { IndexedFlow } from './flow-index.js';
import { type FlowIndex, Side } from './flow-index.js';
import type { Probe } from './frontier.js';
import { Frontier } from './frontier.js';
import { PacketMaker } from './packet-maker.js';
import { TableViews } from './table-view.js';
import { TargetSearch } from './target-search.js';
import type { Walk } from './walk.js';
import { walkOf } from './walk.js';

/** One packet through both pipelines. */
export interface Comparison {
  readonly before: PacketTrace;
  readonly after: PacketTrace;
  /** The changed rules that it has passed in either, in their order. */
  readonly passed: readonly ChangedRule[];
}

/**
 * The search is bounded in lookups, which is what a trace costs, and not in time, so that its result does not depend
 * on the machine. Once every change has shown a difference, it ends at the first of these numbers of packets.
 */
const PACKETS = { least: 300, most: 1500 };
const LOOKUPS = { base: 50_000, forEachChange: 10 };
/** So many are under way at once, so that both switches and this process work side by side. */
const BATCH = 16;
const ROUND = 64;

/** Builds packets from the rules so that they reach what has changed, and traces each through both pipelines. */
export class PacketSearch {
  private readonly views: TableViews;
  private readonly maker: PacketMaker;
  private readonly frontier: Frontier;
  private readonly searches: ReadonlyMap<IndexedFlow, TargetSearch>;
  private readonly changedTables: ReadonlySet<number>;
  private lookups: number = 0;
  private readonly traced: Map<string, Promise<readonly Walk[]>> = new Map();

  constructor(
    private readonly tracers: readonly [before: Tracer, after: Tracer],
    private readonly changes: ReadonlyMap<RuleKey, ChangedRule>,
    private readonly index: FlowIndex,
    private readonly onCompared: (comparison: Comparison) => void,
  ) {
    const hasConnections = tracers.some(({ loaded }) => loaded.guards.size > 0);
    this.views = new TableViews(index);
    this.maker = new PacketMaker(tracers[1].pipeline.ports, hasConnections);
    this.frontier = new Frontier(index, this.maker);
    this.searches = new Map(index.targets.map((flow) => [flow, new TargetSearch(flow, index, this.maker)]));
    this.changedTables = new Set(index.targets.map(({ table }) => table));
  }

  /** Resolves to false if the time ran out first. The search goes on from these packets too. */
  async compareAll(packets: readonly Packet[], hasTime: () => boolean): Promise<boolean> {
    for (let start = 0; start < packets.length; start += BATCH) {
      if (!hasTime()) return false;
      await this.compareBatch(packets.slice(start, start + BATCH).map((packet) => ({ packet })));
    }
    return true;
  }

  /** Rounds in the whole pipeline alternate with rounds for single changed flows. Resolves as `compareAll` does. */
  async run(hasTime: () => boolean): Promise<boolean> {
    if (this.searches.size === 0) return true;
    const start = this.traced.size;
    const spent = (): number => this.traced.size - start;
    await this.compareAll(this.maker.firstPackets(), hasTime);
    // In a renumbering, the few flows that differ in more than numbers come first.
    const turns = [false, true].map((isRenumbered) =>
      [...this.searches.values()].filter(({ flow }) => flow.isRenumbered === isRenumbered),
    );
    const nextOfTargets = (): Probe | undefined => {
      for (const searches of turns) {
        for (let left = searches.length; left > 0; left--) {
          const search = searches.shift() as TargetSearch;
          searches.push(search);
          const attempt = search.flow.isRenumbered && !search.isReached ? undefined : search.next();
          if (attempt) return attempt;
        }
      }
      return undefined;
    };
    const lastLookup = this.lookups + LOOKUPS.base + LOOKUPS.forEachChange * this.searches.size;
    while (this.lookups < lastLookup && spent() < PACKETS.most + this.searches.size) {
      if (!hasTime()) return false;
      const isSettled = spent() >= PACKETS.least && [...this.searches.values()].every((each) => each.hasDifference);
      const tried = (isSettled ? 0 : await this.round(() => this.frontier.next())) + (await this.round(nextOfTargets));
      if (tried === 0) break;
    }
    return true;
  }

  /** Resolves to the number of attempts. */
  private async round(next: () => Probe | undefined): Promise<number> {
    let count = 0;
    while (count < ROUND) {
      const batch: Probe[] = [];
      for (let attempt = next(); attempt; attempt = batch.length < BATCH ? next() : undefined) batch.push(attempt);
      if (batch.length === 0) break;
      await this.compareBatch(batch);
      count += batch.length;
    }
    return count;
  }

  /** Results are taken in the order of the attempts, so that two runs find the same. */
  private async compareBatch(attempts: readonly Probe[]): Promise<void> {
    let previous: Promise<unknown> = yieldToEventLoop();
    const results = attempts.map(({ packet, onTraced }) => {
      const text = `${engineText(packet)} ${packet.get('ct_state')}`;
      const known = this.traced.get(text);
      const walks: Promise<readonly Walk[]> = known
        ? previous.then(() => known)
        : Promise.all([this.traceBoth(packet), previous]).then(([traces]) => this.take(...traces));
      if (!known) this.traced.set(text, walks);
      previous = walks.then(onTraced);
      return previous;
    });
    await Promise.all(results);
  }

  private async traceBoth(packet: Packet): Promise<[PacketTrace, PacketTrace]> {
    const before = await this.tracers[0].trace(packet);
    const meetsChange = before.paths.some(({ steps }) =>
      steps.some((step) => 'table' in step && this.changedTables.has(step.table)),
    );
    return [before, meetsChange ? await this.tracers[1].trace(packet) : before];
  }

  private take(before: PacketTrace, after: PacketTrace): Walk[] {
    const [old, next] = [rulesOn(before.paths), rulesOn(after.paths)];
    this.lookups += old.length + (after === before ? 0 : next.length);
    const isSame = old.length === next.length && old.every((rule, index) => sameRule(rule, next[index]));
    // Flows that are only renumbered differ on every path.
    const isTelling = (rule: Rule): boolean => this.changes.has(rule.key) && !this.index.find(rule)?.isRenumbered;
    const parting = [old, next]
      .map((rules) => rules.find(isTelling))
      .map((rule) => rule && this.index.numberOf(rule.canonical))
      .join();
    const passed = new Set<RuleKey>();
    for (const { key, needs } of [...old, ...next]) {
      passed.add(key);
      for (const needed of needs) passed.add(needed);
    }
    const sides = isSame
      ? [{ side: Side.OLD | Side.NEW, trace: before }]
      : [
          { side: Side.OLD, trace: before },
          { side: Side.NEW, trace: after },
        ];
    const walks = sides.flatMap(({ side, trace: { packet, paths } }) =>
      paths.map((path) => {
        const walk = walkOf(packet, path, this.views);
        this.frontier.add(walk);
        for (const [position, { targets }] of walk.lookups.entries()) {
          for (const outcome of targets.filter(({ sides }) => sides & side)) {
            const search = this.searches.get(outcome.aim as IndexedFlow) as TargetSearch;
            search.notice(walk, position, outcome, parting);
            search.hasDifference ||= before.text !== after.text;
            passed.add(search.flow.rule.key);
          }
        }
        return walk;
      }),
    );
    this.onCompared({ before, after, passed: [...passed].flatMap((key) => this.changes.get(key) ?? []) });
    return walks;
  }
}
