// Code shared by the commands that write config.

import { type Command, InvalidArgumentError, Option } from 'commander';
import { parseDuration } from '../../common/duration.js';
import type { Network } from '../../fleet/network.js';
import type { ContentOf, ItemOf } from '../../model/restconf.js';
import { entryLabel, reportTotals } from '../../model/summaries.js';
import { onceForAlike } from './alike.js';
import { CommandError, Exit } from './exit.js';
import { type OwnerOptions, ownerQuery } from './owners.js';
import { type Patch, submit } from './patch.js';
import type { NodePlan } from './plans.js';
import { yesOption } from './question.js';
import type { Remote } from './remote.js';

export interface WriteOptions extends OwnerOptions {
  /** The write is refused if what it touches has changed since this revision. */
  readonly baseRevision?: string;
  readonly dryRun?: boolean;
  readonly wait?: boolean;
  readonly now?: boolean;
  readonly transient?: boolean;
  readonly timeout?: string;
  readonly message?: string;
  readonly yes?: boolean;
  readonly confirmWithin?: string;
  readonly flushConnections?: string;
}

export type WriteReport = ItemOf<ContentOf<'flowkeeper:report'>, 'node'>;

export type LinesReport = NonNullable<WriteReport['lines']>;

export function parseTime(text: string): string {
  if (parseDuration(text) === undefined) throw new InvalidArgumentError('It takes a time such as 500ms, 30s or 5m.');
  return text;
}

export function confirmWithinOption(): Option {
  return new Option(
    '--confirm-within <TIME>',
    'revert the change unless you run "flowkeeper confirm" within this time',
  ).argParser(parseTime);
}

export function flushConnectionsOption(): Option {
  return new Option(
    '--flush-connections <FIELDS>',
    'once the switches have the change, flush these connections, such as zone=5',
  ).conflicts('hitless');
}

export function withWriteOptions(command: Command): Command {
  return command
    .option('--dry-run', 'store nothing, and show what would be sent')
    .option('--wait', 'wait until the switches have confirmed or staged the change')
    .addOption(
      new Option('--now', 'during an upgrade, also change the tables that are forwarding, and wait for the switch')
        .conflicts('hitless')
        .implies({ wait: true }),
    )
    .option('--timeout <TIME>', 'how long to wait (default: 30s)', parseTime)
    .option('-m, --message <TEXT>', 'a message to store with the revision')
    .addOption(yesOption())
    .hook('preAction', () => {
      const { timeout, wait, bridge } = command.opts<WriteOptions & { bridge?: string }>();
      if (timeout && !wait && bridge === undefined) throw new CommandError('--timeout needs --wait', Exit.USAGE);
    });
}

const termsQuery = (options: WriteOptions): Record<string, string> => ({
  ...ownerQuery(options),
  ...(options.now && { now: 'true' }),
  ...(options.transient && { transient: 'true' }),
  ...(options.baseRevision !== undefined && { 'base-revision': options.baseRevision }),
});

/** Runs a dry run. Resolves to its base revision and to the changes for each switch. */
export async function planOf(
  { restconf, progress }: Remote,
  patch: Patch,
  options: WriteOptions,
): Promise<{ revision: string | undefined; plans: readonly (NodePlan & Pick<WriteReport, 'lines'>)[] }> {
  const query = { 'dry-run': 'true', ...termsQuery(options) };
  const planning = submit<{ 'base-revision'?: string; node?: NodePlan[] }>(restconf, patch, query);
  const { 'base-revision': revision, node: plans = [] } = await progress.during('planning', planning);
  return { revision, plans };
}

/** Writes a patch. Resolves to the new revision and to the changes on each switch. */
export async function store(
  { restconf, progress }: Remote,
  label: string,
  patch: Patch,
  options: WriteOptions,
): Promise<{ revision: string | undefined; node: readonly WriteReport[] }> {
  const { wait, timeout, message, confirmWithin, flushConnections } = options;
  const query = {
    ...termsQuery(options),
    report: 'true',
    ...(wait && { wait: 'installed' }),
    ...(flushConnections !== undefined && { 'flush-connections': flushConnections }),
    ...(timeout && { timeout }),
    ...(message && { message }),
    ...(confirmWithin && { 'confirm-within': confirmWithin }),
  };
  const pending = async (): Promise<string> => {
    const { node = [] } = await restconf.overview();
    return `${node.reduce((sum, { counts }) => sum + (counts?.pending ?? 0), 0)} pending`;
  };
  const writing = submit<ContentOf<'flowkeeper:report'>>(restconf, patch, query);
  const { revision, node = [] } = await progress.during(label, writing, wait ? pending : undefined);
  return { revision, node };
}

/** A write from files omits `blocked`, because it reports those entries by their positions instead. */
export function reportLines(network: Network, reports: readonly Omit<WriteReport, 'lines'>[]): string[] {
  const blocks = reports.map(({ id, blocked = [], ...totals }) => ({
    id,
    summary: reportTotals(totals),
    items: blocked.map(({ path, state, reason }) => `  warning: ${entryLabel(path)} is ${state}: ${reason}`),
  }));
  return onceForAlike(network, blocks).flat();
}

export const confirmationLines = (within: string | undefined): string[] =>
  within ? [`The change will be reverted in ${within} unless you run "flowkeeper confirm".`] : [];
