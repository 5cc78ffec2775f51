import { readFileSync } from 'node:fs';
import { Command, CommanderError } from 'commander';
import { UserError } from '../common/errors.js';
import { printable } from '../common/text.js';
import { RequestError } from '../model/restconf.js';
import { CLIENT_VARIABLES } from '../settings/variables.js';
import { COMMANDS } from './command-table.js';
import { CommandError, EXIT_HELP, Exit } from './support/exit.js';

const { version, description }: { version: string; description: string } = JSON.parse(
  readFileSync(new URL('../../package.json', import.meta.url), 'utf8'),
);

function complain(message: string): void {
  process.stderr.write(`flowkeeper: ${printable(message)}\n`);
}

/** Makes usage errors print one line and exit with their own code. */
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

/** A command that is not loaded has only a name and a summary, which is enough for help and suggestions. */
export async function program(isLoaded: (name: string) => boolean): Promise<Command> {
  const root = new Command('flowkeeper').description(description).version(version).addHelpText('after', EXIT_HELP);
  for (const [heading, group] of Object.entries(COMMANDS)) {
    for (const [name, { summary, load }] of Object.entries(group)) {
      const command = isLoaded(name) ? await load(() => program(() => true)) : new Command(name);
      root.addCommand(command.description(summary).helpGroup(heading));
    }
  }
  return takeOverErrors(root);
}

/** Returns undefined for an internal error, which is then printed with its stack. */
function explained(error: unknown): CommandError | undefined {
  if (error instanceof CommandError) return error;
  if (error instanceof RequestError) {
    const advice = error.status === 401 ? `; give --user, or set ${CLIENT_VARIABLES.token}` : '';
    const isTurnedAway = [401, 403, 429].includes(error.status);
    return new CommandError(error.message + advice, isTurnedAway ? Exit.UNREACHABLE : Exit.FAILED);
  }
  return error instanceof UserError ? new CommandError(error.message) : undefined;
}

/** Runs the command line and exits the process. */
export async function runProgram(): Promise<void> {
  // A full disk under the log must not stop the controller. `print` reports its own failures.
  for (const stream of [process.stdout, process.stderr]) stream.on('error', () => undefined);

  try {
    const chosen = process.argv.slice(2).find((word) => word !== 'help' && !word.startsWith('-'));
    await (await program((name) => name === chosen)).parseAsync();
    process.exit();
  } catch (error) {
    if (error instanceof CommanderError) process.exit(error.exitCode === 0 ? Exit.OK : Exit.USAGE);
    const failure = explained(error);
    if (!failure) throw error;
    const lines = [...failure.details, `flowkeeper: ${failure.message}`];
    // Exiting before the write completes would truncate a long list in a pipe.
    process.stderr.write(lines.map((line) => `${printable(line)}\n`).join(''), () => process.exit(failure.exitCode));
  }
}
