import { Command, Option } from 'commander';
import { messageOf } from '../../common/text.js';
import { isAwayWithConfig, isEmptyPlan } from '../../model/summaries.js';
import {
  type Diagnostic,
  diagnosticData,
  diagnosticLines,
  FilesRefused,
  failsStrict,
  withoutRepeats,
} from '../files/diagnostics.js';
import { type DocumentOptions, FILE_KINDS, nodeOption } from '../files/document.js';
import { expectOption } from '../files/expectations.js';
import { differencesFrom, type SavedPlan, savedPlanIn, savePlan, sourcesOf } from '../files/saved-plan.js';
import { SentFiles } from '../files/sent-files.js';
import { readSources } from '../files/sources.js';
import { switchesToCheck, withAway } from '../support/away.js';
import { withBridgeOption } from '../support/bridge-option.js';
import { CommandError, Exit } from '../support/exit.js';
import { withExamples } from '../support/help.js';
import { switchNamedOn } from '../support/network.js';
import { networkPlanLines, networkReportLines } from '../support/network-changes.js';
import { type Report, sections } from '../support/output.js';
import { type OwnerOptions, ownerWarnings, withOwnerOptions } from '../support/owners.js';
import { type NodePlan, planReport, previewsOf } from '../support/plans.js';
import { askAboutRemovals, asksFirst } from '../support/question.js';
import { type Remote, remoteAction } from '../support/remote.js';
import { isConnected } from '../support/switches.js';
import {
  confirmationLines,
  confirmWithinOption,
  flushConnectionsOption,
  planOf,
  reportLines,
  store,
  type WriteOptions,
  type WriteReport,
  withWriteOptions,
} from '../support/writes.js';
import { applyHitless, planOfFiles } from './apply-hitless.js';
import type { RehearsalOptions } from './rehearse.js';
import { networkRehearsalOf, proposalOf, rehearsalOf, withRehearsalOptions } from './rehearse.js';
import type { RolloutOptions } from './rollout.js';
import { checkNeedsHitless, withRolloutOptions } from './rollout.js';

interface ApplyOptions extends DocumentOptions, WriteOptions, RolloutOptions {
  readonly strict?: boolean;
}

interface DiffOptions extends DocumentOptions, RehearsalOptions, OwnerOptions {
  readonly out?: string;
  readonly rehearse?: boolean;
  readonly hitless?: boolean;
}

const NO_CHANGE = 'No switch would change.';
const NONE_CONNECTED = 'No switch is connected.';

async function plansFor(
  remote: Remote,
  sent: SentFiles,
  options: WriteOptions,
): Promise<{ revision: string | undefined; plans: NodePlan[] }> {
  const { revision, plans } = await sent.explaining(planOf(remote, sent.document, options));
  return { revision, plans: sent.note(plans) };
}

/**
 * Throws if a saved plan is out of date. The rules are compared before the revision, because a list of differing rules
 * tells the user more.
 */
async function checkSavedPlan(remote: Remote, sent: SentFiles, saved: SavedPlan, options: WriteOptions): Promise<void> {
  const { plans } = await plansFor(remote, sent, { ...options, baseRevision: undefined });
  const differences = differencesFrom(saved, sent.document, plans);
  if (differences.length === 0) return;
  const cause = await planOf(remote, sent.document, options).then(() => 'the switches have changed since', messageOf);
  throw new CommandError(`the saved plan is out of date, so nothing was changed: ${cause}`, Exit.FAILED, differences);
}

function warningsIn(
  { document: { positions, network }, warnings, owner }: SentFiles,
  nodes: readonly (WriteReport | NodePlan)[],
): Diagnostic[] {
  return [
    ...warnings,
    ...ownerWarnings(network, nodes, owner).map((message): Diagnostic => ({ severity: 'warning', message })),
    ...withoutRepeats(
      nodes.flatMap(({ warning = [] }) => warning.map(({ path, text }) => positions.warning(path, text))),
    ),
  ];
}

function blockedIn({ document: { positions } }: SentFiles, nodes: readonly (WriteReport | NodePlan)[]): Diagnostic[] {
  return withoutRepeats(
    nodes.flatMap(({ blocked = [] }) => blocked.map(({ path, reason }) => positions.warning(path, reason))),
  );
}

function dryRunReport(
  sent: SentFiles,
  plans: readonly NodePlan[],
  needsAttention: (plan: NodePlan) => boolean,
): Report {
  const { network, networkChanges } = sent.document;
  const report = planReport(network, plans, NO_CHANGE, needsAttention, { listsWarnings: false });
  return {
    ...report,
    json: { network: networkChanges, node: plans },
    lines: () => [
      ...diagnosticLines(warningsIn(sent, plans)),
      ...sections(networkPlanLines(networkChanges), report.lines()),
    ],
  };
}

