// `upgrade plan`, `upgrade commit --hitless`, `upgrade pause` and `upgrade resume`, and the code that `apply --hitless`
// shares.

import { type Command, InvalidArgumentError, Option } from 'commander';
import type { Network } from '../../fleet/network.js';
import type { RolloutOutput, RolloutPlanOutput, RpcInput, RpcResult } from '../../model/restconf.js';
import { isRolloutUnderWay, rolloutText } from '../../model/summaries.js';
import type { ExpectationFile } from '../files/expectations.js';
import { expectationText, expectationWarnings, readExpectationFile, unmetLines } from '../files/expectations.js';
import { CommandError, Exit, type ExitCode } from '../support/exit.js';
import { parseSwitches, wholeNumber } from '../support/input.js';
import { type Report, sections } from '../support/output.js';
import type { Remote } from '../support/remote.js';
import { planSections, stepSections } from '../support/rollout-lines.js';
import { type WatchedRollout, type WatchOptions, watchRollout } from '../support/rollout-watch.js';
import { withSearchProgress } from '../support/searches.js';
import { confirmationLines, parseTime } from '../support/writes.js';

export interface OrderOptions {
  readonly canary?: readonly string[];
  readonly wave?: readonly string[];
  readonly expect?: string;
}

export interface PlanOptions extends OrderOptions {
  readonly limit?: number;
  readonly json?: boolean;
}

export interface RolloutOptions extends OrderOptions, WatchOptions {
  readonly hitless?: boolean;
  readonly drain?: string;
  readonly pauseAfter?: readonly number[];
  readonly confirmWithin?: string;
  readonly maxRemovedPercent?: number;
  /** False with `--no-await`. */
  readonly await?: boolean;
}

type ChangeToPlan = Pick<RpcInput<'flowkeeper:plan-rollout'>, 'nodes' | 'proposal'>;

/** How many rules the text output lists for each switch in a step. */
const LISTED_IN_TEXT = 10;

export function withOrderOptions(command: Command): Command {
  return command
    .option('--canary <SWITCH>', 'change this switch first; may be repeated', parseSwitches)
    .option(
      '--wave <LABEL>',
      'change the switches with this label after the canaries and before the rest; may be repeated',
      (labels: string, earlier: string[] = []) => [...new Set([...earlier, ...labels.split(',')])],
    );
}

export const gateOption = (): Option =>
  new Option('--gate <COMMAND>', 'run this local command after each step, and roll back if it fails');

function parseSteps(text: string, earlier: readonly number[] = []): number[] {
  const step = wholeNumber(2 ** 32 - 1)(text);
  if (step === 0) throw new InvalidArgumentError('Steps are counted from 1.');
  return [...new Set([...earlier, step])];
}

export function withRolloutOptions(command: Command): Command {
  return withOrderOptions(command)
    .option('--hitless', 'make the change as a rollout: in steps that lose no packet across the network')
    .option(
      '--drain <TIME>',
      'how long to wait after each step for packets to leave the network (default: 1s)',
      parseTime,
    )
    .option('--pause-after <N>', 'wait for "flowkeeper upgrade resume" after this step; may be repeated', parseSteps)
    .addOption(gateOption());
}

export function checkNeedsHitless(options: RolloutOptions, names: readonly (keyof RolloutOptions)[]): void {
  const given = names.find((name) => options[name] !== undefined);
  if (given && !options.hitless)
    throw new CommandError(
      `--${given.replace(/[A-Z]/g, (letter) => `-${letter.toLowerCase()}`)} needs --hitless`,
      Exit.USAGE,
    );
}

const orderInput = (
  { canary, wave }: OrderOptions,
  expected: ExpectationFile | undefined,
): RpcInput<'flowkeeper:plan-rollout'> => ({
  canaries: canary,
  waves: wave,
  expectations: expected && expectationText(expected),
});

function planReport(
  network: Network,
  output: RolloutPlanOutput,
  expected: ExpectationFile | undefined,
  ifUnsafe: ExitCode,
): Report {
  return {
    json: output,
    network,
    isDiff: true,
    lines: () => sections(...planSections(network, output, unmetLines(output, expected))),
    exitCode: output.safe ? Exit.OK : ifUnsafe,
  };
}

