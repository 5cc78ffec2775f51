// The lines that files have for each switch.

import { switchInDirective } from '../../forwarding/lines/directives.js';
import { isComment, rowsOf } from '../../forwarding/lines/rows.js';
import { withoutComment } from '../../openflow/text/comments.js';
import { TextError } from '../../openflow/text/span.js';
import { ILLEGAL_CHARACTER } from '../../yang/types.js';
import { countUpTo, type Diagnostic, type SourceFile, type SourcePosition } from './diagnostics.js';
import type { NamedSwitches } from './named-switches.js';

/** The part of a file for one switch, which is undefined before any comment names one. */
export interface Section {
  readonly nodeId: string | undefined;
  readonly file: SourceFile;
  readonly offset: number;
  readonly text: string;
  /** The directive that has named its switch. */
  readonly directive?: SourcePosition;
}

const COMMENT_ROW = /(?<![^\n])[^\S\n]*#[^\n]*/g;

export function hasRules({ text }: Pick<Section, 'text'>): boolean {
  for (const row of rowsOf(text)) if (!isComment(row)) return true;
  return false;
}

/** Reads on after a bad directive. */
export function sectionsIn(file: SourceFile, diagnostics: Diagnostic[]): Section[] {
  const sections: Section[] = [];
  let [nodeId, offset]: [string | undefined, number] = [undefined, 0];
  let directive: SourcePosition | undefined;
  for (const { 0: row, index } of file.text.matchAll(COMMENT_ROW)) {
    const at = { file, offset: index + row.indexOf('#') };
    let next: string | undefined = nodeId;
    try {
      next = switchInDirective(row);
      if (next === undefined) continue;
    } catch (error) {
      if (!(error instanceof TextError)) throw error;
      diagnostics.push({ severity: 'error', message: error.problem, at });
    }
    sections.push({ nodeId, file, offset, text: file.text.slice(offset, index), directive });
    [nodeId, offset, directive] = [next, Math.min(index + row.length + 1, file.text.length), at];
  }
  sections.push({ nodeId, file, offset, text: file.text.slice(offset), directive });
  return sections.filter((section) => section.nodeId !== undefined || hasRules(section));
}

/** Two directives in a row look like one for two switches. `emptied` has the switches that a prune leaves nothing. */
export function emptyDirectiveWarnings(sections: readonly Section[], emptied?: ReadonlySet<string>): Diagnostic[] {
  return sections.flatMap(({ nodeId = '', directive, text }): Diagnostic | [] => {
    if (!directive || hasRules({ text })) return [];
    const outcome = emptied?.has(nodeId) ? `, so --prune empties ${nodeId}` : '; each applies only up to the next';
    return { severity: 'warning', isAdvisory: true, message: `this directive has no lines${outcome}`, at: directive };
  });
}

export function switchesNamedIn(sections: readonly Section[]): NamedSwitches {
  const named = new Map<string, SourcePosition | undefined>();
  for (const { nodeId, directive } of sections)
    if (nodeId && directive && !named.has(nodeId)) named.set(nodeId, directive);
  return named;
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
