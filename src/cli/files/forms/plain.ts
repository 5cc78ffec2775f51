// Converts a file as the user has it into one with only the lines that flowkeeper reads.

import { type Diagnostic, SourceFile } from '../diagnostics.js';
import { kindOf } from '../sources.js';
import { type CommandOptions, hasCommands, rewriteCommands } from './commands.js';
import { mayBeOddDump, rewriteDump } from './dumps.js';
import { foreignText, noBreakSpaceIn } from './foreign.js';
import { FileRewrite, outsideQuotes } from './rewrite.js';

const TYPOGRAPHY = /[\u00a0\u2007\u202f\u200b\u2010-\u2014\u2018\u2019\u201c\u201d]/;

const KIND_SAMPLE = 65_536;

/** Reverts the typographic characters that web pages and word processors put into commands. */
function withPlainCharacters(row: string): string {
  if (!TYPOGRAPHY.test(row)) return row;
  const plain = (text: string): string =>
    text
      .replace(/[\u00a0\u2007\u202f]/g, ' ')
      .replaceAll('\u200b', '')
      .replace(/(?<= )[\u2013\u2014](?=[a-z]{2})/g, '--')
      .replace(/[\u2010-\u2014]/g, '-')
      .replace(/[\u2018\u2019]/g, "'")
      .replace(/[\u201c\u201d]/g, '"');
  // In a command, quotes enclose a whole rule and not a port's name.
  return row.includes('ovs-ofctl') ? plain(row) : outsideQuotes(row, plain);
}

/** A prompt may begin with a bracket, as JSON does. */
const isLines = (text: string): boolean => kindOf(text) === 'lines' || /^\s*\[[\w.-]+@/.test(text);

/** Adds a diagnostic for everything that is refused, or is not taken literally. */
export function plainSource(source: SourceFile, options: CommandOptions, diagnostics: Diagnostic[]): SourceFile {
  const { name, text } = source;
  const isYaml = kindOf(text.slice(0, KIND_SAMPLE).replaceAll('\u00a0', ' ')) === 'yaml';
  const refusal = foreignText(source) ?? (isYaml ? noBreakSpaceIn(source) : undefined);
  if (refusal) diagnostics.push(refusal);
  if (refusal || !isLines(text)) return source;
  const typed = TYPOGRAPHY.test(text)
    ? new SourceFile(name, text.split('\n').map(withPlainCharacters).join('\n'))
    : source;
  const isCommands = hasCommands(typed.text);
  if (!isCommands && !mayBeOddDump(typed.text)) return typed;
  const file = new FileRewrite(typed, diagnostics);
  if (isCommands) rewriteCommands(file, options);
  rewriteDump(file);
  return file.result;
}
