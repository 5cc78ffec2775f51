// Splits a text for several switches by its directives, which say which lines each switch gets.

import type { Network } from '../../fleet/network.js';
import { TextError } from '../../openflow/text/span.js';
import { switchesInDirective } from './directives.js';
import type { OnBadLine } from './read.js';
import { isComment, rowsOf } from './rows.js';

interface TextSection {
  /** The number of the section's first line in the whole text, counted from 1. */
  readonly firstLine: number;
  readonly lineCount: number;
  readonly text: string;
  readonly hasRules: boolean;
}

export class SwitchShare {
  readonly text: string;
  readonly hasRules: boolean;

  constructor(private readonly sections: readonly TextSection[]) {
    // The empty line keeps a row from continuing another section's.
    this.text = sections.map(({ text }) => text).join('\n\n');
    this.hasRules = sections.some(({ hasRules }) => hasRules);
  }

  /** Maps a line number in the share to the number in the whole text. */
  readonly lineInWhole = (line: number): number => {
    let rest = line;
    for (const { firstLine, lineCount } of this.sections) {
      if (rest <= lineCount) return firstLine + rest - 1;
      rest -= lineCount + 1;
    }
    throw new RangeError(`the switch has no line ${line}`);
  };
}

/** Returns the share of every switch that a directive selects, by node id. */
export function sharesOf(text: string, network: Network, onBad: OnBadLine): Map<string, SwitchShare> {
  const headings: { readonly line: number; readonly nodeIds: readonly string[]; hasRules: boolean }[] = [];
  for (const row of rowsOf(text)) {
    const heading = headings.at(-1);
    try {
      const nodeIds = isComment(row) ? switchesInDirective(row.text, network) : undefined;
      if (nodeIds) headings.push({ line: row.line, nodeIds, hasRules: false });
      if (isComment(row)) continue;
      if (!heading) throw new TextError(0, 'no directive above it names a switch or a label');
      heading.hasRules = true;
    } catch (error) {
      if (!(error instanceof TextError)) throw error;
      onBad(row.line, error.position, error.problem);
    }
  }
  const rows = text.split('\n');
  const bySwitch = new Map<string, TextSection[]>();
  for (const [index, { line, nodeIds, hasRules }] of headings.entries()) {
    const own = rows.slice(line, (headings[index + 1]?.line ?? rows.length + 1) - 1);
    const section = { firstLine: line + 1, lineCount: Math.max(own.length, 1), text: own.join('\n'), hasRules };
    for (const nodeId of nodeIds) if (!bySwitch.get(nodeId)?.push(section)) bySwitch.set(nodeId, [section]);
  }
  return new Map(Array.from(bySwitch, ([nodeId, sections]) => [nodeId, new SwitchShare(sections)]));
}
