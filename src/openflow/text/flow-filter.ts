import type { Match } from '../match.js';
import { MATCH_KEYWORDS, MatchBuilder } from './parse-match.js';
import { readArguments, Span, type TextContext } from './span.js';
import { port, tableId, uint16, uint32, uint64 } from './values.js';

export interface FlowFilter {
  readonly match: Match;
  readonly table?: number;
  readonly priority?: number;
  /** The flow must have an output to this port, or to this group. */
  readonly out_port?: number;
  readonly out_group?: number;
  readonly cookie?: { readonly value: bigint; readonly mask: bigint };
}

function maskedCookie(span: Span): FlowFilter['cookie'] {
  const slash = span.text.indexOf('/');
  if (slash < 0) return { value: uint64(span), mask: -1n };
  const mask = span.slice(slash + 1);
  return { value: uint64(span.slice(0, slash)), mask: mask.text === '-1' ? -1n : uint64(mask) };
}

/**
 * Parses a filter of `ovs-ofctl del-flows`. Anything that would be ignored is refused, since ignoring it would select
 * more flows.
 */
export function parseFlowFilter(text: string, context?: TextContext): FlowFilter {
  const builder = new MatchBuilder();
  const readers = { table: tableId, priority: uint16, cookie: maskedCookie, out_port: port, out_group: uint32 };
  const given = readArguments(Span.of(text, context), readers, (pair) => {
    if (builder.add(pair) === 'not-a-field') pair.key.expected('a field', [...MATCH_KEYWORDS, ...Object.keys(readers)]);
  });
  return { ...given, match: builder.build() };
}
