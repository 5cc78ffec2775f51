import { groupBy } from '../common/collections.js';
import type { Rule } from '../forwarding/rules/rule.js';
import { GroupType, Port } from '../openflow/constants.js';
import { joined, Span } from '../openflow/text/span.js';
import { DataError } from '../yang/errors.js';
import type { Departure } from './datapath-actions.js';
import { ANY_LENGTH, departuresOf } from './datapath-actions.js';
import { RequestRefused } from './engine/json-rpc.js';
import type { Delivery, PacketFate } from './fate.js';
import { EITHER, fateOf } from './fate.js';
import type { PacketHeaders } from './headers.js';
import { changedHeaders, headersOf, packetOf } from './headers.js';
import { GUARD_STATE } from './loop-guard.js';
import type { Packet } from './packet.js';
import { CtBit, engineText, formatField } from './packet.js';
import type { Pipeline, PipelinePort } from './pipeline.js';
import type { LoadedRules, TracePass, TraceStep } from './trace-text.js';
import { readPasses } from './trace-text.js';

/** More than any datapath allows. */
const MAX_DEPTH = 10;
/** How many passes a packet is allowed, try by try. A flood may have a ct action for each port. */
const PASS_LIMITS = [12, 100, 1000];
/** A select group has at most this many slots. A hash of 0 counts as none. */
const HASH_SLOTS = 256;
const MIN_HASH_SLOTS = 16;
const ENDLESS = 'it is recirculated without end';
const PacketInReason = { NO_MATCH: [0, 6, 7], INVALID_TTL: 2 };

/** The way of a packet with one hash. */
export interface TracePath {
  readonly steps: readonly TraceStep[];
  /** More than one if its length matters, that of the shortest first. */
  readonly fates: readonly PacketFate[];
  readonly failure: string | undefined;
  readonly isHashed: boolean;
}

export interface PacketTrace {
  readonly packet: Packet;
  /** One for each choice of buckets. */
  readonly paths: readonly [TracePath, ...TracePath[]];
  /** Each once, those of the first path first. */
  readonly fates: readonly PacketFate[];
  /** All of them, in a fixed order. */
  readonly text: string;
}

type Recirculation = Pick<Departure, 'number' | 'headers' | 'lengths'> & { readonly depth: number };

/** Follows packets through one pipeline. Open vSwitch makes every decision; this only collects them. */
export class Tracer {
  private readonly ports: ReadonlyMap<number, PipelinePort>;
  private readonly hasSelectGroups: boolean;
  private readonly options: Map<string, readonly string[]> = new Map();

  constructor(
    readonly pipeline: Pipeline,
    readonly loaded: LoadedRules,
  ) {
    this.ports = new Map(pipeline.ports.map((each) => [each.port, each]));
    this.hasSelectGroups = [...loaded.groups.values()].some(({ groupType }) => groupType === GroupType.SELECT);
  }

  /** `states` are the connection's after each ct action, and the last repeats. By default the packet's own, or new. */
  async trace(packet: Packet, states: readonly bigint[] = []): Promise<PacketTrace> {
    const given = states.length > 0 ? states : [packet.get('ct_state') ?? CtBit.TRK | CtBit.NEW];
    const pathWith = (slot: number): Promise<TracePath> =>
      this.follow(packet, given, this.hasSelectGroups ? BigInt(HASH_SLOTS + slot) : undefined);
    const paths: [TracePath, ...TracePath[]] = [await pathWith(0)];
    const choices = new Set([bucketsOn(paths[0])]);
    for (let slot = 1; paths[0].isHashed && !packet.has('dp_hash') && slot < slotsToTry(paths); slot++) {
      const path = await pathWith(slot);
      if (!choices.has(bucketsOn(path))) paths.push(path);
      choices.add(bucketsOn(path));
    }
    const byText = new Map(paths.flatMap(({ fates }) => fates.map((fate) => [fate.text, fate])));
    return { packet, paths, fates: [...byText.values()], text: [...byText.keys()].sort().join(EITHER) };
  }

  private async follow(packet: Packet, states: readonly bigint[], hash: bigint | undefined): Promise<TracePath> {
    const headers = headersOf(packet);
    const steps: TraceStep[] = [];
    const departures: Departure[] = [];
    let [failure, isHashed]: [string | undefined, boolean] = [undefined, false];
    // The trace follows a ct action by itself. Any other recirculation is traced anew.
    const unfollowed: Recirculation[] = [{ number: 0, headers, lengths: ANY_LENGTH, depth: 0 }];
    for (const start of unfollowed) {
      const isResumed = start.depth > 0;
      if (isResumed) steps.push({ kind: 'recirculation', state: undefined });
      const text = joined([
        hash && !packet.has('dp_hash') && `dp_hash=${hash}`,
        isResumed && `recirc_id=${start.number}`,
        engineText(isResumed ? packetOf(start.headers) : packet),
      ]);
      const run = await this.run(text, states, start);
      for (const pass of run.passes) {
        steps.push(...pass.steps);
        failure ??= pass.failure;
        isHashed ||= pass.isHashed === true;
      }
      departures.push(...run.departures);
      if (run.isEndless || unfollowed.length > (PASS_LIMITS[1] as number)) failure = ENDLESS;
      else unfollowed.push(...run.pending);
    }
    return { steps, fates: this.fatesOf(headers, departures), failure, isHashed };
  }

