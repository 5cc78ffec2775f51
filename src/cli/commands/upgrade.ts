import { Command, InvalidArgumentError, Option } from 'commander';
import { listSome } from '../../common/text.js';
import { switchLabel } from '../../fleet/network.js';
import type { Summary } from '../../model/restconf.js';
import { isRolloutUnderWay, rolloutText, switchRef } from '../../model/summaries.js';
import { expectationText, expectationWarnings, expectOption, readExpectationFile } from '../files/expectations.js';
import { switchesToCheck, withAway } from '../support/away.js';
import { CommandError } from '../support/exit.js';
import { withExamples } from '../support/help.js';
import { wholeNumber } from '../support/input.js';
import type { Report } from '../support/output.js';
import { type NodePlan, planReport, previewsOf } from '../support/plans.js';
import { askAboutRemovals, asksFirst, yesOption } from '../support/question.js';
import { type Remote, remoteAction } from '../support/remote.js';
import { actOnEach, chosenSwitches, isConnected, outcomeReport, switchesArgument } from '../support/switches.js';
import { confirmationLines, confirmWithinOption, flushConnectionsOption } from '../support/writes.js';
import { begin } from './begin.js';
import type { RehearsalOptions } from './rehearse.js';
import { networkRehearsalOf, rehearsalOf, withRehearsalOptions } from './rehearse.js';
import { rollback } from './rollback.js';
import type { RolloutOptions } from './rollout.js';
import {
  checkNeedsHitless,
  followRollout,
  gateOption,
  pause,
  plan,
  resume,
  startRollout,
  withOrderOptions,
  withRolloutOptions,
} from './rollout.js';

interface CommitOptions extends RolloutOptions {
  readonly parallel?: number;
  readonly flushConnections?: string;
  readonly revision?: string;
  readonly yes?: boolean;
}

const NO_WINDOWS = 'No switch has an upgrade window.';
const hasWindow = ({ window }: Summary): boolean => window !== undefined;
/** Whether `commit` would take the switch. A member of an earlier release reports only the window. */
const awaitsCommit = (summary: Summary): boolean => summary['awaits-commit'] ?? hasWindow(summary);

function parseParallel(text: string): number {
  const count = wholeNumber(2 ** 32 - 1)(text);
  if (count === 0) throw new InvalidArgumentError('It takes a number from 1.');
  return count;
}

async function preview(remote: Remote, named: readonly string[], { limit }: { limit?: number }): Promise<Report> {
  const remark = ({ ready, blocked, objection, 'flows-before': before, 'flows-removed': removed }: NodePlan): string =>
    `${removed ? `; ${removed} of its ${before} flows would be removed` : ''}; ${ready ? 'ready' : `not ready: ${blocked ? 'entries are blocked' : (objection ?? 'it has no window')}`}`;
  const { nodeIds, away } = await switchesToCheck(remote, named, awaitsCommit);
  const plans = await previewsOf(remote, nodeIds, { limit });
  const revisions = plans.flatMap(({ revision }) => (revision === undefined ? [] : Number(revision)));
  const revision = revisions.length > 0 ? revisions.reduce((a, b) => Math.min(a, b)) : undefined;
  const hint = `This is revision ${revision}; "upgrade commit --revision ${revision}" commits nothing newer.`;
  const report = planReport(remote.network, plans, NO_WINDOWS, ({ ready }) => !ready, { remark });
  return withAway(revision === undefined ? report : { ...report, hint }, away);
}

async function rehearse(remote: Remote, named: readonly string[], options: RehearsalOptions): Promise<Report> {
  const { nodeIds, away } = await switchesToCheck(remote, named, awaitsCommit);
  if (options.network && nodeIds.length > 0)
    return withAway(await networkRehearsalOf(remote, { nodes: nodeIds }, options), away);
  const switches = nodeIds.map((id) => ({ id }));
  return withAway(await rehearsalOf(remote, switches, NO_WINDOWS, options), away);
}

async function commit(remote: Remote, nodes: readonly string[], options: CommitOptions): Promise<Report> {
  const { restconf, progress } = remote;
  checkNeedsHitless(options, ['drain', 'pauseAfter', 'gate']);
  if (asksFirst(options))
    await askAboutRemovals(
      remote.network,
      await previewsOf(remote, await chosenSwitches(remote, nodes, hasWindow), { limit: 0 }),
    );
  if (options.hitless) return followRollout(remote, await startRollout(remote, nodes, options), options);
  const expected = await readExpectationFile(options.expect, remote.network);
  const warnings = await expectationWarnings(remote, expected);
  const input = {
    nodes,
    canaries: options.canary,
    waves: options.wave,
    parallel: options.parallel,
    'flush-connections': options.flushConnections,
    revision: options.revision,
    'max-removed-percent': options.maxRemovedPercent,
    'no-await': options.await === false || undefined,
    'rollback-on-failure': options.rollbackOnFailure,
    'confirm-within': options.confirmWithin,
    expectations: expected && expectationText(expected),
  };
  const open = async (): Promise<string> =>
    `${(await restconf.overview()).node?.filter(hasWindow).length ?? 0} windows still open`;
  const committing = restconf.call('flowkeeper:commit-all', input);
  const { result = false, node = [] } = await progress.during('committing', committing, open);
  const outcomes = node
    .toSorted((a, b) => Number(a.order) - Number(b.order))
    .map(({ id, outcome, reason, atomic }) => ({ id, outcome: String(outcome), reason, atomic }));
  const report = outcomeReport(remote.network, outcomes, result, NO_WINDOWS);
  const within = outcomes.some(({ outcome }) => outcome === 'committed') ? options.confirmWithin : undefined;
  return { ...report, lines: () => [...warnings, ...report.lines(), ...confirmationLines(within)] };
}

