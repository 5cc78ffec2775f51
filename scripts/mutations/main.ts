import { readFileSync } from 'node:fs';
import { parseArgs } from 'node:util';
import { systemClock } from '../../src/common/clock.js';
import { DEFAULT_TARGET } from '../../src/forwarding/mapping/compile/target.js';
import { formatRule, type Rule } from '../../src/forwarding/rules/rule.js';
import { compileEntry } from '../../src/forwarding/state/entry.js';
import type { EntryId } from '../../src/forwarding/state/entry-id.js';
import { TraceEngine } from '../../src/trace/engine/engine.js';
import { formatPacket } from '../../src/trace/packet.js';
import { type Pipeline, withChanges, withPorts } from '../../src/trace/pipeline.js';
import { REHEARSAL_MS, type Rehearsal, rehearse } from '../../src/trace/rehearsal.js';
import { SearchBudget } from '../../src/trace/search/budget.js';
import { type PacketTrace, rulesOn } from '../../src/trace/tracer.js';
import { SHAPES } from '../networks/design.js';
import { familiesIn } from '../pipelines.js';
import { HARMLESS, MISTAKES } from './edits.js';
import { pipelineOfLines } from './lines.js';
import { type MutationCounts, mutateNetwork } from './networks.js';
import { Chance } from './random.js';
import { findWitnesses } from './witnesses.js';

// Seeds single mistakes into real pipelines and generated networks, and counts how many a rehearsal finds. See docs/design/trace-accuracy.md.

const WITNESS_TRIES_FOR_EACH_RULE = 12;
const MAX_DRAWS = 20_000;
const MISTAKES_OF_A_NETWORK = 10;
/** Beside those that the rules name, since a register may hold any. */
const PORTS = Array.from({ length: 40 }, (_, index) => index + 1);

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: {
    edits: { type: 'string', default: '200' },
    networks: { type: 'string', default: '21' },
    seed: { type: 'string', default: '1' },
    only: { type: 'string' },
  },
});
const isChosen = (name: string): boolean => name === (values.only ?? name);
const families = positionals[0] ? familiesIn(positionals[0]).filter(({ name }) => isChosen(name)) : [];
const engine = new TraceEngine(systemClock);

async function timedRehearsal(before: Pipeline, after: Pipeline): Promise<Rehearsal & { seconds: number }> {
  const start = performance.now();
  const rehearsal = await engine.run([before, { ...after, ports: before.ports }], (tracers) =>
    rehearse(tracers, [], new SearchBudget(systemClock, REHEARSAL_MS)),
  );
  return { ...rehearsal, seconds: (performance.now() - start) / 1000 };
}

/** Returns the mutant only if the edit is valid and a witness shows that it changes a packet's fate. */
async function mutant(
  pipeline: Pipeline,
  rule: Rule,
  lines: readonly string[],
  witnesses: readonly PacketTrace[],
): Promise<{ after: Pipeline; proof: string } | undefined> {
  const target = { ...DEFAULT_TARGET, version: pipeline.version };
  const id = `flow/${rule.key.charCodeAt(1)}/edited` as EntryId;
  const entries = lines.map((text) => compileEntry('openflow:1', id, { text }, target));
  if (entries.some(({ problem, rules }) => problem || rules[0]?.canonical === rule.canonical)) return undefined;
  const added = entries.flatMap(({ rules }) => rules.map((each) => ({ key: each.key, rule: each })));
  const after = withChanges(pipeline, [{ key: rule.key, rule: undefined }, ...added]);
  return engine.run([pipeline, after], async ([, tracer]) => {
    const table = rule.key.charCodeAt(1);
    for (const { packet, text, paths } of tracer.loaded.refused.length > 0 ? [] : witnesses) {
      if (!paths.some(({ steps }) => steps.some((step) => 'table' in step && step.table === table))) continue;
      const fate = (await tracer.trace(packet)).text;
      if (fate !== text) return { after, proof: `${formatPacket(packet, [])}: ${text} becomes ${fate}` };
    }
    return undefined;
  });
}

