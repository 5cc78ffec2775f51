import { type Command, Option } from 'commander';
import type { Logger } from 'pino';
import { DEFINITIONS, resolveSettings, type SettingName, type Settings } from '../../settings/settings.js';
import { CONFIG_VARIABLE, flagOf, fromEnvironment, fromFile } from '../../settings/sources.js';
import { createLogger } from './logger.js';

export interface Setup {
  readonly settings: Settings;
  readonly log: Logger;
}

function optionOf(name: SettingName): Option {
  const { kind, help, default: fallback } = DEFINITIONS[name];
  const usage = kind.placeholder ? `${flagOf(name)} <${kind.placeholder}>` : flagOf(name);
  const option = new Option(usage, kind.placeholder && fallback ? `${help} (default: ${fallback})` : help);
  if (kind.isRepeatable)
    option.argParser((value: string, earlier?: string) => (earlier ? `${earlier},${value}` : value));
  return option;
}

/**
 * Adds flags for some settings to a command. The returned function resolves them together with the environment and the
 * settings file.
 */
export function addSettings(command: Command, names: readonly SettingName[]): () => Promise<Setup> {
  const options = new Map(names.map((name) => [name, optionOf(name)]));
  command.option('--config <FILE>', 'a YAML file of settings');
  for (const option of options.values()) command.addOption(option);
  return async () => {
    const flags: Record<string, string | boolean | undefined> = command.opts();
    const given = [...options].flatMap(([name, option]) => {
      const value = flags[option.attributeName()];
      return value === undefined ? [] : [[name, { text: String(value), origin: flagOf(name) }] as const];
    });
    const environment = fromEnvironment(process.env);
    const file = flags.config ?? process.env[CONFIG_VARIABLE];
    const settings = resolveSettings([new Map(given), environment.source, ...(file ? [fromFile(String(file))] : [])]);
    const log = await createLogger(settings['log.level']);
    for (const warning of environment.warnings) log.warn(warning);
    return { settings, log };
  };
}
