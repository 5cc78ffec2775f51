// Substitutes a switch's variables in its lines. A value is inserted as it is, and is not searched for further
// variables.

import { quote, suggestion } from '../../common/text.js';
import { type Network, switchLabel, switchOf } from '../../fleet/network.js';
import { withoutComment } from '../../openflow/text/comments.js';
import { TextError, withQuotesHidden } from '../../openflow/text/span.js';
import type { OnBadLine } from './read.js';

const OPENING = '${';
const REFERENCE = /\$\{([\w.-]*)(\}?)/g;

export const mayHaveVariables = (text: string): boolean => text.includes(OPENING);

interface VariableUse {
  readonly start: number;
  readonly end: number;
  readonly value: string;
}

function usesIn(row: string, network: Network, nodeId: string): VariableUse[] {
  const variables = switchOf(network, nodeId)?.variables;
  return [...withoutComment(row).matchAll(REFERENCE)].flatMap(({ 0: whole, 1: name = '', 2: closing, index }) => {
    if (closing && variables && Object.hasOwn(variables, name))
      return { start: index, end: index + whole.length, value: variables[name] as string };
    // On a switch that the network does not list, quoted text is a port's name and may contain any character.
    if (!variables && !withQuotesHidden(row).startsWith(OPENING, index)) return [];
    if (!closing || name === '') throw new TextError(index, `a variable is written as ${OPENING}name}`);
    const hint = variables ? suggestion(name, Object.keys(variables)) : ', since the network does not list it';
    throw new TextError(index, `${switchLabel(network, nodeId)} has no variable ${quote(name)}${hint}`);
  });
}

/**
 * Replaces each `${name}` in a row with the switch's value, except in its comment. Throws for a variable that the
 * switch lacks.
 */
export function withVariables(row: string, network: Network, nodeId: string): string {
  if (!mayHaveVariables(row)) return row;
  let [text, from] = ['', 0];
  for (const { start, end, value } of usesIn(row, network, nodeId)) {
    text += row.slice(from, start) + value;
    from = end;
  }
  return text + row.slice(from);
}

/** Maps a position in the result of `withVariables` back to the row. A position inside a value maps to its variable. */
export function positionBeforeVariables(row: string, network: Network, nodeId: string, position: number): number {
  let growth = 0;
  for (const { start, end, value } of usesIn(row, network, nodeId)) {
    if (position < start + growth) break;
    if (position < start + growth + value.length) return start;
    growth += value.length - (end - start);
  }
  return position - growth;
}

/** Substitutes the variables in a whole text. The returned `onBad` reports positions in the text as it was written. */
export function textWithVariables(
  source: string,
  network: Network,
  nodeId: string,
  onBad: OnBadLine,
): { readonly text: string; readonly onBad: OnBadLine } {
  if (!mayHaveVariables(source)) return { text: source, onBad };
  const written = source.split('\n').map((row) => row.trimStart());
  const filled = written.map((row, index) => {
    try {
      return withVariables(row, network, nodeId);
    } catch (error) {
      if (!(error instanceof TextError)) throw error;
      onBad(index + 1, error.position, error.problem, true);
      return '';
    }
  });
  const onBadValue: OnBadLine = (line, position, problem) => {
    const [row = '', result = ''] = [written[line - 1], filled[line - 1]];
    if (row === result) return onBad(line, position, problem);
    const at = positionBeforeVariables(row, network, nodeId, position + result.length - result.trimStart().length);
    onBad(line, at, `on ${switchLabel(network, nodeId)}: ${problem}`, true);
  };
  return { text: filled.join('\n'), onBad: onBadValue };
}
