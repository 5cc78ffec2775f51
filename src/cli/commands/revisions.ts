import { Argument, Command, InvalidArgumentError } from 'commander';
import { groupBy } from '../../common/collections.js';
import { listSome } from '../../common/text.js';
import { type Network, nameOf, networkFrom, switchLabel } from '../../fleet/network.js';
import type { ItemOf, Revision, RpcResult } from '../../model/restconf.js';
import { changeTotals, counted, flagChangeLines, PLAN_SIGNS, recordLabel } from '../../model/summaries.js';
import { ITEM_BREAK, onceForAlike } from '../support/alike.js';
import { withBridgeOption } from '../support/bridge-option.js';
import { CommandError } from '../support/exit.js';
import { withExamples } from '../support/help.js';
import { parseSwitches, wholeNumber } from '../support/input.js';
import { readNetwork } from '../support/network.js';
import { type Report, table } from '../support/output.js';
import { ownerOption } from '../support/owners.js';
import { planReport } from '../support/plans.js';
import { askAboutRemovals, asksFirst } from '../support/question.js';
import { type Remote, remoteAction } from '../support/remote.js';
import { reportLines, type WriteOptions, withWriteOptions } from '../support/writes.js';

interface ListOptions {
  readonly node?: readonly string[];
  readonly owner?: string;
  readonly limit?: number;
}

const DEFAULT_LISTED = 20;

function revisionArgument(description: string): Argument {
  return new Argument('[REVISION]', description).argParser((text) => {
    if (/^\d{1,15}$/.test(text)) return text;
    throw new InvalidArgumentError('It takes a number that "flowkeeper revisions" lists.');
  });
}

/** Formats some of `total` revisions as a table. `hint` tells the user how to see the rest. */
export function revisionLines(network: Network, revisions: readonly Revision[], total: number, hint: string): string[] {
  const rows = revisions.map((each) => [
    each.number,
    each.time,
    each.author,
    each.owners && listSome(each.owners, 2),
    each.added,
    each.changed,
    each.removed,
    each.nodes &&
      listSome(
        each.nodes.map((id) => switchLabel(network, id)),
        2,
      ),
    each.message,
  ]);
  const heads = ['REVISION', 'TIME', 'AUTHOR', 'OWNERS', 'ADDED', 'CHANGED', 'REMOVED', 'SWITCHES', 'MESSAGE'];
  return [...table(heads, rows), ...(total > rows.length ? [`… and ${total - rows.length} older; ${hint}.`] : [])];
}

async function list(
  { restconf, network }: Remote,
  { node: [node, ...nodes] = [], owner, limit = DEFAULT_LISTED }: ListOptions,
): Promise<Report> {
  const json = await restconf.call('flowkeeper:get-revisions', {
    node,
    nodes: nodes.length > 0 ? nodes : undefined,
    owner,
    limit,
  });
  const { total = 0, revision = [] } = json;
  return {
    json,
    lines: () =>
      total > 0 ? revisionLines(network, revision, total, '--limit shows more') : ['No revisions are stored.'],
  };
}

type RevisionChange = ItemOf<RpcResult<'flowkeeper:get-revision'>, 'change'>;

/** Changes that several named switches share are shown once, without the ids of their entries. */
function changeLines(network: Network, changes: readonly RevisionChange[]): string[] {
  const linesOf = ({ action = 'add', rule, previous }: RevisionChange, comment: string): string[] => [
    `  ${PLAN_SIGNS[action]} ${rule}${comment}`,
    ...(previous ? [`    was ${previous}`] : []),
  ];
  const switchOf = ({ path }: RevisionChange): string => recordLabel(path).split(' ', 1)[0] as string;
  const named = new Map([...groupBy(changes, switchOf)].filter(([id]) => nameOf(network, id)));
  if (named.size < 2) named.clear();
  const blocks = Array.from(named, ([id, own]) => ({
    id,
    summary: counted(own.length, 'change'),
    items: own.map((each) => linesOf(each, '').join(ITEM_BREAK)),
  }));
  return [
    ...changes.flatMap((each) => (named.has(switchOf(each)) ? [] : linesOf(each, `  # ${recordLabel(each.path)}`))),
    ...onceForAlike(network, blocks).flat(),
  ];
}

