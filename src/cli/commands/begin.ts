import type { Summary } from '../../model/restconf.js';
import { missingReplayLines, switchRef } from '../../model/summaries.js';
import { Exit } from '../support/exit.js';
import type { Report } from '../support/output.js';
import type { Remote } from '../support/remote.js';
import { askEach, isConnected, outcomeReport } from '../support/switches.js';

interface BeginOptions {
  readonly await?: readonly string[];
}

const NONE_CONNECTED = 'The upgrade has begun. Each switch gets its window when it connects.';
const NO_WINDOW = 'no window';

/**
 * Makes every switch that is not held due for a window, even one that was committed already. Resolves to the connected
 * switches.
 */
async function beginEverywhere({ restconf }: Remote, options: BeginOptions): Promise<Summary[]> {
  if (options.await || (await restconf.overview())['upgrade-in-progress'])
    await restconf.call('flowkeeper:begin-upgrade', { await: options.await });
  else await restconf.setUpgrade(true);
  return (await restconf.overview()).node?.filter(isConnected) ?? [];
}

/** `flowkeeper upgrade begin`. The command exits with 0 only if every chosen switch that is connected has a window. */
export async function begin(remote: Remote, named: readonly string[], options: BeginOptions): Promise<Report> {
  const { restconf } = remote;
  const summaries = new Map(
    (named.length > 0 ? [] : await beginEverywhere(remote, options)).map((each) => [String(each.id), each]),
  );
  const open = async (id: string): Promise<{ outcome: string; reason?: string }> => {
    const { phase, alarm, reason } = summaries.get(id) ?? {};
    // A held switch was set aside on purpose, so it gets a window only if the user names it.
    const { result } = await (phase === 'held'
      ? restconf.call('arbitrator-reconcile:get-active-bundle', switchRef(id))
      : restconf.call('flowkeeper:open-bundle', {
          ...switchRef(id),
          await: named.length > 0 ? options.await : undefined,
        }));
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
  const awaited = missingReplayLines(await restconf.overview());
  return {
    ...report,
    lines: () => [...report.lines(), ...awaited],
    ...(needsAttention && { exitCode: Exit.ATTENTION }),
  };
}
