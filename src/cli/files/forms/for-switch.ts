// Rewrites that need all of a switch's lines, or facts from the switch itself.

import type { Diagnostic } from '../diagnostics.js';
import type { Section } from '../switch-lines.js';
import { isDumpedFlow } from './dumps.js';
import { FileRewrite } from './rewrite.js';
import { hasTableNames, numberTables, type TableNames } from './table-names.js';

export type TableNamesOf = (nodeId: string) => Promise<TableNames>;

/** Returns the same section object unless its lines have changed. */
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
  // The rule compiler is slow to load, so it is imported only when needed.
  if (mayHaveLearned) (await import('./learned.js')).leaveOutLearned(rewrite, rows);
  const { result } = rewrite;
  if (result.text === file.text) return section;
  const end = offset + text.length + result.text.length - file.text.length;
  return { ...section, file: result, text: result.text.slice(offset, end) };
}
