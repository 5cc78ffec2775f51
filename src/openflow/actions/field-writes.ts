import { formatHex, ones } from '../addresses.js';
import { paddingTo8, type Reader, type Writer } from '../codec/bytes.js';
import { type Layout, mapped, pad, struct, u16, u64, type ValueOf } from '../codec/layout.js';
import { ONF_EXPERIMENTER, VLAN_PRESENT } from '../constants.js';
import { FIELDS, isWritable } from '../fields.js';
import { type KnownField, type MatchField, matchField, niciraField } from '../match.js';
import {
  fieldOfHeader,
  formatSubfield,
  fullHeader,
  headerOf,
  isExperimental,
  MAX_PACKED_BITS,
  packedSubfield,
  parseDestination,
  parseDestinationBit,
  parseFieldName,
  parseSubfield,
  type Subfield,
} from '../subfield.js';
import type { Span } from '../text/span.js';
import { formatUnknownField, parseUnknownField } from '../text/unknown-field.js';
import { integer, uint16 } from '../text/values.js';
import { type ActionRow, nicira, row } from './row.js';

// Actions that write a field, or save its value.

/** The padding counts towards the action's length, and aligns the action including its four-byte header. */
const setFieldBody: Layout<{ readonly field: MatchField }> = {
  read(reader: Reader): { field: MatchField } {
    const field = matchField.read(reader);
    reader.skip(reader.remaining);
    return { field };
  },
  write(writer: Writer, { field }: { field: MatchField }): void {
    const start = writer.length - 4;
    matchField.write(writer, field);
    writer.zeros(paddingTo8(writer.length - start));
  },
};

function parseSetField(span: Span): { field: MatchField } {
  const [value, name] = span.arrow('VALUE->FIELD');
  if (name.text.startsWith('oxm(')) return { field: parseUnknownField(name, value) };
  const info = parseFieldName(name);
  if (!isWritable(info)) name.expected('a field that can be written');
  const given = info.syntax.parse(value, info);
  if (info.name === 'nw_tos' && given.value & 3n) value.expected('a multiple of 4');
  // A write to a VLAN id implies that the tag is present.
  const tag = info.name === 'vlan_vid' && given.mask === undefined ? VLAN_PRESENT : 0n;
  return { field: { field: info.name, ...given, value: given.value | tag } };
}

function printSetField({ field }: { field: MatchField }): string {
  if (field.field === 'unknown') return `set_field:${formatUnknownField(field).toReversed().join('->')}`;
  const info = FIELDS[field.field];
  return `set_field:${info.syntax.print(field, info)}->${info.names[0]}`;
}

/** Whether `nx_reg_load` can name a field. Other fields need `nx_reg_load2`. */
export function isLoadable(header: number): boolean {
  return !isExperimental(header) && fieldOfHeader(header)?.option === undefined;
}

/** Converts a load to the value and mask of its field. */
export function loadedField({ header, offset, bits }: Subfield, value: bigint): KnownField | undefined {
  const field = fieldOfHeader(header)?.name;
  return field && { field, value: value << BigInt(offset), mask: ones(bits) << BigInt(offset) };
}

function parseLoad(span: Span): { destination: Subfield; value: bigint } {
  const [value, name] = span.arrow('VALUE->FIELD[BITS]');
  const destination = parseDestination(name);
  return { destination, value: integer(value, destination.bits) };
}

const moveRanges = { bits: u16, sourceOffset: u16, destinationOffset: u16 };
const moveHeaders = { sourceHeader: fullHeader, destinationHeader: fullHeader };
const move = struct({ ...moveRanges, ...moveHeaders });
type Move = ValueOf<typeof move>;

/** The index of OpenFlow 1.5's copy-field among the forms of `nx_reg_move`. */
export const COPY_FIELD_FORM = 2;

export function moveOf(source: Subfield, destination: Subfield): Move {
  return {
    bits: source.bits,
    sourceOffset: source.offset,
    destinationOffset: destination.offset,
    sourceHeader: source.header,
    destinationHeader: destination.header,
  };
}

export function moveEnds({ bits, ...ends }: Move): { source: Subfield; destination: Subfield } {
  return {
    source: { header: ends.sourceHeader, offset: ends.sourceOffset, bits },
    destination: { header: ends.destinationHeader, offset: ends.destinationOffset, bits },
  };
}

function parseMove(span: Span): Move {
  const [from, to] = span.arrow('FIELD[BITS]->FIELD[BITS]');
  const [source, destination] = [parseSubfield(from), parseDestination(to)];
  return source.bits === destination.bits
    ? moveOf(source, destination)
    : to.expected(`${source.bits} bits, as in the source`);
}

const stackSubfield: Layout<Subfield> = struct({ offset: u16, header: fullHeader, bits: u16 });

/**
 * OpenFlow 1.1's action that sets a port of whichever protocol the packet has. A bucket needs it, having no match that
 * names the protocol.
 */
