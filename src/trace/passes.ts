import { Span } from '../openflow/text/span.js';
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
import {
  changesUnnamedLayers,
  connectionIn,
  exceedsFields,
  peeled,
  showsTranslation,
  translatedZones,
} from './reparsing.js';
import type { Steering } from './select-groups.js';
import { asksForHash, dpHashOf } from './select-groups.js';
import type { LoadedRules, TracePass, TraceStep } from './trace-text.js';
import { readPasses } from './trace-text.js';

// Follows a packet and its copies from pass to pass. `ofproto/trace` continues by itself only after a ct action. A new
// trace is started after any other recirculation, and where the trace continued with a packet that a datapath would not
// have.

/** A deeper recirculation than any datapath allows. */
const MAX_DEPTH = 10;
/** The depth that the userspace datapath of Open vSwitch 3.1 allows. */
export const USERSPACE_DEPTH = 6;
/** The limit on passes for each successive attempt. A flood may have a ct action for every port. */
const PASS_LIMITS = [12, 100, 1000];
const MAX_REQUESTS = 1000;
/** Open vSwitch forgets a recirculation about a quarter of a second after the trace that created it. */
const FORGOTTEN = 'No recirculation context';
const MAX_ATTEMPTS = 8;
const ENDLESS = 'it is recirculated endlessly';

/** A packet as it enters a switch. */
export interface Arrival {
  readonly packet: Packet;
  readonly headers: PacketHeaders;
  /** The connection's state after each ct action. The last one repeats. */
  readonly states: readonly bigint[];
}

/** A reason why a real switch may behave differently. */
export type Doubt = 'unnamed-layers' | 'vlan-limit' | 'label-behind-tags' | 'translated-twice' | 'depth';

export interface Passes {
  readonly steps: TraceStep[];
  readonly departures: Departure[];
  failure: string | undefined;
  readonly doubts: Set<Doubt>;
}

interface Recirculation extends Pick<Departure, 'number' | 'headers' | 'lengths' | 'translation' | 'hashed'> {
  readonly depth: number;
  /** The pass that made the recirculation, and the headers with which that pass began. */
  readonly origin?: { readonly pass: TracePass; readonly headers: PacketHeaders };
  /** What the datapath last hashed, in this pass or an earlier one. */
  readonly lastHashed?: string;
  /** Set after a ct action. Otherwise the packet keeps the connection of its origin. */
  readonly connection?: Packet;
  /** Set if the recirculation comes from a pass that is traced again. */
  readonly isVoid?: boolean;
}

/** What one answer of `ofproto/trace` contributes. */
interface AnswerReading {
  readonly passes: TracePass[];
  readonly departures: Departure[];
  readonly unfollowed: Recirculation[];
  /** How many ct actions have been given a state. */
  tracked: number;
  /** The largest number of recirculations of one copy. */
  depth: number;
  isEndless: boolean;
}

const stateAt = (states: readonly bigint[], index: number): bigint => states[index] ?? (states.at(-1) as bigint);

const STATE_OPTIONS: Map<string, readonly string[]> = new Map();
const MAX_STATE_OPTIONS = 256;

/**
 * Returns the options that set the state after each ct action: the given states up to the limit, then the guard state
 * that ends a loop.
 */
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

