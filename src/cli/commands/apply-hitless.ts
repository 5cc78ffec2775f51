// `apply --hitless` and `diff --hitless`. Planning comes first, so a change without a safe plan opens no window and
// stores nothing.

import { listSome, messageOf } from '../../common/text.js';
import { switchLabel } from '../../fleet/network.js';
import type { RolloutPlanOutput } from '../../model/restconf.js';
import { counted, isRolloutUnderWay, switchRef } from '../../model/summaries.js';
import type { SentFiles } from '../files/sent-files.js';
import { CommandError, Exit } from '../support/exit.js';
import type { Report } from '../support/output.js';
import { type NodePlan, previewsOf } from '../support/plans.js';
import type { Remote } from '../support/remote.js';
import { askEach } from '../support/switches.js';
import type { WriteOptions } from '../support/writes.js';
import { proposalOf } from './rehearse.js';
import type { PlanOptions, RolloutOptions } from './rollout.js';
import { followRollout, planOfRollout, startRollout } from './rollout.js';

export const changesRules = ({ change = [] }: NodePlan): boolean => change.length > 0;

/** Plans a rollout for the files. The report has exit code 1 if there is no safe plan. */
export function planOfFiles(
  remote: Remote,
  { document: { network } }: SentFiles,
  plans: readonly NodePlan[],
  options: PlanOptions,
): Promise<Report> {
  return planOfRollout(remote, proposalOf(network, plans.filter(changesRules)), options, Exit.FAILED, network);
}

/** A commit removes all foreign rules from its switch, and the user of `apply --hitless` has not asked for that. */
async function checkNoForeignRules(
  remote: Remote,
  plans: readonly NodePlan[],
  label: (nodeId: string) => string,
): Promise<void> {
  const previews = await previewsOf(
    remote,
    plans.map(({ id }) => String(id)),
    {},
  );
  for (const [index, { id = '', error, change = [] }] of previews.entries()) {
    if (error) throw new CommandError(`${label(id)}: ${error}`);
    const asked = new Set(plans[index]?.change?.map(({ rule, previous }) => previous ?? rule));
    const foreign = change.filter(({ action, rule }) => action === 'remove' && !asked.has(rule));
    if (foreign.length > 0)
      throw new CommandError(
        `${label(id)} holds ${counted(foreign.length, 'rule')} not in config, which the commit of a hitless change would remove; take them into config with "flowkeeper adopt", or remove them with "flowkeeper upgrade begin", "apply" and "upgrade commit --hitless"`,
      );
  }
}

async function checkReady(
  remote: Remote,
  plans: readonly NodePlan[],
  label: (nodeId: string) => string,
): Promise<void> {
  const { node = [], rollout, unconfirmed } = await remote.restconf.overview();
  if (isRolloutUnderWay(rollout))
    throw new CommandError('a rollout is under way already; "flowkeeper status" shows it');
  if (unconfirmed)
    throw new CommandError(
      'an earlier change is waiting for confirmation; run "flowkeeper confirm" or "flowkeeper confirm --cancel" first',
    );
  const phases = new Map(node.map(({ id, phase }) => [id, phase]));
  const others = plans.flatMap(({ id = '' }) =>
    phases.get(id) === 'live' ? [] : `${label(id)} is ${phases.get(id) ?? 'disconnected'}`,
  );
  const advice = plans.some(({ id }) => phases.get(id) === 'staging')
    ? '; with windows open, apply without --hitless and then run "flowkeeper upgrade commit --hitless"'
    : '';
  if (others.length > 0)
    throw new CommandError(`a hitless change needs its switches live, but ${listSome(others)}${advice}`);
  const [blocked] = plans.flatMap(({ id = '', blocked: entries = [] }) =>
    entries.map(({ reason }) => `${label(id)}: ${reason}`),
  );
  if (blocked) throw new CommandError(`a hitless change must install every entry, but one is blocked on ${blocked}`);
  await checkNoForeignRules(remote, plans, label);
}

/** The callback `write` stores the files and resolves to its report. */
export async function applyHitless(
  remote: Remote,
  sent: SentFiles,
  all: readonly NodePlan[],
  options: RolloutOptions & PlanOptions,
  write: (terms: WriteOptions) => Promise<Report>,
): Promise<Report> {
  const { restconf } = remote;
  const { network } = sent.document;
  const label = (nodeId: string): string => switchLabel(network, nodeId);
  const plans = all.filter((plan) => changesRules(plan) || plan.blocked);
  const nodes = plans.filter(changesRules).map(({ id }) => String(id));
  await checkReady(remote, plans, label);
  const planned = await planOfFiles(remote, sent, plans, { ...options, json: false });
  if (planned.exitCode !== Exit.OK) return { ...planned, lines: () => [...planned.lines(), 'Nothing was changed.'] };
  if (nodes.length === 0) return write({});
  const steps = (planned.json as RolloutPlanOutput).step?.length ?? 0;
  if (options.pauseAfter?.some((step) => step > steps))
    throw new CommandError(`--pause-after is beyond the plan's ${counted(steps, 'step')}`, Exit.USAGE);
  const opened = await askEach(remote, 'opening windows', nodes, (id) =>
    restconf.call('flowkeeper:open-bundle', switchRef(id)),
  );
  const close = async (): Promise<void> => {
    const open = opened.filter(({ error }) => !error).map(({ id }) => id);
    if (open.length > 0) await restconf.call('flowkeeper:rollback', { nodes: open });
  };
  let [written, started]: [Report?, Awaited<ReturnType<typeof startRollout>>?] = [];
  try {
    const failed = opened.find(({ error }) => error);
    if (failed) throw new CommandError(`${label(failed.id)}: ${failed.error}`);
    // The confirmation timer must start with the commits at the end of the rollout, not with this write.
    written = await write({ wait: true, confirmWithin: undefined });
    const { revision } = written.json as { revision?: string };
    // The switches were live until now, so no application has anything to replay.
    started = await startRollout(remote, nodes, { ...options, revision, await: false }, network);
  } catch (error) {
    // An unreachable controller may have started the rollout, so the windows are left for it to continue.
    if (error instanceof CommandError && error.exitCode === Exit.UNREACHABLE)
      throw new CommandError(
        `${messageOf(error)}; "flowkeeper status" shows whether a rollout has begun or windows are open`,
        Exit.UNREACHABLE,
      );
    await close();
    throw error;
  }
  if (!started.output.safe) await close();
  const report = await followRollout(remote, started, options);
  return { ...report, json: { ...(written.json as object), stored: started.output.safe, ...(report.json as object) } };
}
