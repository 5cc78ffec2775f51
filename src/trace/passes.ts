import { joined, Span } from '../openflow/text/span.js';
import { DataError } from '../yang/errors.js';
import type { Departure } from './datapath-actions.js';
import { ANY_LENGTH, departuresOf, withReadouts } from './datapath-actions.js';
import { RequestRefused } from './engine/json-rpc.js';
import type { PacketHeaders } from './headers.js';
import { packetOf } from './headers.js';
import { GUARD_STATE } from './loop-guard.js';
import type { Packet } from './packet.js';
import { CtBit, engineText, formatField } from './packet.js';
import { untilPauses } from './pauses.js';
import { changesUnnamedLayers, connectionIn, exceedsFields, peeled, showsTranslation } from './reparsing.js';
import type { Steering } from './select-groups.js';
import { asksForHash, dpHashOf } from './select-groups.js';
import type { LoadedRules, TracePass, TraceStep } from './trace-text.js';
import { readPasses } from './trace-text.js';

// Following a packet and its copies from pass to pass. A trace goes on by itself after a ct action. After any other
// recirculation, and where it has gone on with a packet that a datapath would not have, it is asked again.

/** More than any datapath allows. */
const MAX_DEPTH = 10;
/** What the userspace datapath of Open vSwitch 3.1 allows. */
export const USERSPACE_DEPTH = 6;
/** How many passes a packet is allowed, try by try. A flood may have a ct action for each port. */
const PASS_LIMITS = [12, 100, 1000];
const MAX_REQUESTS = 1000;
/** Open vSwitch forgets a recirculation a quarter of a second after the trace that made it, or soon after. */
const FORGOTTEN = 'No recirculation context';
const MAX_ATTEMPTS = 8;
const ENDLESS = 'it is recirculated without end';

/** A packet as it enters a switch. */
export interface Arrival {
  readonly packet: Packet;
  readonly headers: PacketHeaders;
  /** Its connection's after each ct action. The last repeats. */
  readonly states: readonly bigint[];
  /** By request, for a packet that may be followed again with other buckets. */
  readonly answers?: Map<string, string>;
}

/** Why a real switch may do something else. */
export type Doubt = 'unnamed-layers' | 'vlan-limit' | 'label-behind-tags' | 'depth';

export interface Passes {
  readonly steps: TraceStep[];
  readonly departures: Departure[];
  failure: string | undefined;
  readonly doubts: Set<Doubt>;
}

interface Recirculation extends Pick<Departure, 'number' | 'headers' | 'lengths' | 'translation' | 'hashed'> {
  readonly depth: number;
  /** The pass that has made it, and the headers with which that began. */
  readonly origin?: { readonly pass: TracePass; readonly headers: PacketHeaders };
  /** What the datapath has last hashed of it, now or before. */
  readonly lastHashed?: string;
  /** Set after a ct action. Otherwise the connection is that of the origin. */
  readonly connection?: Packet;
  /** It comes from a pass that is traced again. */
  readonly isVoid?: boolean;
}

/** What one answer adds. */
interface Reading {
  readonly passes: TracePass[];
  readonly departures: Departure[];
  readonly unfollowed: Recirculation[];
  /** How many ct actions have had their state. */
  tracked: number;
  /** The most recirculations of one copy. */
  depth: number;
  isEndless: boolean;
}

const stateAt = (states: readonly bigint[], index: number): bigint => states[index] ?? (states.at(-1) as bigint);

const STATE_OPTIONS: Map<string, readonly string[]> = new Map();
const MAX_STATE_OPTIONS = 256;

/** The state after each ct action: the given ones up to the limit, and then the one that ends a loop. */
function stateOptions(states: readonly bigint[], limit: number): readonly string[] {
  if (limit === 0) return [];
  const key = `${limit} ${states}`;
  if (!STATE_OPTIONS.has(key)) {
    if (STATE_OPTIONS.size === MAX_STATE_OPTIONS) STATE_OPTIONS.clear();
    const all = Array.from({ length: 4 * limit }, (_, index) => (index < limit ? stateAt(states, index) : GUARD_STATE));
    STATE_OPTIONS.set(
      key,
      all.flatMap((state) => ['--ct-next', formatField('ct_state', state).replaceAll('|', ',')]),
    );
  }
  return STATE_OPTIONS.get(key) as readonly string[];
}