/** Plans a rollout and changes nothing. */
export async function planOfRollout(
  remote: Remote,
  change: ChangeToPlan,
  options: PlanOptions,
  ifUnsafe: ExitCode,
  network: Network = remote.network,
): Promise<Report> {
  const expected = await readExpectationFile(options.expect, network);
  const warnings = await expectationWarnings(remote, expected);
  const input = {
    ...change,
    ...orderInput(options, expected),
    limit: options.limit ?? (options.json ? undefined : LISTED_IN_TEXT),
  };
  const output = await withSearchProgress(remote, 'planning', (more) =>
    remote.restconf.call('flowkeeper:plan-rollout', { ...input, ...more }),
  );
  const report = planReport(network, output, expected, ifUnsafe);
  return { ...report, lines: () => sections(warnings, report.lines()) };
}

/** While a rollout is under way, `upgrade plan` shows its stored steps instead of planning again. */
export async function plan(remote: Remote, nodes: readonly string[], options: PlanOptions): Promise<Report> {
  const stored = await remote.restconf.call('flowkeeper:get-rollout', { 'with-steps': true });
  const { rollout, step = [] } = stored;
  if (!isRolloutUnderWay(rollout)) return planOfRollout(remote, { nodes }, options, Exit.ATTENTION);
  return { json: stored, lines: () => sections(...stepSections(remote.network, step), [rolloutText(rollout)]) };
}

/** A pause from `--pause-after` was requested, so it counts as success. */
function exitCodeOf({ state, pause }: RolloutOutput, isBackwardMeant: boolean): ExitCode {
  if (state === 'rolled-back') return isBackwardMeant ? Exit.OK : Exit.FAILED;
  return state === 'done' || pause === 'step' ? Exit.OK : Exit.ATTENTION;
}

function outcomeReport(
  plan: Report | undefined,
  { rollout, failure }: WatchedRollout,
  more: { readonly confirmWithin?: string; readonly isBackwardMeant?: boolean },
): Report {
  return {
    ...plan,
    json: { ...(plan?.json as object), rollout, failure },
    lines: () =>
      sections(plan?.lines() ?? [], [
        ...(failure ? [`The rollout was rolled back, because ${failure}.`] : []),
        rolloutText(rollout),
        ...confirmationLines(rollout.state === 'done' ? more.confirmWithin : undefined),
      ]),
    exitCode: failure ? Exit.FAILED : exitCodeOf(rollout, more.isBackwardMeant ?? false),
  };
}

/** Plans a rollout for some windows and has the controller store it. Nothing has changed unless the answer is `safe`. */
export async function startRollout(
  remote: Remote,
  nodes: readonly string[],
  options: RolloutOptions & { readonly revision?: string },
  network: Network = remote.network,
): Promise<{ output: RpcResult<'flowkeeper:start-rollout'>; report: Report }> {
  const expected = await readExpectationFile(options.expect, network);
  const input = {
    nodes,
    ...orderInput(options, expected),
    revision: options.revision,
    drain: options.drain,
    gated: options.gate !== undefined,
    'pause-after': options.pauseAfter,
    'confirm-within': options.confirmWithin,
    'max-removed-percent': options.maxRemovedPercent,
    'no-await': options.await === false || undefined,
  };
  const output = await withSearchProgress(remote, 'planning', (more) =>
    remote.restconf.call('flowkeeper:start-rollout', { ...input, ...more }),
  );
  return { output, report: planReport(network, output, expected, Exit.FAILED) };
}

export async function followRollout(
  remote: Remote,
  { output, report }: Awaited<ReturnType<typeof startRollout>>,
  options: RolloutOptions,
): Promise<Report> {
  return output.safe
    ? outcomeReport(report, await watchRollout(remote, output.rollout?.number, options), options)
    : report;
}

export async function pause({ restconf }: Remote): Promise<Report> {
  const { rollout = {} } = await restconf.call('flowkeeper:pause-rollout', {});
  return { json: { rollout }, lines: () => [rolloutText(rollout)] };
}

export async function resume(remote: Remote, _: undefined, options: WatchOptions): Promise<Report> {
  const output = await withSearchProgress(remote, 'resuming', (more) =>
    remote.restconf.call('flowkeeper:resume-rollout', { gated: options.gate !== undefined, ...more }),
  );
  const replanned = output.safe === undefined ? undefined : planReport(remote.network, output, undefined, Exit.FAILED);
  if (replanned && !output.safe) return replanned;
  const watched = await watchRollout(remote, output.rollout?.number, options);
  return outcomeReport(replanned, watched, { isBackwardMeant: output.rollout?.backward });
}
