import { randomUUID } from 'node:crypto';
import { counted } from '../../model/summaries.js';
import type { SearchProgress } from '../../trace/search/budget.js';
import type { Remote } from './remote.js';

export function progressText({ stage = 'waiting', packets }: Partial<SearchProgress>): string {
  return packets === undefined ? stage : `${stage}, ${counted(packets, 'packet')}`;
}

/**
 * Runs an RPC that searches for packets, and shows its progress on a terminal. `ask` must add its argument to the RPC's
 * input.
 */
export function withSearchProgress<T>(
  { restconf, progress }: Remote,
  label: string,
  ask: (input: { readonly 'progress-id'?: string }) => Promise<T>,
): Promise<T> {
  const input = progress.isShown ? { 'progress-id': randomUUID() } : {};
  return progress.during(label, ask(input), async () =>
    progressText(await restconf.call('flowkeeper:get-progress', input)),
  );
}
