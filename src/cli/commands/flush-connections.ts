import { Command, Option } from 'commander';
import { switchLabel } from '../../fleet/network.js';
import { switchRef } from '../../model/summaries.js';
import { withBridgeOption } from '../support/bridge-option.js';
import { CommandError, Exit } from '../support/exit.js';
import { withExamples } from '../support/help.js';
import { parseSwitch, wholeNumber } from '../support/input.js';
import type { Report } from '../support/output.js';
import { type Remote, remoteAction } from '../support/remote.js';
import { onlySwitch } from '../support/switches.js';

interface FlushOptions {
  readonly zone?: number;
  readonly match?: string;
  readonly all?: boolean;
}

async function flush(remote: Remote, named: string | undefined, { zone, match, all }: FlushOptions): Promise<Report> {
  const id = onlySwitch(remote, named);
  // An unset variable in a script must not flush the whole zone.
  if (match?.trim() === '' || (zone === undefined && match === undefined && !all))
    throw new CommandError('say which connections: --zone, --match with some fields, or --all', Exit.USAGE);
  const text = all ? 'all' : [zone !== undefined && `zone=${zone}`, match].filter(Boolean).join();
  await remote.progress.during(
    'flushing',
    remote.restconf.call('flowkeeper:flush-connections', { ...switchRef(id), match: text }),
  );
  return {
    json: { node: [{ id, flushed: text }] },
    lines: () => [
      `${switchLabel(remote.network, id)}: flushed ${all ? 'all connections' : `the connections with ${text}`}`,
    ],
  };
}

export function flushConnectionsCommand(): Command {
  const command = new Command('flush-connections')
    .argument('[SWITCH]', 'the switch; leave it out with --bridge', parseSwitch)
    .option('--zone <N>', 'flush the connections of this zone', wholeNumber(0xffff))
    .option(
      '--match <FIELDS>',
      'flush the connections whose first packet had this protocol, these addresses and these ports',
    )
    .addOption(new Option('--all', "flush all connections of the switch's datapath").conflicts(['zone', 'match']));
  withExamples(command, 'flush-connections 1 --zone 5', 'flush-connections 1 --match tcp,nw_dst=10.0.0.2,tp_dst=22');
  return remoteAction(withBridgeOption(command), flush);
}