async function apply(remote: Remote, files: readonly string[], given: ApplyOptions): Promise<Report> {
  const { dryRun, strict, hitless } = given;
  checkNeedsHitless(given, ['drain', 'pauseAfter', 'gate', 'canary', 'wave', 'expect']);
  const sources = await readSources(files);
  const saved = savedPlanIn(sources, given);
  // Runs with `--bridge` take turns and each reads the bridge first, so comparing the changes is enough there.
  const baseRevision = remote.bridge ? undefined : saved?.revision;
  const { node, prune, owner, takeOver } = saved?.flags ?? given;
  const options = { ...given, node, prune, owner, takeOver, baseRevision, sources: saved ? sourcesOf(saved) : sources };
  const sent = await SentFiles.read(remote, files, options);
  if (saved) await checkSavedPlan(remote, sent, saved, options);
  const { network, networkChanges } = sent.document;
  const disruptsNetwork = networkChanges && networkChanges.removed + networkChanges.move.length > 0;
  const asks = !saved && (prune || disruptsNetwork) && asksFirst(options);
  if (dryRun || strict || asks || hitless) {
    const { plans } = await plansFor(remote, sent, options);
    const warnings = [...warningsIn(sent, plans).filter(failsStrict), ...blockedIn(sent, plans).filter(({ at }) => at)];
    if (strict && warnings.length > 0) throw new FilesRefused(warnings, 'warning');
    if (dryRun) {
      await sent.checkSwitches(() => true);
      return hitless ? planOfFiles(remote, sent, plans, options) : dryRunReport(sent, plans, () => false);
    }
    if (asks) await askAboutRemovals(network, plans, disruptsNetwork ? networkPlanLines(networkChanges) : []);
    if (hitless)
      return applyHitless(remote, sent, plans, options, (terms) => write(remote, sent, { ...options, ...terms }));
  }
  return write(remote, sent, options);
}

async function write(remote: Remote, sent: SentFiles, options: WriteOptions): Promise<Report> {
  const { wait = false } = options;
  const { network, networkChanges } = sent.document;
  // Only the controller can count the entries in flow lines.
  const label = sent.document.switches.length > 0 ? 'writing lines' : `writing ${sent.contents}`;
  const { revision, node: reports } = await sent.explaining(store(remote, label, sent.document, options));
  const node = sent.note(reports);
  const away = new Set(node.filter(({ delivery }) => delivery === 'away').map(({ id }) => id));
  await sent.checkSwitches((id) => away.has(id));
  const warnings = [...warningsIn(sent, node), ...blockedIn(sent, node)];
  const unlisted = node.reduce((sum, each) => sum + (each.warnings ?? 0) - (each.warning?.length ?? 0), 0);
  return {
    json: {
      stored: true,
      confirmed: wait,
      revision,
      network: networkChanges,
      node,
      diagnostic: warnings.map(diagnosticData),
    },
    network,
    lines: () => [
      ...diagnosticLines(warnings, unlisted),
      ...networkReportLines(networkChanges),
      ...reportLines(
        network,
        node.map(({ blocked: _, ...totals }) => totals),
      ),
      `Stored ${sent.contents}.`,
      ...confirmationLines(options.confirmWithin),
    ],
  };
}

const differs = (plan: NodePlan): boolean => !isEmptyPlan(plan) || plan.foreign !== undefined;

/**
 * The plan for a disconnected switch assumes that the switch holds its config, so such switches are reported
 * separately.
 */
async function diffFiles(remote: Remote, files: readonly string[], options: DiffOptions): Promise<Report> {
  const sent = await SentFiles.read(remote, files, options);
  const [planned, { node: summaries = [] }] = await Promise.all([
    plansFor(remote, sent, options),
    remote.restconf.overview(),
  ]);
  const { plans } = planned;
  if (options.out !== undefined) await savePlan(options.out, sent.document, options, planned);
  const connected = new Set(summaries.filter(isConnected).map(({ id }) => id));
  await sent.checkSwitches((id) => !connected.has(id));
  const nodeIds = new Set([...sent.document.nodeIds, ...plans.map(({ id }) => id)]);
  const away = summaries.filter((each) => nodeIds.has(each.id) && isAwayWithConfig(each));
  if (options.hitless) {
    const report = await planOfFiles(remote, sent, plans, options);
    const warnings = diagnosticLines([...warningsIn(sent, plans), ...blockedIn(sent, plans)]);
    const exitCode = report.exitCode || (plans.some(differs) ? Exit.ATTENTION : Exit.OK);
    return withAway({ ...report, exitCode, lines: () => [...warnings, ...report.lines()] }, away);
  }
  if (!options.rehearse) {
    const report = dryRunReport(sent, plans, differs);
    const exitCode = report.exitCode || (sent.document.networkChanges ? Exit.ATTENTION : Exit.OK);
    return withAway({ ...report, exitCode }, away);
  }
  const switches = [...nodeIds].map((id) => ({ id, change: plans.find((plan) => plan.id === id)?.change ?? [] }));
  const { network } = sent.document;
  const report = options.network
    ? await networkRehearsalOf(remote, proposalOf(network, switches), options, network)
    : await rehearsalOf(remote, switches, NO_CHANGE, options, network);
  const warnings = diagnosticLines([...warningsIn(sent, plans), ...blockedIn(sent, plans)]);
  return withAway({ ...report, lines: () => [...warnings, ...report.lines()] }, away);
}

