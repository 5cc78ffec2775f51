import type { Summary } from '../../model/restconf.js';
import { switchRef } from '../../model/summaries.js';
import { Exit } from '../support/exit.js';
import type { Report } from '../support/output.js';
import type { Remote } from '../support/remote.js';
import { askEach, isConnected, outcomeReport } from '../support/switches.js';

const NONE_CONNECTED = 'The upgrade has begun. Each switch gets its window when it connects.';
const NO_WINDOW = 'no window';

/** Makes every switch that is not held due for a window, also one that has left its own. Resolves to those that are connected. */
async function beginEverywhere({ restconf }: Remote): Promise<Summary[]> {
  if ((await restconf.overview())['upgrade-in-progress']) await restconf.call('flowkeeper:begin-upgrade', {});
  else await restconf.setUpgrade(true);
  return (await restconf.overview()).node?.filter(isConnected) ?? [];
}

/** `flowkeeper upgrade begin`. It exits with 0 only if every connected switch that it is for has a window. */
export async function begin(remote: Remote, named: readonly string[]): Promise<Report> {
  const { restconf } = remote;
  const summaries = new Map(
    (named.length > 0 ? [] : await beginEverywhere(remote)).map((each) => [String(each.id), each]),
  );
  const open = async (id: string): Promise<{ outcome: string; reason?: string }> => {
    const { phase, alarm, reason } = summaries.get(id) ?? {};
    // A held switch has been set aside on purpose, so it has to be named.
    const rpc = phase === 'held' ? 'arbitrator-reconcile:get-active-bundle' : 'flowkeeper:open-bundle';
    const { result } = await restconf.call(rpc, switchRef(id));
    return result === undefined ? { outcome: NO_WINDOW, reason: alarm ?? reason } : { outcome: 'staging' };
  };
  const answers = await askEach(remote, 'opening windows', [...named, ...summaries.keys()], open);
  const outcomes = answers.map(({ id, outcome = 'failed', reason, error }) => ({
    id,
    outcome,
    reason: error ?? reason,
  }));
  const report = outcomeReport(remote.network, outcomes, !answers.some(({ error }) => error), NONE_CONNECTED);
  const needsAttention = report.exitCode === Exit.OK && outcomes.some(({ outcome }) => outcome === NO_WINDOW);
  return needsAttention ? { ...report, exitCode: Exit.ATTENTION } : report;
}
