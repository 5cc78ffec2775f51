// Flags of the commands that also work without a server. The code behind them is loaded only when they are used.

import { type Command, Option } from 'commander';
import { PREFIX } from '../../settings/variables.js';
import type { BridgeRun } from './bridge.js';
import { CommandError, Exit } from './exit.js';
import { parseSwitch, parseSwitches } from './input.js';

const TLS_FILES = {
  cert: 'the certificate for an ssl: connection to the bridge',
  key: 'the private key for --openflow-cert',
  ca: "the CA certificate that the bridge's certificate is checked against",
};

/** Why each flag conflicts with `--bridge`, keyed by the option's attribute name. */
const CONFLICTS: Readonly<Record<string, string>> = {
  url: 'it uses no server',
  user: 'it uses no server',
  ca: 'it uses no server; --openflow-ca is for ssl:',
  confirmWithin: 'no process stays to take the change back',
  network: 'it knows only one switch',
  hitless: 'one bundle loses no packet on one switch',
  file: 'it traces what the bridge holds',
};

export function withBridgeOption(command: Command): Command {
  command
    .optionsGroup('Without a server:')
    .option('--bridge <BRIDGE>', 'work on one bridge directly: its name, or unix:PATH, tcp:HOST:PORT or ssl:HOST:PORT');
  for (const [name, help] of Object.entries(TLS_FILES))
    command.addOption(new Option(`--openflow-${name} <FILE>`, help).env(`${PREFIX}OPENFLOW_${name.toUpperCase()}`));
  return command.optionsGroup('Options:').hook('preAction', () => {
    if (command.getOptionValue('bridge') === undefined) return;
    for (const option of command.options) {
      const name = option.attributeName();
      if (CONFLICTS[name] && command.getOptionValueSource(name) === 'cli')
        throw new CommandError(`${option.long} cannot be used with --bridge: ${CONFLICTS[name]}`, Exit.USAGE);
      // Always wait, because the controller stops when the command ends.
      if (name === 'wait') command.setOptionValue(name, true);
    }
  });
}

/** Throws unless each of the words is the bridge's own id. */
export function checkIsBridge({ name, nodeId }: BridgeRun, words: readonly string[]): void {
  const other = words.find((word) => word !== nodeId);
  if (other !== undefined)
    throw new CommandError(`${name} is ${nodeId}, and not ${other}; with --bridge leave the switch out`, Exit.USAGE);
}

export function checkBridgeSwitches(command: Command, bridge: BridgeRun): void {
  const parser: unknown = command.registeredArguments[0]?.parseArg;
  const named: string[] =
    parser === parseSwitch || parser === parseSwitches ? [command.processedArgs[0] ?? []].flat() : [];
  checkIsBridge(bridge, [...named, ...(command.getOptionValue('node') ?? [])]);
}
