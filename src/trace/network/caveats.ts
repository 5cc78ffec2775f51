import { listSome } from '../../common/text.js';
import { Caveats, DUMMY_PORTS } from '../caveats.js';
import type { Tracer } from '../tracer.js';
import type { EndToEndTrace } from './fates.js';
import type { Wiring } from './wiring.js';

const UNDERLAY = 'the network below the tunnels is taken to deliver every packet';
const TOO_MANY_FATES = 'a packet has more fates than were compared';

/**
 * Collects what the private switches cannot show about network traces. Each caveat names the switches that it concerns.
 */
export class NetworkCaveats {
  private readonly general: Set<string>;
  private readonly bySwitch: Map<string, Caveats>;

  constructor(
    private readonly wiring: Wiring,
    states: readonly ReadonlyMap<string, Tracer>[],
  ) {
    this.general = new Set(wiring.caveats);
    const nodeIds = [...(states[0]?.keys() ?? [])];
    this.bySwitch = new Map(nodeIds.map((id) => [id, new Caveats(states.flatMap((tracers) => tracers.get(id) ?? []))]));
  }

  get texts(): string[] {
    const names = new Map<string, string[]>();
    for (const [nodeId, { texts }] of this.bySwitch)
      for (const text of texts)
        if (text !== DUMMY_PORTS) names.set(text, [...(names.get(text) ?? []), this.wiring.nameOf(nodeId)]);
    return [...this.general, ...Array.from(names, ([text, some]) => `on ${listSome(some, 3)}: ${text}`)];
  }

  add({ hops, caveats, fates }: EndToEndTrace): this {
    for (const caveat of caveats) this.general.add(caveat);
    if (fates.areCutShort) this.general.add(TOO_MANY_FATES);
    for (const { nodeId, packet, parent, traces } of hops) {
      for (const trace of traces) this.bySwitch.get(nodeId)?.add(trace);
      if (parent && this.wiring.at(nodeId, Number(packet.get('in_port')))?.kind === 'tunnel')
        this.general.add(UNDERLAY);
    }
    return this;
  }

  note(caveat: string): void {
    this.general.add(caveat);
  }
}
