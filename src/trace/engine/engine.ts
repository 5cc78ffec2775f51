import { createHash } from 'node:crypto';
import PQueue from 'p-queue';
import type { Clock } from '../../common/clock.js';
import { UserError } from '../../common/errors.js';
import { messageOf } from '../../common/text.js';
import { DataError } from '../../yang/errors.js';
import type { Pipeline } from '../pipeline.js';
import type { LoadedRules } from '../trace-text.js';
import { Tracer } from '../tracer.js';
import { Daemons } from './daemons.js';
import { DummySwitch } from './dummy-switch.js';

/** How many private switches are kept for the next job. With two, a rehearsal traces both pipelines in parallel. */
const KEPT_SWITCHES = 2;
/** The time that Open vSwitch needs to add bridges and ports grows faster than their number. */
const MOST_ON_A_SWITCH = { bridges: 32, ports: 1000 };
const LOADS_AT_A_TIME = 4;
const JOB_MS = 120_000;

interface PooledSwitch {
  readonly daemons: Daemons;
  dummy?: DummySwitch;
  /** Keyed by the pipeline's fingerprint. */
  bridges: ReadonlyMap<string, LoadedRules>;
}

const FINGERPRINTS: WeakMap<Pipeline, string> = new WeakMap();

function fingerprintOf(pipeline: Pipeline): string {
  if (!FINGERPRINTS.has(pipeline)) {
    const { rules, entryOf, blocked, ports, ...settings } = pipeline;
    const hash = createHash('sha256').update(JSON.stringify([settings, ports]));
    // Sort, because a dump has no fixed order.
    for (const wire of rules.map((rule) => rule.wire).sort()) hash.update(wire, 'latin1');
    FINGERPRINTS.set(pipeline, hash.digest('hex'));
  }
  return FINGERPRINTS.get(pipeline) as string;
}

/** Splits pipelines into groups, one for each private switch. */
function inGroups(pipelines: readonly Pipeline[]): Pipeline[][] {
  const most = Math.min(MOST_ON_A_SWITCH.bridges, Math.ceil(pipelines.length / KEPT_SWITCHES));
  const groups: Pipeline[][] = [];
  let ports = 0;
  for (const pipeline of pipelines) {
    ports += pipeline.ports.length;
    const last = groups.at(-1);
    if (last && last.length < most && ports <= MOST_ON_A_SWITCH.ports) last.push(pipeline);
    else {
      groups.push([pipeline]);
      ports = pipeline.ports.length;
    }
  }
  return groups;
}

/** A pool of private switches, started on demand and kept for the next job. The engine runs one job at a time. */
export class TraceEngine {
  /** Least recently used first. */
  private pool: PooledSwitch[] = [];
  private isClosed: boolean = false;

  constructor(readonly clock: Clock) {}

  /** Runs a job with a tracer for each pipeline. */
  run<const Pipelines extends readonly Pipeline[], T>(
    pipelines: Pipelines,
    job: (tracers: { readonly [Index in keyof Pipelines]: Tracer }) => Promise<T>,
  ): Promise<T> {
    return this.supervise(JOB_MS, async () =>
      job((await this.tracersFor(pipelines)) as { readonly [Index in keyof Pipelines]: Tracer }),
    );
  }

  /** Runs a job that requests its own tracers. The job fails if a private switch fails or the time limit passes. */
  async supervise<T>(limitMs: number, job: () => Promise<T>): Promise<T> {
    let isLate = false;
    const cancelTimer = this.clock.after(limitMs, () => {
      isLate = true;
      void this.stop(this.pool);
    });
    try {
      if (!(await Promise.all(this.pool.map(({ dummy }) => dummy?.isAlive()))).every(Boolean))
        await this.stop(this.pool);
      return await job();
    } catch (error) {
      if (error instanceof UserError) throw error;
      await this.stop(this.pool);
      const cause = isLate ? `it took more than ${limitMs / 1000} s` : messageOf(error);
      throw new DataError('operation-failed', `the private Open vSwitch that traces packets failed: ${cause}`);
    } finally {
      cancelTimer();
    }
  }

  /** Must be called inside a job, and invalidates the job's earlier tracers. */
  async tracersFor(pipelines: readonly Pipeline[]): Promise<Tracer[]> {
    const missing = new Map(pipelines.map((each) => [fingerprintOf(each), each]));
    // A switch is reloaded if less than half of its bridges are needed, so that stale bridges do not fill the pool.
    const kept = this.pool.filter(({ bridges }) => {
      const needed = [...bridges.keys()].filter((fingerprint) => missing.has(fingerprint));
      const isKept = needed.length > 0 && 2 * needed.length >= bridges.size;
      if (isKept) for (const fingerprint of needed) missing.delete(fingerprint);
      return isKept;
    });
    const spare = this.pool.filter((each) => !kept.includes(each));
    const groups = inGroups([...missing.values()]);
    const reused = spare.splice(0, Math.max(0, this.pool.length + groups.length - KEPT_SWITCHES));
    this.pool = [...spare, ...kept, ...reused];
    await this.stop(reused.splice(groups.length));
    const loads = groups.map((group, index) => () => this.load(group, reused[index]));
    const queue = new PQueue({ concurrency: LOADS_AT_A_TIME });
    // Wait for all loads even on failure, because a failed job stops only the switches that it knows of.
    const loaded = await queue.addAll(loads).finally(() => queue.onIdle());
    const bridges = new Map([...kept, ...loaded].flatMap((each) => [...each.bridges]));
    return pipelines.map((each) => new Tracer(each, bridges.get(fingerprintOf(each)) as LoadedRules));
  }

  async close(): Promise<void> {
    this.isClosed = true;
    await this.stop(this.pool);
  }

  private async stop(switches: readonly PooledSwitch[]): Promise<void> {
    this.pool = this.pool.filter((each) => !switches.includes(each));
    await Promise.all(switches.map(({ daemons }) => daemons.stop()));
  }

  private async load(pipelines: readonly Pipeline[], reused: PooledSwitch | undefined): Promise<PooledSwitch> {
    const pooled: PooledSwitch = reused ?? { daemons: await Daemons.start(this.clock), bridges: new Map() };
    if (!reused) this.pool.push(pooled);
    if (this.isClosed) throw new Error('the controller is closing');
    pooled.bridges = new Map();
    pooled.dummy ??= await DummySwitch.on(pooled.daemons);
    const loaded = await pooled.dummy.load(pipelines);
    pooled.bridges = new Map(pipelines.map((each, index) => [fingerprintOf(each), loaded[index] as LoadedRules]));
    return pooled;
  }
}
