import {
  bigintIn,
  itemsIn,
  type MemberName,
  type ModelData,
  numberIn,
  objectIn,
  stringIn,
} from '../../../model/data.js';
import { NAT_BOUNDS, type NatRange, natRangeBits } from '../../../openflow/actions/conntrack.js';
import { NO_TABLE } from '../../../openflow/actions/control.js';
import { isLoadable, loadedField, moveOf } from '../../../openflow/actions/field-writes.js';
import type { LearnSpec } from '../../../openflow/actions/learn.js';
import { type Action, encodeActions } from '../../../openflow/actions.js';
import { parseIpv4, parseIpv6 } from '../../../openflow/addresses.js';
import { DEFAULT_PRIORITY } from '../../../openflow/constants.js';
import { ALL_FIELDS } from '../../../openflow/fields.js';
import { headerOf, preferredHeader, type Subfield, unpackRange, widthOfHeader } from '../../../openflow/subfield.js';
import { registerOf } from './bindings.js';
import { chosenCase, InvalidRule, required, requiredNumber, withErrorContext } from './invalid.js';

/** The leaves that name a field in `src` and `dst`, apart from `nx-reg`. */
const FIELD_LEAVES: ReadonlyMap<string, number> = new Map(
  ALL_FIELDS.flatMap(({ name, yang }) => (yang?.subfield ? [[yang.subfield, headerOf(name)]] : [])),
);

/**
 * Returns the header of the field that a `src` or `dst` names. The leaves are cases of one choice, so at most one is
 * set.
 */
function headerNamedIn(place: ModelData): number | undefined {
  for (const member in place)
    if (FIELD_LEAVES.has(member) && place[member as MemberName]) return FIELD_LEAVES.get(member);
  return undefined;
}

export const HASH_FIELDS: readonly string[] = ['NX_HASH_FIELDS_ETH_SRC', 'NX_HASH_FIELDS_SYMMETRIC_L4'];
export const HASH_ALGORITHMS: readonly string[] = [
  'NX_MP_ALG_MODULO_N',
  'NX_MP_ALG_HASH_THRESHOLD',
  'NX_MP_ALG_HRW',
  'NX_MP_ALG_ITER_HASH',
];
export const WHOLE_CT_MARK: Subfield = { header: headerOf('ct_mark'), offset: 0, bits: 32 };
/** Bits 0 to 15 as a packed range. A zone that comes from a field must have that width. */
const LOW_16_BITS = 15;

/** For each kind of learn spec: its use, and the prefixes of the leaves for its source and its destination. */
export const LEARN_SPECS: ReadonlyMap<string, { use: LearnSpec['use']; from?: 'src'; to?: 'src' | 'dst' }> = new Map([
  ['flow-mod-add-match-from-field', { use: 'match', from: 'src', to: 'dst' }],
  ['flow-mod-add-match-from-value', { use: 'match', to: 'src' }],
  ['flow-mod-copy-field-into-field', { use: 'load', from: 'src', to: 'dst' }],
  ['flow-mod-copy-value-into-field', { use: 'load', to: 'dst' }],
  ['flow-mod-output-to-port', { use: 'output', from: 'src' }],
]);

const numberOrZero = (body: ModelData, leaf: MemberName): number => numberIn(body, leaf) ?? 0;

function subfield(body: ModelData, member: 'src' | 'dst'): Subfield {
  const place = required(objectIn(body, member), member);
  const register = stringIn(place, 'nx-reg');
  const header = register ? headerOf(registerOf(register)) : headerNamedIn(place);
  if (header === undefined) throw new InvalidRule(`"${member}" names no field`);
  const width = widthOfHeader(header);
  const range = numberIn(place, 'ofs_nbits');
  const start = numberOrZero(place, 'start');
  const { offset, bits } =
    range === undefined
      ? { offset: start, bits: (numberIn(place, 'end') ?? width - 1) - start + 1 }
      : unpackRange(header, range);
  if (bits < 1 || offset + bits > width)
    throw new InvalidRule(
      `"${member}" names bits ${offset} to ${offset + bits - 1} of a field that has bits 0 to ${width - 1}`,
    );
  return { header, offset, bits };
}

function load(body: ModelData): Action {
  const destination = subfield(body, 'dst');
  const value = required(bigintIn(body, 'value'), 'value');
  if (value >> BigInt(destination.bits) > 0n)
    throw new InvalidRule(`"value" ${value} does not fit in ${destination.bits} bits`);
  const field = isLoadable(destination.header) ? undefined : loadedField(destination, value);
  return field ? { type: 'nx_reg_load2', field } : { type: 'nx_reg_load', destination, value };
}