function transportPort(code: number, keyword: string): Omit<ActionRow<{ readonly port: number }>, 'example'> {
  return {
    forms: [{ code, isExtension: true, body: struct({ port: u16 }) }],
    keywords: [keyword],
    parse: (value) => ({ port: uint16(value) }),
    print: ({ port }) => `${keyword}:${port}`,
    inSet: true,
  };
}

export const FIELD_WRITE_ROWS = {
  set_field: row({
    forms: [{ code: 25, body: setFieldBody }],
    keywords: ['set_field'],
    parse: parseSetField,
    print: printSetField,
    inSet: true,
    yang: 'set-field',
    example: 'ip actions=set_field:192.0.2.1->ip_dst,set_field:0x10/0xf0->reg3',
  }),
  nx_reg_load: row({
    forms: [nicira(7, struct({ destination: packedSubfield, value: u64 }))],
    keywords: ['load'],
    parse(value: Span) {
      const load = parseLoad(value);
      return load.destination.bits <= MAX_PACKED_BITS && isLoadable(load.destination.header) ? load : undefined;
    },
    print: ({ destination, value }) => `load:${formatHex(value)}->${formatSubfield(destination)}`,
    inSet: true,
    yang: 'nx-reg-load',
    example: 'actions=load:0x5->NXM_NX_REG0[4..7]',
  }),
  nx_reg_load2: row({
    forms: [nicira(33, struct({ field: niciraField }))],
    keywords: ['load'],
    parse(span: Span) {
      const { destination, value } = parseLoad(span);
      return {
        field: loadedField(destination, value) ?? span.expected(`a known field, or at most ${MAX_PACKED_BITS} bits`),
      };
    },
    print: printSetField,
    inSet: true,
    example: 'actions=load:0x5->NXM_NX_TUN_METADATA0[8..15]',
  }),
  nx_reg_move: row({
    forms: [
      nicira(6, move),
      {
        code: 3200,
        experimenter: ONF_EXPERIMENTER,
        isExtension: true,
        body: struct({ _pad: pad(2), ...moveRanges, _pad2: pad(2), ...moveHeaders }),
      },
      { code: 28, isExtension: true, body: struct({ ...moveRanges, _pad: pad(2), ...moveHeaders }) },
    ],
    keywords: ['move'],
    parse: parseMove,
    print: (action) => `move:${Object.values(moveEnds(action)).map(formatSubfield).join('->')}`,
    inSet: true,
    yang: 'nx-reg-move',
    example: 'ipv6 actions=move:NXM_NX_IPV6_SRC[]->NXM_NX_XXREG0[],move:NXM_OF_ETH_SRC[0..7]->OXM_OF_PKT_REG4[32..39]',
  }),
  nx_stack_push: row({
    forms: [nicira(27, struct({ source: stackSubfield }))],
    keywords: ['push'],
    parse: (value) => ({ source: parseSubfield(value) }),
    print: ({ source }) => `push:${formatSubfield(source)}`,
    example: 'actions=push:NXM_NX_XXREG0[]',
  }),
  nx_stack_pop: row({
    forms: [nicira(28, struct({ destination: stackSubfield }))],
    keywords: ['pop'],
    parse: (value) => ({ destination: parseDestination(value) }),
    print: ({ destination }) => `pop:${formatSubfield(destination)}`,
    example: 'actions=push:NXM_OF_IN_PORT[],pop:NXM_NX_REG2[0..15]',
  }),
  nx_delete_field: row({
    forms: [nicira(50, struct({ header: fullHeader, _pad: pad(6) }))],
    keywords: ['delete_field'],
    parse(value: Span) {
      const { name, option } = parseFieldName(value);
      return option === undefined ? value.expected('one of the tun_metadata fields') : { header: headerOf(name) };
    },
    print: ({ header }) => `delete_field:${fieldOfHeader(header)?.names[0] ?? formatHex(header)}`,
    example: 'actions=delete_field:tun_metadata0',
  }),
  nx_check_pkt_larger: row({
    forms: [
      nicira(
        49,
        mapped(
          struct({ length: u16, offset: u16, header: fullHeader }),
          ({ length, ...place }) => ({ length, destination: { ...place, bits: 1 } as Subfield }),
          ({ length, destination }) => ({ length, ...destination }),
        ),
      ),
    ],
    keywords: ['check_pkt_larger'],
    parse(value: Span) {
      const [length, name] = value.arrow('(LENGTH)->FIELD[BIT]');
      const destination = parseDestinationBit(name);
      return { length: uint16(length.cut(')')[0]), destination };
    },
    print: ({ length, destination }) => `check_pkt_larger(${length})->${formatSubfield(destination)}`,
    example: 'actions=check_pkt_larger(1500)->NXM_NX_REG9[1]',
  }),
  set_tp_src: row({ ...transportPort(9, 'mod_tp_src'), example: 'udp actions=mod_tp_src:53' }),
  set_tp_dst: row({ ...transportPort(10, 'mod_tp_dst'), example: 'tcp actions=mod_tp_dst:8080' }),
};
