import { formatHex } from '../addresses.js';
import { DEFAULT_PRIORITY } from '../constants.js';
import type { Flow } from '../messages/flow.js';
import { formatMatch } from './format-match.js';
import { formatInstructions, parseInstructions } from './instructions.js';
import { MATCH_KEYWORDS, MatchBuilder } from './parse-match.js';
import { flag, flagBits, flagNames, joined, readArguments, Span, type TextContext } from './span.js';
import { tableId, uint16, uint64 } from './values.js';

/** The flag names, from the lowest bit. */
export const FLAG_NAMES = [
  'send_flow_rem',
  'check_overlap',
  'reset_counts',
  'no_packet_counts',
  'no_byte_counts',
] as const;

/** The statistics in a dump, and the keyword with which a line may ask for an addition. */
export const IGNORED_WORDS: readonly string[] = [
  'duration',
  'n_packets',
  'n_bytes',
  'idle_age',
  'hard_age',
  'no_readonly_table',
  'allow_hidden_fields',
  'add',
];

const READERS = {
  table: (value: Span) => value,
  priority: uint16,
  cookie: uint64,
  idle_timeout: uint16,
  hard_timeout: uint16,
  importance: uint16,
  ...(Object.fromEntries(FLAG_NAMES.map((name) => [name, flag])) as Record<(typeof FLAG_NAMES)[number], typeof flag>),
};

/** Formats a flow as `ovs-ofctl dump-flows --no-stats` does. */
export function formatFlow(flow: Flow): string {
  const parts = [
    flow.cookie !== 0n && `cookie=${formatHex(flow.cookie)},`,
    flow.tableId !== 0 && `table=${flow.tableId},`,
    flow.idleTimeout > 0 && `idle_timeout=${flow.idleTimeout},`,
    flow.hardTimeout > 0 && `hard_timeout=${flow.hardTimeout},`,
    ...flagNames(FLAG_NAMES, flow.flags),
    flow.importance && `importance=${flow.importance},`,
    joined([flow.priority !== DEFAULT_PRIORITY && `priority=${flow.priority}`, formatMatch(flow.match)]),
    `actions=${formatInstructions(flow.instructions)}`,
  ];
  return joined(parts, ' ');
}

/** Reads a number that both the text and the entry's path may give, and checks that they agree. */
export function agreed(
  span: Span | undefined,
  read: (span: Span) => number,
  what: string,
  inPath?: number,
): number | undefined {
  if (!span) return inPath;
  return (inPath ?? read(span)) === read(span)
    ? read(span)
    : span.expected(`${what} ${inPath}, as in the entry's path`);
}

export function refuseCommand(key: Span): void {
  if (/^(?:delete|modify)(?:_strict)?$|^(?:insert|remove)_bucket$/.test(key.text))
    key.fail(`"${key.text}" is a command, but config says what is to be there; edit or remove the entry itself`);
}

/** Parses a line of `ovs-ofctl add-flows` or of a dump. `inTable` is the flow's table, if known. */
export function parseFlow(text: string, inTable?: number, context?: TextContext): Flow {
  const span = Span.of(text, context);
  const [divide] = span.words(/\bactions?\s*=/g);
  const builder = new MatchBuilder();
  let unknownName: Span | undefined;
  const given = readArguments(span.slice(0, divide?.start), READERS, (pair) => {
    const { key, value } = pair;
    // `oxm(1:2)=0x03` is split into two pairs, of which the second has no key.
    if (unknownName) builder.addUnknown(unknownName, key.isEmpty ? value : key.expected('= and bytes'));
    else if (key.text !== 'oxm' && builder.add(pair) === 'not-a-field' && !IGNORED_WORDS.includes(key.text)) {
      refuseCommand(key);
      key.expected(divide ? 'a field' : 'a field, or "actions="', [
        ...MATCH_KEYWORDS,
        ...Object.keys(READERS),
        'actions',
      ]);
    }
    unknownName = key.text === 'oxm' ? span.slice(key.start, value.end + 1) : undefined;
  });
  unknownName?.fail('expected = and bytes behind it');
  if (!divide) return span.slice(text.length).expected('"actions="');
  const match = builder.build();
  const table = agreed(given.table, tableId, 'table', inTable) ?? 0;
  return {
    tableId: table,
    priority: given.priority ?? DEFAULT_PRIORITY,
    match,
    cookie: given.cookie ?? 0n,
    idleTimeout: given.idle_timeout ?? 0,
    hardTimeout: given.hard_timeout ?? 0,
    flags: flagBits(FLAG_NAMES, given),
    ...(given.importance ? { importance: given.importance } : {}),
    instructions: parseInstructions(span.slice(divide.end).pairs(), table, match),
  };
}
