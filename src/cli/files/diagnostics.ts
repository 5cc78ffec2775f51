import { groupBy } from '../../common/collections.js';
import { counted } from '../../model/summaries.js';
import { CommandError, Exit } from '../support/exit.js';

const MAX_EXCERPT = 140;

export class SourceFile {
  private starts: number[] | undefined;

  /** Every line of `text` ends with a line feed alone. */
  constructor(
    readonly name: string,
    readonly text: string,
  ) {}

  /** Both count from 1. */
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

  /** The line at an offset, and a mark under that. Of a long line, the part around it. */
  excerpt(offset: number): string[] {
    const start = offset - this.locate(offset).column + 1;
    const from = Math.max(start, offset - MAX_EXCERPT / 2);
    const [line = ''] = this.text.slice(from, from + MAX_EXCERPT + 1).split('\n', 1);
    const lead = from > start ? '…' : '';
    const shown = lead + (line.length > MAX_EXCERPT ? `${line.slice(0, MAX_EXCERPT)}…` : line).replaceAll('\t', ' ');
    return shown.trim() ? [`    ${shown}`, `    ${' '.repeat(lead.length + offset - from)}^`] : [];
  }
}

/** How many of some rising numbers are at most the limit. */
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
  /** A warning of something that may well be meant, such as config for a switch that is yet to come. `--strict` lets it pass. */
  readonly isAdvisory?: boolean;
  /** Set where the message is about one of many switches that share a line. Those with the same value at one place are told once. */
  readonly likeness?: string;
}

export const failsStrict = ({ isAdvisory }: Diagnostic): boolean => !isAdvisory;

/** What is wrong in a line is found once for each switch that gets it. */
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

/** The same for messages that differ only in their numbers and names. */
export const kindOfMessage = (message: string): string => message.replace(/"[^"]*"|\d+/g, '');

/** `FILE:LINE:COLUMN`. */
export function describePosition({ file, offset }: SourcePosition): string {
  const { line, column } = file.locate(offset);
  return `${file.name}:${line}:${column}`;
}

/** File by file, from the top. An error shows its line. `unlisted` counts further warnings. */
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

/** Ends a command with those of the diagnostics that have the severity. */
export class FilesRefused extends CommandError {
  readonly diagnostics: readonly Diagnostic[];

  constructor(all: readonly Diagnostic[], severity: Diagnostic['severity']) {
    const chosen = withoutRepeats(all.filter((each) => each.severity === severity));
    const outcome = severity === 'warning' ? '; with --strict nothing is stored' : '';
    super(`found ${counted(chosen.length, severity)}${outcome}`, Exit.FAILED, diagnosticLines(chosen));
    this.diagnostics = chosen;
  }
}
