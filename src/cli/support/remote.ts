// Code shared by the commands that talk to a running controller.

import { type Command, Option } from 'commander';
import { systemClock } from '../../common/clock.js';
import { type Network, NO_NETWORK } from '../../fleet/network.js';
import { RequestError, Restconf } from '../../model/restconf.js';
import { DEFINITIONS } from '../../settings/settings.js';
import { CLIENT_VARIABLES } from '../../settings/variables.js';
import type { BridgeOptions, BridgeRun } from './bridge.js';
import { checkBridgeSwitches } from './bridge-option.js';
import { CommandError, Exit } from './exit.js';
import { parseSwitch, parseSwitches } from './input.js';
import { networkToShow, switchNamedOn, withNames } from './network.js';
import { type Report, show } from './output.js';
import { Progress } from './progress.js';
import { type Destination, openTransport, type StreamOpener } from './transport.js';

export interface Remote {
  readonly restconf: Restconf;
  readonly progress: Progress;
  /** The network, for showing names beside ids. */
  readonly network: Network;
  /** Absent with `--bridge`. */
  readonly openStream?: StreamOpener;
  /** Set with `--bridge`, when the controller runs in this process and has only this switch. */
  readonly bridge?: BridgeRun;
}

/** Whether a request may succeed once the controller is back. */
export const isOutage = (error: unknown): boolean =>
  (error instanceof CommandError && error.exitCode === Exit.UNREACHABLE) ||
  (error instanceof RequestError && error.status === 503);

/** Returns the value of an argument or option, with switch names replaced by node ids. */
async function withIds(
  remote: Remote,
  { parseArg }: { readonly parseArg?: unknown },
  value: unknown,
): Promise<unknown> {
  if (value === undefined) return value;
  if (parseArg === parseSwitch) return switchNamedOn(remote, value as string);
  if (parseArg !== parseSwitches) return value;
  return [...new Set(await Promise.all((value as string[]).map((word) => switchNamedOn(remote, word))))];
}

/** A connection failure is deferred to the command's first request, so that usage errors are reported first. */
async function connect(destination: Destination): Promise<Omit<Remote, 'progress'>> {
  const { transport, openStream } = await openTransport(destination, systemClock);
  const restconf = new Restconf(transport);
  try {
    return { restconf, openStream, network: await networkToShow({ restconf }) };
  } catch (error) {
    const fail = (): Promise<never> => Promise.reject(error);
    return { restconf: new Restconf(fail), openStream: fail, network: NO_NETWORK };
  }
}

async function connectToBridge(command: Command, options: BridgeOptions): Promise<Omit<Remote, 'progress'>> {
  const bridge = await (await import('./bridge.js')).openBridge(options);
  checkBridgeSwitches(command, bridge);
  return { restconf: new Restconf(bridge.transport), network: NO_NETWORK, bridge };
}

export function withRemoteOptions(command: Command): Command {
  const { url, user, ca, token, password } = CLIENT_VARIABLES;
  return command
    .option('--json', 'print JSON, for scripts')
    .optionsGroup(`Controller (a token goes in ${token}, a password in ${password}):`)
    .addOption(
      new Option('--url <URL>', 'the URL of the controller').env(url).default(`http://${DEFINITIONS.http.default}`),
    )
    .addOption(new Option('--user <NAME>', 'log in as this user, with a password').env(user))
    .addOption(
      new Option('--ca <FILE>', "the CA certificate that the controller's certificate is checked against").env(ca),
    );
}

/** `run` receives the command's single argument, if any, and its options. */
export async function runRemotely<Given, Options>(
  command: Command,
  run: (remote: Remote, argument: Given, options: Options) => Promise<Report>,
): Promise<void> {
  const options = command.opts<Options & Destination & Partial<BridgeOptions> & { json?: boolean }>();
  const { bridge } = options;
  const progress = new Progress(systemClock, process.stderr);
  const connecting = bridge === undefined ? connect(options) : connectToBridge(command, { ...options, bridge });
  const remote = { ...(await connecting), progress };
  const argument = await withIds(remote, command.registeredArguments[0] ?? {}, command.processedArgs[0]);
  for (const option of command.options.filter(({ parseArg }) => parseArg === parseSwitches)) {
    const name = option.attributeName();
    command.setOptionValue(name, await withIds(remote, option, command.getOptionValue(name)));
  }
  // Release the bridge before printing, so that a slow reader does not block the next run.
  const report = await run(remote, argument as Given, command.opts() as Options).finally(() => remote.bridge?.close());
  await show({ ...report, json: withNames(report.network ?? remote.network, report.json) }, options.json);
}

/** Adds the options and the action of a command that always needs a controller. */
export function remoteAction<Given, Options>(
  command: Command,
  run: (remote: Remote, argument: Given, options: Options) => Promise<Report>,
): Command {
  return withRemoteOptions(command).action(() => runRemotely(command, run));
}
