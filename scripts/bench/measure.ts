import { readFileSync } from 'node:fs';
import { Server } from '../../test/support/server.js';

/** One line of the result. A row with a target holds the ratio or figure that the target is about. */
export interface Row {
  readonly name: string;
  readonly value: number;
  readonly unit: string;
  readonly atMost?: number;
  readonly atLeast?: number;
}

export const RUNS = Number(process.env.BENCH_RUNS ?? 5);

export function median(values: readonly number[]): number {
  const sorted = values.toSorted((a, b) => a - b);
  return ((sorted[(sorted.length - 1) >> 1] as number) + (sorted[sorted.length >> 1] as number)) / 2;
}

export async function timed(work: () => Promise<unknown>): Promise<number> {
  const start = performance.now();
  await work();
  return performance.now() - start;
}

/** Runs the contestants in turn, round after round, so that a drift of the machine's speed hits them alike. */
export async function sideBySide<Name extends string>(
  contestants: Record<Name, () => Promise<number>>,
  runs: number = RUNS,
): Promise<Record<Name, number>> {
  const entries = Object.entries<() => Promise<number>>(contestants).map(([name, run]) => ({
    name,
    run,
    results: [] as number[],
  }));
  for (let round = 0; round < runs; round++) for (const { run, results } of entries) results.push(await run());
  return Object.fromEntries(entries.map(({ name, results }) => [name, median(results)])) as Record<Name, number>;
}

/** Resident memory in KiB: now, or with `VmHWM` at its peak. */
export function residentKiB(pid: number | undefined, field: 'VmRSS' | 'VmHWM' = 'VmRSS'): number {
  return Number(new RegExp(`${field}:\\s+(\\d+)`).exec(readFileSync(`/proc/${pid}/status`, 'utf8'))?.[1]);
}

export function processorSeconds(pid: number | undefined): number {
  const fields = readFileSync(`/proc/${pid}/stat`, 'utf8')
    .replace(/^.*\) /, '')
    .split(' ');
  return (Number(fields[11]) + Number(fields[12])) / 100;
}

export async function withServer<T>(work: (server: Server) => Promise<T>, ...flags: string[]): Promise<T> {
  const server = new Server();
  try {
    await server.start(...flags);
    return await work(server);
  } finally {
    // A clean stop lets a profile be written.
    await server.kill('SIGTERM');
    await server.dispose();
  }
}

export function check(holds: boolean, claim: string): void {
  if (!holds) throw new Error(`the benchmark's check failed: ${claim}`);
}

/** Repeats a round, and returns the median of each of its figures. */
export async function rounds<Name extends string>(
  play: () => Promise<Record<Name, number>>,
): Promise<Record<Name, number>> {
  const results: Record<Name, number>[] = [];
  for (let round = 0; round < RUNS; round++) results.push(await play());
  const names = Object.keys(results[0] ?? {}) as Name[];
  return Object.fromEntries(names.map((name) => [name, median(results.map((each) => each[name]))])) as Record<
    Name,
    number
  >;
}

type Timing = readonly [name: string, ms: number];

/** Two times, and the ratio of the second to the first with its target. */
export function comparison(subject: string, base: Timing, own: Timing, atMost: number): Row[] {
  return [
    ...[base, own].map(([name, value]) => ({ name: `${subject}: ${name}`, value, unit: 'ms' })),
    { name: `${subject}: ratio`, value: own[1] / base[1], unit: 'x', atMost },
  ];
}
