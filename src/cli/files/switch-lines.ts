// The lines that files have for each switch.

import { isComment, rowsOf } from '../../forwarding/lines/rows.js';
import { switchInHeading } from '../../forwarding/mapping/compile/sections.js';
import { withoutComment } from '../../openflow/text/comments.js';
import { TextError } from '../../openflow/text/span.js';
import { ILLEGAL_CHARACTER } from '../../yang/types.js';
import { countUpTo, type Diagnostic, type SourceFile, type SourcePosition } from './diagnostics.js';

/** The part of a file for one switch, which is undefined before any comment names one. */
export interface Section {
  readonly nodeId: string | undefined;
  readonly file: SourceFile;
  readonly offset: number;
  readonly text: string;
}

const MAYBE_HEADING = /(?<![^\n])[^\S\n]*#[^\S\n]*flowkeeper[^\n]*/gi;

export function hasRules({ text }: Pick<Section, 'text'>): boolean {
  for (const row of rowsOf(text)) if (!isComment(row)) return true;
  return false;
}

/** Reads on after a bad heading. */
export function sectionsIn(file: SourceFile, diagnostics: Diagnostic[]): Section[] {
  const sections: Section[] = [];
  let [nodeId, offset]: [string | undefined, number] = [undefined, 0];
  for (const { 0: row, index } of file.text.matchAll(MAYBE_HEADING)) {
    let next: string | undefined = nodeId;
    try {
      next = switchInHeading(row);
      if (next === undefined) continue;
    } catch (error) {
      if (!(error instanceof TextError)) throw error;
      diagnostics.push({ severity: 'error', message: error.problem, at: { file, offset: index + row.indexOf('#') } });
    }
    sections.push({ nodeId, file, offset, text: file.text.slice(offset, index) });
    [nodeId, offset] = [next, Math.min(index + row.length + 1, file.text.length)];
  }
  sections.push({ nodeId, file, offset, text: file.text.slice(offset) });
  return sections.filter((section) => section.nodeId !== undefined || hasRules(section));
}

/** A comment may hold what a YANG string cannot. */
function withoutOddComments(text: string): string {
  return ILLEGAL_CHARACTER.test(text) ? text.replace(/[^\n]+/g, (row) => withoutComment(row).trim()) : text;
}

/** All of one switch's sections as one text, and the way back from its lines to the files. */
export class SwitchLines {
  readonly text: string;
  private firstLines: number[] | undefined;

  constructor(
    readonly nodeId: string,
    private readonly sections: readonly Section[],
  ) {
    // The empty line keeps a row from continuing another file's.
    this.text = sections.map(({ text }) => withoutOddComments(text)).join('\n\n');
  }

  /** `position` counts from the line's first word. */
  locate(line: number, position: number = 0): SourcePosition {
    let next = 1;
    this.firstLines ??= this.sections.map(({ file, offset, text }) => {
      const first = next;
      next += file.locate(offset + text.length).line - file.locate(offset).line + 2;
      return first;
    });
    const index = countUpTo(this.firstLines, line) - 1;
    const { file, offset } = this.sections[index] as Section;
    let start = file.offsetOf(file.locate(offset).line + line - (this.firstLines[index] as number));
    while (/[^\S\n]/.test(file.text.charAt(start))) start++;
    return { file, offset: start + position };
  }
}
