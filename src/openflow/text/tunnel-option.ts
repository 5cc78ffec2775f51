import { formatHex } from '../addresses.js';
import { MAX_OPTION_BYTES, OPTION_COUNT, type TunnelOption } from '../messages/tunnel-option.js';
import { readArguments, Span } from './span.js';
import { decimal, uint8, uint16 } from './values.js';

const FORM = '{class=CLASS,type=TYPE,len=BYTES}->tun_metadataINDEX';

/** Formats a tunnel option as `ovs-ofctl add-tlv-map` accepts it. */
export function formatTunnelOption({ optionClass, optionType, length, index }: TunnelOption): string {
  return `{class=${formatHex(optionClass)},type=${formatHex(optionType)},len=${length}}->tun_metadata${index}`;
}

function parseLength(span: Span): number {
  const length = uint8(span);
  return length % 4 === 0 && length <= MAX_OPTION_BYTES
    ? length
    : span.expected(`a multiple of 4, up to ${MAX_OPTION_BYTES}`);
}

function parseOne(span: Span): TunnelOption {
  const [braced, field] = span.arrow(FORM);
  if (!/^\{.*\}$/.test(braced.text) || !field.text.startsWith('tun_metadata')) span.expected(FORM);
  const given = readArguments(braced.slice(1, braced.text.length - 1), {
    class: uint16,
    type: uint8,
    len: parseLength,
  });
  if (given.class === undefined || given.type === undefined || given.len === undefined) return span.expected(FORM);
  const index = decimal(field.slice('tun_metadata'.length), OPTION_COUNT - 1);
  return { optionClass: given.class, optionType: given.type, length: given.len, index };
}

/** Parses one tunnel option, or several separated by commas. */
export function parseTunnelOptions(text: string): TunnelOption[] {
  return Span.of(text)
    .words(/\{[^{}]*\}\s*->\s*[^\s,]*|[^\s,]+/g)
    .map(parseOne);
}
