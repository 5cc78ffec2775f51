import { formatHex } from '../addresses.js';
import { CodecError, paddingTo8, type Reader, type Writer } from '../codec/bytes.js';
import { empty, type Layout, list, pad, struct, u16, u32 } from '../codec/layout.js';
import { EtherType, PacketType } from '../constants.js';
import { NEEDS_NSH } from '../prerequisites.js';
import { type Pair, readArguments, type Span } from '../text/span.js';
import { hexBytes, inRange, uint8, uint16 } from '../text/values.js';
import { bare, nicira, row } from './row.js';

// Generic encapsulation, which changes a packet's type.

type NshProperty =
  { readonly mdType: number } | { readonly tlvClass: number; readonly tlvType: number; readonly data: Buffer };

const NSH_CLASS = 4;
const MD_TYPE = 1;
const TLV = 2;
const MAX_TLV_BYTES = 125;

const nshProperty: Layout<NshProperty> = {
  read(reader: Reader): NshProperty {
    const [propertyClass, type, length] = [reader.uint(2), reader.uint(1), reader.uint(1)];
    const body = reader.take(length + paddingTo8(length) - 4);
    if (propertyClass !== NSH_CLASS || (type !== MD_TYPE && type !== TLV))
      throw new CodecError('encap has an unknown property');
    if (type === MD_TYPE) return { mdType: body.uint(1) };
    return { tlvClass: body.uint(2), tlvType: body.uint(1), data: body.bytes(body.uint(1)) };
  },
  write(writer: Writer, property: NshProperty): void {
    writer.uint(2, NSH_CLASS);
    if ('mdType' in property) {
      for (const byte of [MD_TYPE, 5, property.mdType, 0, 0, 0]) writer.uint(1, byte);
      return;
    }
    const { length } = property.data;
    writer.uint(1, TLV);
    writer.uint(1, 8 + length + paddingTo8(length));
    writer.uint(2, property.tlvClass);
    writer.uint(1, property.tlvType);
    writer.uint(1, length);
    writer.bytes(property.data);
    writer.zeros(paddingTo8(length));
  },
};

function parseProperty({ key, value }: Pair): NshProperty {
  if (key.oneOf(['md_type', 'tlv']) === 0) return { mdType: inRange(value, 1, 2) };
  const [tlvClass, tlvType, digits, extra] = value.words();
  if (!tlvClass || !tlvType || !digits?.text.startsWith('0x') || extra) return value.expected('CLASS,TYPE,0xVALUE');
  // A dump omits the first digit if it is 0.
  const lone = digits.text.length % 2;
  const data = Buffer.concat([
    lone ? Buffer.of(uint8(digits.slice(0, 3))) : Buffer.of(),
    hexBytes(digits.slice(2 + lone)),
  ]);
  if (data.length > MAX_TLV_BYTES) digits.expected(`at most ${MAX_TLV_BYTES} bytes`);
  return { tlvClass: uint16(tlvClass), tlvType: uint8(tlvType), data };
}

function printProperty(property: NshProperty): string {
  if ('mdType' in property) return `md_type=${property.mdType}`;
  const digits = property.data.toString('hex').replace(/^0(?!0)/, '');
  return `tlv(${formatHex(property.tlvClass, 4)},${property.tlvType},0x${digits})`;
}

const HEADERS: Readonly<Record<string, number>> = {
  ethernet: PacketType.ETHERNET,
  nsh: PacketType.BY_ETHERTYPE + EtherType.NSH,
  mpls: PacketType.BY_ETHERTYPE + EtherType.MPLS,
  mpls_mc: PacketType.BY_ETHERTYPE + EtherType.MPLS_MULTICAST,
};

function parsePacketType(span: Span): number {
  const { ns, type } = readArguments(span, { ns: uint16, type: uint16 });
  return ns === undefined || type === undefined ? span.expected('ns=NAMESPACE,type=TYPE') : ns * 0x10000 + type;
}

export const ENCAP_ROWS = {
  nx_encap: row({
    forms: [nicira(46, struct({ headerSize: u16, packetType: u32, properties: list(nshProperty) }))],
    keywords: ['encap'],
    parse(value: Span) {
      const [header, extra] = value.pairs();
      if (!header || extra) return value.expected('one header, such as nsh(md_type=1)');
      const packetType = header.key.lookUp(HEADERS);
      if (packetType !== HEADERS.nsh && !header.value.isEmpty) header.value.expected('no properties');
      return { headerSize: 0, packetType, properties: header.value.pairs().map(parseProperty) };
    },
    print({ packetType, properties }) {
      const header = Object.keys(HEADERS).find((name) => HEADERS[name] === packetType) ?? formatHex(packetType);
      return `encap(${header}${properties.length > 0 ? `(${properties.map(printProperty)})` : ''})`;
    },
    inSet: true,
    yang: { container: 'nx-encap', leaves: { packetType: 'packet-type' }, defaults: { headerSize: 0, properties: [] } },
    example: 'actions=encap(nsh(md_type=2,tlv(0x1000,10,0x12345678))),encap(ethernet)',
  }),
  nx_decap: row({
    forms: [nicira(47, struct({ _pad: pad(2), packetType: u32 }))],
    keywords: ['decap'],
    parse: (value) => ({
      packetType: readArguments(value, { packet_type: parsePacketType }).packet_type ?? PacketType.NEXT_PROTOCOL,
    }),
    print: ({ packetType }) =>
      packetType === PacketType.NEXT_PROTOCOL
        ? 'decap()'
        : `decap(packet_type(ns=${packetType >>> 16},type=${formatHex(packetType & 0xffff)}))`,
    inSet: true,
    yang: {
      container: 'nx-decap',
      leaves: { packetType: 'packet-type' },
      defaults: { packetType: PacketType.NEXT_PROTOCOL },
    },
    example: 'mpls actions=decap(),decap(packet_type(ns=1,type=0x800))',
  }),
  nx_dec_nsh_ttl: row({
    forms: [nicira(48, empty)],
    ...bare('dec_nsh_ttl'),
    needs: NEEDS_NSH,
    inSet: true,
    yang: { container: 'nx-dec-nsh-ttl', leaves: {} },
    example: 'dl_type=0x894f actions=dec_nsh_ttl',
  }),
};
