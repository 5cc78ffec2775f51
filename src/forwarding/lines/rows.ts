// Splits a text of `ovs-ofctl` lines into rows, and drops blank rows and the headers of dumps.

import { withoutComment } from '../../openflow/text/comments.js';

/** The rows of a dump that are not rules: the first line of each part, and the head of the TLV map's table. */
const DUMP_HEADER =
  /^(?:(?:OFPST|NXST)_\w+ reply|NXT_TLV_TABLE_REPLY|(?:max|allocated|total allocated) option space|mapping table:|class\s+type\s+length|-{4,}\s+-{4,})/;
/** A dump of meters gives each band a line of its own. */
const BAND = /^type=\w+\s+rate=/;
/** Whether a row is the error that `ovs-ofctl` prints, followed by a hex dump, for a reply that it cannot decode. */
export const isUnreadReply = (text: string): boolean => text.includes('***decode error');
const BYTES = /^[\da-f]{8} {2}[\da-f]{2} /;

export interface TextRow {
  /** The line number, counted from 1. */
  readonly line: number;
  /** The trimmed text. A comment is kept only if it is the whole row. */
  readonly text: string;
}

export const isComment = ({ text }: TextRow): boolean => text.startsWith('#');

export function* rowsOf(source: string): Generator<TextRow> {
  const rowAt = (start: number): string => {
    const end = source.indexOf('\n', start);
    return source.slice(start, end < 0 ? source.length : end);
  };
  for (let start = 0, count = 0; start < source.length; ) {
    const row = rowAt(start);
    const line = ++count;
    let text = withoutComment(row).trim() || row.trim();
    start += row.length + 1;
    const isUnread = text[0] !== '#' && isUnreadReply(text);
    if (isUnread || text.startsWith('meter='))
      for (
        let next = rowAt(start);
        isUnread ? BYTES.test(next) : BAND.test(next.trimStart());
        next = rowAt(start), count++
      ) {
        if (!isUnread) text += ` ${withoutComment(next).trim()}`;
        start += next.length + 1;
      }
    if (isUnread || (text && !DUMP_HEADER.test(text))) yield { line, text };
  }
}
