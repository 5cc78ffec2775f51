// Splits the lines of files by switch.

import { type Network, NO_NETWORK, switchLabel } from '../../fleet/network.js';
import {
  type Selector,
  sectionHeading,
  selectorInDirective,
  switchesSelectedBy,
} from '../../forwarding/lines/directives.js';
import { isComment, rowsOf } from '../../forwarding/lines/rows.js';
import { withoutComment } from '../../openflow/text/comments.js';
import { TextError } from '../../openflow/text/span.js';
import { ILLEGAL_CHARACTER } from '../../yang/types.js';
import { countUpTo, type Diagnostic, type SourceFile, type SourcePosition } from './diagnostics.js';
import type { NamedSwitches } from './named-switches.js';

/** The part of a file for one switch. `nodeId` is undefined above the first directive. */
export interface Section {
  readonly nodeId: string | undefined;
  readonly file: SourceFile;
  readonly offset: number;
  readonly text: string;
  /** The position of the directive that named the switch, and its selector. */
  readonly directive?: SourcePosition;
  readonly selector?: Selector;
}

const COMMENT_ROW = /(?<![^\n])[^\S\n]*#[^\n]*/g;

export function hasRules({ text }: Pick<Section, 'text'>): boolean {
  for (const row of rowsOf(text)) if (!isComment(row)) return true;
  return false;
}

/**
 * Lines under a label yield one section for each switch with that label. Lines under a bad directive go to no switch,
 * and reading continues.
 */
export function sectionsIn(file: SourceFile, diagnostics: Diagnostic[], network: Network = NO_NETWORK): Section[] {
  const sections: Section[] = [];
  let heading: Pick<Section, 'directive' | 'selector'> = {};
  let [nodeIds, offset]: [readonly (string | undefined)[], number] = [[undefined], 0];
  const endAt = (end: number): void => {
    const text = file.text.slice(offset, end);
    for (const nodeId of nodeIds) sections.push({ ...heading, nodeId, file, offset, text });
  };
  for (const { 0: row, index } of file.text.matchAll(COMMENT_ROW)) {
    const at = { file, offset: index + row.indexOf('#') };
    let [selector, selected]: [Selector | undefined, readonly string[]] = [undefined, []];
    try {
      selector = selectorInDirective(row, network);
      if (selector === undefined) continue;
      selected = switchesSelectedBy(selector, network);
    } catch (error) {
      if (!(error instanceof TextError)) throw error;
      diagnostics.push({ severity: 'error', message: error.problem, at });
    }
    endAt(index);
    [nodeIds, offset, heading] = [
      selected,
      Math.min(index + row.length + 1, file.text.length),
      { directive: at, selector },
    ];
  }
  endAt(file.text.length);
  return sections.filter((section) => section.nodeId !== undefined || hasRules(section));
}

/**
 * Warns of directives without lines, because two in a row look like one directive for two switches. `emptied` holds the
 * switches that a prune would empty.
 */
export function emptyDirectiveWarnings(
  sections: readonly Section[],
  emptied?: ReadonlySet<string>,
  network: Network = NO_NETWORK,
): Diagnostic[] {
  return sections.flatMap(({ nodeId = '', directive, text }): Diagnostic | [] => {
    if (!directive || hasRules({ text })) return [];
    const isEmptied = emptied?.has(nodeId) ?? false;
    const outcome = isEmptied
      ? `, so --prune empties ${switchLabel(network, nodeId)}`
      : '; each applies only up to the next';
    const message = `this directive has no lines${outcome}`;
    return { severity: 'warning', isAdvisory: true, message, at: directive, likeness: `no lines, ${isEmptied}` };
  });
}

export function switchesNamedIn(sections: readonly Section[]): NamedSwitches {
  const named = new Map<string, SourcePosition | undefined>();
  for (const { nodeId, directive } of sections)
    if (nodeId && directive && !named.has(nodeId)) named.set(nodeId, directive);
  return named;
}

/** Comments may contain characters that a YANG string cannot. */
function withoutOddComments(text: string): string {
  return ILLEGAL_CHARACTER.test(text) ? text.replace(/[^\n]+/g, (row) => withoutComment(row).trim()) : text;
}

/** Joins sections into one text, and maps its lines back to the files. */
export class JoinedLines {
  readonly text: string;
  private firstLines: number[] | undefined;

  /** With `hasHeadings`, each section is preceded by its directive. */
  constructor(
    private readonly sections: readonly Section[],
    private readonly hasHeadings: boolean = false,
  ) {
    // The empty line between sections keeps a row from continuing a row of another file.
    this.text = hasHeadings
      ? sections
          .map(({ selector, text }) => `${sectionHeading(selector as Selector)}\n${withoutOddComments(text)}`)
          .join('\n')
      : sections.map(({ text }) => withoutOddComments(text)).join('\n\n');
  }

  /** `position` counts from the line's first word. */
  locate(line: number, position: number = 0): SourcePosition {
    let next = this.hasHeadings ? 2 : 1;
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

/** All of one switch's sections. */
export class SwitchLines extends JoinedLines {
  constructor(
    readonly nodeId: string,
    sections: readonly Section[],
  ) {
    super(sections);
  }
}

/** Joins the sections, each once however many switches it applies to. Every section must have a directive. */
export function sharedLinesOf(sections: readonly Section[]): JoinedLines {
  return new JoinedLines([...new Map(sections.map((each) => [each.directive, each])).values()], true);
}
