import { formatHex, formatIpv4, formatIpv6 } from './addresses.js';
import { CodecError, paddingTo8, Reader, Writer } from './bytes.js';
import { portName } from './constants.js';
import { empty, type Layout, pad, rest, struct, u8, u16, u32, u64, type Variant, Variants } from './layout.js';
import { formatLearn, learn } from './learn.js';
import { formatSubfield, packRange, type Subfield, unpackRange } from './subfield.js';

export const NICIRA_EXPERIMENTER = 0x2320;
/** In `nx_resubmit` and `nx_conntrack`. */
export const NO_TABLE = 0xff;
export const SAME_PORT = 0xfff8;

const subfield: Layout<Subfield> = {
  read(reader: Reader): Subfield {
    const range = reader.uint(2);
    return unpackRange(reader.uint(4), range);
  },
  write(writer: Writer, value: Subfield): void {
    if (value.bits < 1 || value.bits > 64)
      throw new CodecError(`this action takes 1 to 64 bits of a field, not ${value.bits}`);
    writer.uint(2, packRange(value));
    writer.uint(4, value.header);
  },
};

/** The optional bounds of a translation with their sizes, in the order of the bits that announce them. */
export const NAT_BOUNDS = [
  ['ipv4Min', 4],
  ['ipv4Max', 4],
  ['ipv6Min', 16],
  ['ipv6Max', 16],
  ['portMin', 2],
  ['portMax', 2],
] as const;
export type NatRange = Partial<Record<(typeof NAT_BOUNDS)[number][0], bigint>>;

export function natRangeBits(range: NatRange): number {
  return NAT_BOUNDS.reduce((bits, [name], index) => bits | (Number(range[name] !== undefined) << index), 0);
}

const natRange: Layout<NatRange> = {
  read(reader: Reader): NatRange {
    const present = reader.uint(2);
    return Object.fromEntries(
      NAT_BOUNDS.filter((_, index) => (present >> index) & 1).map(([name, size]) => [name, reader.bigUint(size)]),
    );
  },
  write(writer: Writer, range: NatRange): void {
    writer.uint(2, natRangeBits(range));
    for (const [name, size] of NAT_BOUNDS) if (range[name] !== undefined) writer.bigUint(size, range[name]);
  },
};

/** By subtype. Trailing padding is implied. */
const NICIRA_ROWS = {
  nx_reg_move: {
    code: 6,
    body: struct({ bits: u16, sourceOffset: u16, destinationOffset: u16, sourceHeader: u32, destinationHeader: u32 }),
  },
  nx_reg_load: { code: 7, body: struct({ destination: subfield, value: u64 }) },
  nx_multipath: {
    code: 10,
    body: struct({
      fields: u16,
      basis: u16,
      _pad: pad(2),
      algorithm: u16,
      maxLink: u16,
      argument: u32,
      _pad2: pad(2),
      destination: subfield,
    }),
  },
  nx_resubmit: { code: 14, body: struct({ inPort: u16, tableId: u8 }) },
  nx_output_reg: { code: 15, body: struct({ source: subfield, maxLength: u16 }) },
  nx_learn: { code: 16, body: learn },
  nx_fin_timeout: { code: 19, body: struct({ idleTimeout: u16, hardTimeout: u16 }) },
  /** With a `zoneHeader`, `zone` is a packed range of that field. `nested` holds encoded actions. */
  nx_conntrack: {
    code: 35,
    body: struct({ flags: u16, zoneHeader: u32, zone: u16, tableId: u8, _pad: pad(3), alg: u16, nested: rest }),
  },
  nx_nat: { code: 36, body: struct({ _pad: pad(2), flags: u16, range: natRange }) },
  nx_ct_clear: { code: 43, body: empty },
};

export type NiciraAction = Variant<typeof NICIRA_ROWS>;
export type NiciraActionOf<T extends NiciraAction['type']> = Extract<NiciraAction, { type: T }>;

const variants = new Variants(NICIRA_ROWS);

export function isNiciraAction(action: { readonly type: string }): action is NiciraAction {
  return action.type in NICIRA_ROWS;
}

/** The part of an experimenter action that follows the experimenter id. */
export function encodeNicira(action: NiciraAction): Buffer {
  const writer = new Writer();
  writer.uint(2, variants.codeOf(action));
  variants.writeBody(writer, action);
  writer.zeros(paddingTo8(writer.length));
  return writer.finish();
}

