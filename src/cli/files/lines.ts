// Files of `ovs-ofctl` lines, each a flow, a group, a meter or a tunnel option.

import { tunnelOptionData } from '../../forwarding/mapping/compile/tunnel-option.js';
import { type EntryId, flowEntryId, numberedId } from '../../forwarding/state/entry-id.js';
import type { ModelData } from '../../model/data.js';
import { parseFlow } from '../../openflow/text/flow.js';
import { parseGroup } from '../../openflow/text/group.js';
import { parseMeter } from '../../openflow/text/meter.js';
import { TextError } from '../../openflow/text/span.js';
import { parseTunnelOptions } from '../../openflow/text/tunnel-option.js';

/** One rule of a file, as the entry that it will be. A flow's id still lacks its last part. */
export interface Line {
  /** `FILE:LINE`. */
  readonly place: string;
  readonly id: EntryId;
  readonly data: ModelData;
}

/** The first line of each part of a dump. */
const DUMP_HEADER = /^\s*(?:OFPST|NXST)_\w+ reply/;
/** A dump of meters gives each band a line of its own. */
const BAND = /^\s*type=\w+\s+rate=/;

/** Whether the first line that says anything is a rule, and not the start of JSON, XML or YAML. */
export function isLines(text: string): boolean {
  const first = /^[ \t]*([^#\s].*)/m.exec(text)?.[1] ?? '';
  return (
    DUMP_HEADER.test(first) || /^\{\s*class=/.test(first) || (/^\w(?!\S*:(?:\s|$))/.test(first) && first.includes('='))
  );
}

function entriesOf(text: string): Omit<Line, 'place'>[] {
  if (text.startsWith('{'))
    return parseTunnelOptions(text).map((option) => ({
      id: numberedId('tunnel-option', option.index),
      data: tunnelOptionData(option),
    }));
  const [start = ''] = text.split(/\bactions?\s*=/, 1);
  if (/\b(?:group_id|bucket)=/.test(start))
    return [{ id: numberedId('group', parseGroup(text).groupId), data: { text } }];
  if (/\b(?:meter|bands?)=/.test(start)) return [{ id: numberedId('meter', parseMeter(text).meterId), data: { text } }];
  return [{ id: flowEntryId(parseFlow(text).tableId, ''), data: { text } }];
}

/** Reads on after a bad line, and adds `FILE:LINE:COLUMN: cause` to the faults for it. */
export function readLines(file: string, content: string, faults: string[]): Line[] {
  const rows = content.split(/\r\n?|\n/).map((row) => (DUMP_HEADER.test(row) ? '' : (row.split('#', 1)[0] ?? '')));
  const lines: Line[] = [];
  for (let index = 0; index < rows.length; index++) {
    const row = rows[index] ?? '';
    const place = `${file}:${index + 1}`;
    let text = row.trim();
    if (/^meter=/.test(text)) while (BAND.test(rows[index + 1] ?? '')) text += ` ${rows[++index]?.trim()}`;
    try {
      if (text) lines.push(...entriesOf(text).map((entry) => ({ place, ...entry })));
    } catch (error) {
      if (!(error instanceof TextError)) throw error;
      faults.push(`${place}:${row.search(/\S/) + error.position + 1}: ${error.problem}`);
    }
  }
  return lines;
}
