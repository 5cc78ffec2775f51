// Shell completion scripts, generated from the definitions of the commands.
import { Argument, Command } from 'commander';
import { withExamples } from '../support/help.js';
import { print } from '../support/output.js';

/** Lists every command with the words that lead to it, subcommands before their parents. */
function allCommands(command: Command, words: readonly string[] = []): [readonly string[], Command][] {
  return [...command.commands.flatMap((each) => allCommands(each, [...words, each.name()])), [words, command]];
}

const wordsAfter = (command: Command): string[] => [
  ...command.commands.map((each) => each.name()),
  ...command.registeredArguments.flatMap(({ argChoices = [] }) => argChoices),
];

/** Where the script offers no word, the shell completes file names. */
function bashScript(program: Command): string {
  const cases = allCommands(program).flatMap(([words, command]) => {
    const lead = words.map((word) => `${word} `).join('');
    const flags = [...command.options.flatMap(({ long }) => long ?? []), '--help'];
    return [
      ...command.options.flatMap(({ long, required, argChoices = [] }) =>
        required ? `    "${lead}"*"${long} ") offers="${argChoices.join(' ')}" ;;` : [],
      ),
      `    "${lead}"*) flags="${flags.join(' ')}" offers="${wordsAfter(command).join(' ')}" ;;`,
    ];
  });
  return `_flowkeeper() {
  local word="\${COMP_WORDS[COMP_CWORD]}" before="" flags="" offers="" index
  for ((index = 1; index < COMP_CWORD; index++)); do before+="\${COMP_WORDS[index]} "; done
  case "$before" in
${cases.join('\n')}
  esac
  [[ $word == -* ]] && offers=$flags
  COMPREPLY=($(compgen -W "$offers" -- "$word"))
}
complete -o default -F _flowkeeper flowkeeper
`;
}

function fishScript(program: Command): string {
  const quoted = (text: string): string => `'${text.replace(/['\\]/g, '\\$&')}'`;
  const lines = allCommands(program).flatMap(([words, command]) => {
    const seen = words.map((word) => `__fish_seen_subcommand_from ${word}`);
    const lead = (tests: readonly string[]): string =>
      `complete -c flowkeeper -n ${quoted(tests.join('; and ') || '__fish_use_subcommand')}`;
    const isOpen =
      words.length > 0 ? [...seen, `not __fish_seen_subcommand_from ${wordsAfter(command).join(' ')}`] : [];
    return [
      ...(wordsAfter(command).length > 0 ? [`${lead(isOpen)} -f -a ${quoted(wordsAfter(command).join(' '))}`] : []),
      ...command.options.map(({ long = '', required, argChoices, description }) => {
        const value = argChoices ? ` -x -a ${quoted(argChoices.join(' '))}` : required ? ' -r' : '';
        return `${lead(seen)} -l ${long.slice(2)}${value} -d ${quoted(description)}`;
      }),
    ];
  });
  return `${lines.join('\n')}\n`;
}

/** An unconfigured zsh has not started its completion system. */
const ZSH_START = `(( $+functions[compdef] )) || { autoload -U compinit && compinit; }
autoload -U +X bashcompinit && bashcompinit
`;

const SCRIPTS: Readonly<Record<string, (program: Command) => string>> = {
  bash: bashScript,
  zsh: (program) => `${ZSH_START}${bashScript(program)}`,
  fish: fishScript,
};

export function completionCommand(wholeProgram: () => Promise<Command>): Command {
  const command = new Command('completion')
    .addArgument(new Argument('<SHELL>', 'the shell').choices(Object.keys(SCRIPTS)))
    .action(async (shell: string) => print(SCRIPTS[shell]?.(await wholeProgram()) ?? ''));
  return withExamples(command, 'completion bash >> ~/.bash_completion', 'completion fish | source');
}
