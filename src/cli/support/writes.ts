// What the commands that write config have in common.
import { type Command, InvalidArgumentError } from 'commander';
import type { Edit } from '../../broker/commit/edit.js';
import { parseDuration } from '../../common/duration.js';
import type { ContentOf, ItemOf } from '../../model/restconf.js';
import { submit } from './config.js';
import { CommandError, Exit } from './exit.js';
import type { NodePlan } from './plans.js';
import type { Remote } from './remote.js';

export interface WriteOptions {
  readonly dryRun?: boolean;
  readonly wait?: boolean;
  readonly timeout?: string;
}

export type WriteReport = ItemOf<ContentOf<'flowkeeper:report'>, 'node'>;

export const CONFIRMED = '; every switch has confirmed or staged it';

export function parseTime(text: string): string {
  if (parseDuration(text) === undefined) throw new InvalidArgumentError('It takes a time such as 500ms, 30s or 5m.');
  return text;
}

export function withWriteOptions(command: Command): Command {
  return command
    .option('--dry-run', 'store nothing, and show what would be sent')
    .option('--wait', 'end only when the switches have confirmed or staged it')
    .option('--timeout <TIME>', 'how long to wait (default: 30s)', parseTime)
    .hook('preAction', () => {
      const { timeout, wait } = command.opts<WriteOptions>();
      if (timeout && !wait) throw new CommandError('--timeout goes with --wait', Exit.USAGE);
    });
}

export async function rehearse({ restconf, progress }: Remote, edits: readonly Edit[]): Promise<readonly NodePlan[]> {
  const planning = submit<{ node?: NodePlan[] }>(restconf, edits, { 'dry-run': 'true' });
  return (await progress.during('planning', planning)).node ?? [];
}

/** Resolves to what has changed on each switch. */
export async function store(
  { restconf, progress }: Remote,
  label: string,
  edits: readonly Edit[],
  { wait, timeout }: WriteOptions,
): Promise<readonly WriteReport[]> {
  const query = { report: 'true', ...(wait && { wait: 'installed' }), ...(timeout && { timeout }) };
  const pending = async (): Promise<string> => {
    const { node = [] } = await restconf.overview();
    return `${node.reduce((sum, { counts }) => sum + (counts?.pending ?? 0), 0)} pending`;
  };
  const writing = submit<{ node?: WriteReport[] }>(restconf, edits, query);
  return (await progress.during(label, writing, wait ? pending : undefined)).node ?? [];
}

export function reportTotals({ id, added = 0, changed = 0, removed = 0 }: WriteReport): string {
  const [a, c, r] = [added, changed, removed].map((count) => count.toLocaleString('en'));
  return `${id}: ${added + changed + removed === 0 ? 'no changes' : `${a} added, ${c} changed, ${r} removed`}`;
}