async function showOne(
  { restconf, progress, network }: Remote,
  revision: string,
  { limit }: ListOptions,
): Promise<Report> {
  const json = await progress.during('reading', restconf.call('flowkeeper:get-revision', { revision, limit }));
  const { change = [], added = 0, changed = 0, removed = 0, message } = json;
  const unlisted = added + changed + removed - change.length;
  const lines = (): string[] => [
    `Revision ${json.number}, at ${json.time} by ${json.author}: ${changeTotals(json)}`,
    ...(json.owners ? [`It changed entries of ${json.owners.join(', ')}.`] : []),
    ...(json.urgent ? ['It was urgent, and went to the old tables of an upgrade too.'] : []),
    ...(message ? [message] : []),
    ...changeLines(network, change),
    ...(unlisted > 0 ? [`  … and ${unlisted} more`] : []),
  ];
  return { json, lines, isDiff: true };
}

async function undo(remote: Remote, given: string | undefined, options: WriteOptions): Promise<Report> {
  const { restconf, progress } = remote;
  const { dryRun, wait, now, timeout, message, owner } = options;
  let revision = given;
  if (dryRun || asksFirst(options)) {
    const {
      undone,
      node = [],
      'upgrade-in-progress': flag,
    } = await progress.during('planning', restconf.call('flowkeeper:undo', { revision, owner, 'dry-run': true }));
    const report = planReport(remote.network, node, 'No switch would change.', () => false);
    if (dryRun)
      return {
        ...report,
        json: { undone, node, 'upgrade-in-progress': flag },
        lines: () => [`Undoing revision ${undone?.number}:`, ...report.lines(), ...flagChangeLines(flag)],
      };
    await askAboutRemovals(remote.network, node);
    revision = undone?.number;
  }
  const json = await progress.during(
    'undoing',
    restconf.call('flowkeeper:undo', { revision, owner, wait, now, timeout, message }),
  );
  const { undone, node = [] } = json;
  const outcome = `Undid revision ${undone?.number} by ${undone?.author}, as revision ${json.revision}.`;
  // Read the network again, because the undo may have moved names to other switches.
  const network = networkFrom(await readNetwork(restconf));
  return {
    json,
    network,
    lines: () => [...reportLines(network, node), ...flagChangeLines(json['upgrade-in-progress']), outcome],
  };
}

async function confirm(
  { restconf, progress }: Remote,
  _: undefined,
  { cancel }: { cancel?: boolean },
): Promise<Report> {
  const calling = restconf.call(cancel ? 'flowkeeper:cancel-commit' : 'flowkeeper:confirm-commit', {});
  const json = await progress.during(cancel ? 'reverting' : 'confirming', calling);
  if (!json.result)
    throw new CommandError(
      'no change is waiting for confirmation; if the time ran out, "flowkeeper revisions" shows the revert',
    );
  return { json, lines: () => [cancel ? 'Reverted.' : 'Confirmed.'] };
}

export function revisionsCommand(): Command {
  const command = new Command('revisions')
    .addArgument(revisionArgument('show this revision as a diff'))
    .option('--node <SWITCH>', 'list only revisions that changed this switch; may be repeated', parseSwitches)
    .addOption(ownerOption('list only revisions that changed entries of this owner'))
    .option(
      '--limit <N>',
      `list at most this many revisions (default: ${DEFAULT_LISTED}), or changes of one revision`,
      wholeNumber(2 ** 32 - 1),
    );
  withExamples(command, 'revisions', 'revisions 41');
  return remoteAction(withBridgeOption(command), (remote, revision: string | undefined, options: ListOptions) =>
    revision === undefined ? list(remote, options) : showOne(remote, revision, options),
  );
}

export function undoCommand(): Command {
  const command = new Command('undo')
    .addArgument(revisionArgument('the revision to revert (default: the last that a client made)'))
    .addOption(ownerOption("revert this owner's last revision, unless it changed other owners' entries"));
  withExamples(withWriteOptions(command), 'undo --wait', 'undo 41 --dry-run', 'undo --bridge br0');
  return remoteAction(withBridgeOption(command), undo);
}

export function confirmCommand(): Command {
  const command = new Command('confirm').option('--cancel', 'revert the change now instead');
  return remoteAction(command, confirm);
}
