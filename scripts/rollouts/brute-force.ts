import { flowOf, type Rule } from '../../src/forwarding/rules/rule.js';
import { type ChangedRule, changedRules } from '../../src/trace/changes.js';
import type { TraceEngine } from '../../src/trace/engine/engine.js';
import { type EndToEndTrace, fateText } from '../../src/trace/network/fates.js';
import { traceAll } from '../../src/trace/network/loaded.js';
import type { NetworkPipelines } from '../../src/trace/network/ports.js';
import { type Pipeline, withChanges } from '../../src/trace/pipeline.js';
import type { EnteringPacket } from '../../src/trace/search/search.js';
import { rulesOn } from '../../src/trace/tracer.js';

// Decides without the planner whether any order of steps keeps some packets safe. A step of several switches can be
// taken one switch at a time, so the search tries every part of each switch's remaining change, from every safe state.

export type Existence = 'exists' | 'none' | 'unknown';

const MAX_CHANGES_OF_A_SWITCH = 20;
const MAX_TRACED_STATES = 150;

/** For each switch, a bit for each of its changes that is done. */
type State = readonly number[];

/** Every state that has the `bits` of this one is unsafe. */
interface Failure {
  readonly state: State;
  readonly bits: State;
}

interface Switch {
  readonly nodeId: string;
  readonly old: Pipeline;
  readonly changes: readonly ChangedRule[];
}

const isDone = (done: number, index: number): boolean => ((done >> index) & 1) === 1;

function pipelineWith({ old, changes }: Switch, done: number): Pipeline {
  const made = changes.filter((_, index) => isDone(done, index));
  return withChanges(
    old,
    made.map(({ rule, previous }) => ({ key: ((rule ?? previous) as Rule).key, rule })),
  );
}

/** The changes that decide a trace: those of the rules that it met, and of the absent flows that could have come before them. */
function decidingBits({ nodeId, changes }: Switch, done: number, { hops }: EndToEndTrace): number {
  const paths = hops.flatMap((hop) => (hop.nodeId === nodeId ? hop.traces.flatMap((trace) => trace.paths) : []));
  const met = new Set(rulesOn(paths).flatMap(({ key, needs }) => [key, ...needs]));
  const steps = paths.flatMap((path) => path.steps);
  const couldPrecede = (rule: Rule): boolean => {
    const flow = flowOf(rule);
    return steps.some(
      (step) =>
        'table' in step &&
        step.table === flow?.tableId &&
        (step.kind === 'miss' || (flowOf(step.rule)?.priority ?? 0) <= flow.priority),
    );
  };
  return changes.reduce((bits, { rule, previous }, index) => {
    const own = (rule ?? previous) as Rule;
    const isAbsent = !(isDone(done, index) ? rule : previous);
    return met.has(own.key) || (isAbsent && (own.kind !== 'flow' || couldPrecede(own))) ? bits | (1 << index) : bits;
  }, 0);
}

export async function planExistence(
  engine: TraceEngine,
  [before, after]: readonly [NetworkPipelines, NetworkPipelines],
  packets: readonly EnteringPacket[],
): Promise<Existence> {
  const switches = Array.from(before.pipelines, ([nodeId, old]): Switch => {
    return { nodeId, old, changes: [...changedRules(old, after.pipelines.get(nodeId) as Pipeline).values()] };
  });
  if (switches.some(({ changes }) => changes.length > MAX_CHANGES_OF_A_SWITCH)) return 'unknown';
  const ends = [(await traceAll(engine, before, packets)).traces, (await traceAll(engine, after, packets)).traces];
  const allowed = packets.map((_, index) => new Set(ends.flatMap((traces) => traces[index]?.fates.all.map(fateText))));
  const whole = switches.map(({ changes }) => 2 ** changes.length - 1);
  const failures = new Map<string, Failure>();
  const seen = new Set<string>();

  async function isSafe(state: State): Promise<boolean> {
    const pipelines = new Map(switches.map((each, index) => [each.nodeId, pipelineWith(each, state[index] as number)]));
    const { network, traces } = await traceAll(engine, { ...before, pipelines }, packets);
    // A state is invalid if, for example, a flow needs a group that is missing.
    if ([...network.tracers.values()].some(({ loaded }) => loaded.refused.length > 0)) return false;
    const unsafe = traces.filter(({ fates }, index) => fates.all.some((fate) => !allowed[index]?.has(fateText(fate))));
    for (const trace of unsafe) {
      const bits = switches.map((each, index) => decidingBits(each, state[index] as number, trace));
      failures.set(`${bits} ${bits.map((own, index) => own & (state[index] as number))}`, { state, bits });
    }
    return unsafe.length === 0;
  }

  function isKnownUnsafe(state: State): boolean {
    for (const failure of failures.values())
      if (
        failure.bits.every(
          (bits, index) => (((state[index] as number) ^ (failure.state[index] as number)) & bits) === 0,
        )
      )
        return true;
    return false;
  }

  async function from(state: State): Promise<Existence> {
    if (String(state) === String(whole)) return 'exists';
    for (const [index, done] of state.entries()) {
      const left = (whole[index] as number) & ~done;
      for (let step = left; step > 0; step = (step - 1) & left) {
        const next = state.with(index, done | step);
        if (isKnownUnsafe(next) || seen.has(String(next))) continue;
        if (seen.add(String(next)).size > MAX_TRACED_STATES) return 'unknown';
        const found = (await isSafe(next)) ? await from(next) : 'none';
        if (found !== 'none') return found;
      }
    }
    return 'none';
  }

  return from(switches.map(() => 0));
}
