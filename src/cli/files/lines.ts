// Files of `ovs-ofctl` lines, each a flow, a group, a meter or a tunnel option.

import { TrustingContext } from '../../forwarding/mapping/compile/context.js';
import { switchInHeading } from '../../forwarding/mapping/compile/sections.js';
import { tunnelOptionData } from '../../forwarding/mapping/compile/tunnel-option.js';
import { type EntryId, flowEntryId, numberedId } from '../../forwarding/state/entry-id.js';
import type { ModelData } from '../../model/data.js';
import { withoutComment } from '../../openflow/text/comments.js';
import { parseGroup } from '../../openflow/text/group.js';
import { parseMeter } from '../../openflow/text/meter.js';
import { TextError, withQuotesHidden } from '../../openflow/text/span.js';
import { parseTunnelOptions } from '../../openflow/text/tunnel-option.js';
import type { Diagnostic, SourceFile, SourcePosition } from './diagnostics.js';

/** One rule of a file, as the entry that it will be. A flow's id still lacks its last part. */
export interface Line {
  readonly at: SourcePosition;
  readonly id: EntryId;
  readonly data: ModelData;
}

/** The lines of a file for one switch, which is undefined before any comment names one. */
export interface Section {
  readonly nodeId: string | undefined;
  readonly lines: Line[];
}

/** What a dump says beside its rules: the first line of each part, and the head of the TLV map's table. */
const DUMP_HEADER =
  /^(?:(?:OFPST|NXST)_\w+ reply|NXT_TLV_TABLE_REPLY|(?:max|allocated|total allocated) option space|mapping table:|class\s+type\s+length|-{4,}\s+-{4,})/;
const TLV_ROW = /^(0x[\da-f]+|0)\s+(0x[\da-f]+|0)\s+(\d+)\s+(tun_metadata\d+)$/;
/** A dump of meters gives each band a line of its own. */
const BAND = /^type=\w+\s+rate=/;
/** Where `ovs-ofctl` cannot read a reply it says so, and prints the bytes. */
const UNREAD_REPLY = /\*\*\*decode error/;
const BYTES = /^[\da-f]{8} {2}[\da-f]{2} /;

export const beforeActions = (text: string): string => withQuotesHidden(text).split(/\bactions?\s*=/, 1)[0] ?? '';

/** Of two the later counts. A table that is not a number is left for the parser to complain of. */
export const tableIn = (flow: string): number =>
  Number([...beforeActions(flow).matchAll(/\btable[=:(]0*(\d{1,3})\b/g)].at(-1)?.[1] ?? 0) % 256;

/** Without any of these a line is a flow. */
const NOT_ONLY_FLOWS = /group_id|bucket=|meter=|bands?=|^\{|tun_metadata\d+$/;

function entriesOf(text: string): Omit<Line, 'at'>[] {
  if (!NOT_ONLY_FLOWS.test(text))
    return [{ id: flowEntryId(text.includes('table') ? tableIn(text) : 0, ''), data: { text } }];
  const mapping = text.replace(TLV_ROW, '{class=$1,type=$2,len=$3}->$4');
  if (mapping.startsWith('{'))
    return parseTunnelOptions(mapping).map((option) => ({
      id: numberedId('tunnel-option', option.index),
      data: tunnelOptionData(option),
    }));
  const start = beforeActions(text);
  const data = { text };
  if (/\b(?:group_id[=:(]|bucket=)/.test(start))
    return [{ id: numberedId('group', parseGroup(text, undefined, new TrustingContext()).groupId), data }];
  if (/\b(?:meter|bands?)=/.test(start)) return [{ id: numberedId('meter', parseMeter(text).meterId), data }];
  return [{ id: flowEntryId(tableIn(text), ''), data }];
}

/** Reads on after a bad line. */
export function readLines(file: SourceFile, diagnostics: Diagnostic[]): Section[] {
  const rows = file.text.split('\n');
  const contentOf = (row: string = ''): string => withoutComment(row).trim();
  const sections: Section[] = [{ nodeId: undefined, lines: [] }];
  for (let index = 0, offset = 0; index < rows.length; ) {
    const row = rows[index] ?? '';
    const at = { file, offset: offset + row.length - row.trimStart().length };
    let text = contentOf(row);
    const first = index++;
    while (text.startsWith('meter=') && BAND.test(contentOf(rows[index]))) text += ` ${contentOf(rows[index++])}`;
    const isUnread = UNREAD_REPLY.test(text);
    while (isUnread && BYTES.test(rows[index] ?? '')) index++;
    for (let each = first; each < index; each++) offset += (rows[each] as string).length + 1;
    try {
      const nodeId = text ? undefined : switchInHeading(row);
      if (nodeId !== undefined) sections.push({ nodeId, lines: [] });
      if (isUnread)
        throw new TextError(0, 'ovs-ofctl could not read this reply; dump again with -O OpenFlow13 or later');
      if (text && !DUMP_HEADER.test(text))
        for (const { id, data } of entriesOf(text)) sections.at(-1)?.lines.push({ at, id, data });
    } catch (error) {
      if (!(error instanceof TextError)) throw error;
      diagnostics.push({ severity: 'error', message: error.problem, at: { file, offset: at.offset + error.position } });
    }
  }
  return sections.length > 1 && sections[0]?.lines.length === 0 ? sections.slice(1) : sections;
}