/** Whether the trace continued after a ct action with the same packet that a datapath would parse. */
function isFaithful(pass: TracePass, { origin, headers }: Recirculation): boolean {
  const { tags } = headers;
  const before = origin?.headers.tags ?? tags;
  if (tags !== before && (tags.length > 1 || before.length > 1)) return false;
  return !/nat\(/.test(origin?.pass.actions ?? '') || showsTranslation(pass.flow, headers);
}

/** Records in a pass's group steps what was hashed, or removes the steps that only request a hash. */
function noteHash(pass: TracePass, hashed: string | undefined): void {
  if (pass.actions.includes('hash(')) pass.steps = pass.steps.filter((step) => !asksForHash(step));
  for (const step of pass.steps) if (step.kind === 'group') step.hashed = hashed;
}

interface TraceQuestion {
  readonly text: string;
  readonly actions?: string;
  /** The headers that the answer's datapath actions apply to. */
  readonly headers: PacketHeaders;
}

function questionFor({ origin, number, headers, connection: own }: Recirculation, { packet }: Arrival): TraceQuestion {
  if (origin) {
    const connection = own ?? connectionIn(origin.pass.flow);
    const state = connection.get('ct_state') ?? 0n;
    const fields = state ? new Map([...packetOf(headers), ...connection]) : packetOf(headers);
    return { text: `recirc_id=${number},ct_state=${state},${engineText(fields)}`, headers };
  }
  if (!exceedsFields(headers)) return { text: engineText(packet), headers };
  const { inner, packet: bare, actions } = peeled(headers);
  return { text: engineText(bare), actions, headers: inner };
}

function explainRefusal(error: unknown): never {
  if (!(error instanceof RequestRefused)) throw error;
  throw new DataError('invalid-value', `Open vSwitch cannot trace the packet: ${error.message}`);
}

/** Follows one packet for each choice of buckets in turn. The passes before a choice are traced only once. */
export class PassFollower {
  private readonly first: Recirculation;
  private readonly known: Map<
    Recirculation,
    { readonly question: TraceQuestion; readonly readings: Map<string, AnswerReading> }
  > = new Map();

  constructor(
    private readonly loaded: LoadedRules,
    private readonly arrival: Arrival,
  ) {
    this.first = { number: 0, headers: arrival.headers, lengths: ANY_LENGTH, depth: 0 };
  }

  async follow(steering: Steering): Promise<Passes> {
    for (let attempt = 0; attempt < MAX_ATTEMPTS; attempt++) {
      const passes = await this.attempt(steering);
      if (passes.failure !== FORGOTTEN) return passes;
      this.known.clear();
    }
    throw new Error('it keeps forgetting a recirculated packet before that is followed');
  }

  private async attempt(steering: Steering): Promise<Passes> {
    const all: Passes = { steps: [], departures: [], failure: undefined, doubts: new Set() };
    const starts = [this.first];
    const translations: string[] = [];
    let tracked = 0;
    let last: TracePass | undefined;
    for (const start of starts) {
      const state = start.connection?.get('ct_state');
      // The recirculation that a group makes to hash the packet is not shown as a step.
      if (start.origin && !(start.hashed && start.origin.pass === last))
        all.steps.push({ kind: 'recirculation', state: state ? formatField('ct_state', state) : undefined });
      const reading = await this.request(start, steering, tracked);
      for (const { steps, actions, failure } of reading.passes) {
        translations.push(...translatedZones(actions));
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
    if (new Set(translations).size < translations.length) all.doubts.add('translated-twice');
    return all;
  }

  /** Repeats the trace with a higher limit if a packet that is not looping ran out of passes. */
  private async request(start: Recirculation, steering: Steering, tracked: number): Promise<AnswerReading> {
    const { guards, firstDraw, trace } = this.loaded;
    const known = this.known.get(start) ?? { question: questionFor(start, this.arrival), readings: new Map() };
    this.known.set(start, known);
    const { text, actions, headers } = known.question;
    const draw = firstDraw ? `,conj_id=${firstDraw + steering.draw}` : '';
    const hash = start.lastHashed ? `,dp_hash=${dpHashOf(steering, start.lastHashed)}` : '';
    const key = tracked + draw + hash;
    const states = this.arrival.states.slice(Math.min(tracked, this.arrival.states.length - 1));
    let reading: AnswerReading | undefined = known.readings.get(key);
    for (let attempt = 0; !reading; attempt++) {
      const limit = guards.size > 0 ? (PASS_LIMITS[attempt] as number) : 0;
      const answer = await trace(text + draw + hash, stateOptions(states, limit), actions).catch(explainRefusal);
      reading = this.read(readPasses(answer, this.loaded), start, headers, states, limit);
    }
    known.readings.set(key, reading);
    return reading;
  }

  /** Returns undefined if the trace needs a higher limit. */
  private read(
    passes: readonly TracePass[],
    start: Recirculation,
    startHeaders: PacketHeaders,
    states: readonly bigint[],
    limit: number,
  ): AnswerReading | undefined {
    const reading: AnswerReading = {
      passes: [],
      departures: [],
      unfollowed: [],
      tracked: 0,
      depth: 0,
      isEndless: false,
    };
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
        noteHash(pass, from.lastHashed);
        reading.depth = Math.max(reading.depth, from.depth);
      }
      const origin = { pass, headers: from.headers };
      const isInvalid = (stateAt(states, reading.tracked) & CtBit.INV) !== 0n;
      for (const each of this.departuresIn(pass, index === 0 ? startHeaders : from.headers, from.lengths, isInvalid)) {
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
    isInvalid: boolean,
  ): Departure[] {
    const { readout } = this.loaded;
    const departures = untilPauses(departuresOf(Span.of(actions), headers, lengths, isInvalid));
    return readout ? withReadouts(departures, readouts, readout.markLength) : departures;
  }
}
