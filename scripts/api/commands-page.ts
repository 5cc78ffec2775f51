import { type Command, Help, type Option } from 'commander';
import { program } from '../../src/cli/program.js';
import { SETTING_NAMES } from '../../src/settings/settings.js';
import { flagOf } from '../../src/settings/sources.js';
import { code, sentence, table } from './markdown.js';

/** Flags that many commands have. Each group is described once, and the commands link to it. */
const SHARED: Readonly<Record<string, readonly string[]>> = {
  'output flags': ['--json'],
  'controller flags': ['--url', '--user', '--ca'],
  'bridge flags': ['--bridge', '--openflow-cert', '--openflow-key', '--openflow-ca'],
  'write flags': ['--dry-run', '--wait', '--now', '--timeout', '--message', '--yes'],
};
const SETTING_FLAGS: readonly string[] = ['--config', ...SETTING_NAMES.map(flagOf)];

const help = new Help();
const nameOf = (command: Command): string =>
  command.parent?.parent ? `${nameOf(command.parent)} ${command.name()}` : command.name();
const linkTo = (heading: string, text: string = heading): string => `[${text}](#${heading.replaceAll(' ', '-')})`;
const rowOf = (option: Option): string[] => [code(option.flags), sentence(help.optionDescription(option))];

/** A command's options of a shared group, or none unless it has the whole group. */
function sharedOptions({ options }: Command, flags: readonly string[]): Option[] {
  const found = options.filter(({ long = '' }) => flags.includes(long));
  return found.length === flags.length ? found : [];
}

function sectionsOf(command: Command): string[] {
  const name = nameOf(command);
  const groups = Object.entries(SHARED).filter(([, flags]) => sharedOptions(command, flags).length > 0);
  const unshared = command.options.filter(({ long = '' }) => !groups.some(([, flags]) => flags.includes(long)));
  const settings = unshared.filter(({ long = '' }) => SETTING_FLAGS.includes(long));
  const rows = [
    ...command.registeredArguments.map((each) => [code(each.name()), sentence(help.argumentDescription(each))]),
    ...unshared.filter((option) => !settings.includes(option)).map(rowOf),
  ].filter(([, meaning]) => meaning !== sentence(''));
  const settingsText =
    settings.length === SETTING_FLAGS.length
      ? 'every [setting](settings.md) as a flag'
      : `the [settings](settings.md) ${settings.map(({ long = '' }) => code(long)).join(', ')}`;
  const more = [...groups.map(([group]) => `the ${linkTo(group)}`), ...(settings.length > 0 ? [settingsText] : [])];
  return [
    `${command.parent?.parent ? '####' : '###'} ${name}`,
    `${code(`flowkeeper ${name} ${command.usage()}`)}: ${command.description().replace(/--[a-z-]+/g, code)}.`,
    ...(rows.length > 0 ? [table(['Argument or flag', 'Meaning'], rows)] : []),
    ...(more.length > 0 ? [`Also takes ${more.join(', ')}.`] : []),
    ...command.commands.flatMap(sectionsOf),
  ];
}

/** The generated part of the reference of commands. */
export async function commandsReference(): Promise<string> {
  const { commands } = await program(() => true);
  const shared = Object.entries(SHARED).flatMap(([group, flags]): string[] => {
    const options = commands.map((command) => sharedOptions(command, flags)).find((found) => found.length > 0);
    if (!options) throw new Error(`no command has all the ${group}`);
    return [`### ${sentence(group).slice(0, -1)}`, table(['Flag', 'Meaning'], options.map(rowOf))];
  });
  const index = commands.map((command) => linkTo(command.name(), code(command.name()))).join(', ');
  return ['## Commands', index, ...commands.flatMap(sectionsOf), '## Shared flags', ...shared].join('\n\n');
}