function judge(subject: string, { seeded, found, harmless, falseAlarms }: MutationCounts, share: number): void {
  if (seeded === 0) return;
  console.log(
    `${subject}: found ${found} of ${seeded} mistakes; ${falseAlarms} false alarms in ${harmless} harmless changes`,
  );
  if (found < share * seeded || falseAlarms > 0) process.exitCode = 1;
}

const totals: MutationCounts = { seeded: 0, found: 0, harmless: 0, falseAlarms: 0 };
const ofNetworks: MutationCounts = { ...totals };
try {
  for (const [index, { name, files }] of families.entries()) {
    const chance = new Chance(Number(values.seed) * 7919 + name.length);
    const lines = files.flatMap((file) => readFileSync(file, 'utf8').trim().split('\n'));
    const pipeline = withPorts(pipelineOfLines(lines), [{ ports: PORTS, namedPorts: [] }]);
    const tries = 2000 + WITNESS_TRIES_FOR_EACH_RULE * lines.length;
    const witnesses = await engine.run([pipeline], ([tracer]) => findWitnesses(tracer, chance, tries));
    const passed = [...new Set(witnesses.flatMap(({ paths }) => rulesOn(paths)))].filter(({ kind }) => kind === 'flow');
    // The clauses of a conjunction are on no path.
    const reachable = [...passed, ...pipeline.rules.filter((rule) => formatRule(rule).includes('conjunction('))];
    const share = Math.round((Number(values.edits) - totals.seeded) / (families.length - index));
    const seeded = new Set<string>();
    let [count, found, slowest] = [0, 0, 0];
    for (let draw = 0; count < share && draw < MAX_DRAWS; draw++) {
      const [rule, [kind, edit]] = [chance.of(reachable), chance.of(Object.entries(MISTAKES))];
      const edited = edit(formatRule(rule), chance, PORTS.slice(0, 6));
      const text = `${formatRule(rule)}\n    -> ${edited.join() || 'nothing'}`;
      const known = seeded.has(text) ? undefined : await mutant(pipeline, rule, edited, witnesses);
      seeded.add(text);
      if (!known) continue;
      const { differences, seconds } = await timedRehearsal(pipeline, known.after);
      [count, slowest] = [count + 1, Math.max(slowest, seconds)];
      if (differences.length > 0) found++;
      else console.log(`  missed, ${kind}: ${text}\n    ${known.proof}`);
    }
    console.log(
      `${name}: found ${found} of ${count}, the slowest in ${slowest.toFixed(1)} s; witnesses pass ${passed.length} of ${lines.length} rules`,
    );
    [totals.seeded, totals.found] = [totals.seeded + count, totals.found + found];
    for (const [kind, rewrite] of Object.entries(HARMLESS)) {
      const { differences, changes, unreached, packets, seconds } = await timedRehearsal(
        pipeline,
        pipelineOfLines(rewrite(lines)),
      );
      if (changes === 0) continue;
      totals.harmless++;
      totals.falseAlarms += Math.min(1, differences.length);
      console.log(
        `  ${kind}: ${differences.length} differences, reached ${changes - unreached.length} of ${changes}, ${packets} packets, ${seconds.toFixed(1)} s`,
      );
    }
  }
  const shapes = SHAPES.filter(isChosen);
  for (let index = 0; shapes.length > 0 && index < Number(values.networks); index++) {
    const seed = Number(values.seed) + index;
    const shape = shapes[seed % shapes.length] as (typeof shapes)[number];
    const counts = await mutateNetwork(engine, shape, new Chance(seed * 7919), MISTAKES_OF_A_NETWORK, (text) =>
      console.log(`  ${text}`),
    );
    console.log(`network ${seed}, ${shape}: found ${counts.found} of ${counts.seeded}`);
    for (const key of Object.keys(counts) as (keyof MutationCounts)[]) ofNetworks[key] += counts[key];
  }
} finally {
  await engine.close();
}
judge('pipelines', totals, 0.9);
judge('networks', ofNetworks, 0.95);
