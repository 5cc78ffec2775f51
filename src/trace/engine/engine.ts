import { createHash } from 'node:crypto';
import PQueue from 'p-queue';
import type { Cleanup } from '../../common/cleanup.js';
import type { Clock } from '../../common/clock.js';
import { UserError } from '../../common/errors.js';
import { messageOf } from '../../common/text.js';
import { DataError } from '../../yang/errors.js';
import type { Pipeline } from '../pipeline.js';
import type { LoadedRules } from '../trace-text.js';
import { Tracer } from '../tracer.js';
import { Daemons } from './daemons.js';
import { DummySwitch } from './dummy-switch.js';

/** A rehearsal needs two. */
const MAX_SWITCHES = 2;
const MAX_WAITING = 32;
const JOB_MS = 120_000;
const IDLE_MS = 5 * 60_000;

interface PooledSwitch {
  readonly daemons: Daemons;
  dummy?: DummySwitch;
  fingerprint?: string;
  rules?: LoadedRules;
}

function fingerprintOf({ rules, ports, version, fragmentMode = 0 }: Pipeline): string {
  const hash = createHash('sha256').update(JSON.stringify([version, ports, fragmentMode]));
  // A dump has no fixed order.
  for (const wire of rules.map((rule) => rule.wire).sort()) hash.update(wire, 'latin1');
  return hash.digest('hex');
}

/** Private switches that are started when they are needed and kept for the next call. One job has them at a time. */
export class TraceEngine {
  private readonly queue: PQueue = new PQueue({ concurrency: 1 });
  /** The least recently used first. */
  private pool: PooledSwitch[] = [];
  private cancelTimer: Cleanup | undefined;
  private isClosed: boolean = false;

  constructor(readonly clock: Clock) {}

  /** Runs a job with a tracer for each of one or two pipelines. */
  run<const Pipelines extends readonly [Pipeline] | readonly [Pipeline, Pipeline], T>(
    pipelines: Pipelines,
    job: (tracers: { readonly [Index in keyof Pipelines]: Tracer }) => Promise<T>,
  ): Promise<T> {
    if (this.queue.size >= MAX_WAITING)
      throw new DataError('resource-denied', `${MAX_WAITING} traces are waiting already; try again later`);
    return this.queue.add(async () => {
      let isLate = false;
      this.stopAfter(JOB_MS, () => {
        isLate = true;
      });
      try {
        const tracers = await this.tracersFor(pipelines);
        return await job(tracers as { readonly [Index in keyof Pipelines]: Tracer });
      } catch (error) {
        if (error instanceof UserError) throw error;
        await this.stopAll();
        const cause = isLate ? `it took more than ${JOB_MS / 1000} s` : messageOf(error);
        throw new DataError('operation-failed', `the private Open vSwitch that traces packets failed: ${cause}`);
      } finally {
        this.stopAfter(IDLE_MS);
      }
    });
  }

  async close(): Promise<void> {
    this.isClosed = true;
    this.cancelTimer?.();
    await this.stopAll();
  }

  private stopAfter(ms: number, onStop?: () => void): void {
    this.cancelTimer?.();
    if (this.isClosed) return;
    this.cancelTimer = this.clock.after(ms, () => {
      onStop?.();
      void this.stopAll();
    });
  }

  private async stopAll(): Promise<void> {
    await Promise.all(this.pool.splice(0).map(({ daemons }) => daemons.stop()));
  }

  private async tracersFor(pipelines: readonly Pipeline[]): Promise<Tracer[]> {
    if (!(await Promise.all(this.pool.map(({ dummy }) => dummy?.isAlive()))).every(Boolean)) await this.stopAll();
    const fingerprints = pipelines.map(fingerprintOf);
    const loads = new Map<string, Promise<LoadedRules>>();
    for (const [index, fingerprint] of fingerprints.entries()) {
      if (loads.has(fingerprint)) continue;
      const pooled = await this.take(fingerprint, fingerprints);
      const loading = this.load(pooled, pipelines[index] as Pipeline, fingerprint);
      // It is awaited below, unless the next start fails first.
      loading.catch(() => undefined);
      loads.set(fingerprint, loading);
    }
    const loaded = await Promise.all(fingerprints.map((each) => loads.get(each) as Promise<LoadedRules>));
    return loaded.map((rules, index) => new Tracer(pipelines[index] as Pipeline, rules));
  }

  /** The switch that holds a pipeline, or else a new one, or else one that this job does not need. */
  private async take(fingerprint: string, needed: readonly string[]): Promise<PooledSwitch> {
    const isFull = this.pool.length === MAX_SWITCHES;
    const pooled = this.pool.find((each) => each.fingerprint === fingerprint) ??
      this.pool.find((each) => isFull && !needed.includes(each.fingerprint ?? '')) ?? {
        daemons: await Daemons.start(this.clock),
      };
    this.pool = [...this.pool.filter((each) => each !== pooled), pooled];
    if (this.isClosed) throw new Error('the controller is closing');
    return pooled;
  }

  private async load(pooled: PooledSwitch, pipeline: Pipeline, fingerprint: string): Promise<LoadedRules> {
    if (pooled.fingerprint === fingerprint && pooled.rules) return pooled.rules;
    pooled.fingerprint = fingerprint;
    pooled.dummy ??= await DummySwitch.on(pooled.daemons);
    pooled.rules = await pooled.dummy.load(pipeline);
    return pooled.rules;
  }
}
