import { Command } from 'commander';
import { switchRef } from '../../model/summaries.js';
import { CommandError, Exit } from '../support/exit.js';
import { withExamples } from '../support/help.js';
import type { Report } from '../support/output.js';
import { type Remote, remoteAction } from '../support/remote.js';
import { actOnEach, chosenSwitches, switchesArgument } from '../support/switches.js';

async function reconcile(
  remote: Remote,
  named: readonly string[],
  { all = false }: { all?: boolean },
): Promise<Report> {
  if (all === named.length > 0) throw new CommandError('name some switches, or give --all', Exit.USAGE);
  // A held switch was set aside on purpose, so `--all` skips it.
  const nodeIds = await chosenSwitches(remote, named, ({ phase }) => phase === 'live');
  const act = async (id: string): Promise<string> => {
    await remote.restconf.call('frm-reconciliation:reconcile-node', { nodeId: switchRef(id)['node-id'] });
    return 'reconciled';
  };
  return actOnEach(remote, 'reconciling', nodeIds, act, 'No switch is live.');
}

export function reconcileCommand(): Command {
  const command = new Command('reconcile')
    .addArgument(switchesArgument('the switches'))
    .option('--all', 'reconcile every live switch');
  return remoteAction(withExamples(command, 'reconcile openflow:1', 'reconcile --all'), reconcile);
}
