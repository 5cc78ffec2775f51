import type { TraceEngine } from '../../src/trace/engine/engine.js';
import type { EndToEndTrace } from '../../src/trace/network/fates.js';
import { traceAll } from '../../src/trace/network/loaded.js';
import { rulesOn } from '../../src/trace/tracer.js';
import { type FabricOptions, type FlowsByName, upTo } from '../../test/support/fabric.js';
import type { Bridge } from '../../test/support/ovs.js';
import type { Chance } from '../mutations/random.js';
import { CHANGES } from '../networks/changes.js';
import { type Design, randomDesign } from '../networks/design.js';
import { flowsOf } from '../networks/flows.js';
import { crossingOf, randomPacket } from '../networks/packets.js';
import { pipelinesOf } from '../networks/pipelines.js';
import { Testbed } from '../networks/testbed.js';
import { crossingText, disagreement, exitText } from './comparison.js';
import type { Outcome } from './one-bridge.js';

export const JOINTS = {
  cables: { joinedBy: 'cable' },
  'patch ports': { joinedBy: 'patch' },
  VXLAN: { tunnelType: 'vxlan' },
  Geneve: { tunnelType: 'geneve' },
  GRE: { tunnelType: 'gre' },
} as const satisfies Record<string, FabricOptions>;

export interface GeneratedNetwork {
  readonly design: Design;
  readonly flows: FlowsByName;
  readonly options: FabricOptions;
}

/** One switch has had a change that the others have not, so that some packets go astray. */
export function generatedNetwork(options: FabricOptions, chance: Chance): GeneratedNetwork {
  const design = randomDesign(options.tunnelType ? 'mesh' : chance.of(['leaf-and-spine', 'ring'] as const), chance);
  const changed = flowsOf(chance.of(Object.values(CHANGES))(design, chance));
  const { name } = chance.of(design.topology.switches);
  return { design, options, flows: { ...flowsOf(design), [name]: changed[name] ?? [] } };
}

async function load(bridge: Bridge, lines: readonly string[]): Promise<void> {
  const isFlow = (line: string): boolean => !/^(?:meter|group_id)=/.test(line);
  for (const line of lines)
    if (!isFlow(line)) await bridge.ofctl(line.startsWith('meter') ? 'add-meter' : 'add-group', line);
  await bridge.addFlows(...lines.filter(isFlow));
}

/** Sends random frames in at the edge of real bridges, and compares what leaves it with their traces through `traced`. */
export async function compareAcross(
  engine: TraceEngine,
  { design, flows, options }: GeneratedNetwork,
  chance: Chance,
  count: number,
  traced: FlowsByName = flows,
): Promise<Outcome> {
  const packets = upTo(count).map(() => randomPacket(design, chance));
  const { network, traces } = await traceAll(engine, pipelinesOf(design.topology, traced), packets);
  const { wiring } = network;
  const testbed = await Testbed.start(design.topology, options);
  const passed = new Set<string>();
  const disagreements: string[] = [];
  let [probes, delivered] = [0, 0];
  try {
    for (const [name, lines] of Object.entries(flows)) await load(testbed.fabric.bridge(name), lines);
    await testbed.command('revalidator/purge');
    for (const [index, packet] of packets.entries()) {
      const { fates, hops } = traces[index] as EndToEndTrace;
      // A real frame might go round for ever.
      if (fates.all.some(({ loop }) => loop)) continue;
      const real: string[] = [];
      const sent = crossingOf(design, packet);
      testbed.onFrame = (crossing) => real.push(crossingText(crossing));
      testbed.send(sent);
      await testbed.settle();
      probes++;
      if (real.length > 0) delivered++;
      for (const hop of hops)
        for (const { key } of rulesOn(hop.traces.flatMap(({ paths }) => paths))) passed.add(hop.nodeId + key);
      const text = disagreement(
        real,
        fates.all.map(({ deliveries }) =>
          deliveries.map((each) => exitText(wiring.nameOf(each.nodeId), each.port.port, each.headers)),
        ),
      );
      if (text) disagreements.push(`  sent: ${crossingText(sent)}\n${text}`);
    }
  } finally {
    await testbed.stop();
  }
  return { probes, delivered, passed: passed.size, excused: 0, disagreements };
}
