// What the commands for a running controller have in common.

import { type Command, Option } from 'commander';
import { systemClock } from '../../common/clock.js';
import { Restconf } from '../../model/restconf.js';
import { DEFINITIONS } from '../../settings/settings.js';
import { CLIENT_VARIABLES } from '../../settings/variables.js';
import { type Report, show } from './output.js';
import { Progress } from './progress.js';
import { type Destination, openTransport } from './transport.js';

export interface Remote {
  readonly restconf: Restconf;
  readonly progress: Progress;
}

/** Completes a command that has one argument at most. `run` gets that and the options. */
export function remoteAction<Given, Options>(
  command: Command,
  run: (remote: Remote, argument: Given, options: Options) => Promise<Report>,
): Command {
  const { url, user, ca, token, password } = CLIENT_VARIABLES;
  return command
    .option('--json', 'print JSON, for scripts')
    .optionsGroup(`Controller (a token goes in ${token}, a password in ${password}):`)
    .addOption(new Option('--url <URL>', 'where it is').env(url).default(`http://${DEFINITIONS.http.default}`))
    .addOption(new Option('--user <NAME>', 'log in with a password').env(user))
    .addOption(new Option('--ca <FILE>', 'the authority that signed its HTTPS certificate').env(ca))
    .action(async () => {
      const options = command.opts<Options & Destination & { json?: boolean }>();
      const restconf = new Restconf(await openTransport(options, systemClock));
      const progress = new Progress(systemClock, process.stderr);
      await show(await run({ restconf, progress }, command.processedArgs[0], options), options.json);
    });
}