/** Whether the trace has gone on after a ct action with the packet that a datapath would read. */
function isFaithful(pass: TracePass, { origin, headers }: Recirculation): boolean {
  const { tags } = headers;
  const before = origin?.headers.tags ?? tags;
  if (tags !== before && (tags.length > 1 || before.length > 1)) return false;
  return !/nat\(/.test(origin?.pass.actions ?? '') || showsTranslation(pass.flow, headers);
}

/** Tells its groups what has been hashed, or takes away those that only have the packet hashed. */
function noteHash(pass: TracePass, hashed: string | undefined): void {
  if (pass.actions.includes('hash(')) pass.steps = pass.steps.filter((step) => !asksForHash(step));
  for (const step of pass.steps) if (step.kind === 'group') step.hashed = hashed;
}

class Follower {
  constructor(
    private readonly loaded: LoadedRules,
    private readonly arrival: Arrival,
    private readonly steering: Steering,
  ) {}

  async follow(): Promise<Passes> {
    const all: Passes = { steps: [], departures: [], failure: undefined, doubts: new Set() };
    const starts: Recirculation[] = [{ number: 0, headers: this.arrival.headers, lengths: ANY_LENGTH, depth: 0 }];
    let tracked = 0;
    let last: TracePass | undefined;
    for (const start of starts) {
      const state = start.connection?.get('ct_state');
      // A group that has had the packet hashed reads on as if nothing had happened.
      if (start.origin && !(start.hashed && start.origin.pass === last))
        all.steps.push({ kind: 'recirculation', state: state ? formatField('ct_state', state) : undefined });
      const reading = await this.request(start, tracked);
      for (const { steps, failure } of reading.passes) {
        all.steps.push(...steps);
        if (failure === FORGOTTEN) return { ...all, failure };
        all.failure ??= failure;
      }
      last = reading.passes.at(-1);
      if (start.origin && changesUnnamedLayers(start.headers, reading.passes)) all.doubts.add('unnamed-layers');
      if (start.headers.tags.length > 1) all.doubts.add('vlan-limit');
      if (reading.depth > USERSPACE_DEPTH && !reading.isEndless) all.doubts.add('depth');
      all.departures.push(...reading.departures);
      tracked += reading.tracked;
      if (reading.isEndless || starts.length > MAX_REQUESTS) all.failure = ENDLESS;
      else starts.push(...reading.unfollowed);
    }
    if (all.departures.some(({ headers }) => headers.tags.length > 1 && headers.labels.length > 0))
      all.doubts.add('label-behind-tags');
    return all;
  }

  /** It is made again with more passes if a packet that is not in a loop has run out of them. */
  private async request(start: Recirculation, tracked: number): Promise<Reading> {
    const { guards } = this.loaded;
    const { answers } = this.arrival;
    const states = this.arrival.states.slice(Math.min(tracked, this.arrival.states.length - 1));
    const { text, actions, headers } = this.questionFor(start);
    for (let attempt = 0; ; attempt++) {
      const limit = guards.size > 0 ? (PASS_LIMITS[attempt] as number) : 0;
      const key = answers && `${text} ${tracked} ${limit}`;
      const answer = (key && answers.get(key)) || (await this.ask(text, stateOptions(states, limit), actions));
      if (key) answers.set(key, answer);
      const reading = this.read(readPasses(answer, this.loaded), start, headers, states, limit);
      if (reading) return reading;
    }
  }

  private ask(text: string, options: readonly string[], actions: string | undefined): Promise<string> {
    return this.loaded.trace(text, options, actions).catch((error) => {
      if (!(error instanceof RequestRefused)) throw error;
      throw new DataError('invalid-value', `Open vSwitch cannot trace the packet: ${error.message}`);
    });
  }

  /** `headers` are those that the datapath actions of the answer apply to. */
  private questionFor(start: Recirculation): { text: string; actions?: string; headers: PacketHeaders } {
    const { origin, number, headers, lastHashed } = start;
    const { firstDraw } = this.loaded;
    const draw = firstDraw && `conj_id=${firstDraw + this.steering.draw}`;
    if (origin) {
      const connection = start.connection ?? connectionIn(origin.pass.flow);
      const state = `ct_state=${connection.get('ct_state')}`;
      const packet = new Map([...packetOf(headers), ...connection]);
      if (lastHashed) packet.set('dp_hash', BigInt(dpHashOf(this.steering, lastHashed)));
      return { text: joined([draw, `recirc_id=${number}`, state, engineText(packet)]), headers };
    }
    if (!exceedsFields(headers)) return { text: joined([draw, engineText(this.arrival.packet)]), headers };
    const { inner, packet, actions } = peeled(headers);
    return { text: joined([draw, engineText(packet)]), actions, headers: inner };
  }

  /** Undefined if it takes a higher limit. */
  private read(
    passes: readonly TracePass[],
    start: Recirculation,
    startHeaders: PacketHeaders,
    states: readonly bigint[],
    limit: number,
  ): Reading | undefined {
    const reading: Reading = { passes: [], departures: [], unfollowed: [], tracked: 0, depth: 0, isEndless: false };
    const pending = [start];
    for (const [index, pass] of passes.entries()) {
      const place = index === 0 ? 0 : pending.findIndex(({ number }) => number === pass.recirculation);
      const [from] = place < 0 ? [] : pending.splice(place, 1);
      if (!from) continue;
      let isVoid = from.isVoid === true;
      if (index > 0 && !isVoid) {
        if (index > limit)
          return reading.isEndless || limit === PASS_LIMITS.at(-1) ? { ...reading, isEndless: true } : undefined;
        const translation = (this.loaded.readsTranslation && from.translation) || 0n;
        const given = stateAt(states, reading.tracked++);
        const state = given & CtBit.INV ? given : given | translation;
        isVoid = state !== stateAt(states, index - 1) || !isFaithful(pass, from);
        if (isVoid) {
          const connection = new Map(connectionIn(pass.flow)).set('ct_state', state);
          reading.unfollowed.push({ ...from, connection });
        }
      }
      if (!isVoid) {
        reading.passes.push(pass);
        if (this.arrival.answers) noteHash(pass, from.lastHashed);
        reading.depth = Math.max(reading.depth, from.depth);
      }
      const origin = { pass, headers: from.headers };
      for (const each of this.departuresIn(pass, index === 0 ? startHeaders : from.headers, from.lengths)) {
        if (each.to !== 'recirculation') {
          if (!isVoid) reading.departures.push(each);
        } else if (isVoid || from.depth < MAX_DEPTH)
          pending.push({ ...each, depth: from.depth + 1, origin, isVoid, lastHashed: each.hashed ?? from.lastHashed });
        else reading.isEndless = true;
      }
    }
    reading.unfollowed.push(...pending.filter(({ isVoid }) => !isVoid));
    return reading;
  }

  private departuresIn(
    { actions, readouts }: TracePass,
    headers: PacketHeaders,
    lengths: Departure['lengths'],
  ): Departure[] {
    const { readout } = this.loaded;
    const departures = untilPauses(departuresOf(Span.of(actions), headers, lengths));
    return readout ? withReadouts(departures, readouts, readout.markLength) : departures;
  }
}

/** All the passes of a packet with one choice of buckets. */
export async function passesOf(loaded: LoadedRules, arrival: Arrival, steering: Steering): Promise<Passes> {
  for (let attempt = 0; attempt < MAX_ATTEMPTS; attempt++) {
    const passes = await new Follower(loaded, arrival, steering).follow();
    if (passes.failure !== FORGOTTEN) return passes;
    arrival.answers?.clear();
  }
  throw new Error('it keeps forgetting a recirculated packet before that is followed');
}
