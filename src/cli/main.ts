#!/usr/bin/env node
import { readFileSync } from 'node:fs';
import { Command, CommanderError } from 'commander';
import { messageOf, printable } from '../common/text.js';
import { RequestError } from '../model/restconf.js';
import { PluginError } from '../plugins/plugin.js';
import { SettingsError } from '../settings/settings.js';
import { CLIENT_VARIABLES } from '../settings/sources.js';
import { StorageError } from '../storage/storage.js';
import { DataError, YangError } from '../yang/errors.js';
import { adoptCommand } from './adopt.js';
import { applyCommand, diffCommand } from './apply.js';
import { exportCommand, importCommand } from './backup.js';
import { checkCommand } from './check.js';
import { CommandError, EXIT_HELP, Exit } from './exit.js';
import { flowsCommand } from './flows.js';
import { reconcileCommand } from './reconcile.js';
import { serveCommand } from './serve.js';
import { statusCommand } from './status.js';
import { typesCommand } from './types.js';
import { upgradeCommand } from './upgrade.js';
import { userCommand } from './user.js';

const { version, description }: { version: string; description: string } = JSON.parse(
  readFileSync(new URL('../../package.json', import.meta.url), 'utf8'),
);

function complain(message: string): void {
  process.stderr.write(`flowkeeper: ${printable(message)}\n`);
}

/** A wrong command line gets one line, and its own exit code. */
function takeOverErrors(command: Command): Command {
  for (const each of command.commands) takeOverErrors(each);
  const outputError = (text: string): void =>
    complain(
      text
        .trim()
        .replace(/^error: /, '')
        .replaceAll('\n', ' '),
    );
  return command.exitOverride().configureOutput({ outputError });
}

function program(): Command {
  const command = new Command('flowkeeper').description(description).version(version).addHelpText('after', EXIT_HELP);
  const groups = {
    'Run it:': [serveCommand(), userCommand()],
    'Work with a running controller:': [
      statusCommand(),
      flowsCommand(),
      applyCommand(),
      diffCommand(),
      reconcileCommand(),
      adoptCommand(),
      upgradeCommand(),
    ],
    'Work with files:': [checkCommand(), typesCommand(), exportCommand(), importCommand()],
  };
  for (const [heading, members] of Object.entries(groups))
    for (const member of members) command.addCommand(member.helpGroup(heading));
  return takeOverErrors(command.helpCommand(false));
}

/** Undefined for a fault of our own, which keeps its stack. */
function explained(error: unknown): CommandError | undefined {
  if (error instanceof CommandError) return error;
  if (error instanceof RequestError) {
    const advice = error.status === 401 ? `; give --user, or set ${CLIENT_VARIABLES.token}` : '';
    const isTurnedAway = [401, 403, 429].includes(error.status);
    return new CommandError(error.message + advice, isTurnedAway ? Exit.UNREACHABLE : Exit.FAILED);
  }
  const isExpected = [SettingsError, StorageError, YangError, PluginError, DataError].some(
    (kind) => error instanceof kind,
  );
  return isExpected ? new CommandError(messageOf(error)) : undefined;
}

// A full disk under the log must not stop the controller. `print` reports a failure of its own.
for (const stream of [process.stdout, process.stderr]) stream.on('error', () => undefined);

try {
  await program().parseAsync();
  process.exit();
} catch (error) {
  if (error instanceof CommanderError) process.exit(error.exitCode === 0 ? Exit.OK : Exit.USAGE);
  const failure = explained(error);
  if (!failure) throw error;
  complain(failure.message);
  process.exit(failure.exitCode);
}