async function diffSwitches(remote: Remote, options: DiffOptions): Promise<Report> {
  const flag = (['prune', 'owner', 'out'] as const).find((name) => options[name] !== undefined);
  if (flag) throw new CommandError(`--${flag} needs a file`, Exit.USAGE);
  const { nodeIds, away } = await switchesToCheck(
    remote,
    [...new Set(await Promise.all((options.node ?? []).map((word) => switchNamedOn(remote, word))))],
    (each) => isConnected(each) || isAwayWithConfig(each),
  );
  const switches = nodeIds.map((id) => ({ id }));
  if (options.network) return withAway(await networkRehearsalOf(remote, { nodes: nodeIds }, options), away);
  if (options.rehearse) return withAway(await rehearsalOf(remote, switches, NONE_CONNECTED, options), away);
  const plans = await previewsOf(remote, nodeIds, { 'as-reconciliation': true });
  // Warnings are listed only when they may explain a difference. Otherwise `status` lists them.
  return withAway(
    planReport(remote.network, plans, NONE_CONNECTED, differs, { listsWarnings: plans.some(differs) }),
    away,
  );
}

async function diff(remote: Remote, files: readonly string[], options: DiffOptions): Promise<Report> {
  const given = (['network', 'expect', 'pcap', 'inPort', 'limit'] as const).find((name) => options[name] !== undefined);
  if (options.hitless && files.length === 0)
    throw new CommandError('--hitless needs a file; for open windows, use "flowkeeper upgrade plan"', Exit.USAGE);
  if (given && !options.rehearse && !options.hitless)
    throw new CommandError(`--${given.replace('P', '-p')} needs --rehearse`, Exit.USAGE);
  return files.length > 0 ? diffFiles(remote, files, options) : diffSwitches(remote, options);
}

function documentCommand(name: string): Command {
  return withOwnerOptions(new Command(name))
    .addOption(nodeOption())
    .option(
      '--prune',
      'also remove what is not in the files, from the switches that they name, and from the network if they declare one',
    );
}

export function applyCommand(): Command {
  const command = documentCommand('apply')
    .argument('<FILE...>', `${FILE_KINDS}; or a plan from diff --out`)
    .option('--strict', 'store nothing if there is a warning')
    .addOption(
      new Option('--transient', 'record no revision, and remove each flow from config when it expires').conflicts([
        'hitless',
        'confirmWithin',
        'prune',
        'bridge',
        'message',
      ]),
    )
    .addOption(flushConnectionsOption().implies({ wait: true }))
    .addOption(confirmWithinOption());
  withRolloutOptions(command).addOption(expectOption('with --hitless, they must hold throughout the rollout'));
  withExamples(
    withWriteOptions(command),
    'apply br0.flows --node 1 --wait',
    'apply flows/ --node 1 --prune --dry-run',
    'apply br0.flows --prune --bridge br0',
    'apply network.yaml',
    'apply red/ --prune --owner red',
    'apply plan.json',
    'apply block.flows --node 1 --now',
    'apply flows/ --prune --hitless',
  );
  return remoteAction(withBridgeOption(command), apply);
}

export function diffCommand(): Command {
  const command = documentCommand('diff')
    .argument('[FILE...]', FILE_KINDS)
    .option('--out <FILE>', 'save the change as a plan, which apply carries out exactly or not at all')
    .option('--rehearse', 'show which packets would be treated differently, instead of the changed rules')
    .addOption(
      new Option('--hitless', 'show the steps in which apply --hitless would make the change').conflicts([
        'rehearse',
        'pcap',
        'inPort',
      ]),
    );
  withExamples(command, 'diff flows/ --node 1 --prune', 'diff flows/ --rehearse --network', 'diff');
  return remoteAction(withBridgeOption(withRehearsalOptions(command)), diff);
}
