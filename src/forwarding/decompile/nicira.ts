import { type Action, decodeActions } from '../../openflow/actions.js';
import { formatIpv4, formatIpv6 } from '../../openflow/addresses.js';
import type { LearnSpec } from '../../openflow/learn.js';
import { moveEnds, type NiciraAction, type NiciraActionOf, natRangeBits } from '../../openflow/nicira.js';
import { fieldOfHeader, packRange, type Subfield } from '../../openflow/subfield.js';
import type { DataObject } from '../../yang/data.js';
import { identityOf } from '../compile/bindings.js';
import { FIELD_LEAVES, HASH_ALGORITHMS, HASH_FIELDS, LEARN_SPECS, WHOLE_CT_MARK } from '../compile/nicira.js';
import { numberedList, type Omissions } from './omissions.js';

function fieldData({ header }: Subfield, omissions: Omissions): DataObject | undefined {
  const name = fieldOfHeader(header);
  if (name?.startsWith('reg')) return { 'nx-reg': identityOf(name) };
  const leaf = [...FIELD_LEAVES].find(([, known]) => known === header)?.[0];
  return leaf ? { [leaf]: true } : omissions.omit();
}

function rangeData(subfield: Subfield, omissions: Omissions): DataObject {
  return { ...fieldData(subfield, omissions), start: subfield.offset, end: subfield.offset + subfield.bits - 1 };
}

function natData({ flags, range }: NiciraActionOf<'nx_nat'>): DataObject {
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

function nestedData(action: Action, omissions: Omissions): DataObject | undefined {
  if (action.type === 'nx_nat') return { 'nx-action-nat': natData(action) };
  const setsMark =
    action.type === 'nx_reg_load' &&
    action.destination.header === WHOLE_CT_MARK.header &&
    action.destination.bits === WHOLE_CT_MARK.bits;
  return setsMark ? { 'nx-action-ct-mark': { 'ct-mark': Number(action.value) } } : omissions.omit();
}

function specData({ use, bits, source, destination }: LearnSpec, omissions: Omissions): DataObject | undefined {
  const isConstant = typeof source === 'bigint';
  const [name, leaves] = [...LEARN_SPECS].find(([, each]) => each.use === use && isConstant === !each.from) ?? [];
  if (!name || (isConstant && source > 0xffffn)) return omissions.omit();
  const from = isConstant ? { value: Number(source) } : { 'src-field': source.header, 'src-ofs': source.offset };
  const to = destination && { [`${leaves?.to}-field`]: destination.header, [`${leaves?.to}-ofs`]: destination.offset };
  return { [name]: { 'flow-mod-num-bits': bits, ...from, ...to } };
}

export function niciraData(action: NiciraAction, omissions: Omissions): DataObject | undefined {
  switch (action.type) {
    case 'nx_reg_load':
      return { 'nx-reg-load': { dst: rangeData(action.destination, omissions), value: action.value } };
    case 'nx_reg_move': {
      const { source, destination } = moveEnds(action);
      return { 'nx-reg-move': { src: rangeData(source, omissions), dst: rangeData(destination, omissions) } };
    }
    case 'nx_output_reg':
      return {
        'nx-output-reg': {
          src: { ...fieldData(action.source, omissions), ofs_nbits: packRange(action.source) },
          max_len: action.maxLength,
        },
      };
    case 'nx_resubmit':
      return { 'nx-resubmit': { 'in-port': action.inPort, table: action.tableId } };
    case 'nx_fin_timeout':
      return {
        'nx-action-fin-timeout': { 'fin-idle-timeout': action.idleTimeout, 'fin-hard-timeout': action.hardTimeout },
      };
    case 'nx_multipath':
      return {
        'nx-multipath': {
          fields: HASH_FIELDS[action.fields] ?? omissions.omit(),
          basis: action.basis,
          algorithm: HASH_ALGORITHMS[action.algorithm] ?? omissions.omit(),
          'max-link': action.maxLink,
          arg: action.argument,
          dst: rangeData(action.destination, omissions),
        },
      };
    case 'nx_conntrack': {
      if (action.alg !== 0) omissions.omit();
      const nested = numberedList(
        'order',
        decodeActions(action.nested).map((each) => nestedData(each, omissions)),
      );
      return {
        'nx-conntrack': {
          flags: action.flags,
          'zone-src': action.zoneHeader,
          'conntrack-zone': action.zone,
          'recirc-table': action.tableId,
          'ct-actions': nested,
        },
      };
    }
    case 'nx_ct_clear':
      return { 'nx-ct-clear': {} };
    case 'nx_learn':
      return {
        'nx-learn': {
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
        },
      };
    case 'nx_nat':
      return omissions.omit();
  }
}
