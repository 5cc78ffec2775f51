import type { DataError } from '../../yang/errors.js';
import type { SearchProgress } from '../search/budget.js';
import type { Jobs } from './jobs.js';

// The messages between the controller and its trace process, which runs one job at a time.

export type JobName = keyof Jobs;
export type JobInput<Name extends JobName> = Parameters<Jobs[Name]>[0];
export type JobOutput<Name extends JobName> = Awaited<ReturnType<Jobs[Name]>>;

export interface JobRequest {
  readonly name: JobName;
  readonly input: unknown;
}

export type JobMessage =
  | { readonly kind: 'progress'; readonly progress: SearchProgress }
  /**
   * The next items of a long output list. Each message is parsed in one event-loop turn, so long lists are sent ahead
   * in parts.
   */
  | { readonly kind: 'items'; readonly member: string; readonly items: readonly unknown[] }
  | { readonly kind: 'done'; readonly output: object }
  | { readonly kind: 'failed'; readonly error: Pick<DataError, 'tag' | 'message' | 'appTag'> };