async function discard(remote: Remote, named: readonly string[]): Promise<Report> {
  const act = async (id: string): Promise<string> =>
    (await remote.restconf.call('flowkeeper:discard-bundle', switchRef(id))).result ? 'held' : 'had no window';
  return actOnEach(remote, 'discarding', await chosenSwitches(remote, named, hasWindow), act, NO_WINDOWS);
}

async function end({ restconf, network }: Remote, _: undefined, { force }: { force?: boolean }): Promise<Report> {
  const { node = [], rollout } = await restconf.overview();
  if (isRolloutUnderWay(rollout) && !force) throw new CommandError(`a rollout is under way. ${rolloutText(rollout)}`);
  const idsOf = (isChosen: (summary: Summary) => boolean): string[] =>
    node.filter(isChosen).map(({ id }) => String(id));
  // A switch that is being read may be about to get its window.
  const open = idsOf((each) => hasWindow(each) || each.phase === 'reconciling');
  const listed = (nodeIds: readonly string[]): string => listSome(nodeIds.map((id) => switchLabel(network, id)));
  if (open.length > 0 && !force)
    throw new CommandError(
      `these switches are not committed: ${listed(open)}; commit them, roll them back, or give --force`,
    );
  await restconf.setUpgrade(false);
  const [held, away] = [idsOf(({ phase }) => phase === 'held'), idsOf((each) => !isConnected(each))];
  const note = (nodeIds: readonly string[], text: string): string[] =>
    nodeIds.length > 0 ? [`${text}: ${listed(nodeIds)}`] : [];
  return {
    json: { open, held, disconnected: away },
    lines: () => [
      'The upgrade has ended.',
      ...note(open, 'Not committed, and reconciled to config if they reconnect'),
      ...note(held, 'Held until "flowkeeper reconcile" names them'),
      ...note(away, 'Away, and reconciled to config when they return, unless they are held'),
    ],
  };
}

export function upgradeCommand(): Command {
  const withWindows = 'the switches (default: all that have a window)';
  const command = new Command('upgrade');
  const step = (name: string, description: string, switches: string = withWindows): Command =>
    command.command(name).description(description).addArgument(switchesArgument(switches));
  remoteAction(
    step(
      'begin',
      'open upgrade windows: stage writes from now on, while the current tables keep forwarding',
      'the switches (default: all, including those that connect later)',
    ).option(
      '--await <NAME...>',
      'refuse every commit until these applications have reported their replay',
      (names: string, earlier: string[] = []) => [...new Set([...earlier, ...names.split(',')])],
    ),
    begin,
  );
  remoteAction(
    step('preview', 'show what a commit would add, change and remove').option(
      '--limit <N>',
      'list at most this many changes for each switch',
      wholeNumber(2 ** 32 - 1),
    ),
    preview,
  );
  remoteAction(withRehearsalOptions(step('rehearse', 'show which packets a commit would treat differently')), rehearse);
  remoteAction(
    withOrderOptions(step('plan', 'show the steps in which a commit with --hitless would change the switches'))
      .addOption(expectOption('they must hold throughout the rollout'))
      .option('--limit <N>', 'list at most this many rules for each switch and step', wholeNumber(2 ** 32 - 1)),
    plan,
  );
  remoteAction(
    withRolloutOptions(step('commit', 'check every window, then commit them, each atomically'))
      .addOption(
        new Option('--parallel <N>', 'commit this many switches of a wave at a time (default: 1)')
          .argParser(parseParallel)
          .conflicts('hitless'),
      )
      .option('--revision <N>', "refuse if a switch's config has changed since this revision", (text) =>
        String(wholeNumber(Number.MAX_SAFE_INTEGER)(text)),
      )
      .option(
        '--max-removed-percent <N>',
        'refuse if a switch would lose more than this percentage of its flows',
        wholeNumber(100),
      )
      .option('--no-await', 'go ahead even if awaited applications have not reported their replay')
      .option('--rollback-on-failure', 'if a switch fails, roll back the switches that were committed before it')
      .addOption(expectOption('commit nothing unless all are met'))
      .addOption(flushConnectionsOption())
      .addOption(confirmWithinOption())
      .addOption(yesOption()),
    commit,
  );
  remoteAction(command.command('pause').description('pause a rollout after its current step'), pause);
  remoteAction(
    command.command('resume').description('continue a paused rollout, and show its progress').addOption(gateOption()),
    resume,
  );
  remoteAction(
    step(
      'rollback',
      'restore switches and their config to their state before the upgrade, each atomically',
      'the switches (default: all of the last upgrade, which then ends)',
    )
      .option('--dry-run', 'change nothing, and list the switches and the writes that would be dropped')
      .option('--force', "run a rollout's steps backwards even if some switches are disconnected or refuse")
      .addOption(yesOption('dropping writes')),
    rollback,
  );
  remoteAction(step('discard', 'close windows without a commit, and leave their switches held'), discard);
  remoteAction(
    command
      .command('end')
      .description('clear the upgrade flag; this commits nothing')
      .option('--force', 'go ahead even if windows are open'),
    end,
  );
  return withExamples(
    command,
    'upgrade begin',
    'upgrade begin --await routing firewall',
    'apply new.yaml --prune --wait',
    'upgrade preview',
    'upgrade rehearse',
    'upgrade commit --canary 2 --rollback-on-failure --confirm-within 2m',
    'upgrade commit --hitless --gate ./smoke-test',
    'upgrade end',
    'upgrade rollback',
  );
}