  /** One request, which is made again with more passes if a packet that is not in a loop has run out of them. */
  private async run(
    packet: string,
    states: readonly bigint[],
    start: Recirculation,
    attempt: number = 0,
  ): Promise<{ passes: TracePass[]; departures: Departure[]; pending: Recirculation[]; isEndless: boolean }> {
    const { guards, trace } = this.loaded;
    const limit = guards.size > 0 ? (PASS_LIMITS[attempt] as number) : 0;
    const text = await trace(packet, this.stateOptions(states, limit)).catch((error) => {
      if (!(error instanceof RequestRefused)) throw error;
      throw new DataError('invalid-value', `Open vSwitch cannot trace the packet: ${error.message}`);
    });
    const pending = [start];
    const passes: TracePass[] = [];
    const departures: Departure[] = [];
    let isEndless = false;
    for (const [index, pass] of readPasses(text, this.loaded).entries()) {
      const place = index === 0 ? 0 : pending.findIndex(({ number }) => number === pass.recirculation);
      const [from] = place < 0 ? [] : pending.splice(place, 1);
      if (!from) continue;
      if (index > limit && !isEndless && attempt + 1 < PASS_LIMITS.length)
        return this.run(packet, states, start, attempt + 1);
      if (index > limit) return { passes, departures, pending: [], isEndless: true };
      passes.push(pass);
      for (const each of departuresOf(Span.of(pass.actions), from.headers, from.lengths)) {
        if (each.to !== 'recirculation') departures.push(each);
        else if (from.depth < MAX_DEPTH) pending.push({ ...each, depth: from.depth + 1 });
        else isEndless = true;
      }
    }
    return { passes, departures, pending, isEndless };
  }

  /** The state after each ct action: the given ones up to the limit, and then the one that ends a loop. */
  private stateOptions(states: readonly bigint[], limit: number): readonly string[] {
    const key = `${limit} ${states}`;
    if (!this.options.has(key)) {
      const stateAt = (index: number): bigint =>
        index < limit ? (states[index] ?? (states.at(-1) as bigint)) : GUARD_STATE;
      const names = Array.from({ length: 4 * limit }, (_, index) => formatField('ct_state', stateAt(index)));
      this.options.set(
        key,
        names.flatMap((name) => ['--ct-next', name.replaceAll('|', ',')]),
      );
    }
    return this.options.get(key) as readonly string[];
  }

  private fatesOf(original: PacketHeaders, departures: readonly Departure[]): PacketFate[] {
    const bounds = [...new Set([0, ...departures.flatMap(({ lengths }) => lengths)])].filter(Number.isFinite);
    return bounds
      .sort((a, b) => a - b)
      .map((bound) => departures.filter(({ lengths: [least, most] }) => least <= bound && bound < most))
      .map((some) => fateOf(some.flatMap((each) => this.deliveryOf(original, each) ?? [])));
  }

  /** Only a controller that asks for it hears of a time to live that has run out. */
  private deliveryOf(original: PacketHeaders, { to, number, headers }: Departure): Delivery | undefined {
    const changed = changedHeaders(original, headers);
    if (to === 'port') {
      const port = this.ports.get(this.loaded.portOfDatapath.get(number) ?? 0);
      return port && { port, headers, changed };
    }
    const reason = PacketInReason.NO_MATCH.includes(number) ? 'no-match' : 'action';
    return number === PacketInReason.INVALID_TTL
      ? undefined
      : { port: { port: Port.CONTROLLER }, headers, changed, reason };
  }
}

function selectSteps({ steps }: TracePath): Extract<TraceStep, { kind: 'group' }>[] {
  return steps.flatMap((step) => (step.kind === 'group' && step.group.groupType === GroupType.SELECT ? step : []));
}

const bucketsOn = (path: TracePath): string =>
  selectSteps(path)
    .map(({ group, bucket }) => `${group.groupId}:${bucket}`)
    .join();

/** Enough for the lightest bucket of each group that has one which has not been taken yet. */
function slotsToTry(paths: readonly TracePath[]): number {
  const byGroup = groupBy(paths.flatMap(selectSteps), ({ group }) => group);
  const needs = Array.from(byGroup, ([{ buckets }, steps]) => {
    const weights = buckets.map(({ weight }) => weight).filter(Boolean);
    if (new Set(steps.map(({ bucket }) => bucket)).size >= weights.length) return 0;
    const shares = weights.reduce((sum, weight) => sum + weight) / Math.min(...weights);
    return Math.min(HASH_SLOTS, Math.max(MIN_HASH_SLOTS, 2 ** Math.ceil(Math.log2(shares))));
  });
  return Math.max(0, ...needs);
}

/** The flows and groups that some paths pass, in their order. */
export function rulesOn(paths: readonly TracePath[]): Rule[] {
  const rules: Rule[] = [];
  for (const { steps } of paths) {
    for (const step of steps) {
      if (step.kind === 'flow') rules.push(step.rule);
      else if (step.kind === 'group') rules.push(step.group.rule);
    }
  }
  return rules;
}