function move(body: ModelData): Action {
  const [source, destination] = [subfield(body, 'src'), subfield(body, 'dst')];
  if (source.bits !== destination.bits)
    throw new InvalidRule(`"src" has ${source.bits} bits, but "dst" has ${destination.bits}`);
  return { type: 'nx_reg_move', ...moveOf(source, destination) };
}

function multipath(body: ModelData): Action {
  return {
    type: 'nx_multipath',
    fields: HASH_FIELDS.indexOf(required(stringIn(body, 'fields'), 'fields')),
    basis: numberIn(body, 'basis') ?? 1024,
    algorithm: HASH_ALGORITHMS.indexOf(required(stringIn(body, 'algorithm'), 'algorithm')),
    maxLink: requiredNumber(body, 'max-link'),
    argument: numberOrZero(body, 'arg'),
    destination: subfield(body, 'dst'),
  };
}

function nat(body: ModelData): Action {
  const given: NatRange = {};
  for (const end of ['Min', 'Max'] as const) {
    const address = stringIn(body, `ip-address-${end === 'Min' ? 'min' : 'max'}`);
    const port = numberIn(body, `port-${end === 'Min' ? 'min' : 'max'}`);
    if (address?.includes(':')) given[`ipv6${end}`] = parseIpv6(address);
    else if (address) given[`ipv4${end}`] = parseIpv4(address);
    // Clients write 0 for a port that is not set.
    if (port) given[`port${end}`] = BigInt(port);
  }
  const present = numberIn(body, 'range_present') ?? natRangeBits(given);
  if (present & ~natRangeBits(given))
    throw new InvalidRule(`"range_present" ${present} announces a bound that is not given`);
  const range = Object.fromEntries(
    NAT_BOUNDS.filter((_, index) => (present >> index) & 1).map(([name]) => [name, given[name]]),
  );
  return { type: 'nx_nat', flags: numberOrZero(body, 'flags'), range };
}

function conntrack(body: ModelData): Action {
  const nested = itemsIn(body, 'ct-actions').map(
    (item): Action =>
      withErrorContext('ct-actions', item.order, () => {
        const [name, inner] = chosenCase(item);
        return name === 'nx-action-nat'
          ? nat(inner)
          : { type: 'nx_reg_load', destination: WHOLE_CT_MARK, value: BigInt(requiredNumber(inner, 'ct-mark')) };
      }),
  );
  return {
    type: 'nx_conntrack',
    flags: numberOrZero(body, 'flags'),
    zoneHeader: preferredHeader(numberOrZero(body, 'zone-src')),
    zone: numberIn(body, 'conntrack-zone') ?? (body['zone-src'] ? LOW_16_BITS : 0),
    tableId: numberIn(body, 'recirc-table') ?? NO_TABLE,
    alg: 0,
    nested: encodeActions(nested),
  };
}

function learnSpec(item: ModelData): LearnSpec {
  const [name, body] = chosenCase(item);
  const { use, from, to } = required(LEARN_SPECS.get(name), name);
  const place = (prefix: 'src' | 'dst'): Omit<Subfield, 'bits'> => ({
    header: preferredHeader(requiredNumber(body, `${prefix}-field`)),
    offset: numberOrZero(body, `${prefix}-ofs`),
  });
  return {
    use,
    bits: requiredNumber(body, 'flow-mod-num-bits'),
    source: from ? place(from) : BigInt(requiredNumber(body, 'value')),
    destination: to && place(to),
  };
}

function learn(body: ModelData): Action {
  return {
    type: 'nx_learn',
    tableId: requiredNumber(body, 'table-id'),
    priority: numberIn(body, 'priority') ?? DEFAULT_PRIORITY,
    cookie: bigintIn(body, 'cookie') ?? 0n,
    flags: numberOrZero(body, 'flags'),
    idleTimeout: numberOrZero(body, 'idle-timeout'),
    hardTimeout: numberOrZero(body, 'hard-timeout'),
    finIdleTimeout: numberOrZero(body, 'fin-idle-timeout'),
    finHardTimeout: numberOrZero(body, 'fin-hard-timeout'),
    specs: itemsIn(body, 'flow-mods').map((item) => withErrorContext('flow-mods', item.order, () => learnSpec(item))),
  };
}

export const NICIRA_COMPILERS = {
  nx_reg_load: (body) => [load(body)],
  nx_reg_move: (body) => [move(body)],
  nx_output_reg: (body) => [
    { type: 'nx_output_reg', source: subfield(body, 'src'), maxLength: numberOrZero(body, 'max_len') },
  ],
  nx_multipath: (body) => [multipath(body)],
  nx_conntrack: (body) => [conntrack(body)],
  nx_learn: (body) => [learn(body)],
} satisfies Record<string, (body: ModelData) => Action[]>;
