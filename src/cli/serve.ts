import { once } from 'node:events';
import { resolve } from 'node:path';
import { Command, Option } from 'commander';
import { type Logger, pino } from 'pino';
import { type Controller, startController } from '../controller.js';
import { isUpgrading } from '../forwarding/ledger.js';
import {
  type Address,
  DEFINITIONS,
  resolveSettings,
  SETTING_NAMES,
  type SettingName,
  type Settings,
} from '../settings/settings.js';
import { CONFIG_VARIABLE, flagOf, fromEnvironment, fromFile } from '../settings/sources.js';
import { formatAddress } from '../switch/channel.js';

type Flags = Record<string, string | boolean | undefined>;

const OPTIONS: ReadonlyMap<SettingName, Option> = new Map(
  SETTING_NAMES.map((name) => {
    const { kind, help, default: fallback } = DEFINITIONS[name];
    const usage = kind.placeholder ? `${flagOf(name)} <${kind.placeholder}>` : flagOf(name);
    const option = new Option(usage, kind.placeholder && fallback ? `${help} (default: ${fallback})` : help);
    if (kind.isRepeatable)
      option.argParser((value: string, earlier?: string) => (earlier ? `${earlier},${value}` : value));
    return [name, option];
  }),
);

/** Readable on a terminal, JSON otherwise. Logs go to stderr, so that stdout holds only the greeting. */
async function createLogger(level: string): Promise<Logger> {
  if (!process.stderr.isTTY) return pino({ level }, process.stderr);
  const { build } = await import('pino-pretty');
  return pino({ level }, build({ destination: process.stderr, ignore: 'pid,hostname' }));
}

function greeting({ openflow: listeners, http, broker }: Controller, settings: Settings): string {
  const openflow = listeners[0] as Address;
  const isWildcard = openflow.host === '0.0.0.0' || openflow.host === '::';
  const url = `http://${formatAddress(http.host, http.port)}`;
  const upgrading = isUpgrading(broker.config.root)
    ? '\nAn upgrade is in progress: switches keep their tables until each is committed.\n'
    : '';
  return `flowkeeper is ready
  OpenFlow  ${listeners.map(({ host, port }) => `tcp:${formatAddress(host, port)}`).join(' ')}
  RESTCONF  ${url}/rests/data
  Status    ${url}/rests/data/flowkeeper:status
  Data      ${resolve(settings.data)}

Attach an Open vSwitch bridge (giving a bridge its first controller flushes its flows):
  ovs-vsctl set bridge br0 protocols=OpenFlow13 fail_mode=secure
  ovs-vsctl set-controller br0 tcp:${formatAddress(isWildcard ? 'THIS-HOST' : openflow.host, openflow.port)}
${upgrading}`;
}

async function serve(flags: Flags): Promise<void> {
  const given = [...OPTIONS].flatMap(([name, option]) => {
    const value = flags[option.attributeName()];
    return value === undefined ? [] : [[name, { text: String(value), origin: flagOf(name) }] as const];
  });
  const environment = fromEnvironment(process.env);
  const file = flags.config ?? process.env[CONFIG_VARIABLE];
  const settings = resolveSettings([new Map(given), environment.source, ...(file ? [fromFile(String(file))] : [])]);
  const log = await createLogger(settings['log.level']);
  for (const warning of environment.warnings) log.warn(warning);

  const controller = await startController({ settings, log });
  const stopped = Promise.race([once(process, 'SIGINT'), once(process, 'SIGTERM')]);
  process.stdout.write(greeting(controller, settings));
  await stopped;
  log.info('stopping; the switches keep their tables');
  await controller.close();
}

export function serveCommand(): Command {
  const command = new Command('serve')
    .description('run the controller')
    .option('--config <FILE>', 'a YAML file of settings');
  for (const option of OPTIONS.values()) command.addOption(option);
  return command
    .addHelpText(
      'after',
      '\nA flag overrides the environment (FLOWKEEPER_AUDIT_INTERVAL), which overrides the file (audit.interval).',
    )
    .action(serve);
}
