import type { Delivery, PacketFate } from '../fate.js';
import { EITHER } from '../fate.js';
import type { PacketHeaders } from '../headers.js';
import { changedHeaders } from '../headers.js';
import type { TracePath } from '../tracer.js';
import type { Exit, Hop, NetworkTrace } from './tracer.js';
import { isTimeToLive } from './tracer.js';
import type { SwitchPort, Wiring } from './wiring.js';

// Derives a packet's end-to-end fates from its hops.

/** A copy that leaves the network or reaches a controller. */
export interface EdgeDelivery extends SwitchPort {
  readonly reason: Delivery['reason'];
  readonly headers: PacketHeaders;
  /** The headers that differ from the packet at the edge. */
  readonly changed: readonly string[];
  /** The switches that the copy passed, including the last. */
  readonly route: readonly string[];
  /** The delivery's port and changed headers, without the time to live. */
  readonly text: string;
}

/** A copy that a switch drops, or that is lost behind one of its ports. */
export interface Drop {
  readonly hop: Hop;
  readonly path: TracePath;
  /** Absent if the switch itself drops the copy. */
  readonly reason?: string;
}

/** What happens to a packet with one bucket chosen at each select group. */
export interface EndToEndFate {
  readonly deliveries: readonly EdgeDelivery[];
  /** The first copy that is dropped. */
  readonly drop: Drop | undefined;
  /** The hops of the loop, if a copy loops. */
  readonly loop: readonly Hop[] | undefined;
}

export interface EndToEndFates {
  readonly all: readonly EndToEndFate[];
  /** The fates in the notation of expectations. Two packets have the same fates exactly when their texts are equal. */
  readonly text: string;
  /** Whether the packet has more fates than are listed. */
  readonly areCutShort: boolean;
}

export interface EndToEndTrace extends NetworkTrace {
  readonly fates: EndToEndFates;
  /** The text of the packet's fates. */
  readonly text: string;
}

export const DELIVER = 'deliver';
export const NOT_DELIVERED = `${DELIVER}:none`;

const MAX_FATES = 256;
/** Copies multiply wherever branches meet again. Beyond this number, identical copies count as one. */
const MAX_COPIES = 4096;
const NOTHING: EndToEndFate = { deliveries: [], drop: undefined, loop: undefined };

export function fateText({ deliveries, loop }: EndToEndFate): string {
  // The number of deliveries in a loop is not counted.
  const texts = deliveries.map(({ text }) => `${DELIVER}:${text}`).sort();
  return (loop ? ['loop', ...new Set(texts)] : texts).join(',') || NOT_DELIVERED;
}

function together(a: EndToEndFate, b: EndToEndFate): EndToEndFate {
  if (a === NOTHING) return b;
  const [all, loop] = [[...a.deliveries, ...b.deliveries], a.loop ?? b.loop];
  const deliveries =
    loop || all.length > MAX_COPIES ? [...new Map(all.map((each) => [each.text, each])).values()] : all;
  return { deliveries, drop: a.drop ?? b.drop, loop };
}

class FateCollector {
  isCutShort: boolean = false;
  private readonly known: Map<Hop, readonly EndToEndFate[]> = new Map();
  /** The hops that lead to the current one. */
  private readonly open: Hop[] = [];

  constructor(
    private readonly wiring: Wiring,
    private readonly original: PacketHeaders,
    private readonly waypoints: readonly string[],
    private readonly tracesOf: (hop: Hop) => Hop['traces'],
  ) {}

  from(hop: Hop): readonly EndToEndFate[] {
    let fates = this.known.get(hop);
    if (!fates) {
      this.open.push(hop);
      const paths = this.tracesOf(hop).flatMap((trace) => trace.paths);
      fates = this.distinct(paths.flatMap((path) => path.fates.flatMap((fate) => this.ofCopies(hop, path, fate))));
      this.open.pop();
      this.known.set(hop, fates);
    }
    return fates;
  }

  /** Each copy chooses its later buckets independently. */
  private ofCopies(hop: Hop, path: TracePath, { deliveries }: PacketFate): readonly EndToEndFate[] {
    if (deliveries.length === 0) return [{ ...NOTHING, drop: { hop, path } }];
    let fates: readonly EndToEndFate[] = [NOTHING];
    for (const delivery of deliveries) {
      const own = this.ofCopy(hop, path, delivery, hop.exits.get(delivery) as Exit);
      fates = this.distinct(fates.flatMap((fate) => own.map((each) => together(fate, each))));
    }
    return fates;
  }

  private ofCopy(hop: Hop, path: TracePath, { port, reason }: Delivery, exit: Exit): readonly EndToEndFate[] {
    const { nodeId } = hop;
    if (exit.kind === 'lost') return [{ ...NOTHING, drop: { hop, path, reason: exit.reason } }];
    if (exit.kind === 'edge') {
      const changed = changedHeaders(this.original, exit.headers).filter((header) => !header.startsWith('in_port='));
      const lasting = changed.filter((header) => !isTimeToLive(header));
      const text = this.wiring.labelOf({ nodeId, port }) + (lasting.length > 0 ? `(${lasting.join(',')})` : '');
      return [
        { ...NOTHING, deliveries: [{ nodeId, port, reason, headers: exit.headers, changed, route: [nodeId], text }] },
      ];
    }
    if (this.open.includes(exit.hop)) return [{ ...NOTHING, loop: this.open.slice(this.open.indexOf(exit.hop)) }];
    return this.from(exit.hop).map((fate) => ({
      ...fate,
      deliveries: fate.deliveries.map((each) => ({ ...each, route: [nodeId, ...each.route] })),
    }));
  }

  /** Merges fates, unless an expectation could tell them apart or they are drops at different switches. */
  private distinct(fates: readonly EndToEndFate[]): readonly EndToEndFate[] {
    if (fates.length < 2) return fates;
    const byKey = new Map<string, EndToEndFate>();
    for (const fate of fates) {
      const { deliveries, drop, loop } = fate;
      const copies = deliveries.map(
        ({ text, changed, route }) => `${text} ${changed} ${route.filter((nodeId) => this.waypoints.includes(nodeId))}`,
      );
      const key = `${loop !== undefined} ${copies.sort().join(';') || drop?.hop.nodeId}`;
      if (!byKey.has(key)) byKey.set(key, fate);
    }
    this.isCutShort ||= byKey.size > MAX_FATES;
    return [...byKey.values()].slice(0, MAX_FATES);
  }
}

/** Returns the hops from the first one to `hop`. */
export const hopsTo = (hop: Hop): Hop[] => (hop.parent ? [...hopsTo(hop.parent), hop] : [hop]);

/** Copies that differ only in their routes count as one, unless they pass different `waypoints`. */
export function fatesOf(
  wiring: Wiring,
  { hops: [first] }: NetworkTrace,
  waypoints: readonly string[] = [],
  tracesOf: (hop: Hop) => Hop['traces'] = ({ traces }) => traces,
): EndToEndFates {
  const collector = new FateCollector(wiring, first.headers, waypoints, tracesOf);
  const all = collector.from(first);
  return { all, text: [...new Set(all.map(fateText))].sort().join(EITHER), areCutShort: collector.isCutShort };
}

export function withFates(wiring: Wiring, trace: NetworkTrace): EndToEndTrace {
  const fates = fatesOf(wiring, trace);
  return { ...trace, fates, text: fates.text };
}
