import { deepStrictEqual } from 'node:assert';
import { setTimeout as sleep } from 'node:timers/promises';
import { Exit } from '../../src/cli/support/exit.js';
import { systemClock } from '../../src/common/clock.js';
import type { RolloutOutput } from '../../src/model/restconf.js';
import { TraceEngine } from '../../src/trace/engine/engine.js';
import { eventuallyPasses } from '../../test/support/eventually.js';
import { type FlowsByName, upTo } from '../../test/support/fabric.js';
import { crossingText } from '../differential/comparison.js';
import type { Crossing } from '../differential/real-network.js';
import { Chance } from '../mutations/random.js';
import { CHANGES } from '../networks/changes.js';
import { type Design, randomDesign, SHAPES } from '../networks/design.js';
import { flowsOf } from '../networks/flows.js';
import { crossingOf, randomPacket } from '../networks/packets.js';
import { pipelinesOf } from '../networks/pipelines.js';
import { type Losses, lossesIn, type Observation, ProbeTraffic } from '../networks/traffic.js';
import { type Existence, planExistence } from './brute-force.js';
import { type Answer, Stage } from './stage.js';

// One generated change, rolled out and back on real bridges, under probes that the planner is not given.

const PROBES = 240;
const DELAYS_MS = [0, 10, 40, 100];
const POLL_MS = 100;

export type Fault = 'none' | 'kill' | 'reboot';

export interface GeneratedChange {
  readonly title: string;
  readonly design: Design;
  readonly old: FlowsByName;
  readonly next: FlowsByName;
}

export interface TrialResult extends Losses {
  readonly title: string;
  /** The number of steps. Absent if the planner found no plan. */
  readonly steps?: number;
  /** Whether a safe order exists. It is computed only if the planner found none. */
  readonly existence?: Existence;
  /** How many faults have struck while the rollout was under way. */
  readonly faults: number;
  /** One packet that went wrong, in words. */
  readonly example?: string;
}

/** The seeds go through the kinds of change in turn, and one in three has a second change with it. */
export function generatedChange(seed: number, chance: Chance): GeneratedChange {
  const all = Object.keys(CHANGES);
  const first = all[seed % all.length] as string;
  for (;;) {
    const kinds =
      chance.below(3) === 0
        ? [first, chance.of(all.filter((kind) => kind !== first && kind !== 'labels swapped'))]
        : [first];
    const design = randomDesign(first === 'routes reversed' ? 'ring' : chance.of(SHAPES), chance);
    const changed = kinds.reduce((each, kind) => CHANGES[kind]?.(each, chance) ?? each, design);
    const [old, next] = [flowsOf(design), flowsOf(changed)];
    const title = `${kinds.join(' and ')} (${design.shape}, ${design.carrier}, ${design.forwarding})`;
    if (JSON.stringify(old) !== JSON.stringify(next)) return { title, design, old, next };
  }
}

async function rolloutOf({ server }: Stage): Promise<RolloutOutput | undefined> {
  const reply = (await server.client.rpc('flowkeeper:get-rollout', {})).ok();
  return reply.text ? reply.output.rollout : undefined;
}

/** Injects the fault once the rollout is at a step. Resolves to whether that happened before the command ended. */
async function strike(
  stage: Stage,
  traffic: ProbeTraffic,
  fault: Fault,
  chance: Chance,
  command: Promise<unknown>,
): Promise<boolean> {
  const [share, index] = [chance.below(100) / 100, chance.below(stage.testbed.fabric.bridges.size)];
  let isOver = fault === 'none';
  void command.catch(() => undefined).then(() => (isOver = true));
  for (; !isOver; await sleep(POLL_MS)) {
    const { state, backward, steps = 0, 'current-step': step = 0 } = (await rolloutOf(stage)) ?? {};
    if ((state !== 'running' && state !== 'rolling-back') || (backward ? steps - step : step) < share * steps) continue;
    traffic.isExcused = fault === 'reboot';
    await (fault === 'kill' ? stage.restartController() : stage.reboot(index));
    traffic.isExcused = false;
    return true;
  }
  return false;
}

/** Resolves to the rollout's number of steps. A command may give up on a killed controller, and the next one then goes on by itself. */
async function awaitEnd(stage: Stage, { code, out, err }: Answer, fault: Fault, state: string): Promise<number> {
  if (code !== 0)
    deepStrictEqual([fault, code], ['kill', Exit.UNREACHABLE], `the command has failed: ${out.slice(-2000)}${err}`);
  return eventuallyPasses(async () => {
    await sleep(POLL_MS);
    const rollout = await rolloutOf(stage);
    deepStrictEqual(rollout?.state, state);
    return Number(rollout?.steps);
  }, 90_000);
}

async function existenceOf({ design, old, next }: GeneratedChange, chance: Chance): Promise<Existence> {
  const engine = new TraceEngine(systemClock);
  const states = [pipelinesOf(design.topology, old), pipelinesOf(design.topology, next)] as const;
  return planExistence(
    engine,
    states,
    upTo(PROBES).map(() => randomPacket(design, chance)),
  ).finally(() => engine.close());
}

export async function trial(seed: number, fault: Fault): Promise<TrialResult> {
  const chance = new Chance(Math.imul(seed, 0x9e3779b1));
  const change = generatedChange(seed, chance);
  const { title, design } = change;
  const probes = upTo(PROBES).map(() => crossingOf(design, randomPacket(design, chance)));
  return Stage.run(
    design.topology,
    () => chance.of(DELAYS_MS),
    async (stage) => {
      const { fabric } = stage.testbed;
      const traffic = new ProbeTraffic(stage.testbed, probes);
      const observations: Observation[] = [];
      let faults = 0;
      /** Resolves to undefined if there is no plan. */
      const underProbes = async (state: string, ...words: string[]): Promise<number | undefined> => {
        const run = await traffic.during(async () => {
          const running = stage.attempt('upgrade', ...words);
          faults += Number(await strike(stage, traffic, fault, chance, running));
          const answer = await running;
          return answer.json?.obstacle ? undefined : awaitEnd(stage, answer, fault, state);
        });
        for (const each of run.observations) observations.push(each);
        return run.result;
      };
      await stage.command('apply', stage.folderOf(change.old), '--prune', '--wait');
      const [oldTables, oldFates] = [await fabric.tables(), await traffic.fates()];
      await stage.command('upgrade', 'begin');
      const folder = stage.folderOf(change.next);
      await stage.command('apply', folder, '--prune', '--wait');
      const steps = await underProbes('done', 'commit', '--hitless', '--json');
      if (steps === undefined) {
        deepStrictEqual(await fabric.tables(), oldTables, 'without a plan, no table may change');
        return { title, faults, ...lossesIn(observations, oldFates), existence: await existenceOf(change, chance) };
      }
      const newFates = await traffic.fates();
      await stage.command('diff', folder, '--prune');
      await underProbes('rolled-back', 'rollback', '--yes');
      deepStrictEqual(await fabric.tables(), oldTables, 'the rollback must leave the old tables');
      const losses = lossesIn(observations, oldFates, newFates);
      const [wrong] = [...losses.misdelivered, ...losses.lost];
      const place = (fate: string = ''): string => fate.replace(/ \w+/g, '') || 'dropped';
      const example =
        wrong &&
        `${crossingText(probes[wrong.probe] as Crossing)}: ${place(wrong.fate)} after ${Math.round(wrong.time)} ms; before ${place(oldFates[wrong.probe])}, after ${place(newFates[wrong.probe])}`;
      return { title, steps, faults, ...losses, example };
    },
  );
}
