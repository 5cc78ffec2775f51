import { type ChildProcess, fork } from 'node:child_process';
import { once } from 'node:events';
import { fileURLToPath } from 'node:url';
import PQueue from 'p-queue';
import type { Cleanup } from '../../common/cleanup.js';
import type { Clock } from '../../common/clock.js';
import { deferred } from '../../common/deferred.js';
import { oldSpaceMib } from '../../common/memory.js';
import { DataError } from '../../yang/errors.js';
import { outOfMemory } from '../../yang/heap.js';
import type { ProgressListener } from '../search/budget.js';
import type { JobInput, JobMessage, JobName, JobOutput, JobRequest } from './messages.js';

/** This relative path finds the built program from both the source and the built code. */
const PROGRAM = fileURLToPath(new URL('../../../dist/trace/process/main.js', import.meta.url));
const MAX_WAITING = 32;
/** A search keeps about 7 KiB for each packet, and a network needs a packet for each flow. */
const MAX_HEAP_MIB = 4096;
/** The signals from V8 when the heap is full, and from the kernel when the machine's memory is. */
const OUT_OF_MEMORY_SIGNALS: readonly string[] = ['SIGABRT', 'SIGTRAP', 'SIGKILL'];

export interface JobOptions {
  /** Cancels the job, whether it is queued or running. */
  readonly signal?: AbortSignal;
  readonly onProgress?: ProgressListener;
}

const cancelled = (): DataError => new DataError('operation-failed', 'the trace was cancelled');

function deathOf(signal: string | null, heapMib: number): DataError {
  if (!OUT_OF_MEMORY_SIGNALS.includes(signal ?? ''))
    return new DataError('operation-failed', 'the process that traces packets has ended');
  return outOfMemory(
    `the process that traces packets has ended, most likely because the work would not fit in memory: it has ${heapMib} MiB; ask for less at a time`,
  );
}

/**
 * Runs trace jobs one at a time in a child process, so that none can stall the controller or fill its heap. The child
 * starts with the first job, and keeps its private switches until it has been idle for `idleMs`.
 */
export class TraceProcess {
  private readonly queue: PQueue = new PQueue({ concurrency: 1 });
  private readonly heapMib: number = Math.min(MAX_HEAP_MIB, oldSpaceMib());
  private child: ChildProcess | undefined;
  private cancelTimer: Cleanup | undefined;
  private isClosed: boolean = false;

  constructor(
    private readonly clock: Clock,
    private readonly idleMs: number,
  ) {}

  run<Name extends JobName>(name: Name, input: JobInput<Name>, options: JobOptions = {}): Promise<JobOutput<Name>> {
    if (this.queue.size >= MAX_WAITING)
      throw new DataError('resource-denied', `${MAX_WAITING} traces are waiting already; try again later`);
    return this.queue.add(async () => {
      if (options.signal?.aborted || this.isClosed) throw cancelled();
      this.cancelTimer?.();
      try {
        return (await this.ask({ name, input }, options)) as JobOutput<Name>;
      } finally {
        if (!this.isClosed) this.cancelTimer = this.clock.after(this.idleMs, () => void this.stop());
      }
    });
  }

  async close(): Promise<void> {
    this.isClosed = true;
    this.cancelTimer?.();
    await this.stop();
  }

  private started(): ChildProcess {
    if (this.child?.connected) return this.child;
    // In its own session, the child is not stopped by a Ctrl-C before the controller is.
    this.child = fork(PROGRAM, {
      execArgv: [`--max-old-space-size=${this.heapMib}`],
      serialization: 'advanced',
      stdio: ['ignore', 'ignore', 'ignore', 'ipc'],
      detached: true,
    }).on('error', () => undefined);
    return this.child;
  }

  private async stop(): Promise<void> {
    const { child } = this;
    this.child = undefined;
    if (child?.exitCode === null && child.signalCode === null && child.kill('SIGKILL')) await once(child, 'exit');
  }

  private async ask(request: JobRequest, { signal, onProgress }: JobOptions): Promise<unknown> {
    const child = this.started();
    const answer = deferred<unknown>();
    const lists: Record<string, unknown[]> = {};
    const onMessage = (message: JobMessage): void => {
      if (message.kind === 'progress') onProgress?.(message.progress);
      else if (message.kind === 'items') {
        lists[message.member] ??= [];
        lists[message.member]?.push(...message.items);
      } else if (message.kind === 'done') answer.resolve(Object.assign(message.output, lists));
      else answer.reject(new DataError(message.error.tag, message.error.message, undefined, message.error.appTag));
    };
    const onClose = (_: unknown, cause: string | null): void =>
      answer.reject(child.killed ? cancelled() : deathOf(cause, this.heapMib));
    const cancel = (): void => void this.stop();
    child.on('message', onMessage).once('close', onClose).send(request);
    signal?.addEventListener('abort', cancel);
    try {
      return await answer.promise;
    } finally {
      child.off('message', onMessage).off('close', onClose);
      signal?.removeEventListener('abort', cancel);
    }
  }
}
