import type { Reader, Writer } from '../codec/bytes.js';
import { type Layout, list, pad, struct, u16, u32 } from '../codec/layout.js';
import {
  checkPackable,
  formatSubfield,
  headerOf,
  packedSubfield,
  parseDestination,
  type Subfield,
} from '../subfield.js';
import { joined, type Span } from '../text/span.js';
import { decimal, printShortPort, shortPort } from '../text/values.js';
import { nicira, row } from './row.js';

// Actions that choose a link by a hash of the packet.

const HASH_FIELDS = [
  'eth_src',
  'symmetric_l4',
  'symmetric_l3l4',
  'symmetric_l3l4+udp',
  'nw_src',
  'nw_dst',
  'symmetric_l3',
];
const MULTIPATH_ALGORITHMS = ['modulo_n', 'hash_threshold', 'hrw', 'iter_hash'];
const BUNDLE_ALGORITHMS = ['active_backup', 'hrw'];
const MAX_MEMBERS = 2048;
const PORT_BITS = 16;

function destinationOf(span: Span, leastBits: number): Subfield {
  const destination = checkPackable(span, parseDestination(span));
  return destination.bits >= leastBits ? destination : span.expected(`at least ${leastBits} bits`);
}

export interface BundleAction {
  readonly algorithm: number;
  readonly fields: number;
  readonly basis: number;
  /** The field that receives the chosen port. Without it, the packet is sent to that port. */
  readonly destination?: Subfield;
  readonly members: readonly number[];
}

const bundleStart = struct({ algorithm: u16, fields: u16, basis: u16, memberType: u32, count: u16 });

function bundleForm(loads: boolean): Layout<BundleAction> {
  return {
    read(reader: Reader): BundleAction {
      const { algorithm, fields, basis, count } = bundleStart.read(reader);
      const destination = packedSubfield.read(reader);
      reader.skip(4);
      return { algorithm, fields, basis, ...(loads && { destination }), members: list(u16, count).read(reader) };
    },
    write(writer: Writer, action: BundleAction): void {
      bundleStart.write(writer, { ...action, memberType: headerOf('nxm_in_port'), count: action.members.length });
      if (action.destination) packedSubfield.write(writer, action.destination);
      writer.zeros(action.destination ? 4 : 10);
      list(u16).write(writer, action.members);
    },
  };
}

function parseBundle(span: Span, loads: boolean): BundleAction {
  const [start, tail] = span.cut(/members|slaves/i.exec(span.text)?.[0] ?? 'members');
  const words = start.words();
  const [fields, basis, algorithm, memberType, destination] = words;
  if (!fields || !basis || !algorithm || !memberType || !tail || words.length !== (loads ? 5 : 4))
    return span.expected(`FIELDS,BASIS,ALGORITHM,ofport,${loads ? 'DESTINATION,' : ''}members:PORT...`);
  memberType.oneOf(['ofport']);
  const members = tail.words(/[^\s,:[\]]+/g);
  members[MAX_MEMBERS]?.expected(`at most ${MAX_MEMBERS} members`);
  return {
    algorithm: algorithm.oneOf(BUNDLE_ALGORITHMS),
    fields: fields.oneOf(HASH_FIELDS),
    basis: decimal(basis, 0xffff),
    ...(destination && { destination: destinationOf(destination, PORT_BITS) }),
    members: members.map(shortPort),
  };
}

export const HASHING_ROWS = {
  nx_multipath: row({
    forms: [
      nicira(
        10,
        struct({
          fields: u16,
          basis: u16,
          _pad: pad(2),
          algorithm: u16,
          maxLink: u16,
          argument: u32,
          _pad2: pad(2),
          destination: packedSubfield,
        }),
      ),
    ],
    keywords: ['multipath'],
    parse(value: Span) {
      const [fields, basis, algorithm, links, argument, destination, extra] = value.words();
      if (!fields || !basis || !algorithm || !links || !argument || !destination || extra)
        return value.expected('FIELDS,BASIS,ALGORITHM,LINKS,ARGUMENT,DESTINATION');
      const count = decimal(links, 0x10000, 1);
      return {
        fields: fields.oneOf(HASH_FIELDS),
        basis: decimal(basis, 0xffff),
        algorithm: algorithm.oneOf(MULTIPATH_ALGORITHMS),
        maxLink: count - 1,
        argument: decimal(argument, 0xffffffff),
        destination: destinationOf(destination, Math.ceil(Math.log2(count))),
      };
    },
    print: ({ fields, basis, algorithm, maxLink, argument, destination }) =>
      `multipath(${[HASH_FIELDS[fields] ?? fields, basis, MULTIPATH_ALGORITHMS[algorithm] ?? algorithm, maxLink + 1, argument, formatSubfield(destination)]})`,
    yang: 'nx-multipath',
    example: 'actions=multipath(symmetric_l3l4+udp,50,hrw,12,0,NXM_NX_REG0[0..3])',
  }),
  nx_bundle: row({
    forms: [nicira(12, bundleForm(false), ({ destination }) => !destination), nicira(13, bundleForm(true))],
    keywords: ['bundle', 'bundle_load'],
    parse: (value, { key }) => parseBundle(value, key.text.toLowerCase() === 'bundle_load'),
    print: ({ algorithm, fields, basis, destination, members }) =>
      `${destination ? 'bundle_load' : 'bundle'}(${joined([
        `${HASH_FIELDS[fields] ?? fields},${basis},${BUNDLE_ALGORITHMS[algorithm] ?? algorithm},ofport`,
        destination && formatSubfield(destination),
        `members:${members.map(printShortPort)}`,
      ])})`,
    example:
      'actions=bundle(eth_src,0,hrw,ofport,members:4,8),bundle_load(nw_dst,7,active_backup,ofport,NXM_NX_REG0[0..15],members:2)',
  }),
};
