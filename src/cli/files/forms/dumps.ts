// Reads dumps that come from a terminal, an older Open vSwitch or OpenFlow 1.0.

import { type FileRewrite, outsideQuotes, withOldVlanMeaning } from './rewrite.js';

const HEADER = /^(?:(?:OFPST|NXST|NXT)_\w+ |stats_reply )/;
/** Only the header of OpenFlow 1.0 omits the version. */
const OLD_HEADER = /^\s*(?:(?:NXST|OFPST)_FLOW reply(?: \(xid|:)|stats_reply )/m;
const STATISTICS = /^\s*cookie=\w+, duration(?:_sec)?=/;
const MIN_TERMINAL_WIDTH = 60;

export const isDumpRow = (row: string): boolean =>
  HEADER.test(row) || (/^\s*(?:cookie|group_id|meter|type)=|^ .*\bactions=/.test(row) && !row.includes('ovs-ofctl'));

/** A dumped flow has statistics, or the blanks that `--no-stats` leaves at its start and after its table. */
export const isDumpedFlow = (row: string): boolean =>
  STATISTICS.test(row) || /^ (?:cookie=\w+, )?table=\w+, /.test(row);

const RESPELLINGS: readonly (readonly [RegExp, string])[] = [
  [/\bduration_sec=\d+s, duration_nsec=\d+ns, table_id=/, 'table='],
  [/\bskb_mark\b/g, 'pkt_mark'],
  [/\bopcode=(?<=\br?arp,.*)/, 'arp_op='],
  [/\bwatch_(?:group|port)[:=]4294967295,/g, ''],
];
/** Older releases print every field of an exact match, even fields that the packets cannot have. */
const FIELDS_WITHOUT_MEANING =
  /,(?:nw_tos|tp_src|tp_dst|icmp_type|icmp_code)=(?:0x)?0+\b(?<=\br?arp,.*)|(?<=\bdl_vlan=(?:65535|0xffff)),dl_vlan_pcp=(?:0x)?0+\b/g;
const OLD_WORDS =
  /duration_sec=|skb_mark|opcode=|[:=]4294967295,|mod_vlan_|dl_vlan=(?:65535|0xffff),|arp,.*(?:nw_tos|tp_src|icmp_type)=/;

const LACKS =
  'a dump over OpenFlow 1.0 shows no meter, push_vlan, write_actions or clear_actions; if the flows may have any, dump again with -O OpenFlow13';
const RETAGS =
  'mod_vlan_vid and mod_vlan_pcp are taken as OpenFlow 1.0 means them, and add no second tag; a flow that pushes one looks the same, so then write push_vlan';

/** A terminal wraps a row at its width, even inside a word. Two rows that are each a complete flow are never joined. */
function joinWrappedRows({ rows }: FileRewrite): void {
  const width = rows.reduce((most, row) => (row.startsWith('#') ? most : Math.max(most, row.length)), 0);
  for (let first = 0; first < rows.length && width >= MIN_TERMINAL_WIDTH; first++) {
    if (!STATISTICS.test(rows[first] as string)) continue;
    // A blank at the end of a row is often lost in copying.
    for (let [next, length] = [first + 1, (rows[first] as string).length]; length >= width - 1; next++) {
      const [start, rest = ''] = [rows[first] as string, rows[next]];
      const areBothFlows = start.includes('actions=') && rest.includes('actions=');
      if (rest === '' || areBothFlows || HEADER.test(rest) || /^\s*(?:#|cookie=|group_id=|meter=|\{)/.test(rest)) break;
      [rows[first], rows[next], length] = [`${start}${' '.repeat(width - length)}${rest}`, '', rest.length];
    }
  }
}

export const mayBeOddDump = (text: string): boolean =>
  OLD_HEADER.test(text) ||
  OLD_WORDS.test(text) ||
  /^\s*cookie=\w+, duration=(?!.* actions=.*\n(?: ?cookie=|$))/m.test(text);

export function rewriteDump(file: FileRewrite): void {
  const { rows } = file;
  joinWrappedRows(file);
  const header = rows.findIndex((row) => OLD_HEADER.test(row));
  if (header >= 0 && rows.some((row) => row.includes('actions='))) file.advise(header, LACKS);
  let isOld = false;
  let firstRetagging: number | undefined;
  for (const [index, row] of rows.entries()) {
    if (HEADER.test(row.trimStart())) isOld = OLD_HEADER.test(row);
    if (row.startsWith('stats_reply ')) rows[index] = '';
    if (!OLD_WORDS.test(row) || /^\s*#/.test(row)) continue;
    const respelled = outsideQuotes(row, (text) =>
      RESPELLINGS.reduce((all, [old, now]) => all.replace(old, now), text),
    );
    rows[index] = respelled;
    // Later versions never print mod_vlan_vid without a push, so a row with statistics needs no header to be
    // recognised.
    if (!STATISTICS.test(row) && !(isOld && row.startsWith(' '))) continue;
    const plain = respelled.replace(FIELDS_WITHOUT_MEANING, '');
    rows[index] = withOldVlanMeaning(plain);
    if (rows[index] !== plain) firstRetagging ??= index;
  }
  if (firstRetagging !== undefined) file.advise(firstRetagging, RETAGS);
}
