import { styleText } from 'node:util';
import { printable } from '../../common/text.js';
import type { Network } from '../../fleet/network.js';
import { CommandError, type ExitCode } from './exit.js';

/** A command's result, for scripts and for people. */
export interface Report {
  readonly json: unknown;
  readonly lines: () => readonly string[];
  readonly exitCode?: ExitCode;
  /** Its lines that begin with a sign have colour on a terminal. */
  readonly isDiff?: boolean;
  /** Advice for a person. It follows the lines, on standard error. */
  readonly hint?: string;
  /** Gives the names in `json`, if the command leaves another network than it found. */
  readonly network?: Network;
}

type Cell = string | number | undefined;

/** Resolves once the text has left, so that exiting cannot cut it short in a pipe. A reader may stop early, as head does. */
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

/** Whatever text a user or a switch has put in it stays text on a terminal. */
export async function show({ json, lines, exitCode, isDiff, hint }: Report, asJson: boolean = false): Promise<void> {
  process.exitCode = exitCode;
  const all = asJson ? JSON.stringify(json, undefined, 2).split('\n') : lines();
  const hasColour = isDiff && !asJson && process.stdout.isTTY && process.stdout.hasColors();
  await print(all.map((line) => `${hasColour ? coloured(printable(line)) : printable(line)}\n`).join(''));
  if (hint && !asJson) process.stderr.write(`${hint}\n`);
}

/** Columns that hold only numbers are set to the right, and those that hold nothing are left out. */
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

/** Sections with an empty line between them. */
export function sections(...all: (readonly string[])[]): string[] {
  return all.filter(({ length }) => length > 0).flatMap((lines, index) => (index > 0 ? ['', ...lines] : lines));
}

export const caveatLines = (caveats: readonly string[] = []): string[] => caveats.map((text) => `note: ${text}`);
