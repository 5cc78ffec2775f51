import type { ModelData } from '../../../model/data.js';
import { natRangeBits } from '../../../openflow/actions/conntrack.js';
import { moveEnds } from '../../../openflow/actions/field-writes.js';
import type { LearnSpec } from '../../../openflow/actions/learn.js';
import { type Action, type ActionOf, decodeActions, type IrregularType } from '../../../openflow/actions.js';
import { formatIpv4, formatIpv6 } from '../../../openflow/addresses.js';
import { FIELDS } from '../../../openflow/fields.js';
import { fieldOfHeader, headerOf, packRange, type Subfield } from '../../../openflow/subfield.js';
import { HASH_ALGORITHMS, HASH_FIELDS, LEARN_SPECS, WHOLE_CT_MARK } from '../compile/nicira.js';
import { numberedList, type Omissions } from './omissions.js';

/** Each decompiler returns the content of the container that its action's row names. */
export type Decompilers<Type extends IrregularType> = {
  readonly [T in Type]: (action: ActionOf<T>, omissions: Omissions) => ModelData;
};

function fieldData({ header }: Subfield, omissions: Omissions): ModelData | undefined {
  const { register, subfield } = fieldOfHeader(header)?.yang ?? {};
  if (register) return { 'nx-reg': register };
  return subfield ? { [subfield]: true } : omissions.omit();
}

/** Converts a `reg_load2` to a plain load, if its mask is one run of bits. The model has one container for both. */
export function niciraLoadOf(action: Action): ActionOf<'nx_reg_load'> | undefined {
  if (action.type !== 'nx_reg_load2' || action.field.field === 'unknown') return undefined;
  const { field, value, mask = FIELDS[field].allOnes } = action.field;
  const [, run, zeros = ''] = /^(1+)(0*)$/.exec(mask.toString(2)) ?? [];
  if (!run || !FIELDS[field].yang?.subfield) return undefined;
  return {
    type: 'nx_reg_load',
    destination: { header: headerOf(field), offset: zeros.length, bits: run.length },
    value: value >> BigInt(zeros.length),
  };
}

function rangeData(subfield: Subfield, omissions: Omissions): ModelData {
  return { ...fieldData(subfield, omissions), start: subfield.offset, end: subfield.offset + subfield.bits - 1 };
}

function natData({ flags, range }: ActionOf<'nx_nat'>): ModelData {
  const address = (v4: bigint | undefined, v6: bigint | undefined): string | undefined =>
    v4 !== undefined ? formatIpv4(v4) : v6 !== undefined ? formatIpv6(v6) : undefined;
  const port = (value: bigint | undefined): number | undefined => (value === undefined ? undefined : Number(value));
  return {
    flags,
    range_present: natRangeBits(range),
    'ip-address-min': address(range.ipv4Min, range.ipv6Min),
    'ip-address-max': address(range.ipv4Max, range.ipv6Max),
    'port-min': port(range.portMin),
    'port-max': port(range.portMax),
  };
}

function nestedData(action: Action, omissions: Omissions): ModelData | undefined {
  if (action.type === 'nx_nat') return { 'nx-action-nat': natData(action) };
  const setsMark =
    action.type === 'nx_reg_load' &&
    action.destination.header === WHOLE_CT_MARK.header &&
    action.destination.bits === WHOLE_CT_MARK.bits;
  return setsMark ? { 'nx-action-ct-mark': { 'ct-mark': Number(action.value) } } : omissions.omit();
}

function specData({ use, bits, source, destination }: LearnSpec, omissions: Omissions): ModelData | undefined {
  const isConstant = typeof source === 'bigint';
  const [name, leaves] = [...LEARN_SPECS].find(([, each]) => each.use === use && isConstant === !each.from) ?? [];
  if (!name || (isConstant && source > 0xffffn)) return omissions.omit();
  const from = isConstant ? { value: Number(source) } : { 'src-field': source.header, 'src-ofs': source.offset };
  const to = destination && { [`${leaves?.to}-field`]: destination.header, [`${leaves?.to}-ofs`]: destination.offset };
  return { [name]: { 'flow-mod-num-bits': bits, ...from, ...to } };
}

export const NICIRA_DECOMPILERS: Decompilers<Extract<IrregularType, `nx_${string}`>> = {
  nx_reg_load: ({ destination, value }, omissions) => ({ dst: rangeData(destination, omissions), value }),
  nx_reg_move(action, omissions) {
    const { source, destination } = moveEnds(action);
    return { src: rangeData(source, omissions), dst: rangeData(destination, omissions) };
  },
  nx_output_reg: ({ source, maxLength }, omissions) => ({
    src: { ...fieldData(source, omissions), ofs_nbits: packRange(source) },
    max_len: maxLength,
  }),
  nx_multipath: (action, omissions) => ({
    fields: HASH_FIELDS[action.fields] ?? omissions.omit(),
    basis: action.basis,
    algorithm: HASH_ALGORITHMS[action.algorithm] ?? omissions.omit(),
    'max-link': action.maxLink,
    arg: action.argument,
    dst: rangeData(action.destination, omissions),
  }),
  nx_conntrack(action, omissions) {
    if (action.alg !== 0) omissions.omit();
    return {
      flags: action.flags,
      'zone-src': action.zoneHeader,
      'conntrack-zone': action.zone,
      'recirc-table': action.tableId,
      'ct-actions': numberedList(
        'order',
        decodeActions(action.nested).map((each) => nestedData(each, omissions)),
      ),
    };
  },
  nx_learn(action, omissions) {
    if (action.limit || action.destination) omissions.omit();
    return {
      'table-id': action.tableId,
      priority: action.priority,
      cookie: action.cookie,
      flags: action.flags,
      'idle-timeout': action.idleTimeout,
      'hard-timeout': action.hardTimeout,
      'fin-idle-timeout': action.finIdleTimeout,
      'fin-hard-timeout': action.finHardTimeout,
      'flow-mods': numberedList(
        'order',
        action.specs.map((spec) => specData(spec, omissions)),
      ),
    };
  },
};
