// What only a switch's lines as a whole, or the switch itself, can settle.

import type { Diagnostic } from '../diagnostics.js';
import type { Section } from '../switch-lines.js';
import { isDumpedFlow } from './dumps.js';
import { FileRewrite } from './rewrite.js';
import { hasTableNames, numberTables, type TableNames } from './table-names.js';

export type TableNamesOf = (nodeId: string) => Promise<TableNames>;

/** Gives the very same section unless its lines have changed. */
export async function sectionForSwitch(
  section: Section,
  tableNamesOf: TableNamesOf,
  diagnostics: Diagnostic[],
): Promise<Section> {
  const { file, offset, text, nodeId = '' } = section;
  const hasNames = hasTableNames(text);
  const mayHaveLearned = text.includes('learn(') && text.split('\n').some(isDumpedFlow);
  if (!hasNames && !mayHaveLearned) return section;
  const rewrite = new FileRewrite(file, diagnostics);
  const rows = [file.locate(offset).line - 1, file.locate(offset + text.length - 1).line - 1] as const;
  if (hasNames) numberTables(rewrite, rows, await tableNamesOf(nodeId));
  // The compiler of rules takes long to load.
  if (mayHaveLearned) (await import('./learned.js')).leaveOutLearned(rewrite, rows);
  const { result } = rewrite;
  if (result.text === file.text) return section;
  const end = offset + text.length + result.text.length - file.text.length;
  return { ...section, file: result, text: result.text.slice(offset, end) };
}
