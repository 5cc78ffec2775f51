// Recognises files that are not flow files, and tells the user how to get the flows instead.

import type { Diagnostic, SourceFile } from '../diagnostics.js';

type ForeignFormat = readonly [sign: RegExp, name: string, wayOver: string];

const DUMP =
  'the flows are what "ovs-ofctl -O OpenFlow13 dump-flows BRIDGE" or "flowkeeper config --bridge BRIDGE" prints';
const ADOPT =
  'let it program the switch, and then adopt the switch with "flowkeeper adopt", or keep what "flowkeeper config --bridge BRIDGE" prints';

/** No file that flowkeeper accepts matches one of these patterns. */
const TEXT_FORMATS: readonly ForeignFormat[] = [
  [/^(?:```|~~~)/m, 'Markdown', 'keep only what is between the fences'],
  [
    /^ *(?:ufid:[\da-f-]+, *)?(?:recirc_id|in_port|skb_priority|tunnel)\(.*\bactions:|^flow-dump from /m,
    "a dump of the datapath's cache, as dpctl/dump-flows prints it",
    DUMP,
  ],
  [/^(?:Flow: \w.*\n+bridge\("|Datapath actions: )/m, 'the output of ofproto/trace', DUMP],
  [/^table_id=\d+, duration=/m, 'the output of bridge/dump-flows, which has hidden flows and no cookies', DUMP],
  [
    /^(?:[\da-f-]{36}\n)? {4}Bridge "?[\w.-]+"?\n {8}(?:Port|Controller|fail_mode|datapath_type)/m,
    'the output of ovs-vsctl show',
    DUMP,
  ],
  [/^_uuid +(?:: |[a-z])/m, 'a listing of the Open vSwitch database', DUMP],
  [/^OFPT_FEATURES_REPLY/m, 'the output of ovs-ofctl show', DUMP],
  [
    /^(?:OFPST|NXST)_(?!FLOW |GROUP_DESC |METER_CONFIG )\w+ reply.*(?:\n +\S|packet_count)/m,
    'statistics of ovs-ofctl, without rules',
    DUMP,
  ],
  [/^(?:OFPT|NXT)_(?:FLOW_MOD|PACKET_IN|ECHO_RE|ERROR)/m, 'a log of OpenFlow messages', DUMP],
  [/^(?:system|netdev|dummy)@[\w-]+:/m, 'the output of dpctl/show or dpif/show', DUMP],
  [/^ *port +VLAN +MAC +Age/m, 'the output of fdb/show', DUMP],
  [/^\d{4}-\d\d-\d\dT[\d:.]+Z\|\d+\|/m, 'a log of Open vSwitch', DUMP],
  [/^Datapath: .*Pipeline: |^ +table=\d+ *\(\w+ *\), priority=/m, "OVN's logical flows", `${DUMP} for br-int`],
  [/^ *(?:deviceId=of:|id=\w+, state=[A-Z_]+, bytes=)/m, "the output of ONOS's command line", ADOPT],
  [/^\*(?:filter|nat|mangle|raw)$/m, 'the output of iptables-save', 'write its rules as flows'],
  [/^(?:#!.*python|from [\w.]+ import |import [a-z][\w.]*$)/m, 'a Python program', ADOPT],
];

const key = (names: string): string => `(?:["']|^[ -]*)(?:${names})["']?\\s*:`;
const withKeys = (...all: string[]): RegExp =>
  new RegExp(`${all.map((names) => `(?=.*?${key(names)})`).join('')}`, 'msy');

/** A plugin's config may have such keys, so these patterns are tried only on a document with errors. */
const DOCUMENT_FORMATS: readonly ForeignFormat[] = [
  [withKeys('deviceId|treatment', 'selector|treatment|buckets|bands'), "JSON of ONOS's REST API", ADOPT],
  [withKeys('dpid', 'match|actions|buckets|bands'), "JSON of Ryu's REST API", ADOPT],
  [/\s*\{\s*["']\d+["']\s*:\s*\[.*["'](?:actions|buckets|bands)["']/sy, "JSON of Ryu's REST API", ADOPT],
  [
    /(?=.*"(?:[\da-f]{2}:){7}[\da-f]{2}")(?=.*"(?:actions|instructions|instruction_\w+)")/isy,
    "JSON of Floodlight's REST API",
    ADOPT,
  ],
  [withKeys('dps', 'dp_id|interfaces'), "Faucet's configuration", ADOPT],
  [withKeys('headings', 'data'), 'JSON of the Open vSwitch database', DUMP],
  [withKeys('orig', 'info', 'match'), 'JSON of ovs-flowviz', DUMP],
  [withKeys('table_entries', 'action_name'), 'entries for P4Runtime', 'write its rules as flows'],
];

/** Only this much of a file's beginning is searched. */
const SAMPLE_LENGTH = 65_536;
const STRUCTURAL_SPACE = /[\u00a0\u2007\u202f](?<=^[ -]*(?:["']?[\w.:-]+["']?: *)?.)/m;

function formatIn(file: SourceFile, formats: readonly ForeignFormat[]): Diagnostic | undefined {
  const sample = file.text.slice(0, SAMPLE_LENGTH);
  for (const [sign, name, wayOver] of formats) {
    const offset = sample.search(sign);
    if (offset >= 0)
      return { severity: 'error', message: `this is ${name}, not a flow file; ${wayOver}`, at: { file, offset } };
  }
  return undefined;
}

export const foreignText = (file: SourceFile): Diagnostic | undefined => formatIn(file, TEXT_FORMATS);

export const foreignDocument = (file: SourceFile): Diagnostic | undefined => formatIn(file, DOCUMENT_FORMATS);

/** YAML treats a no-break space as a letter, which would silently change a key or the nesting. */
export function noBreakSpaceIn(file: SourceFile): Diagnostic | undefined {
  const offset = file.text.search(STRUCTURAL_SPACE);
  const message =
    'this YAML has a no-break space (U+00A0), as text from a web page has; replace each with a plain space';
  return offset < 0 ? undefined : { severity: 'error', message, at: { file, offset } };
}