/** Undefined unless the action is one that we would write in just these bytes. Anything else passes through as it is. */
export function decodeNicira(data: Buffer): NiciraAction | undefined {
  try {
    const reader = new Reader(data);
    const action = variants.readBody(reader.uint(2), reader);
    return action.type !== 'unknown' && encodeNicira(action).equals(data) ? action : undefined;
  } catch (error) {
    if (error instanceof CodecError) return undefined;
    throw error;
  }
}

const HASH_FIELDS = [
  'eth_src',
  'symmetric_l4',
  'symmetric_l3l4',
  'symmetric_l3l4+udp',
  'nw_src',
  'nw_dst',
  'symmetric_l3',
];
const HASH_ALGORITHMS = ['modulo_n', 'hash_threshold', 'hrw', 'iter_hash'];
const HELPERS: Readonly<Record<number, string>> = { 21: 'ftp', 69: 'tftp' };

/** These actions have the 16-bit ports of OpenFlow 1.0. */
const shortPortName = (port: number): string => portName(port >= 0xff00 ? port + 0xffff0000 : port);

function formatResubmit({ inPort, tableId }: NiciraActionOf<'nx_resubmit'>): string {
  if (inPort !== SAME_PORT && tableId === NO_TABLE) return `resubmit:${shortPortName(inPort)}`;
  return `resubmit(${inPort === SAME_PORT ? '' : shortPortName(inPort)},${tableId === NO_TABLE ? '' : tableId})`;
}

function formatNat({ flags, range }: NiciraActionOf<'nx_nat'>): string {
  const span = (format: (value: bigint) => string, ...bounds: (bigint | undefined)[]): string =>
    bounds.flatMap((bound) => (bound === undefined ? [] : format(bound))).join('-');
  const addresses =
    span(formatIpv4, range.ipv4Min, range.ipv4Max) ||
    span((value) => `[${formatIpv6(value)}]`, range.ipv6Min, range.ipv6Max);
  const target = [addresses, span(String, range.portMin, range.portMax)].filter(Boolean).join(':');
  const [first, ...others] = ['src', 'dst', 'persistent', 'hash', 'random'].filter((_, index) => (flags >> index) & 1);
  return first ? `nat(${[target ? `${first}=${target}` : first, ...others]})` : 'nat';
}

function formatConntrack(
  { flags, zoneHeader, zone, tableId, alg, nested }: NiciraActionOf<'nx_conntrack'>,
  formatNested: (data: Buffer) => string[],
): string {
  const actions = formatNested(nested);
  const nat = actions[0]?.startsWith('nat') && actions.shift();
  const parts = [
    flags & 1 && 'commit',
    flags & 2 && 'force',
    tableId !== NO_TABLE && `table=${tableId}`,
    zoneHeader ? `zone=${formatSubfield(unpackRange(zoneHeader, zone))}` : zone && `zone=${zone}`,
    nat,
    actions.length > 0 && `exec(${actions})`,
    alg && `alg=${HELPERS[alg] ?? alg}`,
  ];
  return `ct(${parts.filter(Boolean)})`;
}

export function moveEnds({ bits, ...move }: NiciraActionOf<'nx_reg_move'>): {
  source: Subfield;
  destination: Subfield;
} {
  return {
    source: { header: move.sourceHeader, offset: move.sourceOffset, bits },
    destination: { header: move.destinationHeader, offset: move.destinationOffset, bits },
  };
}

export function formatNicira(action: NiciraAction, formatNested: (data: Buffer) => string[]): string {
  switch (action.type) {
    case 'nx_reg_move':
      return `move:${Object.values(moveEnds(action)).map(formatSubfield).join('->')}`;
    case 'nx_reg_load':
      return `load:${formatHex(action.value)}->${formatSubfield(action.destination)}`;
    case 'nx_multipath':
      return `multipath(${[HASH_FIELDS[action.fields] ?? action.fields, action.basis, HASH_ALGORITHMS[action.algorithm] ?? action.algorithm, action.maxLink + 1, action.argument, formatSubfield(action.destination)]})`;
    case 'nx_resubmit':
      return formatResubmit(action);
    case 'nx_output_reg':
      return `output:${formatSubfield(action.source)}`;
    case 'nx_learn':
      return formatLearn(action);
    case 'nx_fin_timeout':
      return `fin_timeout(${[action.idleTimeout && `idle_timeout=${action.idleTimeout}`, action.hardTimeout && `hard_timeout=${action.hardTimeout}`].filter(Boolean)})`;
    case 'nx_conntrack':
      return formatConntrack(action, formatNested);
    case 'nx_nat':
      return formatNat(action);
    case 'nx_ct_clear':
      return 'ct_clear';
  }
}
