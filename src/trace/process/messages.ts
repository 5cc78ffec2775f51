import type { DataError } from '../../yang/errors.js';
import type { SearchProgress } from '../search/budget.js';
import type { Jobs } from './jobs.js';

// What the controller and its trace process send each other. The process has one job at a time.

export type JobName = keyof Jobs;
export type JobInput<Name extends JobName> = Parameters<Jobs[Name]>[0];
export type JobOutput<Name extends JobName> = Awaited<ReturnType<Jobs[Name]>>;

export interface JobRequest {
  readonly name: JobName;
  readonly input: unknown;
}

export type JobMessage =
  | { readonly kind: 'progress'; readonly progress: SearchProgress }
  /** The next items of a long list of the output. A message is read in one turn, so such a list comes ahead, in parts. */
  | { readonly kind: 'items'; readonly member: string; readonly items: readonly unknown[] }
  | { readonly kind: 'done'; readonly output: object }
  | { readonly kind: 'failed'; readonly error: Pick<DataError, 'tag' | 'message' | 'appTag'> };
