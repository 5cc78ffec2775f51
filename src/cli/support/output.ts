import { styleText } from 'node:util';
import { printable } from '../../common/text.js';
import type { Network } from '../../fleet/network.js';
import { CommandError, type ExitCode } from './exit.js';

/** A command's result, for scripts and for people. */
export interface Report {
  readonly json: unknown;
  readonly lines: () => readonly string[];
  readonly exitCode?: ExitCode;
  /** Lines that start with a diff sign are coloured on a terminal. */
  readonly isDiff?: boolean;
  /** Advice for a person, printed to standard error after the lines. */
  readonly hint?: string;
  /** The network for the names in `json`, if the command has changed the network. */
  readonly network?: Network;
}

type Cell = string | number | undefined;

/**
 * Resolves once the text is written, so that exiting cannot truncate it in a pipe. A reader such as `head` may close
 * the pipe early.
 */
export function print(text: string): Promise<void> {
  return new Promise((resolve, reject) =>
    process.stdout.write(text, (error?: NodeJS.ErrnoException | null) =>
      error && error.code !== 'EPIPE' && error.code !== 'ERR_STREAM_DESTROYED'
        ? reject(new CommandError(`cannot write the output: ${error.message}`))
        : resolve(),
    ),
  );
}

const SIGN_COLOURS: Readonly<Record<string, 'green' | 'yellow' | 'red' | 'bold'>> = {
  '+': 'green',
  '~': 'yellow',
  '-': 'red',
  '!': 'bold',
};

function coloured(line: string): string {
  const colour = SIGN_COLOURS[/^ {2}(\S) /.exec(line)?.[1] ?? ''];
  return colour ? styleText(colour, line) : line;
}

/** Prints a report. Control characters are escaped, so text from users or switches cannot control the terminal. */
export async function show({ json, lines, exitCode, isDiff, hint }: Report, asJson: boolean = false): Promise<void> {
  process.exitCode = exitCode;
  const all = asJson ? JSON.stringify(json, undefined, 2).split('\n') : lines();
  const hasColour = isDiff && !asJson && process.stdout.isTTY && process.stdout.hasColors();
  await print(all.map((line) => `${hasColour ? coloured(printable(line)) : printable(line)}\n`).join(''));
  if (hint && !asJson) process.stderr.write(`${hint}\n`);
}

/** Numeric columns are right-aligned, and empty columns are omitted. */
export function table(heads: readonly string[], rows: readonly (readonly Cell[])[]): string[] {
  const columns = heads.flatMap((head, index) => {
    const cells = rows.map((row) => row[index]);
    if (cells.every((cell) => cell === undefined)) return [];
    const texts = [head, ...cells.map((cell) => printable(String(cell ?? '')))];
    const width = texts.reduce((widest, { length }) => Math.max(widest, length), 0);
    const isNumeric = cells.every((cell) => cell === undefined || /^\d+$/.test(String(cell)));
    const isLast = index === heads.length - 1;
    return [texts.map((text) => (isNumeric ? text.padStart(width) : isLast ? text : text.padEnd(width)))];
  });
  return (columns[0] ?? []).map((_, line) =>
    columns
      .map((column) => column[line])
      .join('  ')
      .trimEnd(),
  );
}

/** Joins sections with an empty line between them. */
export function sections(...all: (readonly string[])[]): string[] {
  return all.filter(({ length }) => length > 0).flatMap((lines, index) => (index > 0 ? ['', ...lines] : lines));
}

export const caveatLines = (caveats: readonly string[] = []): string[] => caveats.map((text) => `note: ${text}`);
