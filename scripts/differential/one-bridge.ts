import { formatRule } from '../../src/forwarding/rules/rule.js';
import { Caveats, INEXACT } from '../../src/trace/caveats.js';
import type { TraceEngine } from '../../src/trace/engine/engine.js';
import { CtBit } from '../../src/trace/packet.js';
import { type PacketTrace, rulesOn } from '../../src/trace/tracer.js';
import type { Chance } from '../mutations/random.js';
import { findWitnesses } from '../mutations/witnesses.js';
import { crossingText, deliveryText, disagreement } from './comparison.js';
import { probeLike } from './probes.js';
import type { BridgeSpec, RealNetwork } from './real-network.js';

export interface Outcome {
  readonly probes: number;
  /** The number of probes for which a frame left the bridge. */
  readonly delivered: number;
  /** How many flows and groups they have passed. */
  readonly passed: number;
  /** The number of disagreements that a caveat of the trace had announced. */
  readonly excused: number;
  readonly disagreements: readonly string[];
}

const EXCUSES: readonly string[] = Object.values(INEXACT);
/** A first packet begins a connection, unless the tracker finds it unfit to. */
const FIRST_STATES = [CtBit.TRK | CtBit.NEW, CtBit.TRK | CtBit.INV];

/** Sends probes through a real bridge and traces them. `tries` random packets are traced to find the ways to probe. */
export async function compareOnBridge(
  network: RealNetwork,
  engine: TraceEngine,
  bridge: BridgeSpec,
  chance: Chance,
  { probes: count, tries }: { readonly probes: number; readonly tries: number },
): Promise<Outcome> {
  const witnesses = await engine.run([bridge.pipeline], ([tracer]) => findWitnesses(tracer, chance, tries));
  const disagreements: string[] = [];
  const passed = new Set<string>();
  let [delivered, excused] = [0, 0];
  await network.add(bridge);
  for (let index = 0; index < count; index++) {
    const { crossing, packet, headers } = probeLike(
      (witnesses[index % witnesses.length] as PacketTrace).packet,
      bridge,
      chance,
    );
    await network.forget();
    const real = (await network.send(crossing)).map(crossingText);
    if (real.length > 0) delivered++;
    await engine.run([bridge.pipeline], async ([tracer]) => {
      const traces = await Promise.all(FIRST_STATES.map((state) => tracer.trace(packet, [state], headers)));
      const fates = traces.flatMap((trace) => trace.fates);
      const rules = new Set(rulesOn((traces[0] as PacketTrace).paths));
      for (const { key } of rules) passed.add(key);
      const text = disagreement(
        real,
        fates.map(({ deliveries }) => deliveries.flatMap((each) => deliveryText(bridge, each) ?? [])),
      );
      if (!text) return;
      const caveats = new Caveats([tracer]);
      for (const trace of traces) caveats.add(trace);
      const lines = [
        `  sent: ${crossingText(crossing)}`,
        text,
        ...Array.from(rules, (rule) => `    ${formatRule(rule)}`),
      ];
      if (caveats.texts.some((each) => EXCUSES.includes(each))) excused++;
      else disagreements.push(lines.join('\n'));
    });
  }
  await network.remove(bridge.name);
  return { probes: count, delivered, passed: passed.size, excused, disagreements };
}
