import { groupBy } from '../../common/collections.js';
import { counted } from '../../model/summaries.js';
import { CommandError, Exit } from '../support/exit.js';

const MAX_EXCERPT = 140;

export class SourceFile {
  private starts: number[] | undefined;

  /** `text` must have Unix line endings. */
  constructor(
    readonly name: string,
    readonly text: string,
  ) {}

  /** Lines and columns count from 1. */
  locate(offset: number): { line: number; column: number } {
    const line = countUpTo(this.lineStarts, offset);
    return { line, column: offset - this.offsetOf(line) + 1 };
  }

  offsetOf(line: number): number {
    return this.lineStarts[line - 1] ?? 0;
  }

  private get lineStarts(): readonly number[] {
    this.starts ??= [0, ...Array.from(this.text.matchAll(/\n/g), ({ index }) => index + 1)];
    return this.starts;
  }

  /** Returns the line at an offset, with a caret below that offset. A long line is cut to the part around it. */
  excerpt(offset: number): string[] {
    const start = offset - this.locate(offset).column + 1;
    const from = Math.max(start, offset - MAX_EXCERPT / 2);
    const [line = ''] = this.text.slice(from, from + MAX_EXCERPT + 1).split('\n', 1);
    const lead = from > start ? '…' : '';
    const shown = lead + (line.length > MAX_EXCERPT ? `${line.slice(0, MAX_EXCERPT)}…` : line).replaceAll('\t', ' ');
    return shown.trim() ? [`    ${shown}`, `    ${' '.repeat(lead.length + offset - from)}^`] : [];
  }
}

/** Counts the numbers of an ascending list that are at most `limit`. */
export function countUpTo(numbers: readonly number[], limit: number): number {
  let [low, high] = [0, numbers.length];
  while (low < high) {
    const middle = (low + high) >>> 1;
    if ((numbers[middle] as number) <= limit) low = middle + 1;
    else high = middle;
  }
  return low;
}

export interface SourcePosition {
  readonly file: SourceFile;
  readonly offset: number;
}

export interface Diagnostic {
  readonly severity: 'error' | 'warning';
  readonly message: string;
  readonly at?: SourcePosition;
  /**
   * Marks a warning about something that may be intended, such as config for a switch that has not connected yet.
   * `--strict` ignores it.
   */
  readonly isAdvisory?: boolean;
  /**
   * Set if the message concerns one of many switches that share a line. Diagnostics with the same position and likeness
   * are shown once.
   */
  readonly likeness?: string;
}

export const failsStrict = ({ isAdvisory }: Diagnostic): boolean => !isAdvisory;

/** Merges duplicates: a faulty line is reported once for every switch that it applies to. */
export function withoutRepeats<T extends Diagnostic>(all: readonly T[]): T[] {
  const keyOf = ({ at, message, likeness }: Diagnostic): string =>
    `${at?.file.name}:${at?.offset}:${likeness ?? message}`;
  return Array.from(groupBy(all, keyOf).values(), (alike) => {
    const others = new Set(alike.map(({ message }) => message)).size - 1;
    if (others === 0) return alike.at(-1) as T;
    const first = alike[0] as T;
    const message = `${first.message} (likewise for ${counted(others, 'more switch', 'more switches')})`;
    return { ...first, message, likeness: undefined };
  });
}

/** Gives the same result for messages that differ only in numbers and quoted names. */
export const kindOfMessage = (message: string): string => message.replace(/"[^"]*"|\d+/g, '');

/** Formats a position as `FILE:LINE:COLUMN`. */
export function describePosition({ file, offset }: SourcePosition): string {
  const { line, column } = file.locate(offset);
  return `${file.name}:${line}:${column}`;
}

/** Formats diagnostics in file order, with an excerpt for each error. `unlisted` is the number of further warnings. */
export function diagnosticLines(all: readonly Diagnostic[], unlisted: number = 0): string[] {
  const files = [...new Set(all.map(({ at }) => at?.file))];
  const inOrder = all.toSorted(
    (a, b) => files.indexOf(a.at?.file) - files.indexOf(b.at?.file) || (a.at?.offset ?? 0) - (b.at?.offset ?? 0),
  );
  const lines = inOrder.flatMap(({ severity, message, at }) => [
    `${at ? `${describePosition(at)}: ` : ''}${severity}: ${message}`,
    ...(at && severity === 'error' ? at.file.excerpt(at.offset) : []),
  ]);
  return unlisted > 0 ? [...lines, `… and ${counted(unlisted, 'more warning')}`] : lines;
}

export function diagnosticData({ severity, message, at }: Diagnostic): object {
  return { severity, message, file: at?.file.name, ...at?.file.locate(at.offset) };
}

/** Ends a command, listing the diagnostics of the given severity. */
export class FilesRefused extends CommandError {
  readonly diagnostics: readonly Diagnostic[];

  constructor(all: readonly Diagnostic[], severity: Diagnostic['severity']) {
    const chosen = withoutRepeats(all.filter((each) => each.severity === severity));
    const outcome = severity === 'warning' ? '; with --strict nothing is stored' : '';
    super(`found ${counted(chosen.length, severity)}${outcome}`, Exit.FAILED, diagnosticLines(chosen));
    this.diagnostics = chosen;
  }
}
