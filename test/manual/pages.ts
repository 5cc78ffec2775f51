// Reads the manual's pages as steps to carry out, in one shell for each page. The markup is:
//
//   ```sh                       Commands. Each must exit with 0, unless it has the comment "# exits with N".
//   ```console                  The same after "$ ", each followed by its output, in which … stands for any text.
//   <!-- file: NAME -->         The block below is saved under that name.
//   <!-- not run: REASON -->    The block below is left out.
//   <!-- run: COMMAND -->       A command that the reader does not see. sandbox.sh has functions for these.
//   <!-- after: PAGE -->        The steps of another page come first.
import { readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';

export const PAGES = [
  'README.md',
  ...readdirSync('docs', { recursive: true, encoding: 'utf8' })
    .filter((name) => name.endsWith('.md'))
    .sort()
    .map((name) => join('docs', name)),
];

/** The output that a page shows for a command, and its offset in the page. */
export interface Shown {
  readonly text: string;
  readonly start: number;
}

export type Step =
  | { readonly kind: 'file'; readonly name: string; readonly content: string }
  | { readonly kind: 'command'; readonly command: string; readonly exitCode: number; readonly shown?: Shown };

export interface Page {
  readonly steps: Step[];
  /** The reason of each shell block that is marked as not run. */
  readonly excuses: string[];
}

/** A fenced block with any marker before it, or a comment that sets the scene. */
const PART = /^( *)(?:<!-- (file|not run): ([^\n]+) -->\n\1)?```(\w*)\n(.*?)^\1```$|^ *<!-- (run|after): (.*?) -->$/gms;
/** A line with the lines that continue it, and its here-document if it has one. */
const COMMAND = /(?:[^\n]*\\\n)*(?:[^\n]*<<'?END'?[^\n]*\n.*?^ *END\n|[^\n]*\n)/.source;
const LOOKS_LIKE_SHELL = /^ *(\$ |(flowkeeper|npm|curl|sudo|ovs-\w+) )/m;

function commandStep(command: string, shown?: Shown): Step {
  return { kind: 'command', command, exitCode: Number(/# exits with (\d+)/.exec(command)?.[1] ?? 0), shown };
}

export function readPage(file: string, markdown = readFileSync(file, 'utf8')): Page {
  const page: Page = { steps: [], excuses: [] };
  for (const part of markdown.matchAll(PART)) {
    const [whole, indent = '', marker, note, language, body = '', scene, argument] = part;
    const unindented = (text: string) => text.replace(new RegExp(`^${indent}`, 'gm'), '');
    if (scene === 'after') page.steps.push(...withoutOutput(readPage(join(dirname(file), argument)).steps));
    else if (scene === 'run') page.steps.push(commandStep(argument));
    else if (marker === 'not run') page.excuses.push(note);
    else if (marker === 'file') page.steps.push({ kind: 'file', name: note, content: unindented(body) });
    else if (language === 'sh') {
      for (const [command] of unindented(body).matchAll(new RegExp(COMMAND, 'gms')))
        if (/^[^#\n]/.test(command)) page.steps.push(commandStep(command));
    } else if (language === 'console' && body.startsWith(`${indent}$ `)) {
      const bodyStart = part.index + whole.length - `${body}${indent}\`\`\``.length;
      const exchange = new RegExp(`^${indent}\\$ (${COMMAND})((?:(?!${indent}\\$ )[^\\n]*\\n)*)`, 'gms');
      for (const { 0: both, 1: command, 2: text, index } of body.matchAll(exchange))
        page.steps.push(
          commandStep(unindented(command), { text, start: bodyStart + index + both.length - text.length }),
        );
    } else if (
      /^(bash|shell|zsh|console)$/.test(language) ||
      (/^(text)?$/.test(language) && LOOKS_LIKE_SHELL.test(body))
    )
      throw new Error(`${file} has a shell block that is neither run nor marked "not run":\n${body}`);
  }
  return page;
}

/** Drops the expected output of an included page, because that page's own test compares it. */
function withoutOutput(steps: Step[]): Step[] {
  return steps.map((step) => (step.kind === 'command' ? { ...step, shown: undefined } : step));
}
