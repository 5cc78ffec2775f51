import { readFileSync } from 'node:fs';
import { parseArgs } from 'node:util';
import { systemClock } from '../../src/common/clock.js';
import { Port } from '../../src/openflow/constants.js';
import { TraceEngine } from '../../src/trace/engine/engine.js';
import { withPorts } from '../../src/trace/pipeline.js';
import { tunnelPortsIn, writtenTunnelFields } from '../../src/trace/tunnel-fields.js';
import { pipelineOfLines } from '../mutations/lines.js';
import { Chance } from '../mutations/random.js';
import { familiesIn } from '../pipelines.js';
import { compareAcross, generatedNetwork, JOINTS } from './across.js';
import { generatedBridge } from './generated.js';
import { compareOnBridge, type Outcome } from './one-bridge.js';
import { type BridgeSpec, RealNetwork } from './real-network.js';

// Sends random frames through real bridges, and compares where and how they leave with their traces. See docs/design/trace-accuracy.md.

const TRIES_FOR_EACH_RULE = 12;
const PROBES_OF_A_NETWORK = 200;
const GENERATED = { probes: 100, tries: 300 };
/** Beside those that the rules name, since a register may hold any. */
const PORTS = Array.from({ length: 40 }, (_, index) => index + 1);

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: {
    probes: { type: 'string', default: '1000' },
    generated: { type: 'string', default: '50' },
    networks: { type: 'string', default: '6' },
    seed: { type: 'string', default: '1' },
    only: { type: 'string' },
  },
});

/** Ports that the bridge's rules treat as tunnels become real tunnel ports. */
function bridgeOf(files: readonly string[]): BridgeSpec {
  const lines = files.flatMap((file) => readFileSync(file, 'utf8').trim().split('\n'));
  const pipeline = withPorts(pipelineOfLines(lines), [{ ports: PORTS, namedPorts: [] }]);
  const remote = writtenTunnelFields(pipeline.rules).includes('tun_dst') ? 'flow' : '203.0.113.6';
  const ports = [...tunnelPortsIn(pipeline.rules)].filter((port) => port < Port.MAX);
  return { name: 'br', pipeline, tunnels: new Map(ports.map((port) => [port, remote])) };
}

function report(name: string, rules: number, outcomes: readonly Outcome[]): void {
  const sum = (part: 'probes' | 'delivered' | 'passed' | 'excused'): number =>
    outcomes.reduce((all, each) => all + each[part], 0);
  const disagreements = outcomes.flatMap((each) => each.disagreements);
  console.log(
    `${name}: ${sum('probes')} probes, ${sum('delivered')} delivered, through ${sum('passed')} of ${rules} rules; ${disagreements.length} disagree, and ${sum('excused')} more as a caveat says`,
  );
  if (disagreements.length > 0) process.exitCode = 1;
}

const engine = new TraceEngine(systemClock);
const network = await RealNetwork.start();

function shown(name: string, outcome: Outcome): Outcome {
  const [shortest] = outcome.disagreements.toSorted((a, b) => a.length - b.length);
  if (shortest) console.log(`${name}:\n${shortest}`);
  return outcome;
}

async function compared(name: string, bridge: BridgeSpec, chance: Chance, amounts: typeof GENERATED): Promise<Outcome> {
  return shown(name, await compareOnBridge(network, engine, bridge, chance, amounts));
}

async function compareNetworks(): Promise<void> {
  for (const [place, [joint, options]] of Object.entries(JOINTS).entries()) {
    const outcomes: Outcome[] = [];
    let rules = 0;
    for (let index = 0; index < Number(values.networks); index++) {
      const seed = Number(values.seed) + index;
      const chance = new Chance((seed + 1000 * place) * 7919);
      const generated = generatedNetwork(options, chance);
      rules += Object.values(generated.flows).flat().length;
      outcomes.push(
        shown(`${joint}, seed ${seed}`, await compareAcross(engine, generated, chance, PROBES_OF_A_NETWORK)),
      );
    }
    if (outcomes.length > 0) report(`${outcomes.length} networks with ${joint}`, rules, outcomes);
  }
}

try {
  const families = positionals[0] ? familiesIn(positionals[0]) : [];
  for (const { name, files } of families.filter((each) => each.name === (values.only ?? each.name))) {
    const bridge = bridgeOf(files);
    const { length } = bridge.pipeline.rules;
    const amounts = { probes: Number(values.probes), tries: 2000 + TRIES_FOR_EACH_RULE * length };
    report(name, length, [await compared(name, bridge, new Chance(Number(values.seed)), amounts)]);
  }
  const outcomes: Outcome[] = [];
  let rules = 0;
  for (let index = 0; !values.only && index < Number(values.generated); index++) {
    const seed = Number(values.seed) + index;
    const chance = new Chance(seed * 7919);
    const bridge = generatedBridge('br', chance);
    rules += bridge.pipeline.rules.length;
    outcomes.push(await compared(`seed ${seed}`, bridge, chance, GENERATED));
  }
  if (outcomes.length > 0) report(`${outcomes.length} generated pipelines`, rules, outcomes);
  if (!values.only) await compareNetworks();
} finally {
  await Promise.all([network.stop(), engine.close()]);
}
