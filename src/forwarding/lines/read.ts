// Reads lines in the syntax of `ovs-ofctl`. Each is a flow, a group, a meter or a tunnel option.

import { type Network, NO_NETWORK, switchLabel } from '../../fleet/network.js';
import type { ModelData } from '../../model/data.js';
import { parseGroup } from '../../openflow/text/group.js';
import { parseMeter } from '../../openflow/text/meter.js';
import { TextError, withQuotesHidden } from '../../openflow/text/span.js';
import { parseTunnelOptions } from '../../openflow/text/tunnel-option.js';
import { ILLEGAL_CHARACTER } from '../../yang/types.js';
import { TrustingContext } from '../mapping/compile/context.js';
import { tunnelOptionData } from '../mapping/compile/tunnel-option.js';
import { type EntryId, flowEntryId, numberedId } from '../state/entry-id.js';
import { switchesInDirective } from './directives.js';
import { isComment, isUnreadReply, rowsOf, type TextRow } from './rows.js';

/** One rule of a text, with the id and the data of its future entry. A flow has only a placeholder id. */
export interface Line {
  readonly line: number;
  readonly id: EntryId;
  readonly data: ModelData;
}

/**
 * Called for an invalid line. `position` counts from the line's first word. `hasVariables` means that the problem names
 * the switch, because the line may be valid for other switches. Reading continues unless the function throws.
 */
export type OnBadLine = (line: number, position: number, problem: string, hasVariables?: boolean) => void;

const TLV_ROW = /^(0x[\da-f]+|0)\s+(0x[\da-f]+|0)\s+(\d+)\s+(tun_metadata\d+)$/;
/** A line that has none of these is a flow. */
const NOT_ONLY_FLOWS = /group_id|bucket=|meter=|bands?=|^\{|tun_metadata\d+$/;
const PLAIN_TABLE = /\btable[=:(]0*(\d{1,3})\b/g;
const ACTIONS = /\bactions?\s*=/;
/** The placeholder for a flow's id. No YANG string can contain this character. */
const UNNAMED = '\x01';
export const isUnnamed = (id: EntryId): boolean => id.endsWith(UNNAMED);
/** The placeholder id for each table, built once because many lines share each. */
const TABLE_IDS: readonly EntryId[] = Array.from({ length: 256 }, (_, table) => flowEntryId(table, UNNAMED));

export function beforeActions(text: string): string {
  const plain = withQuotesHidden(text);
  const end = plain.search(ACTIONS);
  return end < 0 ? plain : plain.slice(0, end);
}

/**
 * Returns a flow's table. If it gives two, the later one counts. A table that is not a number is left for the parser to
 * report.
 */
export function tableIn(flow: string): number {
  const start = flow.includes('table') ? beforeActions(flow) : '';
  let table = 0;
  for (let found = PLAIN_TABLE.exec(start); found; found = PLAIN_TABLE.exec(start)) table = Number(found[1]) % 256;
  return table;
}

const flowIn = ({ line, text }: TextRow): Line => ({ line, id: TABLE_IDS[tableIn(text)] as EntryId, data: { text } });

function rulesIn(row: TextRow): Line[] {
  const { line, text } = row;
  if (isUnreadReply(text))
    throw new TextError(0, 'ovs-ofctl could not read this reply; dump again with -O OpenFlow13 or later');
  if (!NOT_ONLY_FLOWS.test(text)) return [flowIn(row)];
  const mapping = text.replace(TLV_ROW, '{class=$1,type=$2,len=$3}->$4');
  if (mapping.startsWith('{'))
    return parseTunnelOptions(mapping).map((option) => ({
      line,
      id: numberedId('tunnel-option', option.index),
      data: tunnelOptionData(option),
    }));
  const start = beforeActions(text);
  const data = { text };
  if (/\b(?:group_id[=:(]|bucket=)/.test(start))
    return [{ line, id: numberedId('group', parseGroup(text, undefined, new TrustingContext()).groupId), data }];
  if (/\b(?:meter|bands?)=/.test(start)) return [{ line, id: numberedId('meter', parseMeter(text).meterId), data }];
  return [flowIn(row)];
}

function checkHeading({ text }: TextRow, nodeId: string, network: Network): void {
  const named = switchesInDirective(text, network);
  if (!named || named.includes(nodeId)) return;
  const others = named.length > 1 ? 'other switches' : switchLabel(network, named[0] as string);
  throw new TextError(0, `it names ${others}, and these lines are for ${switchLabel(network, nodeId)}`);
}

function checkCharacters({ text }: TextRow): void {
  const position = text.search(ILLEGAL_CHARACTER);
  if (position >= 0) throw new TextError(position, 'a rule cannot hold a control character');
}

/** Yields the rules in a text that is meant for one switch. */
export function* readLines(
  source: string,
  nodeId: string,
  onBad: OnBadLine,
  network: Network = NO_NETWORK,
): Generator<Line> {
  const isClean = !ILLEGAL_CHARACTER.test(source);
  for (const row of rowsOf(source)) {
    let rules: Line[] = [];
    try {
      if (isComment(row)) checkHeading(row, nodeId, network);
      else {
        if (!isClean) checkCharacters(row);
        rules = rulesIn(row);
      }
    } catch (error) {
      if (!(error instanceof TextError)) throw error;
      onBad(row.line, error.position, error.problem);
    }
    for (const rule of rules) yield rule;
  }
}
