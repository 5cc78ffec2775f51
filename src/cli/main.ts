#!/usr/bin/env node
import { readFileSync } from 'node:fs';
import { Command, CommanderError } from 'commander';
import { UserError } from '../common/errors.js';
import { printable } from '../common/text.js';
import { RequestError } from '../model/restconf.js';
import { CLIENT_VARIABLES } from '../settings/variables.js';
import { CommandError, EXIT_HELP, Exit } from './support/exit.js';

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

/** By the heading in the help. Each loads its own code, so that a command starts without the others'. */
const COMMANDS: Readonly<Record<string, Readonly<Record<string, () => Promise<Command>>>>> = {
  'Run it:': {
    serve: async () => (await import('./commands/serve.js')).serveCommand(),
    user: async () => (await import('./commands/user.js')).userCommand(),
  },
  'Work with a running controller:': {
    status: async () => (await import('./commands/status.js')).statusCommand(),
    flows: async () => (await import('./commands/flows.js')).flowsCommand(),
    ports: async () => (await import('./commands/ports.js')).portsCommand(),
    trace: async () => (await import('./commands/trace.js')).traceCommand(),
    config: async () => (await import('./commands/config.js')).configCommand(),
    apply: async () => (await import('./commands/apply.js')).applyCommand(),
    diff: async () => (await import('./commands/apply.js')).diffCommand(),
    delete: async () => (await import('./commands/delete.js')).deleteCommand(),
    revisions: async () => (await import('./commands/revisions.js')).revisionsCommand(),
    undo: async () => (await import('./commands/revisions.js')).undoCommand(),
    confirm: async () => (await import('./commands/revisions.js')).confirmCommand(),
    reconcile: async () => (await import('./commands/reconcile.js')).reconcileCommand(),
    adopt: async () => (await import('./commands/adopt.js')).adoptCommand(),
    upgrade: async () => (await import('./commands/upgrade.js')).upgradeCommand(),
  },
  'Work with files:': {
    check: async () => (await import('./commands/check.js')).checkCommand(),
    types: async () => (await import('./commands/types.js')).typesCommand(),
    export: async () => (await import('./commands/backup.js')).exportCommand(),
    import: async () => (await import('./commands/backup.js')).importCommand(),
    completion: async () => (await import('./commands/completion.js')).completionCommand(() => program(undefined)),
  },
};

async function program(chosen: string | undefined): Promise<Command> {
  const command = new Command('flowkeeper').description(description).version(version).addHelpText('after', EXIT_HELP);
  const all = Object.entries(COMMANDS).flatMap(([heading, group]) =>
    Object.entries(group).map(([name, load]) => ({ heading, name, load })),
  );
  const only = all.find(({ name }) => name === chosen);
  for (const { heading, load } of only ? [only] : all) command.addCommand((await load()).helpGroup(heading));
  return takeOverErrors(command);
}

/** Undefined for a fault of our own, which keeps its stack. */
function explained(error: unknown): CommandError | undefined {
  if (error instanceof CommandError) return error;
  if (error instanceof RequestError) {
    const advice = error.status === 401 ? `; give --user, or set ${CLIENT_VARIABLES.token}` : '';
    const isTurnedAway = [401, 403, 429].includes(error.status);
    return new CommandError(error.message + advice, isTurnedAway ? Exit.UNREACHABLE : Exit.FAILED);
  }
  return error instanceof UserError ? new CommandError(error.message) : undefined;
}

// A full disk under the log must not stop the controller. `print` reports a failure of its own.
for (const stream of [process.stdout, process.stderr]) stream.on('error', () => undefined);

try {
  await (await program(process.argv[2])).parseAsync();
  process.exit();
} catch (error) {
  if (error instanceof CommanderError) process.exit(error.exitCode === 0 ? Exit.OK : Exit.USAGE);
  const failure = explained(error);
  if (!failure) throw error;
  const lines = [...failure.details, `flowkeeper: ${failure.message}`];
  // Exiting at once would cut a long list short in a pipe.
  process.stderr.write(lines.map((line) => `${printable(line)}\n`).join(''), () => process.exit(failure.exitCode));
}
